"""Tables of estimates with their standard errors, tests and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from semcore.engine.result import Result
from semcore.inference.standardize import standardized_values, with_definitions
from semcore.model.columns import name_columns
from semcore.model.expression import Name, as_text
from semcore.model.functions import defined_values, function_of
from semcore.options import check_level

_TEXTS = ("lhs", "op", "rhs", "label")
_COLUMNS = (
    "lhs",
    "op",
    "rhs",
    "group",
    "label",
    "free",
    "est",
    "se",
    "z",
    "pvalue",
    "ci_lower",
    "ci_upper",
    "std_lv",
    "std_all",
)
_HEADER = pd.Index(_COLUMNS)
_TEXT_TYPE = _HEADER.dtype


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


def estimates_table(result: Result) -> pd.DataFrame:
    values = result.values[None]
    with np.errstate(all="ignore"):
        variances = result.total_variances(values)
    columns = name_columns(result.table) | wald_columns(with_definitions(result, values)[0], standard_errors(result))
    for kind in ("lv", "all"):
        columns[f"std_{kind}"] = with_definitions(
            result, standardized_values(result, values, kind, variances=variances)
        )[0]
    return _frame(columns)


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    """The table of estimates. Inferring its columns' types would take a fifth of a small fit's whole time."""
    if not isinstance(_TEXT_TYPE, pd.StringDtype) or not hasattr(pd.api, "internals"):  # before pandas 3
        return pd.DataFrame(columns)
    count = len(columns["lhs"])
    places = {name: np.array([k]) for k, name in enumerate(_COLUMNS)}
    texts = pd.array([text for name in _TEXTS for text in columns[name]], dtype=_TEXT_TYPE)
    blocks = [(texts[k * count : (k + 1) * count], places[name]) for k, name in enumerate(_TEXTS)]
    blocks += [(columns[name][None], places[name]) for name in ("group", "free")]
    blocks.append((np.array([columns[name] for name in _COLUMNS[6:]]), np.arange(6, len(_COLUMNS))))
    return pd.api.internals.create_dataframe_from_blocks(blocks, pd.RangeIndex(count), _HEADER.view())


def standardized_table(result: Result, kind: str, common: bool, level: float) -> pd.DataFrame:
    """The standardized solution with delta-method standard errors."""
    est, se = result.delta(lambda values: with_definitions(result, standardized_values(result, values, kind, common)))
    return pd.DataFrame(name_columns(result.table) | wald_columns(est, se, level))
