"""What the user gave as data, split into groups."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames, groups
from semcore.data.design_columns import DesignColumns
from semcore.data.files.large import LargeFile
from semcore.data.moments import Moments
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, warn

Part: TypeAlias = pd.DataFrame | Moments | LargeFile


@dataclass(frozen=True, eq=False)
class Source:
    """Either one part for each group, or one frame whose rows `membership` assigns to the groups.

    A `LargeFile` has no `membership`: its rows are assigned by the column `group` as they are read.
    """

    parts: tuple[Part, ...]
    labels: tuple[Hashable, ...]
    membership: np.ndarray | None = None
    group: str | None = None
    # For each group, or empty: N times the asymptotic covariances (2-D) or variances (1-D) of the lower triangle,
    # by rows, of the matrix of all that part's variables.
    acov: tuple[np.ndarray | None, ...] = ()
    design: DesignColumns = DesignColumns()

    @cached_property
    def columns(self) -> list[str]:
        return names_in(self.parts[0])

    @property
    def has_means(self) -> bool:
        return all(not isinstance(part, Moments) or part.mean is not None for part in self.parts)

    @property
    def has_rows(self) -> bool:
        return not any(isinstance(part, Moments) for part in self.parts)

    @property
    def ordered_columns(self) -> list[str]:
        """The columns whose type says that they are ordinal."""
        first = self.parts[0]
        if isinstance(first, LargeFile):
            return first.table.ordered
        return [] if isinstance(first, Moments) else frames.ordered_columns(first)

    @property
    def files(self) -> frozenset[Path]:
        """Those that the parts are known to come from."""
        marks = [part.attrs.get(frames.FILE) for part in self.parts if isinstance(part, pd.DataFrame)]
        large = [part.path.resolve() for part in self.parts if isinstance(part, LargeFile)]
        return frozenset([*large, *(Path(mark) for mark in marks if isinstance(mark, str))])

    def with_missing(self, code: float | None) -> "Source":
        """The same data with NaN for a missing code."""
        if code is None:
            return self
        return replace(self, parts=tuple(_with_missing(part, code) for part in self.parts))


def _with_missing(part: Part, code: float) -> Part:
    if isinstance(part, LargeFile):
        return part.with_missing_code(code)
    return part if isinstance(part, Moments) else frames.with_missing(part, dict.fromkeys(names_in(part), [code]))


def names_in(part: Part) -> list[str]:
    if isinstance(part, LargeFile):
        return part.table.columns
    return list(part.names) if isinstance(part, Moments) else frames.column_names(part)


def _part(data: Any, lazy: bool) -> Part:
    if isinstance(data, Moments):
        return data
    if not isinstance(data, pd.DataFrame):
        from semcore.data.files import read

        if isinstance(data, read.Chunks):
            data = data.whole.load() if isinstance(data.whole, LargeFile) and not lazy else data.whole
        elif isinstance(data, str | os.PathLike):
            file = read.large_file(data) if lazy else None
            data = read.read_data(data) if file is None else file
    if isinstance(data, pd.DataFrame):
        if len(data) == len(data.columns) > 1 and data.index.dtype.kind == "O" and data.index.equals(data.columns):
            raise DataError(
                "The data have the same names on rows and columns, like a covariance or correlation matrix. "
                "Give such a matrix with its sample size, as in semcore.Moments(matrix, n=200)."
            )
        return data
    if isinstance(data, LargeFile):
        return data
    if isinstance(data, pd.Series):
        raise DataError("The data are one Series. Give a DataFrame, as in frame.loc[[label]] for a single row.")
    hint = "or a list or dict of these with one for each group"
    if isinstance(data, np.ndarray | list | tuple):
        hint = "as in pandas.DataFrame(rows, columns=names) or semcore.Moments(matrix, n, names=names)"
    elif hasattr(data, "to_pandas"):
        hint = "as in data.to_pandas()"
    raise DataError(
        f"The data are of type {type(data).__name__}. Give a pandas DataFrame, a path or a Moments, {hint}."
    )


def as_source(
    data: Any, group: str | None = None, group_label: Sequence[Hashable] | None = None, *, lazy: bool = False
) -> Source:
    """Split data into groups, which follow first appearance unless `group_label` orders them.

    With `lazy`, a large file stays on disk as a `LargeFile`, for `prepare` to read.
    """
    if isinstance(data, list | tuple | dict):
        if group is not None:
            raise OptionError("group= names a column of one DataFrame, but the data are already split. Drop one.")
        if not data:
            raise DataError("The collection of data is empty. Give one DataFrame, path or Moments for each group.")
        limits.check(len(data), limits.GROUPS, "groups")
        parts = [_part(part, lazy) for part in (data.values() if isinstance(data, dict) else data)]
        if isinstance(data, dict):
            chosen = groups.chosen_groups(list(data), group_label)
            return Source(tuple(parts[g] for g in chosen), tuple(list(data)[g] for g in chosen))
        labels = tuple(range(1, len(parts) + 1) if group_label is None else group_label)
        if not len(labels) == len(set(labels)) == len(parts):
            raise OptionError(f"group_label must give {len(parts)} different labels, one for each part of the data.")
        return Source(tuple(parts), labels)
    part = _part(data, lazy)
    if group is None:
        if group_label is not None:
            raise OptionError("group_label needs groups. Name the grouping column with group=.")
        return Source((part,), (1,))
    if isinstance(part, Moments):
        raise OptionError("group= needs raw data. For summary data give a list with one Moments for each group.")
    return _split(part, normal_name(group), group_label)


def _split(part: pd.DataFrame | LargeFile, group: str, group_label: Sequence[Hashable] | None) -> Source:
    found: dict[str, Hashable] = {}
    merged = None
    for block in part.blocks([group]) if isinstance(part, LargeFile) else [part]:
        codes = groups.coded(block, group, found)
        merged = merged or block.attrs.get(frames.MERGED, {}).get(group)
    if merged:
        warn(
            f"The file has both {merged[0]} and {merged[1]} in {group!r}, which are one number and so one group. "
            "If they are two, put a letter before each code."
        )
    if not (values := list(found.values())):
        raise DataError(f"The grouping column {group!r} has no values.")
    labels = values if isinstance(part, LargeFile) else groups.labelled(values, part, group)
    chosen = groups.chosen_groups(labels, group_label, values)
    number = np.full(len(found) + 1, -1)
    number[chosen] = np.arange(len(chosen))
    membership = None if isinstance(part, LargeFile) else number[codes]
    return Source((part,), tuple(labels[g] for g in chosen), membership, group)
