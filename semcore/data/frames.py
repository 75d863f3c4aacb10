"""The columns of a DataFrame as numbers. The frame is never modified."""

import datetime
import decimal
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data.notation import MISSING, Notation, advice
from semcore.data.text import label_key, normal_name
from semcore.errors import DataError, suggestion

Categories = Mapping[str, tuple[Hashable, ...]]
VALUE_LABELS = "value_labels"  # the key in `attrs` of an SPSS or Stata file's labels, by column and value
FILE = "file"  # and of the path that a frame was read from
MERGED = "merged_codes"  # and of two spellings in a file, such as 1.1 and 1.10, that became one number, by column


def column_names(frame: pd.DataFrame) -> list[str]:
    """The columns as model text would spell them."""
    return [normal_name(name) for name in frame.columns.tolist()]


def positions_among(columns: list[str], names: Sequence[str]) -> list[int]:
    places = {name: j for j, name in enumerate(columns)}
    for name in names:
        if name not in places:
            raise DataError(f"The data have no column {name!r}.{suggestion(name, columns)}")
        if len(places) < len(columns) and columns.count(name) > 1:
            raise DataError(f"The data have {columns.count(name)} columns named {name!r}. Rename all but one.")
    return [places[name] for name in names]


def column_positions(frame: pd.DataFrame, names: Sequence[str]) -> list[int]:
    """Where each named column is."""
    return positions_among(column_names(frame), names)


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame.iloc[:, column_positions(frame, [name])[0]]


def _columns(frame: pd.DataFrame, names: Sequence[str]) -> list[pd.Series]:
    """A column is fetched by its label where that is text, which takes half as long as by its position."""
    if frame.attrs:
        frame = pd.DataFrame(frame)  # without the value labels, which pandas would copy for each column
    labels = frame.columns.tolist()
    positions = positions_among([normal_name(label) for label in labels], names)
    return [frame[labels[j]] if isinstance(labels[j], str) else frame.iloc[:, j] for j in positions]


def _is_ordered(kind: Any) -> bool:
    return bool(getattr(getattr(kind, "pyarrow_dtype", kind), "ordered", False))


def ordered_columns(frame: pd.DataFrame) -> list[str]:
    """The columns whose type says that they are ordinal."""
    return [normal_name(frame.columns[j]) for j, kind in enumerate(frame.dtypes.tolist()) if _is_ordered(kind)]


def _unwrapped(values: pd.Series) -> pd.Series:
    """An Arrow dictionary column as a pandas Categorical, and any other as it is."""
    if hasattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered"):
        import pyarrow

        return pyarrow.array(values.array).to_pandas().set_axis(values.index)
    return values


def categories_of(columns: Sequence[pd.Series], name: str) -> tuple[Hashable, ...]:
    """The categories that occur in an ordinal item, lowest first, from its column in each frame."""
    columns = [_unwrapped(values) for values in columns]
    if orders := [values.cat.categories.tolist() for values in columns if _is_ordered(values.dtype)]:
        seen = {level for values in columns for level in values.dropna().unique().tolist()}
        order = max(orders, key=len)
        if all(isinstance(level, int | float) for level in seen) and all(_rises(other) for other in orders):
            order = sorted(seen.union(*orders))
        if seen - set(order) or any([level for level in order if level in other] != other for other in orders):
            raise DataError(f"{name} has other categories, or another order, in one group. Give all the same ones.")
        found = [level for level in order if level in seen]
    else:
        joined = np.concatenate([_as_numbers(values, name) for values in columns])
        found = np.unique(joined[~np.isnan(joined)]).tolist()
    if len(found) > limits.CATEGORIES:
        raise DataError(
            f"{name} has {len(found)} distinct values, too many for an ordinal item. Treat it as continuous."
        )
    return tuple(found)


def _rises(levels: list[Any]) -> bool:
    return all(isinstance(level, int | float) for level in levels) and levels == sorted(levels)


def _number(value: Any) -> float | None:
    """One cell as a number, or None if it is something else."""
    if isinstance(value, str):
        return np.nan if value.strip() in MISSING else Notation().number(value.strip())
    if isinstance(value, numbers.Real | decimal.Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        try:
            return float(value)
        except OverflowError:
            return np.inf
    return None


def _refusal(values: pd.Series, name: str, row: int, first_row: int) -> DataError:
    value = values.iloc[row]
    label = values.index[row : row + 1].tolist()[0]
    where = f"row {first_row + row + 1}"
    if not (isinstance(label, int) and label == first_row + row):
        where += f" (index {label!r})"
    if isinstance(value, str):
        found = f"the text {value[:60]!r}"
        hint = advice(value)
        if not any(_number(cell) is not None or cell[:1].isdigit() for cell in map(str, values.dropna().iloc[:200])):
            hint = "Code it as numbers or dummies, make it an ordered Categorical, or use it as group=."
    elif isinstance(value, datetime.date | datetime.time | datetime.timedelta | np.datetime64 | pd.Period):
        found = f"the date or time {value}"
        hint = "Turn it into a number, such as the days since a fixed date."
    elif isinstance(value, numbers.Complex):
        found = f"the complex number {value}"
        hint = "Only real numbers can be analysed."
    else:
        found = f"a value of type {type(value).__name__}"
        hint = "Each cell must hold one number."
    return DataError(f"Column {name!r} has {found} in {where}. {hint}")


def _factorized(values: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each cell's place among the column's values, or -1 if it is missing, and those values."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(), values.cat.categories.tolist()
    try:
        codes, uniques = pd.factorize(values)
    except (TypeError, NotImplementedError):  # a cell holds a list or the like
        return np.where(values.isna(), -1, np.arange(len(values))), values.tolist()
    return codes, uniques.tolist()


def _as_numbers(values: pd.Series, name: str, first_row: int = 0) -> np.ndarray:
    """A column as floats. Ordered categories that are not numbers count 1, 2, ..., as in lavaan."""
    values = _unwrapped(values)
    if values.dtype.kind in "fiub":
        return values.to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = _factorized(values)
    found = [_number(value) for value in distinct]
    if None in found and _is_ordered(values.dtype):
        return np.where(codes < 0, np.nan, codes + 1.0)
    bad = np.array([number is None for number in found] + [False])[codes]  # a missing cell has the code -1
    if bad.any():
        raise _refusal(values, name, int(bad.argmax()), first_row)
    return np.array([*found, np.nan], dtype=float)[codes]


def _as_codes(values: pd.Series, name: str, levels: tuple[Hashable, ...]) -> np.ndarray:
    values = _unwrapped(values)
    if all(isinstance(level, int | float) for level in levels):
        cells = _as_numbers(values.cat.as_unordered() if _is_ordered(values.dtype) else values, name)
        codes = pd.Index(levels, dtype=float).get_indexer(cells)
    else:
        cells = values.to_numpy(dtype=object)
        found, distinct = _factorized(values)
        key = label_key if len(set(map(label_key, levels))) == len(levels) else str  # a saved fit has only their text
        places = {key(level): k for k, level in enumerate(levels)}
        codes = np.array([*(places.get(key(value), -1) for value in distinct), -1])[found]
    bad = np.flatnonzero((codes < 0) & pd.notna(cells))
    if bad.size:
        value = values.iloc[bad[:1]].tolist()[0]
        raise DataError(f"Column {name!r} has the unknown category {value!r} in row {bad[0] + 1}. Recode it.")
    return np.where(codes < 0, np.nan, codes)


def _all_at_once(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray | None:
    """Many short columns of NumPy's number types, for which a second copy costs less than fetching each."""
    if len(names) < 15 or len(frame) * len(names) > 1_000_000:
        return None
    positions = column_positions(frame, names)
    kinds = frame.dtypes.tolist()
    if not all(_is_plain(kinds[j]) for j in positions):
        return None
    return np.array(frame.take(positions, axis=1).to_numpy(float), order="C")


def _is_plain(kind: Any) -> bool:
    return isinstance(kind, np.dtype) and kind.kind in "fiub"


def numeric_values(
    frame: pd.DataFrame, names: Sequence[str], categories: Categories | None = None, first_row: int = 0
) -> np.ndarray:
    """The named columns as floats, with NaN for missing. An item in `categories` is coded 0, 1, ... by category.

    `first_row` is how many rows of the data come before this frame, for messages.
    """
    categories = categories or {}
    if not categories and (whole := _all_at_once(frame, names)) is not None:
        return whole
    values = np.empty((len(frame), len(names)))
    for j, (name, cells) in enumerate(zip(names, _columns(frame, names))):
        if name in categories:
            values[:, j] = _as_codes(cells, name, categories[name])
        elif _is_plain(cells.dtype):
            values[:, j] = cells.values
        else:
            values[:, j] = _as_numbers(cells, name, first_row)
    return values


def is_single_precision(values: np.ndarray) -> bool:
    """Whether floats were stored in four bytes, as Stata's are, and then widened. Whole numbers do not tell."""
    with np.errstate(all="ignore"):
        return bool((values % 1 > 0).any() and np.array_equal(values.astype(np.float32), values, equal_nan=True))


def _are_codes(values: pd.Series, codes: Sequence[float | str]) -> np.ndarray:
    numeric = np.array([code for code in codes if not isinstance(code, str)], dtype=float)
    if values.dtype.kind not in "fiu":
        found, distinct = _factorized(values)
        hits = [isinstance(value, str) and value.strip() in codes or _number(value) in codes for value in distinct]
        return np.array([*hits, False])[found]
    cells = values.to_numpy(dtype=float, na_value=np.nan)
    with np.errstate(over="ignore"):
        rounded = numeric.astype(np.float32)
    narrow = values.dtype.kind == "f" and getattr(values.dtype, "itemsize", 8) == 4
    if (rounded != numeric).any() and (narrow or is_single_precision(cells)):
        numeric = rounded
    return np.isin(cells, numeric)


def without_codes(values: pd.Series, codes: Sequence[float | str]) -> pd.Series:
    """A column with NaN for the given missing codes, however a number is spelt or stored."""
    values = _unwrapped(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        return values.cat.remove_categories(levels[_are_codes(levels.to_series(), codes)])
    if values.dtype.kind not in "fiuOU":
        return values
    hits = _are_codes(values, codes)
    return values.mask(hits) if hits.any() else values


def with_missing(frame: pd.DataFrame, codes: Mapping[str, Sequence[float | str]]) -> pd.DataFrame:
    """A frame with NaN for each column's missing codes."""
    if codes:
        frame = frame.copy(deep=False)
        for j, name in enumerate(column_names(frame)):
            if name in codes:
                frame.isetitem(j, without_codes(frame.iloc[:, j], codes[name]).array)
    return frame
