"""The means and variances that a model with products implies when its errors are normal."""

import numpy as np
from scipy.special import ndtri

from semcore.engine.linalg import diagonal, outer, power, times
from semcore.estimators.interaction.quadrature import hermite_rule
from semcore.estimators.interaction.system import System

_MOST_NODES = 2**16


def normal_moments(system: System, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every variable's mean and variance (batch, groups, n), from values by row.

    v = v0 + E h, where v0 follows the linear model and E holds the products' total effects. For normal components the
    moments of h are those of Bohrnstedt & Goldberger (1969).
    """
    implied, effects = system.linear_part(values)
    mean = implied.all_mean
    cov = implied.all_cov
    a, b = system.pairs.T
    if system.affected[system.pairs].any():
        h_mean = np.full((*mean.shape[:2], len(a)), np.nan)
        cross, h_cov = (effects * np.nan, effects[..., a, :] * 0)
        for at in map(tuple, np.argwhere(np.isfinite(cov).all(axis=(2, 3)))):
            h_mean[at], cross[at], h_cov[at] = _nested(system, mean[at], cov[at], effects[at])
    else:
        h_mean = mean[..., a] * mean[..., b] + cov[..., a, b]
        cross = cov[..., a] * mean[..., None, b] + cov[..., b] * mean[..., None, a]
        h_cov = cross[..., a, :] * mean[..., b, None] + cross[..., b, :] * mean[..., a, None]
        of_a, of_b = cov[..., a, :], cov[..., b, :]
        h_cov += of_a[..., a] * of_b[..., b] + of_a[..., b] * of_b[..., a]
    return mean + times(effects, h_mean), diagonal(cov) + (effects * (2 * cross + effects @ h_cov)).sum(axis=-1)


def _nested(system: System, mean: np.ndarray, cov: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, ...]:
    """E h, cov(v0, h) and cov(h) when a product's component itself depends on a product.

    h is a polynomial in the components of v0, so a Gauss-Hermite rule is exact. Past its limit Sobol points serve.
    """
    parts, pairs = np.unique(system.pairs, return_inverse=True)
    a, b = pairs.reshape(-1, 2).T
    degree = np.ones(len(parts), int)
    for _ in a:
        degree = np.maximum((system.affected[parts] * (degree[a] + degree[b])).max(axis=1), 1)
    points = int((degree[a] + degree[b]).max()) + 1
    if points ** len(parts) <= _MOST_NODES:
        nodes, weights = hermite_rule(points, len(parts))
    else:
        from scipy.stats import qmc

        nodes = ndtri(qmc.Sobol(len(parts), seed=0).random(_MOST_NODES)).T
        weights = np.full(_MOST_NODES, 1 / _MOST_NODES)
    sd = np.sqrt(np.abs(cov[parts, parts]))
    correlations = cov[np.ix_(parts, parts)] / outer(sd, sd)
    components = linear = mean[parts, None] + sd[:, None] * (power(correlations, 0.5) @ nodes)
    for _ in a:
        h = components[a] * components[b]
        components = linear + effects[parts] @ h
    h_mean = h @ weights
    weighted = ((h - h_mean[:, None]) * weights).T
    return h_mean, (cov[:, parts] / sd) @ power(correlations, -0.5) @ (nodes @ weighted), h @ weighted
