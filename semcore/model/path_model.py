"""One group's model with numbers in it, in path form: v = intercepts + paths v + errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.model.table import ParameterTable


@dataclass(frozen=True, eq=False)
class PathModel:
    """Matrices over the observed variables followed by the latent ones. `paths[i, j]` leads from j to i."""

    observed: tuple[str, ...]
    latent: tuple[str, ...]
    paths: np.ndarray
    error_cov: np.ndarray
    intercepts: np.ndarray

    @cached_property
    def total(self) -> np.ndarray:
        """(I - paths)^-1: the total effects, with the identity added."""
        return np.linalg.inv(np.eye(len(self.paths)) - self.paths)

    @cached_property
    def cov(self) -> np.ndarray:
        """The covariances of all variables."""
        return self.total @ self.error_cov @ self.total.T

    @cached_property
    def mean(self) -> np.ndarray:
        """The means of all variables."""
        return self.total @ self.intercepts

    @property
    def implied_cov(self) -> np.ndarray:
        return self.cov[: len(self.observed), : len(self.observed)]

    @property
    def implied_mean(self) -> np.ndarray:
        return self.mean[: len(self.observed)]


def path_models(table: ParameterTable, values: np.ndarray) -> list[PathModel]:
    """Each group's matrices, from one value for each row. Thresholds and latent products are left out."""
    n = len(table.variables)
    position = table.position
    paths, cov = np.zeros((2, table.n_groups, n, n))
    intercepts = np.zeros((table.n_groups, n))
    for row, value in zip(table.parameters, values.tolist()):
        lhs, op, rhs = row.cell
        g = row.group - 1
        if op == "~1":
            intercepts[g, position[lhs]] = value
        elif op == "~" and rhs in position:
            paths[g, position[lhs], position[rhs]] = value
        elif op == "~~":
            cov[g, position[lhs], position[rhs]] = cov[g, position[rhs], position[lhs]] = value
    return [PathModel(table.observed, table.latent, *matrices) for matrices in zip(paths, cov, intercepts)]


def reach_of(links: np.ndarray) -> np.ndarray:
    """[i, j] says whether a chain of one or more links leads from j to i."""
    found = links.copy()
    for k in np.flatnonzero(links.any(axis=0) & links.any(axis=1)):
        found |= np.outer(found[:, k], found[k])
    return found
