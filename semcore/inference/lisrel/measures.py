"""The fit measures as LISREL 8.52 to 8.80 defined them, which books of those years print."""

import math

import numpy as np
from scipy.special import chdtri

from semcore.engine.result import Result
from semcore.estimators.moments.indices import incremental_measures, ratio, rmsea_measures


def _statistics(result: Result) -> tuple[float, float, float]:
    """The chi-squares for RMSEA and AIC, for the model in NFI and CFI, and for independence.

    Under ML these are C2, C1 and the independence model's C2, which is n times the sum of squared correlations.
    """
    measures = result.measures
    settings = result.settings
    if settings.scaled:
        return measures["chisq_scaled"], measures["chisq_scaled"], measures["baseline_chisq_scaled"]
    if settings.discrepancy not in ("ML", "GLS") or settings.missing == "fiml":
        return measures["chisq"], measures["chisq"], measures["baseline_chisq"]
    if settings.discrepancy == "GLS":
        return measures["chisq_nt"], measures["chisq"], measures["baseline_chisq"]
    cov = result.sample_moments[0]
    sd = np.sqrt(np.einsum("gii->gi", cov))
    squares = (np.tril(cov / (sd[:, :, None] * sd[:, None]), -1) ** 2).sum(axis=(1, 2))
    return measures["chisq_nt"], measures["chisq"], float(result.counts @ squares)


def lisrel_measures(result: Result) -> dict[str, float]:
    """By their printed names, for a converged fit with positive df. docs/lisrel.md gives the formulas."""
    pattern = result.pattern
    measures = result.measures
    df = measures["df"]
    n = result.effective_size
    c, model, base = _statistics(result)
    groups = pattern.n_groups
    p = pattern.p
    q = len(pattern.exogenous)
    t = result.npar + groups * (q * (q + 1) // 2 + q * pattern.meanstructure)
    moments = p * (p + 1) / 2
    base_df = groups * p * (p - 1) / 2
    penalty = 1 + math.log(measures["ntotal"])
    rmsea = rmsea_measures(c, df, n / groups)
    incremental = incremental_measures(model, df, base, base_df)
    nfi = 1 - ratio(model, base)
    found = {
        "NCP": max(c - df, 0),
        "F0": ratio(max(c - df, 0), n),
        "RMSEA": rmsea.get("rmsea", math.nan),
        "RMSEA, 90% from": rmsea.get("rmsea_ci_lower", math.nan),
        "RMSEA, 90% to": rmsea.get("rmsea_ci_upper", math.nan),
        "ECVI": ratio(max(c, df) + 2 * t, n),
        "Saturated ECVI": ratio(2 * moments, n),
        "Independence chi-square": base,
        "Independence AIC": base + 2 * groups * p,
        "Model AIC": c + 2 * t,
        "Saturated AIC": 2 * groups * moments,
        "Independence CAIC": base + penalty * groups * p,
        "Model CAIC": c + penalty * t,
        "Saturated CAIC": penalty * groups * moments,
        "NFI": nfi,
        "NNFI": incremental["tli"],
        "PNFI": nfi * ratio(df, base_df),
        "CFI": incremental["cfi"],
        "IFI": ratio(base - model, base - df),
        "RFI": 1 - ratio(model * base_df, base * df),
        "Critical N": ratio(float(chdtri(df, 0.01) * result.counts.sum()), model) + 1,
        "PGFI": measures["gfi"] * df / moments if groups == 1 else math.nan,
    }
    return {name: value for name, value in found.items() if math.isfinite(value)}
