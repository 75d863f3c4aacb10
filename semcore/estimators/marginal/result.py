"""The result of marginal ML."""

from functools import cached_property
from math import prod

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import Ability, FitTest, Likelihood
from semcore.engine.inverse import Inverse, free_count
from semcore.engine.linalg import power
from semcore.engine.optimization.problem import Point
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.estimators.marginal.climb import Climb, climb
from semcore.estimators.marginal.cubature import LADDERS
from semcore.estimators.marginal.discrepancy import Marginal
from semcore.estimators.marginal.setup import MarginalSetup

_CELL_COUNT = 5  # people for each possible response pattern, below which the table is too sparse to test


class MarginalResult(Result):
    def __init__(self, marginal: MarginalSetup, dataset: Dataset, settings: Settings, found: Climb) -> None:
        self.marginal = marginal
        self.setup = marginal.rough
        self.climb = found
        self.pattern = marginal.pattern
        self.theta = found.theta
        self.problem = marginal.rough.problem
        values = self.row_values(found.theta[None])[0]
        super().__init__(marginal.table, dataset, settings, values, found.converged, found.iterations)

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        return self.setup.row_values(theta)

    @cached_property
    def _point(self) -> Point:
        """Of -2 ln L / N."""
        return self.marginal.problem(self.theta, self.climb.level).at(self.theta[None])

    @cached_property
    def inverse(self) -> Inverse:
        """Quadrature blurs the Hessian's null directions, so they are taken from the thresholds and correlations."""
        hessian = self._point.hessian()
        exact = self.problem.at(self.theta[None]).information()
        if self.pattern.t and Inverse(self.problem, self.theta, exact).null.size:
            seen = power(exact, 0.0)
            hessian = seen @ hessian @ seen
        return Inverse(self.problem, self.theta, hessian)

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        return self.inverse.estimable(jacobian) if self.converged and self.pattern.t else super().estimable(jacobian)

    @cached_property
    def vcov(self) -> np.ndarray:
        if not self.has_errors or not self.pattern.t:
            return self.no_vcov
        bread = 2 * self.inverse.matrix / self.dataset.sizes.sum()
        return bread if self.settings.se == "standard" else bread @ self.casewise_meat() @ bread

    @cached_property
    def npar(self) -> int:
        return free_count(self.problem, self.theta)

    @cached_property
    def likelihood(self) -> Likelihood | None:
        return self.likelihood_at(self.climb.logl) if self.converged else None

    @cached_property
    def test(self) -> FitTest | None:
        if not (self.converged and self._testable_cells):
            return None
        df = self.table.n_groups * (self._testable_cells - 1) - self.npar + self.settings.extra_df
        return FitTest("standard", max(2 * (self._saturated_logl - self.climb.logl), 0.0), df)

    def indices(self) -> dict[str, float]:
        return {} if self.test is None else {"unrestricted_logl": self._saturated_logl}

    @property
    def _saturated_logl(self) -> float:
        return float(sum(one.counts @ np.log(one.counts / one.counts.sum()) for one in self.marginal.groups))

    @property
    def _testable_cells(self) -> int:
        """The number of possible response patterns, or 0 if the model cannot be tested against their table."""
        cells = prod(len(levels) for levels in self.dataset.categories.values())
        complete = not self.table.exogenous and not any(sample.incomplete for sample in self.dataset.samples)
        return cells if complete and _CELL_COUNT * cells <= int(self.dataset.sizes.min()) else 0

    @property
    def methods(self) -> dict[str, str]:
        r = len(self.marginal.form.basis)
        settings = self.settings
        errors = {"standard": "from the observed information", "none": "not computed"}
        return {
            "Estimator": "MML (full-information marginal maximum likelihood, normal ogive)",
            "Standard errors": errors.get(settings.se, "robust sandwich (Huber-White), observed information"),
            "Test": "likelihood ratio against the table of response patterns"
            if self._testable_cells
            else "none: that needs a well-filled table of complete response patterns, and no predictors",
            "Ordinal items": f"{len(self.dataset.categories)}, in the {settings.parameterization} parameterization",
            "Integration": f"adaptive Gauss-Hermite, {LADDERS[r][self.climb.level]} points"
            + f" in each of {r} dimensions" * (r > 1),
        }

    @property
    def abilities(self) -> set[Ability]:
        return {Ability.CASEWISE_SCORES, Ability.REFITS}

    def casewise_scores(self, g: int) -> np.ndarray:
        self.require(Ability.CASEWISE_SCORES)
        evaluation = self._point.evaluation
        assert isinstance(evaluation, Marginal)
        return evaluation.row_scores(g) @ self.pattern.slot_incidence(g)

    def refit(self, dataset: Dataset) -> "MarginalResult":
        setup = MarginalSetup(self.table, dataset)
        found = climb(setup, self.theta, self.climb.level, self.settings.max_iterations)
        return MarginalResult(setup, dataset, self.settings, found)
