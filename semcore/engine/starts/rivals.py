"""Starts near the solutions that a misfitting model may have besides the one found.

When a factor's indicators form clusters, the factor can follow any of them, and each choice is a minimum. The clusters
that it does not follow show as large residuals. So a start is made for each such pair of variables, with the factors
above them defined by that pair. benchmarks/convergence.py measures how well this works.
"""

import numpy as np

from semcore.engine.linalg import diagonal, inverse_definite, outer
from semcore.engine.optimization.problem import Point
from semcore.engine.setup import Setup
from semcore.model.pattern import THRESHOLD

_DOUBTFUL = 0.22  # a residual correlation from which a pair may lead to another minimum
_GROSS = 0.45  # and from which any start may
_ALIKE = 0.75  # the congruence of loadings above which a doubtful pair's start only leads back
_PAIRS = 4
_RANDOM = 4


def rival_starts(setup: Setup, point: Point) -> np.ndarray:
    """Starts (count, t) that a solution's residuals call for. A model that fits well gets none."""
    pattern = setup.pattern
    if pattern.n == pattern.p and not pattern.has_loop and len(pattern.free_rows) == pattern.free.sum():
        return np.empty((0, pattern.t))  # regressions without equalities have one minimum
    sizes = _misfits(setup, point)
    if sizes.max() > _GROSS or _mean_misfit(setup, point) > _GROSS:
        starts = np.vstack([_cluster_starts(setup, sizes, 0.0), setup.random_starts(_RANDOM, 4)])
    elif sizes.max() > _DOUBTFUL:
        starts = _cluster_starts(setup, sizes, _DOUBTFUL)
        starts = starts[_congruence(setup, starts, point) < _ALIKE]
    else:
        return np.empty((0, pattern.t))
    return setup.with_intercepts(starts[: max(setup.affordable_starts, 2)]) if len(starts) else starts


def _misfits(setup: Setup, point: Point) -> np.ndarray:
    """Each pair's residual (p, p) in its worst group: as a correlation, or as a partial one if that is larger."""
    sample = setup.statistics.cov[0]
    with np.errstate(all="ignore"):
        fitted = setup.fitted_cov(point)[0]
        precision = inverse_definite(fitted)[0]
        residual = sample - fitted
        plain = residual**2 / outer(diagonal(sample), diagonal(sample))
        partial = (precision @ residual @ precision) ** 2 / outer(diagonal(precision), diagonal(precision))
    found = (np.sqrt(np.fmax(plain, partial)) - _chance(setup)[:, None, None]).max(axis=0)
    np.fill_diagonal(found, 0)
    return found


def _mean_misfit(setup: Setup, point: Point) -> float:
    """The largest residual of a mean, in SDs. Thresholds carry the means of ordinal items, and are left out."""
    mean = setup.statistics.mean
    if mean is None or not setup.pattern.meanstructure or THRESHOLD in setup.pattern.kind:
        return 0.0
    sizes = np.abs(mean - point.implied.mean) / np.sqrt(diagonal(setup.statistics.cov))
    return float((sizes - _chance(setup)[:, None]).max())


def _chance(setup: Setup) -> np.ndarray:
    """What being the worst of many groups adds to each group's residuals."""
    counts = setup.statistics.counts
    return np.sqrt(2 * np.log(max(len(counts) / 3, 1)) / counts)


def _cluster_starts(setup: Setup, sizes: np.ndarray, least: float) -> np.ndarray:
    """For the pairs with the largest misfits, no two of which share a variable."""
    pattern = setup.pattern
    sizes = sizes.copy()
    starts: list[np.ndarray] = []
    while len(starts) < _PAIRS and sizes.max() > least and pattern.loading.any():
        pair = list(np.unravel_index(sizes.argmax(), sizes.shape))
        sizes[pair] = sizes[:, pair] = 0
        focus = np.zeros(pattern.n, bool)
        focus[pair] = True
        focus[pattern.j[pattern.loading & np.isin(pattern.i, pair)]] = True  # for a higher-order factor
        starts.append(pattern.theta(setup.guessed(focus)[0]))
    return np.array(starts).reshape(len(starts), pattern.t)


def _congruence(setup: Setup, starts: np.ndarray, point: Point) -> np.ndarray:
    """For each start, the smallest cosine between a factor's loadings there and in the solution."""
    pattern = setup.pattern
    rows = pattern.loading
    factor = np.unique(pattern.j[rows] * pattern.n_groups + pattern.group[rows], return_inverse=True)[1]
    member = factor[:, None] == np.arange(factor.max(initial=0) + 1)
    loadings = setup.row_values(np.vstack([point.theta, starts]))[:, rows]
    loadings /= setup.guess[1][pattern.group[rows], pattern.i[rows]]
    lengths = np.sqrt(np.maximum(loadings**2 @ member, 1e-300))
    return (np.abs((loadings[1:] * loadings[0]) @ member) / (lengths[1:] * lengths[0])).min(axis=1)
