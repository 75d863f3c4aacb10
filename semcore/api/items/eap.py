"""`eap`: trait scores from given item parameters."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable, is_list_like

from semcore import limits
from semcore.data import frames
from semcore.data.checks import weakest_direction
from semcore.data.source import as_source
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, choice, listing
from semcore.options import count_option, refuse_unknown
from semcore.scores.eap import grid_scores, posterior_scores
from semcore.scores.traits import TraitModel


def eap(
    responses: Any,
    loadings: Any,
    thresholds: Any,
    correlations: Any = None,
    *,
    categories: Any = None,
    method: Literal["eap", "map"] = "eap",
    sd: bool = False,
    grid: int | None = None,
    **unknown: Any,
) -> pd.DataFrame:
    """EAP scores of standard normal traits, with one column for each trait and one row for each row of `responses`.

    `loadings` (items, or items by traits) and `thresholds` (one, or a rising list, for each item) are standardized.
    If labelled, they are matched to the columns of `responses` by name; otherwise by position. Traits are
    independent unless `correlations` is given. Responses are coded 0, 1, ... with NaN for missing, unless they are
    ordered categoricals or `categories` lists the codes, for all items or by item.

    `sd` adds each posterior SD as a column TRAIT_sd. `method="map"` gives the posterior's mode. `grid=21` sums over
    21 points from -3 to 3 as Uebersax (2000) does, which is less accurate than the default.
    """
    refuse_unknown(unknown, eap.__kwdefaults__)
    mode = choice("method", method, ("eap", "map")) == "map"
    if mode and grid is not None:
        raise OptionError("grid= is for EAP scores. Drop it, or drop method='map'.")
    frame = _response_frame(responses)
    slopes, labels, traits = _loadings(loadings)
    items = labels or _labels(thresholds)
    if items is None or not isinstance(frame, pd.DataFrame):
        if frame.shape[1] != len(slopes):
            raise DataError(
                f"The responses have {frame.shape[1]} columns, and there are loadings for {len(slopes)} items. "
                "Give one column and one row of loadings for each item."
            )
        if isinstance(frame, pd.DataFrame):
            items = frames.column_names(frame)
        else:
            items = items or [f"item {j + 1}" for j in range(len(slopes))]
            frame = pd.DataFrame(frame, columns=items, copy=False)
    if len(set(items)) != len(slopes):
        raise DataError(f"There are loadings for {len(slopes)} items but {len(set(items))} names. Name each item once.")
    cuts = [_cuts(given, name) for name, given in zip(items, _by_item(thresholds, items, "thresholds"))]
    phi, traits = _correlations(correlations, traits, slopes.shape[1])
    limits.check_memory((3 if grid is None else 1) * len(items) ** 2, f"{len(items):,} items", "Use fewer items.")
    common = slopes @ phi @ slopes.T
    if (bad := np.flatnonzero(common.diagonal() >= 1)).size:
        raise DataError(
            f"The traits explain {common[bad[0], bad[0]]:.3g} of the variance of {items[bad[0]]}, and that must be "
            "below 1. Give standardized loadings: a discrimination a is the loading a / sqrt(1 + a^2)."
        )
    rows = _codes(frame, items, cuts, categories)
    if grid is None:
        np.fill_diagonal(common, 1.0)
        cov = np.block([[common, slopes @ phi], [phi @ slopes.T, phi]])
        model = TraitModel(tuple(items), tuple(map(str, traits)), np.zeros(len(cov)), cov, dict(enumerate(cuts)))
        scores, spread = posterior_scores(model, rows, mode)
    else:
        scores, spread = grid_scores(slopes, cuts, phi, rows, count_option("grid", grid, 2))
    if not sd:
        return pd.DataFrame(scores, frame.index, traits)
    return pd.DataFrame(np.hstack([scores, spread]), frame.index, [*traits, *(f"{name}_sd" for name in traits)])


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The {what} must hold only numbers, in rows of equal length.") from None


def _response_frame(responses: Any) -> pd.DataFrame | np.ndarray:
    if isinstance(responses, pd.Series):
        return responses.to_frame().T.infer_objects()
    if isinstance(responses, np.ndarray | list | tuple):
        numeric = isinstance(responses, np.ndarray) and responses.dtype.kind in "biuf"
        rows = np.atleast_2d(responses if numeric else _numbers(responses, "responses"))
        if rows.ndim == 2:
            return rows
    elif not isinstance(responses, dict):
        frame = as_source(responses).parts[0]
        if isinstance(frame, pd.DataFrame):
            return frame
    raise DataError("The responses must be a DataFrame, a path or an array, with one row for each person.")


def _labels(values: Any) -> list[str] | None:
    """The items' names, if these values have any."""
    if isinstance(values, pd.Series | pd.DataFrame) and not isinstance(values.index, pd.RangeIndex):
        return [normal_name(name) for name in values.index]
    return [normal_name(name) for name in values] if isinstance(values, Mapping) else None


def _loadings(loadings: Any) -> tuple[np.ndarray, list[str] | None, list[Any] | None]:
    """The matrix, and the names of its items and traits where it has them."""
    traits = None
    if isinstance(loadings, pd.DataFrame):
        traits = list(loadings.columns)
    elif isinstance(loadings, pd.Series) and loadings.name is not None:
        traits = [loadings.name]
    matrix = _numbers(list(loadings.values()) if isinstance(loadings, Mapping) else loadings, "loadings")
    if matrix.ndim not in (1, 2) or not matrix.size or not np.isfinite(matrix).all():
        raise DataError("The loadings must be finite numbers, items by traits. Write 0 where an item has no loading.")
    return matrix.reshape(len(matrix), -1), _labels(loadings), traits


def _by_item(values: Any, items: list[str], what: str) -> list[Any]:
    labels = _labels(values)
    if isinstance(values, pd.Series | pd.DataFrame):
        values = values.to_numpy()
    if not np.iterable(values) or isinstance(values, str):
        raise DataError(f"The {what} must be a list, a dict or a table, with an entry for each item.")
    entries = list(values.values() if isinstance(values, Mapping) else values)
    if labels is None:
        if len(entries) != len(items):
            raise DataError(
                f"There are {what} for {len(entries)} items and loadings for {len(items)}. Give both for each."
            )
        return entries
    for name in items:
        if labels.count(name) != 1:
            raise DataError(f"The {what} have {labels.count(name)} entries for {name!r}. Give one for each item.")
    return [entries[labels.index(name)] for name in items]


def _cuts(given: Any, name: str) -> np.ndarray:
    cuts = np.atleast_1d(_numbers(given, f"thresholds of {name}"))
    limits.check(len(cuts), limits.CATEGORIES - 1, f"thresholds of {name}")
    cuts = cuts[: np.count_nonzero(~np.isnan(cuts))]  # a table pads items that have fewer categories
    if cuts.ndim > 1 or not len(cuts) or not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise DataError(f"The thresholds of {name} must be finite numbers that rise from first to last, not {given}.")
    return cuts


def _correlations(given: Any, traits: list[Any] | None, m: int) -> tuple[np.ndarray, list[Any]]:
    if isinstance(given, pd.DataFrame) and given.shape == (m, m) and traits != list(range(m)):
        named = [axis for axis in given.axes if not axis.equals(pd.RangeIndex(m))]
        if len(named) == 1:  # labels on one side serve for both
            given = given.set_axis(named[0]).set_axis(named[0], axis=1)
    if isinstance(given, pd.DataFrame) and _labels(given) is not None:
        traits = traits or list(given.columns)
        if absent := [name for name in traits if name not in given.index or name not in given.columns]:
            raise DataError(f"The correlations have no trait {absent[0]!r}. Label them like the loadings' columns.")
        given = given.loc[traits, traits]
    traits = traits or (["trait"] if m == 1 else [f"trait{k + 1}" for k in range(m)])
    if len(set(map(str, traits))) < len(traits):
        raise DataError(f"The traits are called {listing(traits)}. Give each a name of its own.")
    phi = np.eye(m) if given is None else np.atleast_2d(_numbers(given, "correlations"))
    if phi.shape != (m, m) or not np.allclose(phi, phi.T) or not np.allclose(phi.diagonal(), 1):
        raise DataError(f"The correlations must be a symmetric {m} by {m} matrix with ones on its diagonal.")
    smallest, involved = weakest_direction(phi, [str(name) for name in traits])
    if not smallest > 1e-9:
        raise DataError(f"The correlations among {listing(involved)} are not positive definite. Check their entries.")
    return (phi + phi.T) / 2, traits


def _codes(frame: pd.DataFrame, items: list[str], cuts: list[np.ndarray], categories: Any) -> np.ndarray:
    nested = is_list_like(categories) and any(isinstance(one, list | np.ndarray | range | tuple) for one in categories)
    by_item = nested or isinstance(categories, Mapping)
    listed = _by_item(categories, items, "categories") if by_item else [categories] * len(items)
    rows = np.empty((len(frame), len(items)), np.float16)  # exact for codes, and a quarter of the memory
    for j, (name, levels) in enumerate(zip(items, listed)):
        column = frames.column(frame, name)
        count = len(cuts[j]) + 1
        if levels is None:
            levels = column.cat.categories if getattr(column.dtype, "ordered", False) else range(count)
            column = column.astype("Float64") if pd.api.types.is_bool_dtype(column) else column
        levels = tuple(levels) if np.iterable(levels) else ()
        if not all(map(is_hashable, levels)) or len(set(levels)) != count or len(levels) != count:
            raise OptionError(f"The thresholds of {name} make {count} categories. List that many in categories=.")
        try:
            rows[:, j] = frames.numeric_values(column.to_frame(), [name], {name: levels})[:, 0]
        except DataError as error:
            hint = f"The categories are taken to be {listing(levels)}. Give others with categories=, lowest first."
            raise DataError(f"{error} {hint}") from None
    return rows
