"""Moments and extreme values, gathered from one block of rows after another."""

from collections.abc import Hashable, Sequence

import numpy as np

from semcore.data import codes
from semcore.data.checks import check_count, check_extremes
from semcore.data.dataset import Sample


class RunningMoments:
    """The means and covariances of one group's complete rows.

    Each block is centred on its own mean, and merged by the update of Chan, Golub & LeVeque (1983): with d the
    difference of the means, the sums of products add, plus d d' n1 n2 / (n1 + n2). Rows are measured from the first
    one, so that d keeps its digits when a mean is far larger than the spread.
    """

    def __init__(self, p: int) -> None:
        self.n = self.n_read = 0
        self.origin = np.zeros(p)
        self.mean = np.zeros(p)
        self.products = np.zeros((p, p))
        self.read_range = np.full((2, p), np.nan)
        self.used_range = np.full((2, p), np.nan)

    def add(self, rows: np.ndarray) -> None:
        self.n_read += len(rows)
        ends = codes.extremes(rows)
        self.read_range = codes.extremes(np.concatenate([self.read_range, ends]))
        if (incomplete := np.isnan(rows).any(axis=1)).any():
            if incomplete.all():
                return
            rows = rows[~incomplete]
            ends = codes.extremes(rows)
        self.used_range = codes.extremes(np.concatenate([self.used_range, ends]))
        if not self.n:
            self.origin = rows[0].copy()
        total = self.n + len(rows)
        with np.errstate(invalid="ignore", over="ignore"):  # infinite values are refused by `sample`
            centred = rows - self.origin
            mean = centred.mean(axis=0)
            centred -= mean
            step = mean - self.mean
            self.products += centred.T @ centred + np.outer(step, step) * (self.n * len(rows) / total)
            self.mean += step * (len(rows) / total)
        self.n = total

    def sample(self, label: Hashable, names: Sequence[str], where: str) -> Sample:
        check_count(self.n_read, self.n, self.read_range, names, where)
        check_extremes(self.read_range, self.used_range, names, where)
        return Sample(label, self.n, self.n_read, self.products / (self.n - 1), self.origin + self.mean)


class RunningTails:
    """Each column's lowest and highest distinct values with their counts, which is all that the code check needs."""

    def __init__(self, p: int) -> None:
        self.distinct = [np.empty(0)] * p
        self.counts = [np.empty(0, int)] * p

    def add(self, rows: np.ndarray) -> None:
        for j, (column, known) in enumerate(zip(rows.T, self.distinct)):
            full = len(known) == 2 * codes.TAIL
            outer = (column <= known[codes.TAIL - 1]) | (column >= known[codes.TAIL]) if full else ~np.isnan(column)
            new, counts = np.unique(column[outer], return_counts=True)
            distinct, places = np.unique(np.concatenate([known, new]), return_inverse=True)
            totals = np.bincount(places, np.concatenate([self.counts[j], counts])).astype(int)
            self.distinct[j] = codes.tails(distinct)
            self.counts[j] = codes.tails(totals)

    def notes(self, names: Sequence[str]) -> list[str]:
        return [note for column in zip(names, self.distinct, self.counts) for note in codes.code_warning(*column)]
