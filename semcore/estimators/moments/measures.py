"""Tests and indices of fit. docs/formulas.md gives each formula. What is undefined is NaN."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc, chndtr, chndtrinc

from semcore.engine import search
from semcore.engine.implied import moment_vector
from semcore.engine.inverse import Inverse
from semcore.engine.linalg import diagonal, inverse_definite, log_determinant, outer, times
from semcore.engine.missing_patterns import padded_inverse
from semcore.engine.setup import Setup
from semcore.estimators.moments.em import em_moments
from semcore.estimators.moments.fiml import FIML, FIMLEvaluation, PatternFit
from semcore.estimators.moments.fiml_indices import as_if_complete
from semcore.estimators.moments.gls import GLS
from semcore.estimators.moments.least_squares import Residuals
from semcore.estimators.moments.sandwich import normal_precision, scaled_test
from semcore.estimators.moments.statistics import statistics_of
from semcore.model.derived import independence_table
from semcore.model.pattern import Pattern

if TYPE_CHECKING:
    from semcore.estimators.moments.result import MomentResult

# What `Fit.measures` always holds, in this order.
NAMES = (
    *("npar", "ntotal", "chisq", "df", "pvalue", "baseline_chisq", "baseline_df", "cfi", "tli", "nfi", "ifi"),
    *("rmsea", "rmsea_ci_lower", "rmsea_ci_upper", "rmsea_pvalue", "srmr", "rmr", "gfi", "agfi", "ecvi"),
    *("logl", "unrestricted_logl", "aic", "bic", "fmin", "chisq_nt", "rmsea_nt"),
    *("chisq_scaled", "pvalue_scaled", "chisq_scaling_factor", "baseline_chisq_scaled", "cfi_scaled", "tli_scaled"),
    *("rmsea_scaled", "rmsea_ci_lower_scaled", "rmsea_ci_upper_scaled"),
    *("cfi_robust", "tli_robust", "rmsea_robust", "rmsea_ci_lower_robust", "rmsea_ci_upper_robust"),
)
_LOG_2PI = math.log(2 * math.pi)


def ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else math.nan


def upper_tail(chisq: float, df: float) -> float:
    return float(chdtrc(df, max(chisq, 0.0))) if df > 0 else math.nan


def information_criteria(logl: float, npar: int, n: float) -> dict[str, float]:
    return {"logl": logl, "aic": 2 * npar - 2 * logl, "bic": npar * math.log(n) - 2 * logl}


def _noncentrality(chisq: float, df: float, probability: float) -> float:
    """The noncentrality at which the distribution function at `chisq` is `probability`, or 0 if there is none."""
    if not chisq >= 0:
        return math.nan
    if chisq > 1e7:  # normal, to more digits than are shown
        return max(chisq - df + math.copysign(1.6448536269514722, 0.5 - probability) * math.sqrt(4 * chisq - 2 * df), 0)
    return float(chndtrinc(chisq, df, probability)) if 1 - chdtrc(df, chisq) > probability else 0.0


def rmsea_measures(chisq: float, df: float, size: float, suffix: str = "", factor: float = 1.0) -> dict[str, float]:
    """`size` is n over the number of groups. `factor` turns a scaled statistic's index into the robust one."""
    if not (df > 0 and size > 0 and chisq >= 0):
        return {}
    points = {"": max(chisq - df, 0.0)}
    points |= {"_ci_lower": _noncentrality(chisq, df, 0.95), "_ci_upper": _noncentrality(chisq, df, 0.05)}
    return {f"rmsea{name}{suffix}": math.sqrt(factor * point / (size * df)) for name, point in points.items()}


def incremental_measures(chisq: float, df: float, base: float, base_df: float, suffix: str = "") -> dict[str, float]:
    excess = max(chisq - df, 0.0)
    return {
        f"cfi{suffix}": 1 - ratio(excess, max(base - base_df, excess)) if df >= 0 else math.nan,
        f"tli{suffix}": 1 - ratio((chisq - df) * base_df, (base - base_df) * df) if df > 0 else math.nan,
    }


def moment_measures(result: MomentResult) -> dict[str, float]:
    settings = result.settings
    df = result.df
    npar = result.npar
    total = float(result.dataset.sizes.sum())
    found = {"npar": float(npar), "ntotal": total, "df": float(df)}
    if result.group_chisq is None:
        return found
    chisq = float(result.group_chisq.sum())
    n = result.effective_size
    size = n / result.pattern.n_groups
    lisrel = settings.convention == "lisrel"
    scaled = settings.test in ("satorra_bentler", "yuan_bentler", "scaled_shifted")
    base, base_df, baseline = _baseline(result, scaled)
    found |= {"chisq": chisq, "baseline_chisq": base, "baseline_df": base_df}
    found["fmin"] = float(result.minimum_chisq.sum()) / (2 * total)
    if settings.test != "scaled_shifted":  # whose unscaled statistic is not chi-square
        found["pvalue"] = upper_tail(chisq, df)
    found |= incremental_measures(chisq, df, base, base_df) | rmsea_measures(chisq, df, size)
    found |= {"nfi": ratio(base - chisq, base), "ifi": ratio(base - chisq, base - df)}
    if df > 0 and chisq < 1e7:
        found["rmsea_pvalue"] = 1 - float(chndtr(chisq, df, 0.05**2 * size * df))
    found["ecvi"] = ratio(max(chisq, df) + 2 * npar, n) if lisrel else (chisq + 2 * npar) / total
    found |= _residual_indices(result)
    if settings.discrepancy == "ML":
        saturated = _saturated_logl(result)
        discrepancy = result.dataset.sizes @ result.point.evaluation.value[0]
        found |= information_criteria(saturated - discrepancy / 2, npar, total) | {"unrestricted_logl": saturated}
    if settings.missing == "listwise" and not result.dataset.categories:
        found["chisq_nt"] = float(residual_chisq(result, result.point.implied.cov).sum())
        found["rmsea_nt"] = math.sqrt(ratio(max(found["chisq_nt"] - df, 0), size * df))
    if baseline is not None and scaled:
        found |= _scaled(result, baseline, chisq, base, size)
    return found


def robust_measures(
    model: tuple[float, float, int], baseline: tuple[float, float, int], size: float
) -> dict[str, float]:
    """Indices that estimate the same as ML's do under normality (Brosseau-Liard, Savalei & Li 2012, 2014).

    Each model is its unscaled chi-square, that statistic's expectation if the model is true, and its df.
    """
    chisq, expected, df = model
    base, base_expected, base_df = baseline
    if df <= 0 or not expected > 0:
        return {}
    found = rmsea_measures(chisq * df / expected, df, size, "_robust", expected / df)
    return found | incremental_measures(chisq - expected + df, df, base - base_expected + base_df, base_df, "_robust")


def _scaled(result: MomentResult, baseline: MomentResult, chisq: float, base: float, size: float) -> dict[str, float]:
    if result.settings.missing == "fiml":
        baseline.saturated = result.saturated
    factor, shift = scaled_test(result)
    base_factor, base_shift = scaled_test(baseline)
    df = result.df
    statistic = chisq / factor + shift
    base_statistic = base / base_factor + base_shift
    found = {"chisq_scaled": statistic, "chisq_scaling_factor": factor, "baseline_chisq_scaled": base_statistic}
    found["pvalue_scaled"] = upper_tail(statistic, df)
    # As in lavaan, a statistic that is only scaled takes its interval from the unscaled one, on factor * df.
    found |= rmsea_measures(statistic if shift else chisq, df if shift else factor * df, size, "_scaled")
    found |= incremental_measures(statistic, df, base_statistic, baseline.df, "_scaled")
    tests = (chisq, factor * (df - shift)), (base, base_factor * (baseline.df - base_shift))
    if result.settings.missing == "fiml":
        tests = as_if_complete(result), as_if_complete(baseline)
    if not result.dataset.categories:
        found |= robust_measures((*tests[0], df), (*tests[1], baseline.df), size)
        found |= rmsea_measures(statistic, df, size, "_robust", factor) if shift else {}
    return found


def _correlated_in_baseline(result: MomentResult) -> tuple[str, ...]:
    """lavaan leaves the observed predictors correlated; LISREL's independence model does not."""
    return result.table.exogenous if result.settings.convention == "lavaan" else ()


def fitted_baseline(result: MomentResult, setup: Setup | None = None) -> MomentResult:
    if setup is None:
        table = independence_table(result.table, _correlated_in_baseline(result))
        pattern = Pattern(table)
        same = table.fixed_x == result.table.fixed_x
        statistics = result.statistics if same else statistics_of(pattern, result.dataset, result.settings)
        setup = Setup(table, pattern, statistics)
    best = search.best_of(search.first_attempts(setup, 200))
    return type(result)(setup, result.dataset, replace(result.settings, extra_df=0), best.theta, best.converged)


def _baseline(result: MomentResult, needs_fit: bool) -> tuple[float, float, MomentResult | None]:
    """The independence model's chi-square and df. Under ML they need no optimizer."""
    statistics, pattern = result.statistics, result.pattern
    if needs_fit or result.settings.discrepancy != "ML":
        baseline = result.baseline()
        return math.nan if baseline.group_chisq is None else float(baseline.group_chisq.sum()), baseline.df, baseline
    known = np.array([result.table.position[name] for name in _correlated_in_baseline(result)], dtype=int)
    p = pattern.p
    q = len(known)
    fixed = len(pattern.exogenous)
    free = p + q * (q - 1) // 2 - fixed * (fixed + 1) // 2 + (p - fixed) * pattern.meanstructure
    df = result.n_statistics - pattern.n_groups * free
    if isinstance(fiml := statistics.discrepancy, FIML):
        cov, mean, _ = em_moments(fiml, known)
        return float(statistics.counts @ (PatternFit(fiml, cov, mean).deviance - fiml.saturated)[0]), df, None
    cov = statistics.cov[0]
    logs = np.log(diagonal(cov))
    apart = logs.sum(axis=1) - log_determinant(cov)
    if q:
        apart += log_determinant(cov[:, known[:, None], known]) - logs[:, known].sum(axis=1)
    return float(statistics.counts @ apart), df, None


def _saturated_logl(result: MomentResult) -> float:
    """Given the fixed predictors, as in lavaan."""
    statistics = result.statistics
    sizes = result.dataset.sizes
    known = result.pattern.exogenous
    cov = statistics.cov[0]
    if isinstance(fiml := statistics.discrepancy, FIML):
        deviance = fiml.saturated[0] + _LOG_2PI * fiml.pool(fiml.seen.sum(axis=1)[None])[0]
    else:
        deviance = log_determinant(cov) + result.pattern.p * (1 + _LOG_2PI)
    if len(known):
        deviance = deviance - log_determinant(cov[:, known[:, None], known]) - len(known) * (1 + _LOG_2PI)
    return float(sizes @ deviance) / -2


def residual_chisq(result: MomentResult, cov: np.ndarray) -> np.ndarray:
    """Browne's (1984) residual-based statistic by group, with normal-theory weights from `cov` (1, groups, p, p).

    It is n times the weighted sum of squares that remains after one more least-squares step. With the fitted
    covariances it is LISREL's C2, and after ML that step is zero.
    """
    statistics, point = result.statistics, result.point
    weighted = GLS(statistics.cov, statistics.mean if result.pattern.meanstructure else None, inverse_definite(cov)[0])
    if result.settings.discrepancy == "ML" or not np.isfinite(weighted.weight).all():
        return statistics.counts * weighted.at(point.implied).value[0]
    problem = replace(result.problem, discrepancy=weighted)
    here = problem.at(point.theta)
    step = -Inverse(problem, result.theta, here.information()).matrix @ here.gradient[0]
    by_slot = np.append(step, 0.0)[result.pattern.slot_index]
    evaluation = here.evaluation
    slope = evaluation.gradient()[0] + times(evaluation.information()[0], by_slot) / 2
    return statistics.counts * np.maximum(evaluation.value[0] + (slope * by_slot).sum(axis=1), 0)


def _weighted_sums(result: MomentResult, means: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each group's weighted sums of squares of the residuals and of the statistics, for the GFI."""
    evaluation = result.point.evaluation
    pattern = result.pattern
    if isinstance(evaluation, Residuals):
        sample = evaluation.sample
        ordinal = result.dataset.categories
        kept = slice(pattern.p if pattern.meanstructure and not (means or ordinal) else 0, None)
        pairs = (
            (evaluation.residual, evaluation.pull),
            (sample.statistics, sample.weigh(sample.statistics[..., None])[..., 0]),
        )
        misfit, whole = ((a * b)[0, :, kept].sum(axis=1) for a, b in pairs)
        return misfit, whole
    cov, mean = result.sample_moments
    fitted, fitted_mean = result.fitted_moments
    own = cov.copy()
    own_mean = mean.copy() if means and mean is not None else np.zeros(fitted_mean.shape)
    gap = own_mean - fitted_mean * means
    if result.settings.convention == "lavaan":  # the moments of fixed predictors do not count
        own[:, pattern.exogenous[:, None], pattern.exogenous] = 0
        own_mean[:, pattern.exogenous] = 0
    sums = []
    for matrix, vector in ((cov - fitted, gap), (own, own_mean)):
        if isinstance(evaluation, FIMLEvaluation):  # each pattern weighs the part that it sees
            fiml = evaluation.sample
            weight = padded_inverse(cov[fiml.group], fiml.seen)[0]
            sums.append(fiml.pool(_normal_squares(weight, matrix[fiml.group], vector[fiml.group])[None])[0])
        else:
            sums.append(_normal_squares(normal_precision(result), matrix, vector))
    return sums[0], sums[1]


def _normal_squares(weight: np.ndarray, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    turned = weight @ matrix
    return np.einsum("gij,gji->g", turned, turned) / 2 + (vector * times(weight, vector)).sum(axis=1)


def group_indices(result: MomentResult) -> dict[str, np.ndarray]:
    """RMR, SRMR and GFI for each group. lavaan's include the means, and LISREL's do not."""
    cov, mean = result.sample_moments
    fitted, fitted_mean = result.fitted_moments
    lavaan = result.settings.convention == "lavaan"
    gap = mean - fitted_mean if lavaan and result.pattern.meanstructure and mean is not None else None
    sd = np.sqrt(np.abs(diagonal(cov if lavaan else fitted)))
    raw = moment_vector(cov - fitted, gap)
    standard = raw / moment_vector(outer(sd, sd), None if gap is None else sd)
    misfit, whole = _weighted_sums(result, gap is not None)
    return {"rmr": np.sqrt((raw**2).mean(1)), "srmr": np.sqrt((standard**2).mean(1)), "gfi": 1 - misfit / whole}


def _residual_indices(result: MomentResult) -> dict[str, float]:
    pattern = result.pattern
    sizes = result.dataset.sizes
    found = {name: float(sizes @ values / sizes.sum()) for name, values in group_indices(result).items()}
    means = pattern.meanstructure and result.settings.convention == "lavaan"
    elements = pattern.n_groups * (pattern.p * (pattern.p + 1) // 2 + pattern.p * means)
    elements = result.n_statistics if result.dataset.categories else elements
    return found | {"agfi": 1 - ratio(elements * (1 - found["gfi"]), result.df)}
