"""Unrestricted means and covariances of incomplete data, by the EM algorithm (Dempster, Laird & Rubin 1977)."""

import numpy as np

from semcore.engine.linalg import diagonal, outer, times
from semcore.estimators.moments.fiml import FIML, PatternFit

_TOLERANCE = 1e-8  # on the largest change of a moment, in standard deviations


def em_moments(
    sample: FIML, known: np.ndarray | None = None, max_cycles: int = 700
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ML covariances and means (batch, groups, ...), and whether each converged.

    With `known`, the other variables are independent of each other and of these, as in the baseline model.
    Each cycle extrapolates from two EM steps (SQUAREM; Varadhan & Roland 2008) and keeps the result if it is better.
    """
    seen = np.broadcast_to(sample.seen, sample.mean.shape)
    coverage = sample.pool(seen)
    p = seen.shape[-1]
    mean = sample.pool(sample.mean) / coverage
    variances = sample.pool(diagonal(sample.cov) + seen * (sample.mean - mean[:, sample.group]) ** 2) / coverage
    free = np.ones((p, p), bool)
    if known is not None:
        free = np.eye(p, dtype=bool)
        free[np.ix_(known, known)] = True
    sd = np.sqrt(variances)
    units = np.concatenate([outer(sd, sd), sd[..., None]], axis=-1)

    def step(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cov = moments[..., :p]
        centre = moments[..., p]
        fit = PatternFit(sample, cov, centre)
        shift = times(cov, sample.pool(fit.pull))
        new = (cov - cov @ sample.pool(fit.d_cov) @ cov - outer(shift, shift)) * free
        return np.concatenate([(new + new.swapaxes(-1, -2)) / 2, (centre + shift)[..., None]], axis=-1), fit.deviance

    moments = np.concatenate([variances[..., None] * np.eye(p), mean[..., None]], axis=-1)
    for _ in range(max_cycles):
        once, _ = step(moments)
        change = (once - moments) / units
        converged = np.abs(change).max(axis=(-1, -2)) < _TOLERANCE
        if (converged | np.isnan(change).any(axis=(-1, -2))).all():
            return once[..., :p], once[..., p], converged
        twice, deviance = step(once)
        bend = (twice - once) / units - change
        ratio = (change**2).sum(axis=(-1, -2)) / np.maximum((bend**2).sum(axis=(-1, -2)), 1e-300)
        length = np.clip(np.sqrt(ratio), 1, 100)[..., None, None]
        leap, leap_deviance = step(moments + (2 * length * change + length**2 * bend) * units)
        moments = np.where((leap_deviance <= deviance + 1e-12)[..., None, None], leap, twice)
    return moments[..., :p], moments[..., p], converged
