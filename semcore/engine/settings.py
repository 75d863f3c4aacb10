"""How a model is estimated: the options, with every default filled in."""

from dataclasses import dataclass, replace

import numpy as np

# The options that every estimator reads. An estimator brings any others itself.
CHOICES = {
    "convention": ("lavaan", "lisrel"),
    "likelihood": ("normal", "wishart"),
    "missing": ("listwise", "fiml"),
    "information": ("expected", "observed"),
    "se": ("standard", "robust", "none"),
    "unidentified": ("error", "warn"),
}
# "robust" is a sandwich on the moments' asymptotic covariances, "casewise" is Huber and White's, and "normal" is a
# sandwich on the moments' normal-theory covariances.
ERRORS = ("standard", "robust", "casewise", "normal", "none")
SCALED_TESTS = ("satorra_bentler", "yuan_bentler", "scaled_shifted")
TESTS = ("standard", "browne", *SCALED_TESTS)


@dataclass(frozen=True)
class Settings:
    """`discrepancy`, `se` and `test` name what is computed, whatever the estimator is called."""

    estimator: str = "ML"
    discrepancy: str = "ML"
    convention: str = "lavaan"
    likelihood: str = "normal"  # "wishart" wherever covariances are taken on N-1, least squares included
    missing: str = "listwise"
    information: str = "expected"
    se: str = "standard"
    test: str = "standard"
    unidentified: str = "error"
    parameterization: str = "delta"
    interaction: str | None = None
    max_iterations: int = 300
    extra_df: int = 0  # LISREL's DF=

    @property
    def lost(self) -> int:
        """What each group's size is reduced by, as the covariances' divisor and the test's multiplier."""
        return int(self.likelihood == "wishart")

    @property
    def scaled(self) -> bool:
        """Whether the test of fit is a scaled one."""
        return self.test in SCALED_TESTS

    def effective_size(self, counts: np.ndarray, n_fixed: int) -> float:
        """What variances are divided by. LISREL also takes off the number of fixed predictors."""
        return float(counts.sum()) - (n_fixed * self.lost if self.convention == "lisrel" else 0)

    def plain(self, discrepancy: str = "ML") -> "Settings":
        """Ordinary ML or GLS, for a linear model that is only a step on the way."""
        return replace(
            self,
            estimator=discrepancy,
            discrepancy=discrepancy,
            information="expected",
            se="standard",
            test="standard",
            interaction=None,
        )
