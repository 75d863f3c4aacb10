"""The result of fitting a moment structure."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from semcore.data.dataset import Dataset
from semcore.engine.admissibility import proper
from semcore.engine.inverse import Inverse, binding_normals, rank
from semcore.engine.linalg import inverse_definite, triangle
from semcore.engine.optimization.optimizer import minimize
from semcore.engine.optimization.problem import Point
from semcore.engine.result import BATCH_ELEMENTS, Replications, Result
from semcore.engine.search import attempts, runaway
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup, fixed_values
from semcore.estimators.moments import measures
from semcore.estimators.moments.fiml import FIML
from semcore.estimators.moments.sandwich import Sandwich, sandwich_of, saturated_information
from semcore.estimators.moments.statistics import Statistics, check_statistics, statistics_of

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
_TESTS = {
    "standard": "minimum-fit-function chi-square",
    "satorra_bentler": "Satorra-Bentler scaled chi-square",
    "yuan_bentler": "Yuan-Bentler scaled chi-square",
    "scaled_shifted": "scaled and shifted chi-square (mean and variance adjusted)",
    "browne": "Browne's residual-based chi-square under normal theory",
}


class MomentResult(Result):
    def __init__(
        self,
        setup: Setup,
        dataset: Dataset,
        settings: Settings,
        theta: np.ndarray,
        converged: bool,
        iterations: int = 0,
    ) -> None:
        self.setup = setup
        self.problem = setup.problem
        self.statistics = setup.statistics
        self.pattern = setup.pattern
        self.theta = theta
        super().__init__(setup.table, dataset, settings, self.row_values(theta[None])[0], converged, iterations)

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        return self.setup.row_values(theta)

    @cached_property
    def point(self) -> Point:
        return self.problem.at(self.theta[None])

    @cached_property
    def sample_moments(self) -> tuple[np.ndarray, np.ndarray | None]:
        return self.statistics.cov[0], None if self.statistics.mean is None else self.statistics.mean[0]

    @property
    def fitted_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """What `sample_moments` are compared with."""
        return self.point.implied.cov[0], self.point.implied.mean[0]

    @cached_property
    def expected_inverse(self) -> Inverse:
        return Inverse(self.problem, self.theta, self.point.information())

    @cached_property
    def inverse(self) -> Inverse:
        """Of the discrepancy's Hessian, observed or expected as the settings ask."""
        if self.settings.information == "expected":
            return self.expected_inverse
        observed = Inverse(self.problem, self.theta, self.point.hessian())
        # The Hessian's null directions are only as exact as the solution; the expected information's are exact.
        doubtful = observed.null.size or observed.inflation.max(initial=0) > 1e5
        return self.expected_inverse if doubtful and self.expected_inverse.null.size else observed

    @property
    def singular(self) -> bool:
        return bool(self.inverse.null.size)

    @property
    def effective_size(self) -> float:
        """What variances are divided by. LISREL also takes off the number of fixed predictors."""
        lost = len(self.pattern.exogenous) * self.settings.lost * (self.settings.convention == "lisrel")
        return float(self.statistics.counts.sum()) - lost

    @cached_property
    def saturated(self) -> tuple[np.ndarray, np.ndarray]:
        """`saturated_information`, which depends on the data alone."""
        return saturated_information(self)

    @cached_property
    def sandwich(self) -> Sandwich:
        return sandwich_of(self, self.settings.se)

    @cached_property
    def vcov(self) -> np.ndarray:
        if not self.converged or self.settings.se == "none":
            return np.full((self.pattern.t, self.pattern.t), np.nan)
        bread = 2 * self.inverse.matrix
        return (bread if self.settings.se == "standard" else bread @ self.sandwich.meat @ bread) / self.effective_size

    @cached_property
    def variances(self) -> np.ndarray:
        if not self.converged or self.settings.se == "none":
            return np.full(self.pattern.t, np.nan)
        simple = self.settings.se == "standard"
        found = 2 * self.inverse.diagonal / self.effective_size if simple else self.vcov.diagonal()
        return np.where(self.inverse.determined, found, np.nan)

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        return self.inverse.estimable(jacobian) if self.converged and self.singular else super().estimable(jacobian)

    @cached_property
    def npar(self) -> int:
        return self.pattern.t - rank(binding_normals(self.problem, self.theta, equalities_only=True))

    @cached_property
    def n_statistics(self) -> int:
        p = self.pattern.p
        q = len(self.pattern.exogenous)
        means = self.pattern.meanstructure
        count = self.pattern.n_groups * ((p * (p + 1) - q * (q + 1)) // 2 + (p - q) * means)
        if isinstance(fiml := self.statistics.discrepancy, FIML):
            i, j = triangle(p, -1)
            count -= int((~np.logical_or.reduceat(fiml.seen[:, i] & fiml.seen[:, j], fiml.firsts)).sum())
        return count

    def statistic_names(self) -> list[tuple[str, str, str]]:
        """`lhs op rhs` for each element of the vector of statistics."""
        names = self.table.observed
        means = [(name, "~1", "") for name in names] * self.pattern.meanstructure
        return means + [(names[j], "~~", names[i]) for i, j in zip(*triangle(len(names)))]

    @property
    def df(self) -> int:
        return self.n_statistics - self.npar + self.settings.extra_df

    @property
    def active_inequalities(self) -> list[str]:
        if (constraints := self.problem.constraints) is None:
            return []
        binding = constraints.binding(constraints.linearize(self.theta[None], self.problem.units)[0])[0]
        return [one.text for one, on in zip(constraints.restrictions, binding) if on and not one.equality]

    @cached_property
    def minimum_chisq(self) -> np.ndarray:
        """n times the discrepancy, by group."""
        return np.maximum(self.statistics.counts * self.point.evaluation.value[0], 0)

    @cached_property
    def group_chisq(self) -> np.ndarray | None:  # type: ignore[override]
        if not self.converged:
            return None
        if self.settings.test == "browne":
            return measures.residual_chisq(self, self.statistics.cov)
        return self.minimum_chisq

    @cached_property
    def measures(self) -> dict[str, float]:
        return measures.moment_measures(self)

    @property
    def methods(self) -> dict[str, str]:
        settings = self.settings
        name = ("full-information " if settings.missing == "fiml" else "") + _ESTIMATORS[settings.discrepancy]
        return {
            "Estimator": f"{settings.estimator} ({name})",
            "Standard errors": _ERRORS[settings.se].format(settings.information),
            "Test": _TESTS[settings.test],
        }

    def statistics_for(self, dataset: Dataset, rows: Sequence[np.ndarray] | None = None) -> Statistics:
        return statistics_of(self.pattern, dataset, self.settings, rows)

    def baseline(self) -> "MomentResult":
        """The independence model, fitted in the same way."""
        return measures.fitted_baseline(self)

    def refit(self, dataset: Dataset) -> "MomentResult":
        statistics = self.statistics_for(dataset)
        check_statistics(statistics, dataset, self.settings)
        setup = replace(self.setup, statistics=statistics)
        limit = self.settings.max_iterations
        found = [attempt for attempt in attempts(setup, self.theta[None], limit, near=True) if attempt.converged]
        theta = found[0].theta if found else self.theta
        return type(self)(setup, dataset, self.settings, theta, bool(found))

    @property
    def batch_size(self) -> int:
        pattern = self.pattern
        discrepancy = self.statistics.discrepancy
        each = pattern.n_groups * max(pattern.q, pattern.n) ** 2
        if self.settings.discrepancy not in ("ML", "GLS") or isinstance(discrepancy, FIML):
            each = max(each, self.n_statistics**2 // pattern.n_groups // 4)
        rows = int(self.dataset.sizes.sum()) * pattern.p
        return int(np.clip(min(BATCH_ELEMENTS // 4 // each, 10 * BATCH_ELEMENTS // rows), 1, 250))

    def replicate(self, rows: Sequence[np.ndarray], errors: bool = False) -> Replications:
        """All samples at once, from this solution."""
        settings = self.settings
        pattern = self.pattern
        size = len(rows[0])
        plain = (settings.se, settings.test) == ("standard", "standard") and self.problem.constraints is None
        if errors and not plain:
            return super().replicate(rows, errors)
        with np.errstate(all="ignore"):
            statistics = self.statistics_for(self.dataset, rows)
            counts = statistics.counts
            fixed = fixed_values(pattern, statistics)
            problem = replace(
                self.problem, discrepancy=statistics.discrepancy, fixed=fixed, weights=counts / counts.sum()
            )
            solution = minimize(problem, np.tile(self.theta, (size, 1)), min(settings.max_iterations, 100))
            values = self.setup.row_values(solution.theta, fixed)
            possible = proper(pattern, values)
            converged = solution.converged.copy()
            converged[~possible] &= ~runaway(pattern, values[~possible])
            values[~converged] = np.nan
            chisq = np.where(converged, solution.value * counts.sum(), np.nan)
            found = Replications(values, converged, converged & possible, chisq)
            if errors:
                point = problem.at(solution.theta)
                blocks = point.information() if settings.information == "expected" else point.hessian()
                size_used = counts.sum() - (self.statistics.counts.sum() - self.effective_size)
                found.vcov = 2 * inverse_definite(problem.assembly.dense(blocks))[0] / size_used
                found.vcov[~converged] = np.nan
                found.pvalue = chdtrc(self.df, np.maximum(chisq, 0)) if self.df > 0 else np.full(size, np.nan)
        return found
