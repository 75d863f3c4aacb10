"""A data file that stays on disk, and is read a block at a time."""

import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import pandas as pd

from semcore.data import frames
from semcore.errors import DataError


class Table(Protocol):
    """A file format that can be read piece by piece."""

    columns: list[str]
    ordered: list[str]  # the columns whose type says that they are ordinal

    def blocks(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]: ...


@dataclass(frozen=True, eq=False)
class LargeFile:
    path: Path
    table: Table
    missing: Mapping[str, Sequence[float | str]] = field(default_factory=dict)  # codes, by column

    def __len__(self) -> int:
        return sum(map(len, self.blocks(self.table.columns[:1])))

    def with_missing_code(self, code: float) -> "LargeFile":
        return replace(self, missing={name: [*self.missing.get(name, ()), code] for name in self.table.columns})

    def blocks(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """One pass over some or all columns. The index runs on, unless the rows have labels of their own."""
        frames.positions_among(self.table.columns, columns or ())
        done = 0
        for block in with_rows(self.table.blocks(columns), self.path):
            if isinstance(block.index, pd.RangeIndex) and block.index.start == 0 and block.index.step == 1:
                block.index = pd.RangeIndex(done, done + len(block))
            done += len(block)
            yield frames.with_missing(block, self.missing)

    def load(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return joined(list(self.blocks(columns)))


@contextmanager
def guarded(file: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise DataError(f"{file.name} is not in the encoding given ({error}). Correct encoding=, or drop it.") from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise DataError(f"Cannot read {file}: {getattr(error, 'strerror', None) or error}.") from None


def with_rows(blocks: Iterable[pd.DataFrame], file: Path) -> Iterator[pd.DataFrame]:
    """The blocks of a file, which must have some rows, each marked with its path."""
    empty = True
    with guarded(file):
        for block in blocks:
            if len(block):
                empty = False
                block.attrs[frames.FILE] = os.path.realpath(file)
                yield block
    if empty:
        raise DataError(f"{file.name} has names but no rows of data. Save or export the data again.")


def joined(blocks: Sequence[pd.DataFrame]) -> pd.DataFrame:
    frame = blocks[0] if len(blocks) == 1 else pd.concat(blocks)
    frame.attrs = blocks[-1].attrs  # which say all that the reader has found
    return frame
