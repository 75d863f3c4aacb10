"""LISREL's binary files: .dsf (moments, one block for each group) and .psf (raw data). All are little-endian."""

import os
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames
from semcore.data.files.saved_matrix import lower_triangle
from semcore.data.files.write import FilePath, update_file, write_file
from semcore.data.moments import Moments
from semcore.errors import DataError, warn

_DSF_BANNER = b"LISREL SYSTEM DATA FILE"
_PSF_BANNER = b"PRELIS DATA SYSTEM FILE"
_BANNER_BYTES = 64
_DSF_LABEL, _DSF_TEXT = 8, 192
_LONG_LABELS = b"semcore labels\n"  # starts a block that follows the last group, if a label needs over 8 bytes
_PSF_HEADER = 128
_PSF_RECORD = 268
_PSF_LABEL = 32
_PSF_CODE_AT = 112
_KIND_MARK, _KIND_BYTES = b"semcore:", 20  # after a label, where PRELIS's own mark of the kind is not known
MISSING_CODE = -999999.0  # PRELIS's own
_EXPORT = "Open it in LISREL, choose File, Export Data, save it as .csv or as text, and name that file instead."


def file_content(path: FilePath) -> bytes:
    if Path(path).suffix.lower() == ".lsf":
        raise DataError(f"{Path(path).name} is a LISREL 9 system file, whose layout is not published. {_EXPORT}")
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {os.fspath(path)}: {error.strerror}.") from None


def _label(field: bytes) -> str:
    field = field.split(b"\0")[0]
    try:
        return field.decode().strip()
    except UnicodeDecodeError:
        return field.decode("cp1252", errors="replace").strip()


def _without_record_marks(content: bytes, damaged: DataError) -> bytes:
    """The payload of FORTRAN records, each of which has its length before and after it."""
    parts = []
    at = 0
    while at < len(content):
        mark = content[at : at + 4]
        end = at + 4 + int.from_bytes(mark, "little")
        if len(mark) < 4 or content[end : end + 4] != mark:
            raise damaged
        parts.append(content[at + 4 : end])
        at = end + 4
    return b"".join(parts)


def read_dsf(path: FilePath) -> list[Moments]:
    """Each group's moments. Means that are all 0 stand for none."""
    content = file_content(path)
    name = Path(path).name
    damaged = DataError(f"{name} is cut short or damaged. Make it again from the raw data, or type in the matrix.")
    if content[4:].startswith(_DSF_BANNER):
        content = _without_record_marks(content, damaged)
    if not content.startswith(_DSF_BANNER):
        hint = " It holds raw data: read it as a .psf file." if content.startswith(_PSF_BANNER) else ""
        raise DataError(f"{name} is not a LISREL data system file (.dsf).{hint}")
    groups = []
    at = 0
    while content.startswith(_DSF_BANNER, at) and len(content) >= at + _BANNER_BYTES + 8:
        n, p = struct.unpack_from("<ii", content, at + _BANNER_BYTES)
        labels_at = at + _BANNER_BYTES + 8
        size = p * (p + 1) // 2
        values_at = labels_at + _DSF_LABEL * p
        at = values_at + 8 * (size + p) + 4 + _DSF_TEXT
        if not 0 < p <= limits.VARIABLES or at > len(content):
            raise damaged
        values = np.frombuffer(content, "<f8", size + p, values_at)
        labels = [_label(content[k : k + _DSF_LABEL]) for k in range(labels_at, values_at, _DSF_LABEL)]
        if content[at - _DSF_TEXT - 4 : at].strip(b"\0 "):
            warn(f"{name} seems to refer to an asymptotic covariance file. To use that, name it in the commands.")
        groups.append((values[:size], n, values[size:] if values[size:].any() else None, labels))
    if content.startswith(_LONG_LABELS, at):
        rows = content[at + len(_LONG_LABELS) :].decode(errors="replace").split("\n")
        if len(rows) != len(groups) + 1:
            raise damaged
        groups = [(*group[:3], row.split("\t")) for group, row in zip(groups, rows)]
    elif content[at:].strip(b"\0\x1a \r\n"):
        raise damaged
    try:
        return [Moments(*group) for group in groups]
    except DataError as error:
        raise DataError(f"In {name}: {error}") from None


def dsf_bytes(groups: Sequence[Moments], records: bool = False) -> bytes:
    """A plain stream, or with `records` the kind in which every value is a FORTRAN record."""
    fields = []
    for group in groups:
        p = len(group.names)
        values = np.concatenate([lower_triangle(group.cov), np.zeros(p) if group.mean is None else group.mean])
        if group.n >= 2**31:
            raise DataError(f"A .dsf file cannot hold a sample size of {group.n:,}.")
        fields += [_DSF_BANNER.ljust(_BANNER_BYTES), struct.pack("<i", group.n), struct.pack("<i", p)]
        fields += [name.encode()[:_DSF_LABEL].rjust(_DSF_LABEL) for name in group.names]
        fields += [struct.pack("<d", value) for value in values.tolist()]
        fields += [struct.pack("<i", 0), b" " * _DSF_TEXT]
    if any(len(name.encode()) > _DSF_LABEL for group in groups for name in group.names):
        fields.append(_LONG_LABELS + "".join("\t".join(group.names) + "\n" for group in groups).encode())
    if records:
        marks = [struct.pack("<i", len(field)) for field in fields]
        fields = [mark + field + mark for mark, field in zip(marks, fields)]
    return b"".join(fields)


def write_dsf(path: FilePath, groups: Sequence[Moments], records: bool = False) -> None:
    write_file(path, dsf_bytes(groups, records))


def _psf_shape(content: bytes, name: str) -> tuple[int, int]:
    if not content.startswith(_PSF_BANNER) or len(content) < _PSF_HEADER:
        hint = "It holds moments: read it as a .dsf file." if _DSF_BANNER in content[:32] else _EXPORT
        raise DataError(f"{name} is not a PRELIS system file (.psf) of a known layout. {hint}")
    n, p = struct.unpack_from("<ii", content, _BANNER_BYTES)
    if n < 0 or p < 1 or len(content) != _PSF_HEADER + _PSF_RECORD * p + 8 * n * p:
        raise DataError(
            f"{name} says that it has {n} cases of {p} variables, but its size ({len(content):,} bytes) does not fit "
            f"the known layout of a .psf file. {_EXPORT}"
        )
    return n, p


def _psf_frame(content: bytes, name: str) -> pd.DataFrame:
    n, p = _psf_shape(content, name)
    data_at = _PSF_HEADER + _PSF_RECORD * p
    labels = [_label(content[k : k + _PSF_LABEL]) for k in range(_PSF_HEADER, data_at, _PSF_RECORD)]
    if not all(label and label.isprintable() for label in labels) or len(set(labels)) < p:
        raise DataError(f"The labels in {name} are blank, repeated or unreadable. {_EXPORT}")
    values = np.frombuffer(content, "<f8", n * p, data_at).reshape(n, p)
    (code,) = struct.unpack_from("<d", content, _PSF_CODE_AT)
    missing = (values < -1e300) | (values == MISSING_CODE)
    if code == 0 and (values == 0).any():
        raise DataError(f"{name} has 0 as its missing code, or has no code, so its zeros are ambiguous. {_EXPORT}")
    frame = pd.DataFrame(np.where(missing | (values == code), np.nan, values), columns=labels)
    marks = (content[k : k + _KIND_BYTES] for k in range(_PSF_HEADER + _PSF_LABEL, data_at, _PSF_RECORD))
    kinds = {
        label: _label(mark[len(_KIND_MARK) :]) for label, mark in zip(labels, marks) if mark.startswith(_KIND_MARK)
    }
    frame.attrs["kinds"] = kinds
    return frame


def read_psf(path: FilePath) -> pd.DataFrame:
    """The cases, with NaN for missing values. `attrs["kinds"]` has those declared "continuous" or "ordinal" to us."""
    return _psf_frame(file_content(path), Path(path).name)


def _psf_record(name: str, kind: str | None) -> bytes:
    mark = _KIND_MARK + kind.encode() if kind else b""
    return (name.encode().ljust(_PSF_LABEL, b"\0") + mark).ljust(_PSF_RECORD, b"\0")


def psf_bytes(frame: pd.DataFrame, original: bytes | None = None) -> bytes:
    """The header of an `original` file, and its record of each variable that remains, are kept as they are."""
    names = frames.column_names(frame)
    header = bytearray(_PSF_BANNER.ljust(_BANNER_BYTES).ljust(_PSF_HEADER, b"\0"))
    records = {}
    if original is not None:
        starts = range(_PSF_HEADER, _PSF_HEADER + _PSF_RECORD * _psf_shape(original, "The file")[1], _PSF_RECORD)
        records = {_label(original[k : k + _PSF_LABEL]): original[k : k + _PSF_RECORD] for k in starts}
        header[:] = original[:_PSF_HEADER]
    for name in names:
        if not 0 < len(name.encode()) <= _PSF_LABEL:
            raise DataError(f"A label in a .psf file takes 1 to {_PSF_LABEL} bytes, so {name!r} must be renamed.")
    values = frames.numeric_values(frame, names)
    struct.pack_into("<ii", header, _BANNER_BYTES, *values.shape)
    struct.pack_into("<d", header, _PSF_CODE_AT, MISSING_CODE)
    kinds = frame.attrs.get("kinds", {})
    described = b"".join(records.get(name) or _psf_record(name, kinds.get(name)) for name in names)
    return bytes(header) + described + np.where(np.isnan(values), MISSING_CODE, values).astype("<f8").tobytes()


def write_psf(path: FilePath, frame: pd.DataFrame) -> None:
    write_file(path, psf_bytes(frame))


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite a system file that cannot be read, since what it holds could not be made again."""
    if path.is_file() and path.stat().st_size:
        read = read_dsf if path.suffix.lower() == ".dsf" else read_psf
        try:
            read(path)
        except DataError as error:
            raise DataError(f"{path.name} cannot be read, so it is not overwritten. Move it away. {error}") from None


def update_psf(path: Path, columns: pd.DataFrame) -> None:
    """Add continuous variables to a .psf file, or replace those of the same names, keeping a backup."""
    original = file_content(path)
    frame = _psf_frame(original, path.name)
    for name in columns:
        frame[name] = columns[name].to_numpy()
        frame.attrs["kinds"][name] = "continuous"
    update_file(path, psf_bytes(frame, original))
