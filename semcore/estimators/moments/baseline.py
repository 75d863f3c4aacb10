"""The independence model, which the incremental indices measure a fit against."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from semcore.engine import search
from semcore.engine.contract import FitTest
from semcore.engine.linalg import diagonal, log_determinant
from semcore.estimators.moments.em import em_moments
from semcore.estimators.moments.fiml import FIML, PatternFit
from semcore.estimators.moments.sandwich import fit_test, sandwich_of
from semcore.estimators.moments.solution import MomentSolution


class Baseline:
    """The independence model of a solution's data, by the same estimator."""

    def __init__(self, model: MomentSolution) -> None:
        self.model = model

    @cached_property
    def solution(self) -> MomentSolution:
        model = self.model
        setup = model.baseline_setup()
        best = search.best_of(search.first_attempts(setup, 200))
        found = type(model)(setup, model.dataset, replace(model.settings, extra_df=0), best.theta, best.converged)
        if model.settings.missing == "fiml":
            found.saturated = model.saturated
        return found

    @cached_property
    def test(self) -> FitTest:
        settings = self.model.settings
        if settings.discrepancy == "ML" and not settings.scaled:
            return self._by_ml()
        if not self.solution.converged:
            return FitTest(settings.test, math.nan, self.solution.df, math.nan, math.nan)
        return fit_test(self.solution, partial(sandwich_of, self.solution))

    def _by_ml(self) -> FitTest:
        """It needs no optimizer."""
        model = self.model
        pattern = model.pattern
        statistics = model.statistics
        known = np.array([model.table.position[name] for name in model.correlated_in_baseline], dtype=int)
        q = len(known)
        fixed = len(pattern.exogenous)
        free = pattern.p + q * (q - 1) // 2 - fixed * (fixed + 1) // 2 + (pattern.p - fixed) * pattern.meanstructure
        if isinstance(fiml := statistics.discrepancy, FIML):
            cov, mean, _ = em_moments(fiml, known)
            apart = (PatternFit(fiml, cov, mean).deviance - fiml.saturated)[0]
        else:
            cov = statistics.cov[0]
            logs = np.log(diagonal(cov))
            apart = logs.sum(axis=1) - log_determinant(cov)
            if q:
                apart += log_determinant(cov[:, known[:, None], known]) - logs[:, known].sum(axis=1)
        return FitTest("standard", float(statistics.counts @ apart), model.n_statistics - pattern.n_groups * free)
