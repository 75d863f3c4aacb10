"""The indices of fit of a moment structure. docs/formulas.md gives each formula. What is undefined is NaN."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chndtr

from semcore import limits
from semcore.engine import search
from semcore.engine.contract import FitTest
from semcore.engine.discrepancy import Statistics
from semcore.engine.inverse import Inverse
from semcore.estimators.moments.baseline import Baseline
from semcore.estimators.moments.gamma import normal_weight_times
from semcore.estimators.moments.indices import incremental_measures, ratio, rmsea_measures, robust_measures
from semcore.estimators.moments.ml import ML
from semcore.estimators.moments.residuals import average_indices
from semcore.estimators.moments.sandwich import generalized_inverse, predictors_trace
from semcore.estimators.moments.solution import MomentSolution


@limits.within_memory
def moment_indices(solution: MomentSolution, test: FitTest) -> dict[str, float]:
    settings = solution.settings
    baseline = Baseline(solution)
    chisq, df = test.chisq, test.df
    base = baseline.test.chisq
    total = float(solution.dataset.sizes.sum())
    n = solution.effective_size
    size = n / solution.pattern.n_groups
    found = {
        "baseline_chisq": base,
        "baseline_df": baseline.test.df,
        "fmin": float(solution.minimum_chisq.sum()) / (2 * total),
        "nfi": ratio(base - chisq, base),
        "ifi": ratio(base - chisq, base - df),
        **incremental_measures(chisq, df, base, baseline.test.df),
        **rmsea_measures(chisq, df, size),
        **_residual_indices(solution),
    }
    if df > 0 and chisq < 1e7:
        found["rmsea_pvalue"] = 1 - float(chndtr(chisq, df, 0.05**2 * size * df))
    if settings.convention == "lisrel":
        found["ecvi"] = ratio(max(chisq, df) + 2 * solution.npar, n)
    else:
        found["ecvi"] = (chisq + 2 * solution.npar) / total
    if settings.discrepancy == "ML":
        found["unrestricted_logl"] = solution.saturated_logl
    if settings.missing == "listwise" and not solution.dataset.categories:
        found["chisq_nt"] = float(solution.residual_chisq(solution.point.implied.cov).sum())
        found["rmsea_nt"] = math.sqrt(ratio(max(found["chisq_nt"] - df, 0), size * df))
    return found | _scaled(solution, test, baseline, size) if test.scaled else found


def _residual_indices(solution: MomentSolution) -> dict[str, float]:
    pattern = solution.pattern
    found = average_indices(solution)
    means = pattern.meanstructure and solution.settings.convention == "lavaan"
    elements = pattern.n_groups * (pattern.p * (pattern.p + 1) // 2 + pattern.p * means) - solution.unseen_pairs
    elements = solution.n_statistics if solution.dataset.categories else elements
    return found | {"agfi": 1 - ratio(elements * (1 - found["gfi"]), solution.df)}


def _scaled(solution: MomentSolution, test: FitTest, baseline: Baseline, size: float) -> dict[str, float]:
    base = baseline.test
    found = {"baseline_chisq_scaled": base.statistic}
    found |= incremental_measures(test.statistic, test.df, base.statistic, base.df, "_scaled")
    if test.shift:
        found |= rmsea_measures(test.statistic, test.df, size, "_scaled")
    else:  # as in lavaan, a statistic that is only scaled takes its interval from the unscaled one
        found |= rmsea_measures(test.chisq, test.expectation, size, "_scaled")
    if solution.dataset.categories or solution.unseen_pairs:  # nothing tells how complete data would fit those
        return found
    if solution.settings.missing == "fiml":
        own, apart = _as_if_complete(solution), _as_if_complete(baseline.solution)
    else:
        own, apart = (test.chisq, test.expectation), (base.chisq, base.expectation)
    found |= robust_measures((*own, test.df), (*apart, base.df), size)
    if test.shift:
        found |= rmsea_measures(test.statistic, test.df, size, "_robust", test.scaling)
    return found


def _as_if_complete(solution: MomentSolution) -> tuple[float, float]:
    """The complete-data chi-square at EM's moments, and its expectation (Zhang & Savalei 2023).

    FIML's chi-square shrinks as values go missing, and so do the indices made from it. Here the model is fitted to
    EM's moments as if they were complete, and that statistic's expectation under a true model takes the place of df.
    """
    cov = solution.statistics.cov
    mean = solution.statistics.mean
    counts = solution.statistics.counts
    setup = replace(solution.setup, statistics=Statistics(ML.of(cov, mean), cov, mean, counts))
    found = [attempt for attempt in search.attempts(setup, solution.theta[None], 200) if attempt.converged]
    if not found:
        return np.nan, np.nan
    jacobians = setup.problem.at(found[0].theta[None]).implied.jacobian()[0]
    expected = -predictors_trace(solution)
    informations = []
    meats = []
    for jacobian, own, observed, first_order in zip(jacobians, cov[0], *solution.saturated):
        gamma = generalized_inverse(observed)
        gamma = gamma @ first_order @ gamma
        precision = np.linalg.inv(own)
        weighted = normal_weight_times(precision, jacobian)
        expected += np.trace(normal_weight_times(precision, gamma))
        informations.append(jacobian.T @ weighted)
        meats.append(weighted.T @ gamma @ weighted)
    blocks = np.array([informations]) * setup.problem.weights[:, None, None]
    bread = Inverse(setup.problem, found[0].theta, blocks).matrix
    return found[0].value * counts.sum(), float(expected - (bread * solution.summed(meats)).sum())
