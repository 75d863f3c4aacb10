"""Text tables that come gzipped, or alone in a zip archive."""

import gzip
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO, cast

from semcore.errors import DataError, listing

ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_GZIP_RATIO = 4  # a guess, since a gzip file states its size only up to 4 GB


def _starts_with(file: Path, mark: bytes) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(mark)) == mark


def is_workbook(file: Path) -> bool:
    """For a zip archive. One that is damaged goes by its name."""
    try:
        with zipfile.ZipFile(file) as archive:
            return "[Content_Types].xml" in archive.namelist()
    except zipfile.BadZipFile:
        return file.suffix.lower() != ".zip"


def _table_in(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    """The only text file, or the only CSV file among others. macOS adds hidden ones."""
    if "mimetype" in archive.namelist():
        raise DataError(f"{name} is an OpenDocument file, which cannot be read. Save it as CSV or .xlsx.")
    files = [one for one in archive.infolist() if not one.is_dir() and PurePosixPath(one.filename).name[:1] != "."]
    for suffixes in ((".csv", ".tsv"), (".txt", ".dat")):
        tables = [one for one in files if one.filename.lower().endswith(suffixes)]
        if len(tables) == 1 and tables[0].flag_bits & 1:
            raise DataError(f"{name} needs a password. Unpack it first.")
        if len(tables) == 1:
            return tables[0]
        if tables:
            break
    held = listing(one.filename for one in files) or "no file"
    raise DataError(
        f"{name} is a zip archive that holds {held}, not one text table. Unpack it, and name the data file."
    )


def unpacked(file: Path) -> IO[bytes]:
    if _starts_with(file, ZIP):
        with zipfile.ZipFile(file) as archive:
            try:
                return archive.open(_table_in(archive, file.name))  # which keeps the archive's file open
            except NotImplementedError:
                raise DataError(f"{file.name} is packed by a method that cannot be read. Unpack it first.") from None
    return cast(IO[bytes], gzip.open(file)) if _starts_with(file, _GZIP) else file.open("rb")


def unpacked_size(file: Path) -> int:
    if _starts_with(file, ZIP):
        with zipfile.ZipFile(file) as archive:
            return _table_in(archive, file.name).file_size
    return file.stat().st_size * (_GZIP_RATIO if _starts_with(file, _GZIP) else 1)
