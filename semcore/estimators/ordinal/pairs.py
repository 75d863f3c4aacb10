"""The likelihood of each pair's correlation, with both margins held at their estimates (Olsson 1979).

Pairs of one kind are worked together. Ordinal pairs without covariates need only their two-way tables.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from semcore import limits
from semcore.estimators.ordinal import bivariate_normal as normal
from semcore.estimators.ordinal.margins import Margin, OrdinalMargin, Two, chunks, continuous_slopes

_ELEMENTS = 30_000  # pairs times rows in one array
_UNDERFLOW = 1e-290


class Pairs(ABC):
    """The pairs (first[k], second[k]) of some margins."""

    largest = 0.999  # of a correlation, as in lavaan

    def __init__(self, margins: Sequence[Margin], first: np.ndarray, second: np.ndarray) -> None:
        self.margins = margins
        self.first = first
        self.second = second

    @abstractmethod
    def slope(self, rho: np.ndarray, which: np.ndarray) -> Two:
        """For some pairs: the sum of the rows' scores for the correlation, and of their squares."""

    @abstractmethod
    def cross_information(self, rho: np.ndarray, columns: Sequence[np.ndarray], width: int) -> np.ndarray:
        """The sum over rows of the score for the correlation times those for the margins (pairs, width)."""

    @abstractmethod
    def scores(self, rho: np.ndarray) -> Callable[[slice], np.ndarray]:
        """A function that gives some rows' scores for the correlations (pairs, rows)."""

    def estimate(self, start: np.ndarray) -> np.ndarray:
        """The roots of the scores, by secant steps inside a bracket, with bisection where those are slow."""
        rho = np.clip(start, -0.95, 0.95)
        which = np.arange(len(start))
        low = np.full(len(rho), -self.largest)
        high = np.full(len(rho), self.largest)
        moves = np.full((2, len(rho)), 4.0)  # the last step, and the one before it
        before = np.zeros(len(rho))  # the last slope
        for iteration in range(200):
            here = rho[which]
            slope, squares = self.slope(here, which)
            rising = (slope > 0) | (slope == 0) & (squares == 0) & (here > 0)  # a flat end belongs to its boundary
            low = np.where(rising, here, low)
            high = np.where(rising, high, here)
            step = slope / squares if iteration == 0 else slope * moves[0] / (before - slope)
            useful = (low <= here + step) & (here + step <= high) & (np.abs(step) < np.abs(moves[1]) / 2)
            useful &= (np.abs(step) > 1e-7) | (slope * slope < 1e-10 * squares)
            step = np.where(useful, step, (low + high) / 2 - here)
            rho[which] = here + step
            tolerance = np.where(useful & (iteration > 0), 1e-7, 1e-9)  # a secant step's error is far smaller
            going = np.abs(step) > tolerance
            if not going.any():
                break
            which = which[going]
            low = low[going]
            high = high[going]
            before = slope[going]
            moves = np.array([step, moves[0]])[:, going]
        return np.where(np.abs(rho) > self.largest - 1e-8, np.sign(rho) * self.largest, rho)


def _cell_scores(change: np.ndarray, probability: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """A cell too improbable to compute with pushes the correlation back towards zero."""
    return np.where(probability > _UNDERFLOW, change / probability, -np.sign(rho) * 1e3 / (1 - rho * rho))


class TablePairs(Pairs):
    """Ordinal pairs whose `tables` (pairs, categories of the first, of the second) have one shape."""

    margins: Sequence[OrdinalMargin]

    def __init__(self, margins: Sequence[Margin], first: np.ndarray, second: np.ndarray, tables: np.ndarray) -> None:
        super().__init__(margins, first, second)
        self.tables = self.counts = tables
        self.h, self.k = (self._each(side, lambda margin: margin.cuts) for side in (first, second))

    def _each(self, side: np.ndarray, function: Callable[[OrdinalMargin], np.ndarray]) -> np.ndarray:
        members, place = np.unique(side, return_inverse=True)
        return np.array([function(self.margins[j]) for j in members])[place]

    def _cells(self, rho: np.ndarray, which: np.ndarray | slice) -> Two:
        """Each cell's probability and score."""
        h = self.h[which, :, None]
        k = self.k[which, None, :]
        rho = rho[:, None, None]
        excess, heights = np.zeros((2, len(h), h.shape[1], k.shape[2]))
        excess[:, 1:-1, 1:-1] = normal.excess(h[:, 1:-1], k[..., 1:-1], rho)
        heights[:, 1:-1, 1:-1] = normal.density(h[:, 1:-1], k[..., 1:-1], rho)
        rough, change = (np.diff(np.diff(corners, axis=1), axis=2) for corners in (excess, heights))
        used = self.counts[which] > 0
        limits = ((h[:, :-1], h[:, 1:]), (k[..., :-1], k[..., 1:]))
        rough += normal.interval(*limits[0]) * normal.interval(*limits[1])
        probability = normal.refined(np.where(used, rough, 1.0), *limits, rho)
        return probability, _cell_scores(change, probability, rho) * used

    def slope(self, rho: np.ndarray, which: np.ndarray) -> Two:
        scores = self._cells(rho, which)[1]
        weighted = self.counts[which] * scores
        return weighted.sum(axis=(1, 2)), (weighted * scores).sum(axis=(1, 2))

    def estimate(self, start: np.ndarray) -> np.ndarray:
        """As in lavaan, a 2 by 2 table with one empty cell has half a case moved into it, keeping its margins."""
        limits.check_memory(7 * self.tables.size, f"{len(start):,} two-way tables", "Use fewer items or categories.")
        if self.tables.shape[1:] == (2, 2):
            empty = self.tables == 0
            pattern = np.array([[0.5, -0.5], [-0.5, 0.5]])
            direction = np.sign((empty * pattern).sum(axis=(1, 2))) * (empty.sum(axis=(1, 2)) == 1)
            self.counts = self.tables + direction[:, None, None] * pattern
        found = super().estimate(start)
        self.counts = self.tables
        return found

    def cross_information(self, rho: np.ndarray, columns: Sequence[np.ndarray], width: int) -> np.ndarray:
        probability, scores = self._cells(rho, slice(None))
        weights = self.tables * scores / np.maximum(probability, _UNDERFLOW)
        found = np.zeros((len(rho), width))
        sides = (self.first, self.h, self.k, weights), (self.second, self.k, self.h, weights.swapaxes(1, 2))
        for side, own, other, weight in sides:
            edges = normal.edge(own[:, 1:-1, None], other[:, None, :-1], other[:, None, 1:], rho[:, None, None])
            places = np.array([columns[j] for j in side])
            np.put_along_axis(found, places, -(np.diff(weight, axis=1) * edges).sum(axis=2), axis=1)
        return found

    def scores(self, rho: np.ndarray) -> Callable[[slice], np.ndarray]:
        padded = np.pad(self._cells(rho, slice(None))[1], ((0, 0), (0, 1), (0, 1)))  # zero for a missing value
        starts = np.arange(len(padded))[:, None] * padded[0].size

        def of(rows: slice) -> np.ndarray:
            cells = self._each(self.first, lambda margin: margin.codes(rows) * padded.shape[2])
            cells += self._each(self.second, lambda margin: margin.codes(rows))
            cells += starts
            return padded.take(cells)

        return of


class RowPairs(Pairs):
    """Pairs whose likelihood differs from row to row. `a` and `b` are the two margins' positions (pairs, rows)."""

    @abstractmethod
    def score(self, a: Two, b: Two, rho: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def channel_slopes(self, a: Two, b: Two, rho: np.ndarray) -> tuple[Two, Two]:
        """The derivatives of each row's log-likelihood for the channels of both margins."""

    def _chunks(self, pairs: int) -> Iterator[slice]:
        return chunks(len(self.margins[0].values), max(_ELEMENTS // pairs, 100))

    def _positions(self, rows: slice, which: np.ndarray | slice) -> tuple[Two, Two, np.ndarray]:
        members, places = np.unique(np.append(self.first[which], self.second[which]), return_inverse=True)
        one, two = np.array([self.margins[j].position(rows) for j in members]).swapaxes(0, 1)
        seen = np.array([self.margins[j].seen(rows) for j in members])
        i, j = places.reshape(2, -1)
        return (one[i], two[i]), (one[j], two[j]), seen[i] & seen[j]

    def _scores(self, rho: np.ndarray, rows: slice, which: np.ndarray | slice) -> np.ndarray:
        a, b, seen = self._positions(rows, which)
        return self.score(a, b, rho[:, None]) * seen

    def slope(self, rho: np.ndarray, which: np.ndarray) -> Two:
        total, squares = np.zeros((2, len(rho)))
        for rows in self._chunks(len(rho)):
            scores = self._scores(rho, rows, which)
            total += scores.sum(axis=1)
            squares += (scores * scores).sum(axis=1)
        return total, squares

    def cross_information(self, rho: np.ndarray, columns: Sequence[np.ndarray], width: int) -> np.ndarray:
        found = np.zeros((len(rho), width))
        for rows in self._chunks(len(rho)):
            a, b, seen = self._positions(rows, slice(None))
            scores = self.score(a, b, rho[:, None]) * seen
            for side, slopes in zip((self.first, self.second), self.channel_slopes(a, b, rho[:, None])):
                for j in np.unique(side):
                    own = np.flatnonzero(side == j)
                    for slope, channel in zip(slopes, self.margins[j].channels(rows)):
                        found[own[:, None], columns[j]] += (scores[own] * slope[own]) @ channel
        return found

    def scores(self, rho: np.ndarray) -> Callable[[slice], np.ndarray]:
        return lambda rows: self._scores(rho, rows, slice(None))


class ProbitPairs(RowPairs):
    """Two ordinal items with covariates."""

    def score(self, a: Two, b: Two, rho: np.ndarray) -> np.ndarray:
        low, high = (normal.density(h, b[1], rho) - normal.density(h, b[0], rho) for h in a)
        return _cell_scores(high - low, normal.rectangle(a, b, rho), rho)

    def channel_slopes(self, a: Two, b: Two, rho: np.ndarray) -> tuple[Two, Two]:
        probability = np.maximum(normal.rectangle(a, b, rho), _UNDERFLOW)

        def slopes(own: Two, other: Two) -> Two:
            return -normal.edge(own[0], *other, rho) / probability, normal.edge(own[1], *other, rho) / probability

        return slopes(a, b), slopes(b, a)


class PolyserialPairs(RowPairs):
    """A continuous variable, and then an ordinal item (Olsson, Drasgow & Dorans 1982)."""

    @staticmethod
    def _limit_slopes(z: np.ndarray, limits: Two, rho: np.ndarray) -> Two:
        root = np.sqrt(1 - rho * rho)
        _, low, high = normal.interval_slopes((limits[0] - rho * z) / root, (limits[1] - rho * z) / root)
        return low / root, high / root

    def score(self, a: Two, b: Two, rho: np.ndarray) -> np.ndarray:
        low, high = self._limit_slopes(a[0], b, rho)
        return (low * (rho * b[0] - a[0]) + high * (rho * b[1] - a[0])) / (1 - rho * rho)

    def channel_slopes(self, a: Two, b: Two, rho: np.ndarray) -> tuple[Two, Two]:
        low, high = self._limit_slopes(a[0], b, rho)
        return continuous_slopes(-a[0] - rho * (low + high), *a), (low, high)


class PearsonPairs(RowPairs):
    """Two continuous variables. With complete rows the estimate is the product-moment correlation."""

    largest = 1 - 1e-8

    def score(self, a: Two, b: Two, rho: np.ndarray) -> np.ndarray:
        rest = 1 - rho * rho
        return rho / rest + (a[0] - rho * b[0]) * (b[0] - rho * a[0]) / (rest * rest)

    def channel_slopes(self, a: Two, b: Two, rho: np.ndarray) -> tuple[Two, Two]:
        rest = 1 - rho * rho
        return continuous_slopes((rho * b[0] - a[0]) / rest, *a), continuous_slopes((rho * a[0] - b[0]) / rest, *b)
