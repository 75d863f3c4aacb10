"""The result of fitting a moment structure."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import Ability, FittedStatistics, FitTest, Likelihood, Replications, Tangents
from semcore.engine.optimization.problem import Problem
from semcore.engine.result import Result
from semcore.engine.search import attempts
from semcore.estimators.moments import differences, replication, residuals
from semcore.estimators.moments.gls import GLS
from semcore.estimators.moments.measures import moment_indices
from semcore.estimators.moments.row_scores import model_scores
from semcore.estimators.moments.sandwich import Sandwich, fit_test, sandwich_of
from semcore.estimators.moments.solution import MomentSolution
from semcore.estimators.moments.statistics import check_statistics

_ESTIMATORS = {
    "ML": "maximum likelihood",
    "GLS": "generalized least squares",
    "ULS": "unweighted least squares",
    "DWLS": "diagonally weighted least squares",
    "WLS": "weighted least squares",
}
_ERRORS = {
    "standard": "from the {} information",
    "robust": "robust sandwich (Satorra-Bentler), {} information",
    "casewise": "robust sandwich (Huber-White), {} information",
    "normal": "sandwich under normal theory, {} information",
    "none": "not computed",
}
TEST_NAMES = {
    "standard": "minimum-fit-function chi-square",
    "satorra_bentler": "Satorra-Bentler scaled chi-square",
    "yuan_bentler": "Yuan-Bentler scaled chi-square",
    "scaled_shifted": "scaled and shifted chi-square (mean and variance adjusted)",
    "browne": "Browne's residual-based chi-square under normal theory",
}


class MomentResult(Result):
    solution_type = MomentSolution

    def __init__(self, solution: MomentSolution, iterations: int = 0, notes: Sequence[str] = ()) -> None:
        self.solution = solution
        self.pattern = solution.pattern
        self.theta = solution.theta
        self.sample_moments = solution.known_moments
        self._sandwiches: dict[str, Sandwich] = {}
        values = self.row_values(solution.theta[None])[0]
        super().__init__(
            solution.table, solution.dataset, solution.settings, values, solution.converged, iterations, notes
        )

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        return self.solution.setup.row_values(theta)

    def sandwich(self, kind: str) -> Sandwich:
        if kind not in self._sandwiches:
            self._sandwiches[kind] = sandwich_of(self.solution, kind)
        return self._sandwiches[kind]

    @cached_property
    def vcov(self) -> np.ndarray:
        if not self.has_errors:
            return self.no_vcov
        bread = 2 * self.solution.inverse.matrix
        if self.settings.se == "standard":
            return bread / self.effective_size
        return bread @ self.sandwich(self.settings.se).meat @ bread / self.effective_size

    @cached_property
    def variances(self) -> np.ndarray:
        if not self.has_errors:
            return np.full(self.pattern.t, np.nan)
        inverse = self.solution.inverse
        found = 2 * inverse.diagonal / self.effective_size if self.settings.se == "standard" else self.vcov.diagonal()
        return np.where(inverse.determined, found, np.nan)

    @property
    def singular(self) -> bool:
        return bool(self.solution.inverse.null.size)

    @property
    def identified(self) -> bool:
        return not (self.converged and self.singular)

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        if self.converged and self.singular:
            return self.solution.inverse.estimable(jacobian)
        return super().estimable(jacobian)

    @cached_property
    def npar(self) -> int:
        return self.solution.npar

    @cached_property
    def test(self) -> FitTest | None:
        return fit_test(self.solution, self.sandwich) if self.converged else None

    @cached_property
    def likelihood(self) -> Likelihood | None:
        if not self.converged or self.settings.discrepancy != "ML":
            return None
        discrepancy = self.dataset.sizes @ self.solution.point.evaluation.value[0]
        logl = float(self.solution.saturated_logl - discrepancy / 2)
        if self.settings.test != "yuan_bentler":
            return self.likelihood_at(logl)
        return self.likelihood_at(
            logl, float((2 * self.solution.inverse.matrix * self.sandwich("casewise").meat).sum())
        )

    @property
    def group_chisq(self) -> np.ndarray | None:
        return self.solution.group_chisq if self.converged else None

    def indices(self) -> dict[str, float]:
        return {"df": float(self.solution.df)} if self.test is None else moment_indices(self.solution, self.test)

    @property
    def methods(self) -> dict[str, str]:
        settings = self.settings
        name = ("full-information " if settings.missing == "fiml" else "") + _ESTIMATORS[settings.discrepancy]
        return {
            "Estimator": f"{settings.estimator} ({name})",
            "Standard errors": _ERRORS[settings.se].format(settings.information),
            "Test": TEST_NAMES[settings.test],
        }

    @property
    def abilities(self) -> set[Ability]:
        found = {Ability.RESIDUALS, Ability.SCORE_TESTS, Ability.REFITS}
        if self.dataset.has_rows and self.settings.discrepancy == "ML":
            found.add(Ability.CASEWISE_SCORES)
        if self.dataset.has_rows and self.solution.df > 0:
            found.add(Ability.EXACT_ROWS)
        if self.settings.test == "scaled_shifted":
            found.add(Ability.ADJUSTED_DIFFERENCES)
        return found

    def fitted_statistics(self) -> FittedStatistics:
        solution = self.solution
        variances = residuals.residual_variances(solution)
        return FittedStatistics(solution.statistic_names(), *solution.statistic_vectors(), variances)

    def group_indices(self) -> dict[str, np.ndarray]:
        return residuals.group_indices(self.solution)

    def score_problem(self) -> Problem:
        """ULS has no chi-square of its own, so its score tests are for Browne's statistic."""
        if self.settings.test != "browne":
            return self.solution.problem
        statistics = self.solution.statistics
        mean = statistics.mean if self.pattern.meanstructure else None
        return replace(self.solution.problem, discrepancy=GLS.of(statistics.cov, mean))

    def casewise_scores(self, g: int) -> np.ndarray:
        self.require(Ability.CASEWISE_SCORES)
        by_slot = np.vstack([*model_scores(self.solution.point.implied, g, self.dataset.samples[g])])
        return by_slot @ self.pattern.slot_incidence(g)

    def exact_rows(self) -> tuple[list[np.ndarray], float]:
        self.require(Ability.EXACT_ROWS)
        return replication.rows_that_fit(self.solution), float(self.solution.minimum_chisq.sum())

    def tangents(self) -> Tangents:
        self.require(Ability.ADJUSTED_DIFFERENCES)
        return differences.tangents_of(self.solution)

    def adjusted_difference(self, restricted: Tangents, chisq: float, df: float) -> float:
        self.require(Ability.ADJUSTED_DIFFERENCES)
        return differences.adjusted_difference(self.solution, self.sandwich("robust").meat, restricted, chisq, df)

    def refit(self, dataset: Dataset) -> "MomentResult":
        statistics = self.solution.statistics_for(dataset)
        check_statistics(statistics, dataset, self.settings)
        setup = replace(self.solution.setup, statistics=statistics)
        found = attempts(setup, self.theta[None], self.settings.max_iterations, near=True)
        converged = bool(found) and found[0].converged
        theta = found[0].theta if converged else self.theta
        return type(self)(self.solution_type(setup, dataset, self.settings, theta, converged))

    @property
    def batch_size(self) -> int:
        return replication.batch_size(self.solution)

    def replicate(self, rows: Sequence[np.ndarray], errors: bool = False) -> Replications:
        plain = self.settings.se == self.settings.test == "standard" and self.solution.problem.constraints is None
        if errors and not plain:
            return super().replicate(rows, errors)
        with np.errstate(all="ignore"):
            return replication.replicate(self.solution, rows, errors)
