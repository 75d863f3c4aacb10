"""One group's fitted model as scoring sees it: x = centre + loadings (xi - latent_mean) + error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.model.path_model import PathModel, reach_of
from semcore.model.table import ParameterTable


@dataclass(frozen=True, eq=False)
class Factors:
    """Some variables as `root` z, where the z are uncorrelated, and the regression of x on z."""

    places: np.ndarray  # among all variables
    root: np.ndarray  # of full column rank
    loadings: np.ndarray
    variances: np.ndarray  # of z: 1, or -1 in an improper solution


@dataclass(frozen=True, eq=False)
class Measurement:
    """xi is the structural variables: the latent ones first, then observed ones that are no mere indicators."""

    table: ParameterTable
    model: PathModel
    sample_cov: np.ndarray  # with the convention's divisor, and NaN for a pair that no row has together

    @property
    def p(self) -> int:
        return len(self.table.observed)

    @cached_property
    def loads(self) -> np.ndarray:
        """`loads[i, k]` says that variable i is an indicator of variable k."""
        found = np.zeros(self.model.paths.shape, bool)
        position = self.table.position
        for row in self.table.parameters:
            if row.op == "=~":
                found[position[row.rhs], position[row.lhs]] = True
        return found & (self.model.paths != 0)

    @cached_property
    def structural(self) -> np.ndarray:
        """Places among all variables. An indicator that predicts anything but another indicator is among them."""
        indicator = self.loads.any(axis=1) & (np.arange(len(self.loads)) < self.p)
        indicator &= ~(self.model.paths[~indicator] != 0).any(axis=0)
        return np.concatenate([np.arange(self.p, len(indicator)), np.flatnonzero(~indicator[: self.p])])

    @property
    def latent_mean(self) -> np.ndarray:
        return self.model.mean[self.p :]

    def factors(self, places: np.ndarray) -> Factors:
        cov = self.model.cov[np.ix_(places, places)]
        sd = np.sqrt(np.maximum(np.abs(cov.diagonal()), 1e-300))
        values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
        kept = np.abs(values) > 1e-9
        unit = vectors[:, kept] * np.sqrt(np.abs(values[kept])) * (cov.diagonal() != 0)[:, None]
        loadings = (self.model.cov[: self.p, places] / sd) @ unit / values[kept]
        return Factors(places, sd[:, None] * unit, loadings, np.sign(values[kept]))

    @cached_property
    def order(self) -> np.ndarray:
        """For each latent variable, the fewest paths that lead from it to an observed one, or 1 if none do."""
        order = np.ones(len(self.table.latent), int)
        reached = np.arange(len(self.model.paths)) < self.p
        for length in range(1, len(order) + 1):
            new = (self.model.paths[reached] != 0).any(axis=0) & ~reached
            order[new[self.p :]] = length
            reached |= new
        return order

    @cached_property
    def layers(self) -> dict[int, Factors]:
        """For each order, its latent variables and what is held constant with them: whatever they do not affect."""
        orders = np.concatenate([np.zeros(self.p, int), self.order])
        found = {}
        for order in np.unique(self.order).tolist():
            affected = self.reaches[:, orders == order].any(axis=1) & (order > 1)
            chosen = (orders == order) | (orders < order) & ~affected
            found[order] = self.factors(self.structural[chosen[self.structural]])
        return found

    @cached_property
    def reaches(self) -> np.ndarray:
        """`reaches[i, k]` says that some chain of paths leads from variable k to variable i."""
        return reach_of(self.model.paths != 0)

    @cached_property
    def keys(self) -> np.ndarray:
        """(latent, p): the sign of each loading, or 0. A factor without items has those of the factors below it."""
        p = self.p
        direct = self.loads[:p, p:]
        below = reach_of(self.loads)[:p, p:]
        return np.where(direct.any(axis=0), direct * np.sign(self.model.paths[:p, p:]), below * self.signs).T

    @property
    def signs(self) -> np.ndarray:
        """Of each latent variable's total effect on each observed one."""
        return np.sign(self.model.total[: self.p, self.p :]) * self.reaches[: self.p, self.p :]
