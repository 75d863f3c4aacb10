"""Least squares on thresholds and polychoric correlations (Muthén 1984).

An ordinal item is a normal response cut at thresholds. With s the response's implied SD given the covariates, the
fitted statistics are, in this order: (threshold - mean) / s for each item; the intercepts of the continuous
variables; the slopes on the covariates, variable by variable, over s; the continuous variables' variances; and the
lower triangle by rows, without its diagonal, over both s. For a continuous variable s is 1.

The theta parameterization has error variances as parameters. The delta one has scale factors 1 / s, and the error
variances are whatever makes that so.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal, inverse, swap
from semcore.estimators.moments.least_squares import LeastSquares, Residuals
from semcore.estimators.ordinal.items import Items
from semcore.model.pattern import Pattern


@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalLeastSquares(LeastSquares):
    items: Items
    origin: np.ndarray | float = 0.0  # (batch, 1, covariates): where thresholds and intercepts are taken

    @property
    def exact_hessian(self) -> bool:  # type: ignore[override]
        """Not where a derived error variance reaches other variables."""
        return not (self.items.delta and self.items.predicts)

    def implied(self, pattern: Pattern, cells: np.ndarray) -> Implied:
        return self.items.implied(pattern, cells, self.origin)

    def for_pattern(self, pattern: Pattern) -> Self:
        return replace(self, items=Items(pattern))

    def at(self, implied: Implied) -> "OrdinalResiduals":
        return OrdinalResiduals(self, implied)


class OrdinalResiduals(Residuals):
    sample: OrdinalLeastSquares

    def __init__(self, sample: OrdinalLeastSquares, implied: Implied) -> None:
        self.items = items = sample.items
        lead = implied.cov.shape[:2]
        p = implied.pattern.p
        self.precision = np.ones((*lead, p + 1))  # 1 / s, with a last entry for "no variable"
        self.precision[..., items.ordinal] = diagonal(implied.cov)[..., items.ordinal] ** -0.5
        slopes = implied.total[..., items.responses[:, None], items.covariates].reshape(*lead, -1)
        cuts = implied.cells[..., items.threshold_cells] - implied.mean[..., items.owner]
        raw = [cuts, implied.mean[..., items.continuous], slopes, implied.cov[..., items.rows, items.columns]]
        self.factor = self.precision[..., items.first] * self.precision[..., items.second]
        super().__init__(sample, implied, np.concatenate(raw, axis=-1) * self.factor)

    @cached_property
    def _variance_jacobian(self) -> np.ndarray:
        """The derivatives of s^2 for each item."""
        items, implied = self.items, self.implied
        if not items.delta:
            return implied.cov_jacobian(items.ordinal, items.ordinal)
        own = items.scale_cells[:, None] == implied.pattern.slot_cell
        return -2 * implied.cells[..., items.scale_cells, None] ** -3.0 * own

    @cached_property
    def _stretch(self) -> tuple[np.ndarray, np.ndarray]:
        """The slots that move any s, which in delta are few, and for those the derivatives of each variable's ln s."""
        ordinal = self.items.ordinal
        variance = self._variance_jacobian
        moving = np.flatnonzero(variance.any(axis=(0, 1, 2)))
        found = np.zeros((*self.precision.shape, len(moving)))
        found[..., ordinal, :] = variance[..., moving] * self.precision[..., ordinal, None] ** 2 / 2
        return moving, found

    @cached_property
    def jacobian(self) -> np.ndarray:  # type: ignore[override]
        items = self.items
        implied = self.implied
        pattern = self.implied.pattern
        lead = implied.cov.shape[:2]
        ordinal = items.ordinal
        a = pattern.n_paths
        mean = implied.mean_jacobian()
        cov = implied.cov_jacobian(items.rows, items.columns)
        if items.delta and items.predicts:
            lacking = self._variance_jacobian - implied.cov_jacobian(ordinal, ordinal)
            reach = implied.total[..., ordinal]
            errors = inverse(items.carried(implied)) @ lacking
            cov += (reach.take(items.rows, -2) * reach.take(items.columns, -2)) @ errors
        slopes = np.zeros((*lead, len(items.responses), len(items.covariates), pattern.q))
        into = implied.total[..., items.responses[:, None], pattern.slot_i[:a]]
        out_of = implied.total[..., pattern.slot_j[:a], items.covariates[:, None]]
        slopes[..., :a] = into[..., :, None, :] * out_of[..., None, :, :]
        slopes = slopes.reshape(*lead, len(items.responses) * len(items.covariates), pattern.q)
        cuts = (items.threshold_cells[:, None] == pattern.slot_cell) - mean.take(items.owner, -2)
        found = np.concatenate([cuts, mean.take(items.continuous, -2), slopes, cov], axis=-2)
        found *= self.factor[..., None]
        moving, stretch = self._stretch
        if len(moving):
            both = stretch.take(items.first, -2) + stretch.take(items.second, -2)
            found[..., moving] -= self.fitted[..., None] * both
        return found

    def hessian(self) -> np.ndarray | None:
        """The information, plus the second derivatives of the fitted statistics weighted by dF / dstatistic.

        A statistic f is a raw moment times exp(-l), where l sums its variables' ln s. Its second derivative is
        exp(-l) d2raw - df dl' - dl df' - f dl dl' - f d2l.
        """
        items = self.items
        implied = self.implied
        pattern = self.implied.pattern
        if not self.sample.exact_hessian:
            return None
        lead = self.value.shape
        a = pattern.n_paths
        pull = -2 * self.pull
        blocks = self.information()
        cuts, intercepts, slopes, pairs = items.parts(pull * self.factor)
        member = items.membership
        loads = (pull * self.fitted) @ member  # the weight on each item's d2(ln s)

        d_mean = np.zeros(implied.mean.shape)
        half = np.zeros(implied.cov.shape)
        d_mean[..., items.ordinal] = -cuts @ member[: len(items.owner)]
        d_mean[..., items.continuous] = intercepts
        half[..., items.rows, items.columns] = pairs / 2
        if not items.delta:
            half[..., items.ordinal, items.ordinal] = -loads * self.precision[..., items.ordinal] ** 2 / 4
        implied.add_second_derivatives(blocks, implied.project(half + swap(half)), implied.project_vector(d_mean))
        if len(items.covariates):
            into = implied.total[..., items.responses[:, None], pattern.slot_i[:a]]
            out_of = implied.total[..., pattern.slot_j[:a], items.covariates[:, None]]
            ends = swap(into) @ slopes.reshape(*lead, len(items.responses), -1) @ out_of
            chained = ends * implied.total[..., pattern.slot_j[:a, None], pattern.slot_i[:a]]
            blocks[..., :a, :a] += chained + swap(chained)

        moving, stretch = self._stretch
        if len(moving):
            stretch = stretch.take(items.ordinal, -2)
            among = (member.T * (pull * self.fitted)[..., None, :]) @ member
            # d2(ln s) has the part dl dl' in delta, where s is 1 / scale, and -2 dl dl' in theta.
            diagonal(among)[...] += loads if items.delta else -2 * loads
            crossed = swap(stretch) @ ((member.T * pull[..., None, :]) @ self.jacobian)
            blocks[..., moving, :] -= crossed
            blocks[..., moving] -= swap(crossed)
            blocks[..., moving[:, None], moving] -= swap(stretch) @ among @ stretch
        return blocks
