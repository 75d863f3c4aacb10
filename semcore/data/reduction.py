"""A source of data reduced to the checked samples of a model's variables."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames, groups
from semcore.data.checks import check_rows, check_sample
from semcore.data.codes import extremes, suspect_categories, suspect_codes
from semcore.data.dataset import Dataset, Rows, Sample, sample_of
from semcore.data.files.large import LargeFile
from semcore.data.moments import Moments
from semcore.data.source import Source, names_in
from semcore.data.streaming import RunningMoments, RunningTails
from semcore.data.text import label_key
from semcore.errors import DataError, listing, suggestion

Products = Mapping[str, tuple[str, str]]


def model_values(
    frame: pd.DataFrame, names: Sequence[str], categories: frames.Categories, products: Products, first_row: int = 0
) -> np.ndarray:
    """The named columns as floats. A product of observed variables is computed unless the frame has it."""
    limits.check_memory(len(frame) * len(names), f"{len(frame):,} rows", "Use fewer, or give the path of a file.")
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


def _from_moments(
    moments: Moments, names: Sequence[str], lone: Sequence[str], label: Hashable, acov: np.ndarray | None
) -> Sample:
    chosen = [moments.names.index(name) for name in names]
    mean = None if moments.mean is None else moments.mean[chosen]
    variances = {name: float(moments.cov.diagonal()[moments.names.index(name)]) for name in lone}
    cov = moments.cov[np.ix_(chosen, chosen)]
    return Sample(label, moments.n, moments.n, cov, mean, acov=acov, component_variances=variances)


def _needed(source: Source, file: LargeFile, names: Sequence[str], products: Products) -> list[str]:
    """The columns of a file that a model's variables, groups and design come from."""
    parts = [(name,) if name in file.table.columns else products[name] for name in names]
    others = [
        *_lone_components(file.table.columns, names, products),
        *filter(None, [source.group]),
        *source.design.names,
    ]
    return list(dict.fromkeys([*(name for part in parts for name in part), *others]))


def _membership(source: Source, frame: pd.DataFrame) -> np.ndarray:
    """Each row's group among the source's, or -1."""
    assert source.group is not None
    codes = groups.coded(frame, source.group, {label_key(label): label for label in source.labels})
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


def _usable(rows: np.ndarray, keep_incomplete: bool, needed: list[int]) -> np.ndarray | None:
    """Which rows are left after deletion, or None if all are."""
    holes = np.isnan(rows)
    if not holes.any():
        return None
    drop = holes.all(axis=1) | holes[:, needed].any(axis=1) if keep_incomplete else holes.any(axis=1)
    return ~drop if drop.any() else None


def _lone_components(columns: Sequence[str], names: Sequence[str], products: Products) -> list[str]:
    """The columns that the model names only inside a product."""
    parts = dict.fromkeys(part for name in names for part in products.get(name, ()))
    return [part for part in parts if part not in names and part in columns]


def _outside(source: Source, count: int) -> list[str]:
    rows = "1 row is" if count == 1 else f"{count} rows are"
    return [f"{rows} left out because {source.group!r} is missing or not among the groups."] if count else []


def _check_columns(source: Source, names: Sequence[str], products: Products, ordered: Sequence[str]) -> None:
    for part, label in zip(source.parts, source.labels):
        columns = source.columns if part is source.parts[0] else names_in(part)
        known = set(columns) if isinstance(part, Moments) else {*columns, *products}
        if absent := [name for name in names if name not in known]:
            whose = f" of group {label}" if len(source.parts) > 1 else ""
            raise DataError(f"The data{whose} have no variable {absent[0]!r}.{suggestion(absent[0], columns)}")
    if source.group in names:
        raise DataError(f"{source.group!r} is the grouping column, so it cannot also be a variable of the model.")
    if ordered and not source.has_rows:
        raise DataError(f"Ordinal items ({listing(ordered)}) need raw data, not moments.")
    if source.design.names and not source.has_rows:
        raise DataError("Weights, clusters and strata need raw data, not moments.")


@limits.within_memory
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
    limits.check_memory((len(source.labels) + 2) * len(names) ** 2, f"the covariances of {len(names):,} variables")
    _check_columns(source, names, products, ordered)
    lone = _lone_components(source.columns, names, products)
    if not moments_only or lone or keep_incomplete or ordered or source.design.names:
        source = _loaded(source, names, products)
    raw = {g: part for g, part in enumerate(source.parts) if isinstance(part, pd.DataFrame)}
    categories = {name: frames.categories_of([frames.column(f, name) for f in raw.values()], name) for name in ordered}
    values = {g: model_values(frame, names, categories, products) for g, frame in raw.items()}
    designs = {g: source.design.read(frame) for g, frame in raw.items()}
    ends = {g: extremes(block) for g, block in values.items()}
    notes = [note for g, block in values.items() for note in suspect_codes(block, names, ends[g])]
    notes += [note for block in values.values() for note in suspect_categories(block, names, categories)]
    files = {g: part for g, part in enumerate(source.parts) if isinstance(part, LargeFile)}
    streams = {g: _streamed(source, file, names, products, notes) for g, file in files.items()}
    needed = [names.index(name) for name in required]

    samples = []
    for g, label in enumerate(source.labels):
        where = f" in group {label}" if several else ""
        part = source.parts[g if len(source.parts) > 1 else 0]
        acov = _selected_acov(source, g, names)
        if isinstance(part, Moments):
            sample = _from_moments(part, names, lone, label, acov)
        elif isinstance(part, LargeFile):
            sample = (streams[0][g] if source.group else streams[g][0]).sample(label, names, where)
        else:
            k = g if source.membership is None else 0
            members = slice(None) if source.membership is None else np.flatnonzero(source.membership == g)
            block = values[k][members]
            kept = _usable(block, keep_incomplete, needed)
            chosen = members if kept is None else np.arange(len(values[k]))[members][kept]
            used = block if kept is None else block[kept]
            check_rows(block, used, names, categories, where, ends[k] if len(used) == len(values[k]) else None)
            sample = replace(sample_of(label, used, len(block), designs[k].take(chosen)), acov=acov)
            if lone:
                variances = np.nanvar(frames.numeric_values(part, lone)[chosen], axis=0, ddof=1)
                sample = replace(sample, component_variances=dict(zip(lone, variances.tolist())))
            if ordered and keep_incomplete and sample.incomplete:
                sample = replace(sample, pairwise_cov=pd.DataFrame(used).cov().to_numpy())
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
