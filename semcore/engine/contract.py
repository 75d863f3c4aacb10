"""The terms in which a result says what it is and what it can do."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.special import chdtrc

from semcore.engine.settings import SCALED_TESTS
from semcore.model.table import Cell

# What `Fit.measures` always holds, in this order.
MEASURES = (
    *("npar", "ntotal", "chisq", "df", "pvalue", "baseline_chisq", "baseline_df", "cfi", "tli", "nfi", "ifi"),
    *("rmsea", "rmsea_ci_lower", "rmsea_ci_upper", "rmsea_pvalue", "srmr", "rmr", "gfi", "agfi", "ecvi"),
    *("logl", "unrestricted_logl", "aic", "bic", "fmin", "chisq_nt", "rmsea_nt"),
    *("chisq_scaled", "pvalue_scaled", "chisq_scaling_factor", "baseline_chisq_scaled", "cfi_scaled", "tli_scaled"),
    *("rmsea_scaled", "rmsea_ci_lower_scaled", "rmsea_ci_upper_scaled"),
    *("cfi_robust", "tli_robust", "rmsea_robust", "rmsea_ci_lower_robust", "rmsea_ci_upper_robust"),
)


class Ability(Enum):
    """What some results can do and others cannot: its name for users, and the kind of fit that has it."""

    RESIDUALS = "residuals", "a linear model fitted by ML, WLSMV or their kin"
    SCORE_TESTS = "modification indices", "a linear model fitted by ML, WLSMV or their kin"
    CASEWISE_SCORES = "casewise scores", "raw data fitted by ML, MML or interaction='lms'"
    REFITS = "refits to other samples", "an estimator that can be run again"
    EXACT_ROWS = "Bollen-Stine tests", "a linear model for continuous raw data, with df above 0"
    ADJUSTED_DIFFERENCES = "scaled and shifted difference tests", "a linear model fitted by WLSMV or ULSMV"

    def __init__(self, title: str, needs: str) -> None:
        self.title = title
        self.needs = needs


def upper_tail(chisq: float, df: float) -> float:
    return float(chdtrc(df, max(chisq, 0.0))) if df > 0 else math.nan


@dataclass(frozen=True)
class FitTest:
    """A test of the model against an unrestricted one. `kind` is one of `settings.TESTS`, and `chisq` is unscaled."""

    kind: str
    chisq: float
    df: float
    scaling: float = 1.0
    shift: float = 0.0

    @property
    def scaled(self) -> bool:
        return self.kind in SCALED_TESTS

    @property
    def statistic(self) -> float:
        """What is chi-square on `df` if the model is true."""
        return self.chisq / self.scaling + self.shift

    @property
    def pvalue(self) -> float:
        return upper_tail(self.statistic, self.df)

    @property
    def expectation(self) -> float:
        """The mean of `chisq` if the model is true."""
        return self.scaling * (self.df - self.shift) if self.df else 0.0

    def measures(self) -> dict[str, float]:
        found = {"chisq": self.chisq, "df": float(self.df)}
        if self.kind != "scaled_shifted":  # whose unscaled statistic is not chi-square even for normal data
            found["pvalue"] = upper_tail(self.chisq, self.df)
        if self.scaled:
            found |= {
                "chisq_scaled": self.statistic,
                "pvalue_scaled": self.pvalue,
                "chisq_scaling_factor": self.scaling,
            }
        return found


@dataclass(frozen=True)
class Likelihood:
    """A maximized log-likelihood. It is comparable with another of the same data only on the same `footing`."""

    logl: float
    npar: int
    given: frozenset[str]  # the predictors that it is conditional on
    means: bool  # whether `npar` counts the means
    trace: float  # tr(A^-1 B) of the sandwich, which scales a robust likelihood ratio; otherwise `npar`

    @property
    def footing(self) -> tuple[frozenset[str], bool]:
        return self.given, self.means

    def criteria(self, n: float) -> dict[str, float]:
        deviance = -2 * self.logl
        return {"logl": self.logl, "aic": deviance + 2 * self.npar, "bic": deviance + self.npar * math.log(n)}


@dataclass(frozen=True, eq=False)
class FittedStatistics:
    """The sample's statistics beside the model's. Arrays are (groups, statistics)."""

    names: list[Cell]
    sample: np.ndarray
    fitted: np.ndarray
    scale: np.ndarray  # what puts a residual on the scale of a correlation
    variances: np.ndarray  # of the residuals, NaN where the model fits a statistic exactly


@dataclass(frozen=True, eq=False)
class Tangents:
    """The directions (groups, statistics, free directions) in which a model's statistics can move."""

    names: list[Cell]
    directions: np.ndarray


@dataclass(eq=False)
class Replications:
    """Fits of one model to many samples. Everything is NaN for a fit that did not converge."""

    values: np.ndarray  # (batch, rows)
    converged: np.ndarray
    proper: np.ndarray
    chisq: np.ndarray
    vcov: np.ndarray | None = None  # (batch, t, t), if asked for
    pvalue: np.ndarray | None = None  # of the valid test of fit, if standard errors were asked for
