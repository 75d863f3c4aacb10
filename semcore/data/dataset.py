"""The data of one analysis: a checked sample for each group, and the input rows for scoring."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from semcore.data.design import Design
from semcore.data.frames import Categories

_BLOCK_CELLS = 30_000  # centred at a time, which spares a second copy of the data


@dataclass(frozen=True, eq=False)
class Sample:
    """One group's data on the model's observed variables, in the model's order."""

    label: Hashable
    n: int  # the count of rows used, whatever they weigh
    n_read: int
    cov: np.ndarray  # divisor N-1; from available pairs, and good only as a start, when `rows` has holes
    mean: np.ndarray | None
    rows: np.ndarray | None = None  # the rows used, with NaN for missing; ordinal items are coded 0, 1, ...
    # N times the asymptotic covariances (or only variances) of the lower triangle of `cov` by rows, from a file
    acov: np.ndarray | None = None
    design: Design = Design()  # of `rows`
    # Of the columns that the model names only inside a product, with divisor N-1
    component_variances: Mapping[str, float] = field(default_factory=dict)
    pairwise_cov: np.ndarray | None = None  # of incomplete ordinal items: each from the rows that have both

    @property
    def total_weight(self) -> float:
        return float(self.n if self.design.weights is None else self.design.weights.sum())

    @property
    def incomplete(self) -> bool:
        return self.rows is not None and bool(np.isnan(self.rows).any())


@dataclass(frozen=True, eq=False)
class Rows:
    """Every input row, used or not, in input order. `membership` is the group from 0, or -1 if that is missing."""

    values: np.ndarray
    membership: np.ndarray
    index: pd.Index


@dataclass(frozen=True, eq=False)
class Dataset:
    names: tuple[str, ...]
    samples: tuple[Sample, ...]
    rows: Rows | None = None
    group: str | None = None  # the column that the groups came from
    categories: Categories = field(default_factory=dict)  # of each ordinal item, lowest first
    notes: tuple[str, ...] = ()  # warnings about the data
    file: str | None = None  # the path of a large file that was reduced to moments

    @property
    def sizes(self) -> np.ndarray:
        return np.array([sample.n for sample in self.samples], dtype=float)

    @property
    def labels(self) -> list[Hashable]:
        return [sample.label for sample in self.samples]

    @property
    def has_rows(self) -> bool:
        return all(sample.rows is not None for sample in self.samples)

    @property
    def has_design(self) -> bool:
        """Whether rows have weights, clusters or strata."""
        return not all(sample.design.simple for sample in self.samples)

    def where(self, g: int) -> str:
        """Group `g` (from 0) as a message names it, or nothing if there is one group."""
        return f" in group {self.samples[g].label}" if len(self.samples) > 1 else ""

    @property
    def without_rows(self) -> str:
        """Why there are no rows, as a sentence for an error message."""
        if self.file is None:
            return "This fit holds no raw data."
        return f"{self.file} is large, so this fit kept only its moments."

    def with_rows(self, rows: Sequence[np.ndarray], designs: Sequence[Design] | None = None) -> "Dataset":
        """The same variables and groups with other rows, as in a bootstrap sample. Nothing is checked."""
        parts = zip(self.labels, rows, designs or [Design()] * len(rows))
        samples = tuple(sample_of(label, new, len(new), design) for label, new, design in parts)
        membership = np.repeat(np.arange(len(rows)), [len(new) for new in rows])
        stacked = Rows(np.concatenate(rows), membership, pd.RangeIndex(len(membership)))
        return replace(self, samples=samples, rows=stacked, notes=())

    def resampled(self, generator: np.random.Generator) -> "Dataset":
        """A bootstrap sample: each group's units, drawn with replacement within strata."""
        chosen, designs = zip(*(sample.design.resampled(sample.n, generator) for sample in self.samples))
        return self.with_rows([np.asarray(sample.rows)[own] for sample, own in zip(self.samples, chosen)], designs)

    def without(self, g: int, units: np.ndarray) -> "Dataset":
        """A jackknife sample: these data less some units of group `g`."""
        rows = [np.asarray(sample.rows) for sample in self.samples]
        designs = [sample.design for sample in self.samples]
        kept = ~np.isin(designs[g].units(len(rows[g]))[0], units)
        rows[g] = rows[g][kept]
        designs[g] = designs[g].take(kept)
        return self.with_rows(rows, designs)


def sample_of(label: Hashable, rows: np.ndarray, n_read: int, design: Design | None = None) -> Sample:
    """The moments of raw rows. Any weights are scaled to sum to the count of rows."""
    n = len(rows)
    design = design or Design()
    mean = rows.sum(axis=0) / n
    if design.weights is None and not np.isnan(mean).any():
        products = np.zeros((len(mean), len(mean)))
        step = max(256, _BLOCK_CELLS // max(len(mean), 1))
        for start in range(0, n, step):
            centred = rows[start : start + step] - mean
            products += centred.T @ centred
        return Sample(label, n, n_read, products / (n - 1), mean, rows, design=design)
    seen = ~np.isnan(rows)
    weights = design.relative_weights(n)
    counts = weights @ seen
    mean = weights @ np.where(seen, rows, 0.0) / np.where(counts > 0, counts, 1)
    # Filling holes with the mean and restoring each variance keeps the matrix positive semidefinite.
    centred = np.where(seen, rows - mean, 0.0) * np.sqrt(weights)[:, None] / np.sqrt(np.maximum(counts - 1, 1))
    return Sample(label, n, n_read, centred.T @ centred, mean, rows, design=design)
