"""Indices of fit as functions of chi-squares. docs/formulas.md gives each formula. What is undefined is NaN."""

import math

from scipy.special import chdtrc, chndtrinc


def ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else math.nan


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


def robust_measures(
    model: tuple[float, float, float], baseline: tuple[float, float, float], size: float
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
