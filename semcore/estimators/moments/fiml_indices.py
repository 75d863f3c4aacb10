"""RMSEA and CFI for incomplete data that estimate what complete data would give (Zhang & Savalei 2023).

FIML's chi-square shrinks as values go missing, and so do the indices made from it. Here the model is fitted to EM's
moments as if they were complete, and that statistic's expectation under a true model takes the place of df.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from semcore.engine import search
from semcore.engine.inverse import Inverse
from semcore.estimators.moments.gamma import normal_weight_times
from semcore.estimators.moments.ml import ML
from semcore.estimators.moments.sandwich import generalized_inverse, predictors_trace, summed
from semcore.estimators.moments.statistics import Statistics

if TYPE_CHECKING:
    from semcore.estimators.moments.result import MomentResult


def as_if_complete(result: MomentResult) -> tuple[float, float]:
    """The complete-data chi-square at EM's moments, and its expectation."""
    cov = result.statistics.cov
    mean = result.statistics.mean
    counts = result.statistics.counts
    setup = replace(result.setup, statistics=Statistics(ML.of(cov, mean), cov, mean, counts))
    found = [attempt for attempt in search.attempts(setup, result.theta[None], 200) if attempt.converged]
    if not found:
        return np.nan, np.nan
    jacobians = setup.problem.at(found[0].theta[None]).implied.jacobian()[0]
    expected = -predictors_trace(result)
    informations = []
    meats = []
    for jacobian, own, observed, first_order in zip(jacobians, cov[0], *result.saturated):
        gamma = generalized_inverse(observed)
        gamma = gamma @ first_order @ gamma
        precision = np.linalg.inv(own)
        weighted = normal_weight_times(precision, jacobian)
        expected += np.trace(normal_weight_times(precision, gamma))
        informations.append(jacobian.T @ weighted)
        meats.append(weighted.T @ gamma @ weighted)
    blocks = np.array([informations]) * setup.problem.weights[:, None, None]
    bread = Inverse(setup.problem, found[0].theta, blocks).matrix
    return found[0].value * counts.sum(), float(expected - (bread * summed(result, meats)).sum())
