"""What the user gave as data, split into groups, and its reduction to the variables of a model."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames, groups
from semcore.data.checks import check_rows, check_sample
from semcore.data.codes import extremes, suspect_codes
from semcore.data.dataset import Dataset, Rows, Sample, sample_of
from semcore.data.files.large import LargeFile
from semcore.data.moments import Moments
from semcore.data.streaming import RunningMoments, RunningTails
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, listing, suggestion

Part: TypeAlias = pd.DataFrame | Moments | LargeFile
Products = Mapping[str, tuple[str, str]]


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
    acov: tuple[np.ndarray | None, ...] = field(default=())

    @property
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
    for block in part.blocks([group]) if isinstance(part, LargeFile) else [part]:
        codes = groups.coded(block, group, found)
    if not (values := list(found.values())):
        raise DataError(f"The grouping column {group!r} has no values.")
    labels = values if isinstance(part, LargeFile) else groups.labelled(values, part, group)
    chosen = groups.chosen_groups(labels, group_label, values)
    number = np.full(len(found) + 1, -1)
    number[chosen] = np.arange(len(chosen))
    membership = None if isinstance(part, LargeFile) else number[codes]
    return Source((part,), tuple(labels[g] for g in chosen), membership, group)


def model_values(
    frame: pd.DataFrame, names: Sequence[str], categories: frames.Categories, products: Products, first_row: int = 0
) -> np.ndarray:
    """The named columns as floats. A product of observed variables is computed unless the frame has it."""
    columns = set(frames.column_names(frame)) if products else set()
    absent = [name for name in names if name in products and name not in columns]
    plain = [name for name in names if name not in absent]
    values = frames.numeric_values(frame, plain, categories, first_row)
    if not absent:
        return values
    made = [frames.numeric_values(frame, products[name], first_row=first_row).prod(axis=1) for name in absent]
    return np.column_stack([values, *made])[:, [(plain + absent).index(name) for name in names]]


def _selected_acov(source: Source, g: int, names: Sequence[str]) -> np.ndarray | None:
    if not source.acov or (acov := source.acov[g]) is None:
        return None
    columns = names_in(source.parts[g])
    chosen = np.array([columns.index(name) for name in names])
    i, j = (chosen[side] for side in np.tril_indices(len(names)))
    high = np.maximum(i, j)
    low = np.minimum(i, j)
    places = high * (high + 1) // 2 + low
    return acov[places] if acov.ndim == 1 else acov[np.ix_(places, places)]


def _from_moments(moments: Moments, names: Sequence[str], label: Hashable, acov: np.ndarray | None) -> Sample:
    chosen = [moments.names.index(name) for name in names]
    mean = None if moments.mean is None else moments.mean[chosen]
    return Sample(label, moments.n, moments.n, moments.cov[np.ix_(chosen, chosen)], mean, acov=acov)


def _needed(source: Source, file: LargeFile, names: Sequence[str], products: Products) -> list[str]:
    """The columns of a file that a model's variables and groups come from."""
    parts = [(name,) if name in file.table.columns else products[name] for name in names]
    return list(dict.fromkeys([*(name for part in parts for name in part), *filter(None, [source.group])]))


def _membership(source: Source, frame: pd.DataFrame) -> np.ndarray:
    """Each row's group among the source's, or -1."""
    assert source.group is not None
    codes = groups.coded(frame, source.group, {groups.group_key(label): label for label in source.labels})
    return np.where(codes < len(source.labels), codes, -1)


def _loaded(source: Source, names: Sequence[str], products: Products) -> Source:
    """The source with the needed columns of its large files in memory."""
    if not any(isinstance(part, LargeFile) for part in source.parts):
        return source
    parts = [p.load(_needed(source, p, names, products)) if isinstance(p, LargeFile) else p for p in source.parts]
    return replace(source, parts=tuple(parts), membership=_membership(source, parts[0]) if source.group else None)


def _streamed(
    source: Source, file: LargeFile, names: Sequence[str], products: Products, notes: list[str]
) -> list[RunningMoments]:
    """The moments of each group in a file, from one pass over it. Warnings are added to `notes`."""
    running = [RunningMoments(len(names)) for _ in (source.labels if source.group else [0])]
    tails = RunningTails(len(names))
    done = 0
    for frame in file.blocks(_needed(source, file, names, products)):
        values = model_values(frame, names, {}, products, done)
        done += len(values)
        tails.add(values)
        parts = [values]
        if source.group:
            order = np.argsort(membership := _membership(source, frame), kind="stable")
            parts = np.split(values[order], np.searchsorted(membership[order], range(len(running))))[1:]
        for moments, rows in zip(running, parts):
            if len(rows):
                moments.add(rows)
    notes += tails.notes(names) + _outside(source, done - sum(moments.n_read for moments in running))
    return running


def _usable(rows: np.ndarray, keep_incomplete: bool, needed: list[int]) -> np.ndarray:
    if not (holes := np.isnan(rows)).any():
        return rows
    drop = holes.all(axis=1) | holes[:, needed].any(axis=1) if keep_incomplete else holes.any(axis=1)
    return rows[~drop] if drop.any() else rows


def _outside(source: Source, count: int) -> list[str]:
    rows = "1 row is" if count == 1 else f"{count} rows are"
    return [f"{rows} left out because {source.group!r} is missing or not among the groups."] if count else []


def prepare(
    source: Source,
    names: Sequence[str],
    *,
    keep_incomplete: bool = False,
    required: Sequence[str] = (),
    ordered: Sequence[str] = (),
    products: Products | None = None,
    definite: bool = True,
    moments_only: bool = False,
) -> Dataset:
    """The checked data of a model's observed variables.

    Incomplete rows are dropped, unless `keep_incomplete`: then only those that are empty or lack a `required`
    variable. `definite=False` lets an indefinite matrix through, for estimators that do not invert it.
    With `moments_only`, a large file is reduced to means and covariances as it is read, and no rows are kept.
    """
    products = products or {}
    several = len(source.labels) > 1
    for part, label in zip(source.parts, source.labels):
        columns = names_in(part)
        known = set(columns) if isinstance(part, Moments) else {*columns, *products}
        if absent := [name for name in names if name not in known]:
            whose = f" of group {label}" if len(source.parts) > 1 else ""
            raise DataError(f"The data{whose} have no variable {absent[0]!r}.{suggestion(absent[0], columns)}")
    if source.group in names:
        raise DataError(f"{source.group!r} is the grouping column, so it cannot also be a variable of the model.")
    if ordered and not source.has_rows:
        raise DataError(f"Ordinal items ({listing(ordered)}) need raw data, not moments.")
    if not moments_only or keep_incomplete or ordered:
        source = _loaded(source, names, products)
    raw = {g: part for g, part in enumerate(source.parts) if isinstance(part, pd.DataFrame)}
    categories = {name: frames.categories_of([frames.column(f, name) for f in raw.values()], name) for name in ordered}
    values = {g: model_values(frame, names, categories, products) for g, frame in raw.items()}
    ends = {g: extremes(block) for g, block in values.items()}
    notes = [note for g, block in values.items() for note in suspect_codes(block, names, ends[g])]
    files = {g: part for g, part in enumerate(source.parts) if isinstance(part, LargeFile)}
    streams = {g: _streamed(source, file, names, products, notes) for g, file in files.items()}
    needed = [names.index(name) for name in required]

    samples = []
    for g, label in enumerate(source.labels):
        where = f" in group {label}" if several else ""
        part = source.parts[g if len(source.parts) > 1 else 0]
        acov = _selected_acov(source, g, names)
        if isinstance(part, Moments):
            sample = _from_moments(part, names, label, acov)
        elif isinstance(part, LargeFile):
            sample = (streams[0][g] if source.group else streams[g][0]).sample(label, names, where)
        else:
            block = values[g] if source.membership is None else values[0][source.membership == g]
            used = _usable(block, keep_incomplete, needed)
            check_rows(block, used, names, categories, where, ends[g] if used is values.get(g) else None)
            found = sample_of(label, used, len(block))
            sample = Sample(label, found.n, found.n_read, found.cov, found.mean, used, acov)
        check_sample(sample, names, where, definite and not ordered)
        samples.append(sample)
    if source.membership is not None:
        notes += _outside(source, int((source.membership < 0).sum()))
    large = next((str(file.path) for file in files.values()), None)
    return Dataset(
        tuple(names), tuple(samples), all_rows(source, values), source.group, categories, tuple(notes), large
    )


def all_rows(source: Source, values: Mapping[int, np.ndarray]) -> Rows | None:
    """Every input row, given each frame's values. Several frames are stacked, with the group as the outer index."""
    indexes = [part.index for part in source.parts if isinstance(part, pd.DataFrame)]
    if len(indexes) < len(source.parts):
        return None
    if len(indexes) == 1:
        membership = np.zeros(len(values[0]), int) if source.membership is None else source.membership
        return Rows(values[0], membership, indexes[0])
    membership = np.repeat(np.arange(len(indexes)), [len(index) for index in indexes])
    index = pd.concat([pd.Series(0, index=index) for index in indexes], keys=source.labels, names=["group"]).index
    return Rows(np.concatenate(list(values.values())), membership, index)
