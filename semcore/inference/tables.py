"""Tables of estimates with their standard errors, tests and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from semcore import limits
from semcore.engine.result import Result
from semcore.inference.standardize import standardized_values, with_definitions
from semcore.model.columns import name_columns
from semcore.model.expression import Name, as_text
from semcore.model.functions import defined_values, function_of
from semcore.options import check_level

_TEXTS = ("lhs", "op", "rhs", "label")
_HEADER_NAMES = (
    *("lhs", "op", "rhs", "group", "label", "free"),
    *("est", "se", "z", "pvalue", "ci_lower", "ci_upper", "std_lv", "std_all"),
)
_HEADER = pd.Index(_HEADER_NAMES)


def wald_columns(est: np.ndarray, se: np.ndarray, level: float = 0.95) -> dict[str, np.ndarray]:
    """`est se z pvalue ci_lower ci_upper`. A value that does not vary has no test."""
    z = est / np.where(se > 0, se, np.nan)
    reach = ndtri((1 + check_level(level)) / 2) * se
    return {
        "est": est,
        "se": se,
        "z": z,
        "pvalue": 2 * ndtr(-np.abs(z)),
        "ci_lower": est - reach,
        "ci_upper": est + reach,
    }


def standard_errors(result: Result) -> np.ndarray:
    """For the table's rows and then its defined parameters. A fixed row has 0."""
    table = result.table
    se = np.append(np.sqrt(np.maximum(result.variances, 0)), 0.0)[result.pattern.index]
    if not table.definitions:
        return se
    functions = [function_of(table, Name(one.name), result.values) for one in table.definitions]
    slopes = np.vstack([one.gradient(result.theta[None]) for one in functions])
    smooth = np.isfinite(slopes).all(axis=1) & np.isfinite(defined_values(table, result.values[None])[0])
    return np.append(se, np.where(smooth, result.standard_errors(np.where(smooth[:, None], slopes, 0.0)), np.nan))


def undefined_notes(result: Result) -> list[str]:
    """A warning for each defined parameter that has no value at the estimates."""
    values = zip(result.table.definitions, defined_values(result.table, result.values[None])[0])
    return [
        f"{one.name} := {as_text(one.expression)} has no value at the estimates. Check it for a division by zero, or "
        "the root or logarithm of a negative number."
        for one, value in values
        if result.converged and np.isnan(value)
    ]


@limits.within_memory
def estimate_columns(result: Result) -> dict[str, Any]:
    values = result.values[None]
    with np.errstate(all="ignore"):
        variances = result.total_variances(values)
    columns = name_columns(result.table) | wald_columns(with_definitions(result, values)[0], standard_errors(result))
    for kind in ("lv", "all"):
        standardized = standardized_values(result, values, kind, variances=variances)
        columns[f"std_{kind}"] = with_definitions(result, standardized)[0]
    return columns


def estimates_table(columns: dict[str, Any]) -> pd.DataFrame:
    """A new table of `estimate_columns`. pandas would spend a tenth of a small fit on inferring types and labels."""
    count = len(columns["est"])
    texts = pd.array([text for name in _TEXTS for text in columns[name]], _HEADER.dtype)
    typed = {name: texts[k * count : (k + 1) * count] for k, name in enumerate(_TEXTS)}
    arrays = [typed[name] if name in typed else columns[name].copy() for name in _HEADER_NAMES]
    table = pd.DataFrame(dict(enumerate(arrays)), pd.RangeIndex(count), copy=False)
    table.columns = _HEADER.view()
    return table


@limits.within_memory
def standardized_table(result: Result, kind: str, common: bool, level: float) -> pd.DataFrame:
    """The standardized solution with delta-method standard errors."""
    est, se = result.delta(lambda values: with_definitions(result, standardized_values(result, values, kind, common)))
    return pd.DataFrame(name_columns(result.table) | wald_columns(est, se, level))
