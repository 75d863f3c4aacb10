"""How a model is to be estimated: the options, their defaults, and the pairs that cannot work together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from semcore.errors import OptionError, choice

# Each estimator's discrepancy.
ESTIMATORS = {
    "ML": "ML",
    "MLM": "ML",
    "MLR": "ML",
    "GLS": "GLS",
    "ULS": "ULS",
    "ULSMV": "ULS",
    "DWLS": "DWLS",
    "WLSMV": "DWLS",
    "WLS": "WLS",
    "MML": "MML",
    "TSLS": "TSLS",
    "IV": "IV",
}
CHOICES = {
    "estimator": tuple(ESTIMATORS),
    "convention": ("lavaan", "lisrel"),
    "likelihood": ("normal", "wishart"),
    "missing": ("listwise", "fiml"),
    "information": ("expected", "observed"),
    "se": ("standard", "robust", "none"),
    "unidentified": ("error", "warn"),
    "parameterization": ("delta", "theta"),
    "interaction": ("lms", "corrected", "scores", "product"),
}
_SYNONYMS = {"missing": {"ml": "fiml", "direct": "fiml"}}


@dataclass(frozen=True)
class Settings:
    """Options with every default filled in. `se` and `test` name what is computed.

    `se` is "standard", "robust" (a sandwich on the moments' asymptotic covariances), "casewise" (Huber-White),
    "normal" (a sandwich on their normal-theory covariances) or "none". `test` is "standard", "satorra_bentler",
    "yuan_bentler", "scaled_shifted" or "browne".
    """

    estimator: str = "ML"
    convention: str = "lavaan"
    likelihood: str = "normal"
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
    def discrepancy(self) -> str:
        return ESTIMATORS[self.estimator]

    @property
    def lost(self) -> int:
        """What each group's size is reduced by, as the covariances' divisor and the test's multiplier."""
        return 0 if self.discrepancy in ("ML", "MML") and self.likelihood == "normal" else 1


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, each checked by itself and spelt as in `CHOICES`."""
    given = {name: value for name, value in options.items() if value is not None}
    if str(given.get("se")).lower() in ("boot", "bootstrap"):
        raise OptionError("For bootstrap standard errors, fit the model and then call fit.bootstrap(n, seed=).")
    for name in given.keys() & CHOICES.keys():
        given[name] = choice(name, _SYNONYMS.get(name, {}).get(str(given[name]).lower(), given[name]), CHOICES[name])
    limit = given.get("max_iterations", 1)
    if isinstance(limit, bool) or not isinstance(limit, int) or limit < 1:
        raise OptionError(f"max_iterations must be a whole number of at least 1, not {limit!r}.")
    return given


def resolve(
    given: Mapping[str, Any], *, has_rows: bool, acov: int = 0, ordinal: bool = False, products: bool = False
) -> Settings:
    """Fill in `checked` options for some data. `acov` is the dimensions of the asymptotic covariances read, if any."""
    estimator = given.get("estimator", "WLSMV" if ordinal else "ML")
    discrepancy = ESTIMATORS[estimator]
    convention = given.get("convention", "lavaan")
    missing = given.get("missing", "fiml" if estimator == "MML" else "listwise")
    _refuse_pairs(given, estimator, missing, ordinal, products)
    gamma = has_rows or acov == 2
    needs_rows = "estimator='MLR'" if estimator == "MLR" else "missing='fiml'" if missing == "fiml" else ""
    if needs_rows and not has_rows:
        raise OptionError(f"{needs_rows} needs raw data, and these are moments. Give the rows, or drop the option.")
    if not gamma and (estimator in ("MLM", "WLS", "WLSMV", "ULSMV") or estimator == "DWLS" and not acov):
        raise OptionError(f"{estimator} needs raw data or an asymptotic covariance matrix. With moments, use ML.")
    if not gamma and given.get("se") == "robust":
        raise OptionError("se='robust' needs raw data or an asymptotic covariance matrix.")

    se, test = "standard", "standard"
    if estimator == "MLR":
        se, test = "casewise", "yuan_bentler"
    elif estimator == "MLM" or estimator == "ML" and acov == 2 and missing == "listwise":
        se, test = "robust", "satorra_bentler"
    elif discrepancy in ("ULS", "DWLS"):
        plain = not gamma or estimator == "ULS" and not ordinal and acov < 2
        se, test = ("normal", "browne") if plain else ("robust", "scaled_shifted")
        if given.get("se") == "standard":
            raise OptionError(f"se='standard' is not valid for {estimator}, whose weights are not optimal. Drop it.")
    if given.get("se") == "robust":
        se = "casewise" if missing == "fiml" or se == "casewise" else "robust"
    elif "se" in given:
        se = given["se"]
    method = given.get("interaction", "lms" if products else None)
    by_rows = missing == "fiml" or estimator in ("MLR", "MML") or method == "lms"
    return Settings(
        estimator=estimator,
        convention=convention,
        likelihood=given.get("likelihood", "normal" if convention == "lavaan" or by_rows else "wishart"),
        missing=missing,
        information=given.get("information", "observed" if by_rows else "expected"),
        se=se,
        test=test,
        unidentified=given.get("unidentified", "error"),
        parameterization=given.get("parameterization", "delta"),
        interaction=method,
        max_iterations=given.get("max_iterations", Settings.max_iterations),
        extra_df=given.get("extra_df", 0),
    )


def _refuse_pairs(given: Mapping[str, Any], estimator: str, missing: str, ordinal: bool, products: bool) -> None:
    discrepancy = ESTIMATORS[estimator]
    method = given.get("interaction", "lms") if products else None
    refusals = (
        (
            missing == "fiml" and estimator not in ("ML", "MLR", "MML"),
            f"missing='fiml' needs a likelihood, so it cannot go with {estimator}. "
            f"Use estimator={'MML' if ordinal else 'MLR'!r}, or missing='listwise'.",
        ),
        (
            given.get("likelihood") == "wishart" and (missing == "fiml" or estimator in ("MLR", "MML")),
            "likelihood='wishart' is for a complete covariance matrix, and FIML, MLR and MML work row by row. Drop it.",
        ),
        (
            given.get("likelihood") == "normal" and discrepancy not in ("ML", "MML"),
            f"likelihood='normal' belongs to ML; {estimator} always uses N-1. Drop it.",
        ),
        (
            ordinal and discrepancy not in ("DWLS", "ULS", "WLS", "MML"),
            f"{estimator} is for continuous variables. For ordinal items use WLSMV, ULSMV, WLS or MML.",
        ),
        (estimator == "MML" and not ordinal, "MML is for ordinal items. Name them with ordered=, or use ML."),
        (
            "parameterization" in given and not ordinal,
            "parameterization= is for ordinal items, and this model has none. Name them with ordered=.",
        ),
        (
            "interaction" in given and not products,
            "interaction= needs a product with a latent variable in the model, such as Y ~ X + Z + X:Z.",
        ),
        (
            products and ordinal,
            "Latent products cannot be fitted with ordinal items. Use semcore.sample, which takes both.",
        ),
        (
            method == "lms" and given.get("likelihood") == "wishart",
            "interaction='lms' works row by row, so it cannot go with likelihood='wishart'. Drop it.",
        ),
        (
            method in ("lms", "corrected", "scores") and given.get("information") == "expected",
            f"interaction={method!r} uses the observed information. Drop information=, or use interaction='product'.",
        ),
        (
            method in ("corrected", "product") and given.get("se") == "standard",
            f"interaction={method!r} has only robust standard errors. Drop se=, or use interaction='lms'.",
        ),
    )
    for clash, message in refusals:
        if clash:
            raise OptionError(message)
