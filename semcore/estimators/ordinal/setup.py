"""Where an ordinal fit starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.engine.linalg import diagonal, outer
from semcore.engine.optimization.problem import Point
from semcore.engine.setup import Setup
from semcore.engine.starts.values import starting_values
from semcore.estimators.ordinal.discrepancy import OrdinalResiduals
from semcore.estimators.ordinal.items import Items
from semcore.estimators.ordinal.statistics import joint_moments
from semcore.model.pattern import MEAN, SCALE, THRESHOLD


@dataclass(eq=False)
class OrdinalSetup(Setup):
    @cached_property
    def items(self) -> Items:
        return Items(self.pattern)

    def row_values(self, theta: np.ndarray, fixed: np.ndarray | None = None) -> np.ndarray:
        return self.items.completed(self.pattern, super().row_values(theta, fixed))

    def moments_of(self, evaluation: OrdinalResiduals) -> tuple[np.ndarray, np.ndarray]:
        """The fitted covariances and means, with each response on the scale of the statistics."""
        x = self.items.covariates
        x_cov = self.statistics.cov[..., x[:, None], x]
        x_mean = np.asarray(self.statistics.mean)[..., x]
        return joint_moments(self.items, evaluation.fitted, x_cov, x_mean, evaluation.sample.origin)

    def fitted_cov(self, point: Point) -> np.ndarray:
        assert isinstance(point.evaluation, OrdinalResiduals)
        return self.moments_of(point.evaluation)[0]

    def guessed(self, focus: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        pattern = self.pattern
        items = self.items
        cov = self.statistics.cov[0]
        scales = np.flatnonzero(pattern.kind == SCALE)
        given = np.where(pattern.free[scales], 1.0, pattern.given[scales])
        stretch = np.ones(cov.shape[:2])
        stretch[pattern.group[scales], pattern.i[scales]] = 1 / given
        if not items.delta:
            stretch[:, items.ordinal] = diagonal(cov)[:, items.ordinal] ** -0.5
        with np.errstate(all="ignore"):
            values, sd = starting_values(
                pattern, cov * outer(stretch, stretch), None if items.delta else items.ordinal, focus
            )
        values[scales] = given
        return values, sd

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A scale factor stays positive, like a variance."""
        paths, variances, covariances = super().kinds
        return paths, variances | (self.pattern.kind[self.pattern.free_rows] == SCALE), covariances

    def with_intercepts(self, theta: np.ndarray) -> np.ndarray:
        """With the thresholds, intercepts and means that fit best. Given the rest, that is linear."""
        pattern, problem = self.pattern, self.problem
        slots, wanted = (
            np.isin(kind, (MEAN, THRESHOLD)) for kind in (pattern.slot_kind, pattern.kind[pattern.free_rows])
        )
        with np.errstate(all="ignore"):
            point = problem.at(theta)
            matrix = problem.assembly.matrix(point.information() * np.outer(slots, slots))
            ridge = np.where(matrix.diagonal > 0, 1e-10 * matrix.diagonal, 1.0)
            return theta - np.nan_to_num(matrix.solve(point.gradient * wanted, ridge))
