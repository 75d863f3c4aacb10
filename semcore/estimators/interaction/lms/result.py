"""The result of LMS: its standard errors, its likelihood, and its test against the linear model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import Ability, FitTest, Likelihood
from semcore.engine.inverse import rank
from semcore.engine.linalg import log_determinant
from semcore.engine.settings import Settings
from semcore.errors import listing
from semcore.estimators.interaction.lms.diagnosis import search_notes
from semcore.estimators.interaction.lms.fitting import ACCURATE, likelihood_of, maximize
from semcore.estimators.interaction.lms.likelihood import LOG_2PI, LikelihoodPoint
from semcore.estimators.interaction.result import InteractionResult, fixed_rows
from semcore.estimators.interaction.system import System
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.result import MomentResult
from semcore.model.derived import linear_table


class LmsResult(InteractionResult):
    """Constructing one fits it: from `start` (values by row), or else from the linear model's solution."""

    def __init__(self, system: System, dataset: Dataset, settings: Settings, start: np.ndarray | None = None) -> None:
        settings = replace(settings, likelihood="normal", information="observed")
        fixed = fixed_rows(system, dataset, 0)
        super().__init__(system, dataset, settings, fixed, False)
        search = maximize(system, dataset, self._linear_start() if start is None else start, settings.max_iterations)
        point = search.ascent.point
        self.values = self.pattern.values(point.theta[None], fixed)[0]
        self.converged = search.converged
        self.iterations = search.ascent.iterations
        self.points = point.likelihood.points
        self.npar = self.pattern.t - rank(search.ascent.normals(equalities_only=True))
        self.logl = point.value - _predictors_logl(system, dataset)
        self.inverse = self.no_vcov if search.inverse is None else search.inverse  # of the observed information
        if self.converged and (settings.estimator == "MLR" or settings.se != "standard"):
            self.row_scores = point.row_scores()
        self.notes = search_notes(self, search)

    def _linear_start(self) -> np.ndarray:
        linear = self.linear
        start = self.values.copy()
        start[~self.system.is_product] = (
            linear.values if linear.converged else linear.row_values(linear.solution.setup.start())[0]
        )
        return start

    @cached_property
    def linear(self) -> MomentResult:
        return estimate(linear_table(self.system.table), self.dataset, self.settings.plain())

    @cached_property
    def vcov(self) -> np.ndarray:
        if not self.has_errors:
            return self.no_vcov
        return self.inverse if self.settings.se == "standard" else self._sandwich

    @cached_property
    def _sandwich(self) -> np.ndarray:
        return self.inverse @ self.casewise_meat() @ self.inverse

    @cached_property
    def _tested(self) -> np.ndarray:
        """The free parameters whose being zero gives the linear model. None are, if it is not a special case."""
        system, pattern = self.system, self.pattern
        rows = system.is_product & system.present
        tested = np.unique(pattern.index[rows])
        bounded = any((row.lower, row.upper) != (None, None) for row, on in zip(self.table.parameters, rows) if on)
        constrained = len(self.linear.table.constraints) < len(self.table.constraints)
        tied = np.isin(pattern.index[~rows], tested).any()
        return tested[:0] if bounded or constrained or tied or not pattern.free[rows].all() else tested

    @cached_property
    def likelihood(self) -> Likelihood | None:
        if not self.converged:
            return None
        robust = self.settings.estimator == "MLR"
        return self.likelihood_at(self.logl, float((self.inverse * self.casewise_meat()).sum()) if robust else None)

    @cached_property
    def linear_test(self) -> FitTest | None:
        """The likelihood ratio against the linear model, where that is a special case."""
        df = len(self._tested) if self.converged else 0
        if not df or self.linear.likelihood is None:
            return None
        chisq = 2 * (self.logl - self.linear.likelihood.logl)
        if chisq < -4 * ACCURATE:  # only an improper linear fit can be better
            return None
        if self.settings.estimator != "MLR":
            return FitTest("standard", max(chisq, 0.0), df)
        slopes = self.jacobian_of(self._standardized_tested, df)  # raw ones would depend on the markers
        naive, robust = (slopes @ vcov @ slopes.T for vcov in (self.inverse, self._sandwich))
        mean = float(np.trace(np.linalg.solve(naive, robust)))  # Satorra (2000)
        return FitTest("yuan_bentler", max(chisq, 0.0), df, mean / df)

    def _standardized_tested(self, values: np.ndarray) -> np.ndarray:
        pattern = self.pattern
        rows = pattern.free_rows[self._tested]
        sd = np.sqrt(self.total_variances(values))
        group = pattern.group[rows]
        a, b = self.system.pairs[self.system.term[rows]].T
        return values[:, rows] * sd[:, group, a] * sd[:, group, b] / sd[:, group, pattern.i[rows]]

    def indices(self) -> dict[str, float]:
        test = self.linear_test
        if test is None or self.linear.likelihood is None:
            return {}
        found = {f"lr_{name}": value for name, value in test.measures().items() if name != "chisq_scaling_factor"}
        return {"linear_logl": self.linear.likelihood.logl, **found}

    @property
    def methods(self) -> dict[str, str]:
        settings = self.settings
        over = listing(self.table.variables[v] for v in self.system.nonlinear)
        full = "full-information " if settings.missing == "fiml" else ""
        errors = {"standard": "from the observed information", "none": "not computed"}
        lines = {
            "Estimator": f"{settings.estimator} ({full}maximum likelihood)",
            "Interaction": "lms (latent moderated structural equations), which assumes normal latent predictors",
            "Integration": f"adaptive quadrature over {over}, {self.points} points a dimension" if over else "exact",
            "Standard errors": errors.get(settings.se, "robust sandwich (Huber-White), observed information"),
        }
        if (test := self.linear_test) is not None:
            kind = "scaled likelihood ratio" if test.scaled else "likelihood ratio"
            p = "< 0.001" if test.pvalue < 0.001 else f"= {test.pvalue:.3f}"
            lines["Test"] = f"{kind} against the linear model {test.statistic:.3f} on {test.df} df, p {p}"
        elif self.converged:
            lines["Test"] = "none: the linear model has no proper solution, or is not this one with free products at 0"
        return lines

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {Ability.CASEWISE_SCORES}

    @cached_property
    def row_scores(self) -> list[np.ndarray]:
        likelihood = likelihood_of(self.system, self.dataset, self.points)
        with np.errstate(all="ignore"):
            return LikelihoodPoint(likelihood, self.theta).row_scores()

    def casewise_scores(self, g: int) -> np.ndarray:
        self.require(Ability.CASEWISE_SCORES)
        return self.row_scores[g]

    def refit(self, dataset: Dataset) -> "LmsResult":
        return LmsResult(self.system, dataset, self.settings, self.values)


def _predictors_logl(system: System, dataset: Dataset) -> float:
    """The fixed predictors' share of the joint log-likelihood, which linear fits also leave out."""
    known = system.pattern.exogenous
    found = 0.0
    if not len(known):
        return found
    for sample in dataset.samples:
        cov = sample.cov[np.ix_(known, known)] * (sample.n - 1) / sample.n
        found -= sample.n * (float(log_determinant(cov)) + len(known) * (1 + LOG_2PI)) / 2
    return found
