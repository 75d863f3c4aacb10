"""Solutions that no population could have: negative variances and impossible covariances."""

import numpy as np

from semcore.data.checks import weakest_direction
from semcore.data.dataset import Dataset
from semcore.engine.linalg import diagonal, log_determinant, outer
from semcore.errors import listing
from semcore.model.pattern import COV, Pattern
from semcore.model.table import ParameterTable


def _error_cov(pattern: Pattern, values: np.ndarray) -> np.ndarray:
    cells = pattern.cells(values)[..., pattern.ends[0] : pattern.ends[1]]
    return cells.reshape(*cells.shape[:2], pattern.n, pattern.n)


def _definite(cov: np.ndarray) -> np.ndarray:
    """Positive semidefinite, to the accuracy of a solution. A variance held at zero is allowed."""
    sd = np.sqrt(np.abs(diagonal(cov)))
    sd[sd == 0] = 1e-50
    scaled = cov / outer(sd, sd)
    diagonal(scaled)[...] += 1e-7
    return np.isfinite(log_determinant(scaled))


def proper(pattern: Pattern, values: np.ndarray) -> np.ndarray:
    """For values by row (batch, rows): whether every group's error covariance matrix is possible."""
    return np.logical_and.reduce(_definite(_error_cov(pattern, values)), axis=1)


def improper_notes(table: ParameterTable, pattern: Pattern, values: np.ndarray, dataset: Dataset) -> list[str]:
    """A warning for each negative variance, and for each impossible set of covariances."""
    cov = _error_cov(pattern, values[None])[0]
    notes = []
    for g in np.flatnonzero(~_definite(cov)).tolist():
        negative = (pattern.kind == COV) & (pattern.i == pattern.j) & (pattern.group == g) & (values < 0)
        for r in np.flatnonzero(negative):
            row = table.parameters[r]
            notes.append(
                f"The variance {row}{dataset.where(g)} is negative ({values[r]:.4g}), so the solution is improper. "
                "The model may be wrong or the sample small: check the model, or bound this variance at zero."
            )
        rest = np.flatnonzero(cov[g].diagonal() >= 0)
        if not _definite(among := cov[g][np.ix_(rest, rest)]):
            involved = weakest_direction(among, [table.variables[k] for k in rest])[1]
            notes.append(
                f"The covariance matrix of {listing(involved)} (of their errors, where they are dependent)"
                f"{dataset.where(g)} is not positive definite, as when a correlation exceeds 1, so the solution is "
                "improper. They may be too alike to tell apart: merge them, or drop a covariance."
            )
    return notes
