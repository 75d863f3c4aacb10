"""Raw data files that carry their variables' names: system files, tables, and text with a header row."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from semcore.data import frames
from semcore.data.files.system_files import read_psf
from semcore.errors import DataError, SemError
from semcore.syntax.command_files import blocks
from semcore.syntax.command_files.lines import Lines, unquoted

SYSTEM_FILES = (".psf", ".lsf", ".dsf")
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".sav", ".zsav", ".dta", ".parquet", ".zip", ".gz")


def may_be_table(name: str) -> bool:
    return unquoted(name).lower().endswith((*SYSTEM_FILES, *_TABLES))


def table_in(path: Path, labels: Sequence[str] = ()) -> pd.DataFrame | None:
    """The cases in a file that is read whole, or None for plain text. `labels` serve if a table has no names."""
    suffix = path.suffix.lower()
    if suffix in SYSTEM_FILES:
        return read_psf(path)
    if suffix not in _TABLES or suffix in (".csv", ".tsv") and _starts_with_numbers(path):
        return None
    from semcore.data.files.read import read_data

    try:
        frame = read_data(path)
    except DataError as error:
        if not labels:
            raise
        try:
            frame = read_data(path, names=list(labels))
        except SemError:
            raise error from None
    return frame.set_axis(frames.column_names(frame), axis=1)


def _starts_with_numbers(path: Path) -> bool:
    with path.open("rb") as file:
        first = file.readline(100_000).decode("utf-8-sig", errors="replace")
    return bool(first.strip()) and not first.upper().replace("NA", "").strip("0123456789.+-E, \t\r\n")


def header_row(lines: Lines, labels: list[str]) -> list[str]:
    """Take the row of names that starts a text file, if it has one. It must agree with any `labels`."""
    first = lines.peek()
    if lines.position or first is None or not first.text.lstrip(" \t'\"")[:1].isalpha():
        return []
    if first.text.replace(",", " ").split()[0].upper() in ("NA", "NAN"):
        return []
    header = [word for word, _, _ in blocks.label_words(lines.take())]
    if labels and header[: len(labels)] != labels:
        raise DataError("The names on this line differ from the labels in the commands. Drop one list.", first.place)
    if len(set(header)) < len(header):
        raise DataError("This line should hold numbers, or a different name for each variable.", first.place)
    return header
