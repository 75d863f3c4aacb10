"""A moment structure at its estimates: what standard errors, tests and indices are computed from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.discrepancy import Statistics
from semcore.engine.implied import moment_vector
from semcore.engine.inverse import Inverse, free_count
from semcore.engine.linalg import diagonal, inverse_definite, log_determinant, outer, times, triangle
from semcore.engine.optimization.problem import Point
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.estimators.moments.fiml import FIML
from semcore.estimators.moments.gls import GLS, GLSEvaluation
from semcore.estimators.moments.least_squares import Residuals
from semcore.estimators.moments.ml import MLEvaluation
from semcore.estimators.moments.row_scores import saturated_information
from semcore.estimators.moments.statistics import statistics_of
from semcore.model.derived import independence_table
from semcore.model.pattern import Pattern
from semcore.model.table import Cell

_LOG_2PI = float(np.log(2 * np.pi))


class MomentSolution:
    def __init__(self, setup: Setup, dataset: Dataset, settings: Settings, theta: np.ndarray, converged: bool) -> None:
        self.setup = setup
        self.dataset = dataset
        self.settings = settings
        self.theta = theta
        self.converged = converged
        self.table = setup.table
        self.pattern = setup.pattern
        self.problem = setup.problem
        self.statistics = setup.statistics

    @cached_property
    def point(self) -> Point:
        return self.setup.point_at(self.theta)

    @property
    def sample_moments(self) -> tuple[np.ndarray, np.ndarray | None]:
        return self.statistics.cov[0], None if self.statistics.mean is None else self.statistics.mean[0]

    @property
    def known_moments(self) -> tuple[np.ndarray, np.ndarray | None]:
        """`sample_moments`, with NaN for a pair that no row has together. EM's value for it is arbitrary."""
        cov, mean = self.sample_moments
        fiml = self.statistics.discrepancy
        return np.where(fiml.together, cov, np.nan) if isinstance(fiml, FIML) else cov, mean

    @cached_property
    def unseen_pairs(self) -> int:
        return int(np.isnan(self.known_moments[0]).sum()) // 2

    @property
    def fitted_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """What `sample_moments` are compared with."""
        return self.point.implied.cov[0], self.point.implied.mean[0]

    @property
    def normal_precision(self) -> np.ndarray:
        """The inverse covariances (groups, p, p) that weigh the residuals of ML and GLS."""
        evaluation = self.point.evaluation
        assert isinstance(evaluation, MLEvaluation | GLSEvaluation)
        return evaluation.weight[0]

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Of the fitted statistics (groups, k, slots)."""
        evaluation = self.point.evaluation
        return (evaluation.jacobian if isinstance(evaluation, Residuals) else evaluation.implied.jacobian())[0]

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
    def effective_size(self) -> float:
        return self.settings.effective_size(self.statistics.counts, len(self.pattern.exogenous))

    @cached_property
    def saturated(self) -> tuple[np.ndarray, np.ndarray]:
        """`saturated_information`, which depends on the data alone."""
        return saturated_information(self.statistics, self.dataset)

    def summed(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """Each group's slot-by-slot block, weighted and summed over the free parameters."""
        return self.problem.assembly.dense(np.array([blocks]) * self.problem.weights[:, None, None])[0]

    @cached_property
    def npar(self) -> int:
        return free_count(self.problem, self.theta)

    @cached_property
    def n_statistics(self) -> int:
        p = self.pattern.p
        q = len(self.pattern.exogenous)
        count = self.pattern.n_groups * ((p * (p + 1) - q * (q + 1)) // 2 + (p - q) * self.pattern.meanstructure)
        return count - self.unseen_pairs

    @property
    def df(self) -> int:
        return self.n_statistics - self.npar + self.settings.extra_df

    def statistic_names(self) -> list[Cell]:
        """`lhs op rhs` for each element of the vector of statistics."""
        names = self.table.observed
        means = [(name, "~1", "") for name in names] if self.pattern.meanstructure else []
        return means + [(names[j], "~~", names[i]) for i, j in zip(*triangle(len(names)))]

    def statistic_vectors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sample's and the fitted statistics (groups, k), and what turns their difference into a correlation."""
        sd = np.sqrt(diagonal(self.sample_moments[0]))
        sample, fitted, scale = (
            moment_vector(cov, mean if self.pattern.meanstructure else None)
            for cov, mean in (self.known_moments, self.fitted_moments, (outer(sd, sd), sd))
        )
        return sample, fitted, scale

    @cached_property
    def minimum_chisq(self) -> np.ndarray:
        """n times the discrepancy, by group."""
        return np.maximum(self.statistics.counts * self.point.evaluation.value[0], 0)

    @cached_property
    def group_chisq(self) -> np.ndarray:
        return self.residual_chisq(self.statistics.cov) if self.settings.test == "browne" else self.minimum_chisq

    def residual_chisq(self, cov: np.ndarray) -> np.ndarray:
        """Browne's (1984) residual-based statistic by group, with normal-theory weights from `cov` (1, groups, p, p).

        It is n times the weighted sum of squares that remains after one more least-squares step. With the fitted
        covariances it is LISREL's C2, and after ML that step is zero.
        """
        statistics = self.statistics
        weighted = GLS(
            statistics.cov, statistics.mean if self.pattern.meanstructure else None, inverse_definite(cov)[0]
        )
        if self.settings.discrepancy == "ML" or not np.isfinite(weighted.weight).all():
            return statistics.counts * weighted.at(self.point.implied).value[0]
        problem = replace(self.problem, discrepancy=weighted)
        here = problem.at(self.point.theta)
        step = -Inverse(problem, self.theta, here.information()).matrix @ here.gradient[0]
        by_slot = np.append(step, 0.0)[self.pattern.slot_index]
        slope = here.evaluation.gradient()[0] + times(here.evaluation.information()[0], by_slot) / 2
        return statistics.counts * np.maximum(here.evaluation.value[0] + (slope * by_slot).sum(axis=1), 0)

    @cached_property
    def saturated_logl(self) -> float:
        """Given the fixed predictors, as in lavaan."""
        cov = self.statistics.cov[0]
        known = self.pattern.exogenous
        if isinstance(fiml := self.statistics.discrepancy, FIML):
            deviance = fiml.saturated[0] + _LOG_2PI * fiml.pool(fiml.seen.sum(axis=1)[None])[0]
        else:
            deviance = log_determinant(cov) + self.pattern.p * (1 + _LOG_2PI)
        if len(known):
            deviance = deviance - log_determinant(cov[:, known[:, None], known]) - len(known) * (1 + _LOG_2PI)
        return float(self.dataset.sizes @ deviance) / -2

    def statistics_for(self, dataset: Dataset, rows: Sequence[np.ndarray] | None = None) -> Statistics:
        """Of another dataset, or of a batch of samples given as each group's rows."""
        return statistics_of(self.pattern, dataset, self.settings, rows)

    @property
    def correlated_in_baseline(self) -> tuple[str, ...]:
        """lavaan leaves the observed predictors correlated; LISREL's independence model does not."""
        return self.table.exogenous if self.settings.convention == "lavaan" else ()

    def baseline_setup(self) -> Setup:
        """The independence model, for the same statistics."""
        table = independence_table(self.table, self.correlated_in_baseline)
        pattern = Pattern(table)
        if table.fixed_x == self.table.fixed_x:
            return Setup(table, pattern, self.statistics)
        return Setup(table, pattern, statistics_of(pattern, self.dataset, self.settings))
