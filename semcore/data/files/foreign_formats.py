"""Excel, SPSS, Stata and Parquet files, read with the libraries of the `io` extra."""

import codecs
import importlib
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data.files.delimited import TextTable
from semcore.data.files.delimited_layout import Hints, Origin
from semcore.data.frames import VALUE_LABELS, column_names, ordered_columns
from semcore.data.notation import is_ambiguous, is_number, tidy
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, SemError, listing, suggestion, warn

_BATCH_CELLS = 1_000_000
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh"}  # where Python's name for an encoding is its own
_DATE_FORMAT = re.compile("DATE|TIME|^%-?[td]")


def _library(module: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SemError(
            f'Reading {path.name} needs {module.split(".")[0]}. Run pip install ".[io]" in the semcore checkout, '
            "or save the data as CSV."
        ) from None


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """These libraries answer a damaged file with errors of every type."""
    try:
        yield
    except (SemError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"Cannot read {path.name} as {kind}: {str(error).rstrip('.')}. It may be damaged or of another kind: "
            "save it again, or as CSV."
        ) from None


def _chosen_sheet(book: Any, sheet: str | None, path: Path) -> Any:
    sheets = {found.title: found for found in book.worksheets}
    for found in sheets.values():
        found.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    if sheet is not None:
        if sheet not in sheets:
            raise DataError(
                f"{path.name} has no sheet {sheet!r}, only {listing(map(repr, sheets))}.{suggestion(sheet, sheets)}"
            )
        return sheets[sheet]
    visible = [found for found in sheets.values() if found.sheet_state == "visible"]
    tables = [found for found in visible if _has_numbers(found)]
    if len(tables) > 1:
        titles = listing(repr(found.title) for found in tables)
        raise DataError(f"{path.name} has numbers on the sheets {titles}. Choose one with sheet=.")
    return (tables or visible)[0]


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(is_number(str(value)) for value in row) for row in rows) > 2


def _cell_text(value: Any, decimal: str) -> str:
    """As a field of a CSV file, in which text is quoted."""
    if isinstance(value, bool | float):
        text = repr(value + 0).replace(".", decimal)  # adding 0 makes True 1
        text += "e0" * is_ambiguous(text)  # a stored number is never in doubt
        return f'"{text}"' if "," in text else text
    text = "" if value is None else " ".join(str(value).splitlines())
    return text if not text or isinstance(value, int) else '"' + text.replace('"', '""') + '"'


def excel_table(path: Path, sheet: str | None, hints: Hints) -> TextTable:
    """A sheet, which gets the same treatment as text, since people put the same things around a table."""
    openpyxl = _library("openpyxl", path)
    decimal = hints.decimal or ("," if hints.thousands == "." else ".")
    with _reading(path, "an Excel workbook"), path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and drawings
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            chosen = _chosen_sheet(book, sheet, path)
            rows = []
            unfilled = set()
            origin = Origin(f"{path.name}, sheet {chosen.title!r}", "row")
            for cells in chosen.iter_rows():
                rows.append([_cell_text(cell.value, decimal) for cell in cells])
                present = (cell for cell in cells if cell.value is None and hasattr(cell, "row"))
                unfilled |= {cell.coordinate for cell in present if cell.data_type == "n"}
                while rows[-1] and not rows[-1][-1]:
                    rows[-1].pop()
        if unfilled:
            with closing(openpyxl.load_workbook(stream, read_only=True)) as book:
                _refuse_uncomputed(_chosen_sheet(book, chosen.title, path), unfilled, hints, origin)
    width = max(map(len, rows), default=0)
    text = "".join(",".join(row and row + [""] * (width - len(row))) + "\n" for row in rows)
    return TextTable(lambda: io.StringIO(text), replace(hints, sep=","), origin)


def _refuse_uncomputed(sheet: Any, unfilled: set[str], hints: Hints, origin: Origin) -> None:
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in unfilled and cell.row not in hints.skip_lines:
                raise DataError(
                    f"{origin.at(cell.row)}: cell {cell.coordinate} has a formula whose value was never computed. "
                    "Open the file in a spreadsheet program and save it."
                )


def _with_dates(read: Callable[..., Any], path: Path) -> tuple[pd.DataFrame, Any]:
    """A value that is no date leaves its own column as numbers, and does not cost the file."""
    with suppress(OverflowError, ValueError):
        return read()
    frame, meta = read(disable_datetime_conversion=True)
    for name in frame:
        if _DATE_FORMAT.search(meta.original_variable_types[name] or ""):
            try:
                frame[name] = read(usecols=[name])[0][name]
            except (OverflowError, ValueError):
                warn(f"{path.name}: column {name!r} has an impossible date, so it is left as the numbers stored.")
    return frame, meta


def labelled_frame(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    """An SPSS or Stata file, with NaN for its missing codes.

    Labelled numbers stay numbers, because people label continuous scales too. Only SPSS's ordinal measurement level
    makes a column ordinal. The labels go in `attrs`, where they name the groups.
    """
    pyreadstat = _library("pyreadstat", path)
    read = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
    if encoding is not None:
        encoding = codecs.lookup(encoding).name
        encoding = _ICONV_NAMES.get(encoding, encoding.replace("euc_", "euc-"))
    with _reading(path, f"a file of {kind}"):
        try:
            frame, meta = _with_dates(partial(read, str(path), encoding=encoding), path)
        except (pyreadstat.ReadstatError, UnicodeError) as error:
            if not re.search("encod|character set|decode", str(error)):
                raise
            tried = "the encoding that it declares" if encoding is None else encoding
            raise OptionError(f"{path.name} cannot be read in {tried}. Try encoding='cp1252' or 'utf-8'.") from None
    columns = {}
    for name, values in frame.items():
        if meta.readstat_variable_types[name] == "string":
            values = values.map(lambda cell: tidy(cell) or np.nan, na_action="ignore")
        elif values.dtype == object and all(isinstance(cell, int | float) for cell in values.dropna()):
            values = values.astype(float)
        ordinal = meta.variable_measure.get(name) == "ordinal" and values.dtype.kind in "fiu"
        if ordinal and values.nunique() <= limits.CATEGORIES:
            values = values.astype(pd.CategoricalDtype(np.unique(values.dropna()), ordered=True))
        columns[name] = values
    frame = pd.DataFrame(columns)
    frame.attrs[VALUE_LABELS] = {normal_name(name): dict(own) for name, own in meta.variable_value_labels.items()}
    return frame


class ParquetTable:
    """pyarrow is given an open file, never a name, which it might take for an address."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._parquet = _library("pyarrow.parquet", path)
        with _reading(path, "Parquet"), path.open("rb") as stream:
            file = self._parquet.ParquetFile(stream)
            empty = file.schema_arrow.empty_table().to_pandas()
            self.cells = file.metadata.num_rows * file.metadata.num_columns
            described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
            ordered = {one["field_name"] for one in described if (one["metadata"] or {}).get("ordered")}
        self._stored = empty.columns.tolist()
        self.columns = column_names(empty)
        self.ordered = ordered_columns(empty)
        # Parquet keeps categories only if they are text. Of the others, pandas notes only that they were ordered.
        self._ranked = [
            label for label in self._stored if str(label) in ordered and normal_name(label) not in self.ordered
        ]
        self.ordered += map(normal_name, self._ranked)

    @cached_property
    def _kinds(self) -> dict[Any, pd.CategoricalDtype]:
        """The same categories for every block, in rising order."""
        found: dict[Any, set[Any]] = {label: set() for label in self._ranked}
        for block in self._batches(list(map(str, found))) if found else ():
            for label, seen in found.items():
                seen.update(block[label].dropna().unique().tolist())
        return {label: pd.CategoricalDtype(sorted(seen), ordered=True) for label, seen in found.items()}

    def _with_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        kinds = {label: kind for label, kind in self._kinds.items() if label in frame}
        return frame.astype(kinds) if kinds else frame

    def whole(self) -> pd.DataFrame:
        with _reading(self.path, "Parquet"), self.path.open("rb") as stream:
            return self._with_order(self._parquet.ParquetFile(stream).read().to_pandas())

    def blocks(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        stored = None if columns is None else [str(self._stored[self.columns.index(name)]) for name in columns]
        return map(self._with_order, self._batches(stored))

    def _batches(self, stored: list[str] | None) -> Iterator[pd.DataFrame]:
        size = max(_BATCH_CELLS // max(len(stored or self.columns), 10), 1)
        with _reading(self.path, "Parquet"), self.path.open("rb") as stream:
            file = self._parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            for batch in file.iter_batches(size, columns=stored, use_threads=False, use_pandas_metadata=True):
                yield batch.to_pandas()
