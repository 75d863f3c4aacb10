"""Gamma: N times the asymptotic covariance matrix of the moment vector (the means, then the lower triangle)."""

import numpy as np

from semcore import limits
from semcore.data.dataset import Sample
from semcore.data.design import Design
from semcore.engine.casewise import score_products
from semcore.engine.linalg import triangle
from semcore.model.pattern import Pattern

_CHUNK_ELEMENTS = 4_000_000


def prediction(cov: np.ndarray, exogenous: np.ndarray) -> np.ndarray:
    """P such that `centred @ P` is every variable's regression on the fixed predictors. Zero if there are none."""
    found = np.zeros(cov.shape)
    found[exogenous] = np.linalg.solve(cov[np.ix_(exogenous, exogenous)], cov[exogenous])
    return found


def empirical_gamma(
    rows: np.ndarray, means: bool, exogenous: np.ndarray | None = None, design: Design | None = None
) -> np.ndarray:
    """From fourth moments (Browne 1984), given any fixed predictors."""
    n, p = rows.shape
    i, j = triangle(p)
    limits.check_memory(3 * (len(i) + p * means) ** 2, f"the fourth moments of {p:,} variables")
    centred = rows - rows.mean(axis=0)
    predict = prediction(centred.T @ centred, exogenous) if exogenous is not None and len(exogenous) else None

    def contributions(block: np.ndarray) -> np.ndarray:
        products = block.take(i, 1) * block.take(j, 1)
        return np.hstack([block, products]) if means else products

    blocks = np.array_split(centred, 1 + n * (len(i) + p * means) // _CHUNK_ELEMENTS)
    if predict is None:
        each = (contributions(block) for block in blocks)
    else:
        each = (contributions(block) - contributions(block @ predict) for block in blocks)
    return score_products(each, n, design or Design(), centred=True) / n


def moment_gamma(pattern: Pattern, sample: Sample) -> np.ndarray:
    """The matrix that came with the sample, or else the one of its rows."""
    if sample.acov is None:
        assert sample.rows is not None
        return empirical_gamma(sample.rows, pattern.meanstructure, pattern.exogenous, sample.design)
    acov = np.diag(sample.acov) if sample.acov.ndim == 1 else sample.acov
    p = pattern.p
    if not pattern.meanstructure:
        return acov
    gamma = np.pad(acov, (p, 0))
    gamma[:p, :p] = sample.cov
    return gamma


def _sandwiched(outside: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The lower triangles of A M A, for symmetric matrices M whose lower triangles are the columns of `lower`."""
    i, j = triangle(len(outside))
    found = np.empty(lower.shape)
    for part in np.array_split(np.arange(lower.shape[1]), 1 + lower.size // _CHUNK_ELEMENTS):
        inside = np.empty((len(part), *outside.shape))
        inside[:, i, j] = inside[:, j, i] = lower[:, part].T
        found[:, part] = (outside @ inside @ outside)[:, i, j].T
    return found


def normal_gamma_times(cov: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Normal theory's Gamma times columns, without forming it."""
    i, j = triangle(len(cov))
    found = _sandwiched(cov, columns[-len(i) :] * np.where(i == j, 2.0, 1.0)[:, None])
    return found if len(found) == len(columns) else np.vstack([cov @ columns[: len(cov)], found])


def normal_weight_times(precision: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The inverse of normal theory's Gamma times columns: the weight matrix of ML and GLS."""
    i, j = triangle(len(precision))
    found = _sandwiched(precision, columns[-len(i) :]) * np.where(i == j, 0.5, 1.0)[:, None]
    return found if len(found) == len(columns) else np.vstack([precision @ columns[: len(precision)], found])


def normal_gamma_diagonal(cov: np.ndarray, means: bool) -> np.ndarray:
    i, j = triangle(len(cov))
    found = cov[i, i] * cov[j, j] + cov[i, j] ** 2
    return np.concatenate([cov.diagonal(), found]) if means else found
