"""Data files to DataFrames."""

import codecs
import io
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO, overload

import pandas as pd

from semcore.data import frames
from semcore.data.files.delimited import TextTable
from semcore.data.files.delimited_layout import Hints, Origin
from semcore.data.files.encoding import STRAY_BYTES, encoding_of
from semcore.data.files.foreign_formats import ParquetTable, excel_table, labelled_frame
from semcore.data.files.large import LargeFile, Table, guarded, joined, with_rows
from semcore.data.files.packed import ZIP, is_workbook, unpacked, unpacked_size
from semcore.data.files.write import FilePath, expanded, note_input
from semcore.data.notation import Notation
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, UnknownOptionError, suggestion, warn

LARGE = 50_000_000  # bytes, once unpacked, past which a fit reads a file piece by piece
Codes = float | str | Sequence[float | str]

_STARTS = {b"$FL2": "SPSS", b"$FL3": "SPSS", b"<stata_dta>": "Stata", b"PAR1\x15": "Parquet"}
_SUFFIXES = {".sav": "SPSS", ".dta": "Stata", ".parquet": "Parquet", ".psf": "PRELIS", ".lsf": "PRELIS"}
_OF_TABLES = ("decimal", "thousands", "names", "header_line", "skip_lines")
_OPTIONS = {
    "text": ("sep", "encoding", *_OF_TABLES),
    "Excel": ("sheet", *_OF_TABLES),
    "SPSS": ("encoding",),
    "Stata": ("encoding",),
}
_OF_PANDAS = {
    "delimiter": "sep",
    "na_values": "missing",
    "sheet_name": "sheet",
    "chunksize": "chunk_rows",
    "header": "header_line",
    "skiprows": "skip_lines",
}


@dataclass(frozen=True, eq=False)
class Chunks(Iterator[pd.DataFrame]):
    """An iterator over the rows of a file. Given to `fit`, it stands for the whole file, with its reading options."""

    frames: Iterator[pd.DataFrame] = field(repr=False)
    whole: LargeFile | pd.DataFrame = field(repr=False)

    def __next__(self) -> pd.DataFrame:
        return next(self.frames)


@overload
def read_data(path: FilePath, *, chunk_rows: None = None, **options: Any) -> pd.DataFrame: ...
@overload
def read_data(path: FilePath, *, chunk_rows: int, **options: Any) -> Iterator[pd.DataFrame]: ...
def read_data(
    path: FilePath,
    *,
    missing: Codes | Mapping[str, Codes] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    names: Sequence[str] | str | None = None,
    header_line: int | None = None,
    skip_lines: Iterable[int] | None = None,
    chunk_rows: int | None = None,
    **unknown: Any,
) -> pd.DataFrame | Iterator[pd.DataFrame]:
    """Read a local file with one row for each case: text, Excel, SPSS, Stata, Parquet or a PRELIS system file.

    The layout is worked out from the file, and where it is ambiguous an error names the option that settles it.
    `missing` adds missing codes, for all columns or as a dict by column. `names` names the columns. `header_line`
    and `skip_lines` count the file's lines from 1. With `chunk_rows`, the result is an iterator over frames of
    that many rows. docs/data.md describes the rest.
    """
    given = {"sep": sep, "decimal": decimal, "thousands": thousands, "encoding": encoding, "sheet": sheet}
    given_lines = {"names": names, "header_line": header_line, "skip_lines": skip_lines}
    options = {name: value for name, value in (given | given_lines).items() if value is not None}
    if unknown:
        name = next(iter(unknown))
        hint = suggestion(_OF_PANDAS.get(name, name), [*given, *given_lines, "missing", "chunk_rows"])
        raise UnknownOptionError(f"read_data has no option {name!r}.{hint}")
    if chunk_rows is not None:
        _count("chunk_rows", chunk_rows)
    file = local_file(path)
    kind = _kind(file)
    if misplaced := [name for name in options if name not in _OPTIONS.get(kind, ())]:
        raise OptionError(f"{misplaced[0]}= does not apply to {file.name}, whose format is {kind}. Drop it.")
    everywhere = [] if missing is None or isinstance(missing, Mapping) else _codes(missing)
    table = _opened(file, kind, options, everywhere, missing if isinstance(missing, Mapping) else {})
    if isinstance(table, ParquetTable) and chunk_rows is None:
        table = table.whole()
    columns = frames.column_names(table) if isinstance(table, pd.DataFrame) else table.columns
    codes = dict.fromkeys(columns, everywhere) if everywhere else {}
    if isinstance(missing, Mapping):
        codes = {normal_name(name): _codes(own) for name, own in missing.items()}
        frames.positions_among(columns, list(codes))
    if isinstance(table, pd.DataFrame):
        frame = frames.with_missing(next(with_rows([table], file)), codes)
        return frame if chunk_rows is None else Chunks(_rechunked([frame], chunk_rows), frame)
    stored = LargeFile(file, table, codes)
    return stored.load() if chunk_rows is None else Chunks(_rechunked(stored.blocks(), chunk_rows), stored)


def large_file(path: FilePath) -> LargeFile | None:
    """A file left on disk, if it is large and can be read piece by piece."""
    file = local_file(path)
    kind = _kind(file)
    if kind == "Parquet":
        table = ParquetTable(file)
        return LargeFile(file, table) if 8 * table.cells > LARGE else None
    with guarded(file):
        large = kind == "text" and unpacked_size(file) > LARGE
    return LargeFile(file, _text_table(file, None, Hints())) if large else None


def local_file(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_data takes the path of a file, not a value of type {type(path).__name__}.")
    name = os.fsdecode(path)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", name):
        raise DataError(f"{name} is an address, and only local files are read. Download it first.")
    file = expanded(name)
    if os.path.isfile(file):
        note_input(file)
        return file.absolute()
    if os.path.exists(file):
        raise DataError(
            f"{name or '.'} is {'a folder' if file.is_dir() else 'not an ordinary file'}. Name a data file."
        )
    if "\n" in name:
        raise DataError("The data are text, not a path. Save them in a file, or for a matrix use semcore.Moments.")
    with guarded(file):
        beside = os.listdir(file.parent) if os.path.isdir(file.parent) else []
    raise DataError(f"There is no file {name}.{suggestion(file.name, beside) or ' Check the name and the folder.'}")


def _kind(file: Path) -> str:
    """The format, by content first, since files get renamed."""
    with guarded(file), file.open("rb") as stream:
        start = stream.read(16)
        if start.startswith(ZIP):
            return "Excel" if is_workbook(file) else "text"
    if not start:
        raise DataError(f"{file.name} is empty. Save or export the data again.")
    if (suffix := file.suffix.lower()) == ".dsf":
        raise DataError(f"{file.name} holds moments, not rows. Name it in a command file, under System File.")
    return next((kind for mark, kind in _STARTS.items() if start.startswith(mark)), _SUFFIXES.get(suffix, "text"))


def _count(option: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise OptionError(f"{option} counts from 1 in whole numbers, so it cannot be {value!r}.")
    return int(value)


def _codes(given: Any) -> list[float | str]:
    """Missing codes. One that is written as text but is a number, as on a command line, counts as that number."""
    codes: list[float | str] = []
    for code in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
            raise OptionError(f"missing takes numbers or words, a list of them, or a dict by column, not {code!r}.")
        number = Notation().number(code.strip()) if isinstance(code, str) else float(code)
        codes.append(str(code).strip() if number is None else number)
    return codes


def _hints(options: Mapping[str, Any], words: frozenset[str], own_words: Mapping[str, frozenset[str]]) -> Hints:
    sep, decimal, thousands = (options.get(name) for name in ("sep", "decimal", "thousands"))
    sep = {"\\t": "\t", "tab": "\t", "\\s+": " ", "blank": " "}.get(sep, sep) if isinstance(sep, str) else sep
    if sep is not None and not (isinstance(sep, str) and re.fullmatch(r"[\t !#-,/:-@^`|~]", sep)):
        raise OptionError(f"sep takes one character, such as ',', ';', '\\t', or ' ' for any blanks, not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise OptionError(f"decimal takes '.' or ',', not {decimal!r}.")
    if thousands not in (None, ".", ",", " ", "'") or thousands is not None and thousands == decimal:
        raise OptionError(f"thousands takes '.', ',' or ' ', and must differ from decimal, so not {thousands!r}.")
    names = options.get("names")
    skipped = options.get("skip_lines", ())
    header = options.get("header_line")
    if names is not None:
        listed = names.replace(",", " ").split() if isinstance(names, str) else names
        names = tuple(map(normal_name, listed)) if isinstance(listed, Iterable) else ()
        if not names or not all(names):
            raise OptionError("names takes a list with a name for each column.")
    if not isinstance(skipped, Iterable):
        raise OptionError(f"skip_lines takes a list of line numbers, such as [{skipped!r}].")
    lines = frozenset(_count("skip_lines", line) for line in skipped)
    header = None if header is None else _count("header_line", header)
    return Hints(sep, decimal, thousands, names, header, lines, words, own_words)


def _opened(
    file: Path, kind: str, options: Mapping[str, Any], everywhere: list[float | str], by_column: Mapping[str, Codes]
) -> Table | pd.DataFrame:
    if (encoding := options.get("encoding")) is not None:
        try:
            "".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise OptionError(f"encoding={encoding!r} is not known. Try 'utf-8', 'cp1252' or 'cp1251'.") from None
    if kind in ("SPSS", "Stata"):
        return labelled_frame(file, kind, encoding)
    if kind == "Parquet":
        return ParquetTable(file)
    if kind == "PRELIS":
        from semcore.data.files.system_files import read_psf

        return read_psf(file)
    own_words = {normal_name(name): _words(_codes(codes)) for name, codes in by_column.items()}
    hints = _hints(options, _words(everywhere), own_words)
    return excel_table(file, options.get("sheet"), hints) if kind == "Excel" else _text_table(file, encoding, hints)


def _words(codes: list[float | str]) -> frozenset[str]:
    return frozenset(code for code in codes if isinstance(code, str))


def _text_table(file: Path, encoding: str | None, hints: Hints) -> TextTable:
    with guarded(file):
        errors = STRAY_BYTES if encoding is None else "strict"
        if encoding is None:
            with unpacked(file) as stream:
                encoding, doubt = encoding_of(stream.read(1 << 20), file.name)
            if doubt:
                warn(f"{doubt} Give encoding= to confirm or correct that.")
        elif codecs.lookup(encoding).name == "utf-8":
            encoding = "utf-8-sig"

        def text() -> TextIO:
            return io.TextIOWrapper(unpacked(file), encoding, errors)

        return TextTable(text, hints, Origin(file.name), exact=file.stat().st_size <= LARGE)


def _rechunked(blocks: Iterable[pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    waiting: list[pd.DataFrame] = []
    count = 0
    for block in blocks:
        start = 0
        while count + len(block) - start >= size:
            chunk = joined([*waiting, block.iloc[start : start + size - count].copy()])
            waiting = []
            start = start + size - count
            count = 0
            yield chunk
        if start < len(block):
            waiting.append(block.iloc[start:].copy())
            count += len(block) - start
    if waiting:
        yield joined(waiting)
