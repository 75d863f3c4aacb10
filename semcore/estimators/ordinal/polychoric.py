"""Thresholds, probit slopes and polychoric correlations, with their asymptotic covariances (Muthén 1984).

Each variable's margin is estimated first, and then each pair's correlation with the margins held fixed. A row's
influence on the estimates is B^-1 times its scores, where B is the block triangular matrix of summed products of
scores, and the asymptotic covariances are the summed products of the influences. Rows are worked in chunks.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from semcore import limits
from semcore.errors import DataError, listing
from semcore.estimators.ordinal.margins import ContinuousMargin, Margin, OrdinalMargin, chunks
from semcore.estimators.ordinal.pairs import Pairs, PearsonPairs, PolyserialPairs, ProbitPairs, TablePairs

_NEAR_ONE = 0.99
_ELEMENTS = 250_000  # statistics times rows in one array
_FEWER = "Use fewer variables or categories."


class OrdinalStatistics:
    """The estimates for p variables and q covariates. An ordinal item's response has residual variance 1.

    `vector` holds the thresholds, item by item; the continuous variables' intercepts; the slopes, variable by
    variable; the continuous variables' residual variances (divisor N); and the lower triangle of `cov` by rows,
    without its diagonal. The asymptotic covariances are computed on first use.
    """

    def __init__(
        self, rows: np.ndarray, levels: Sequence[int], covariates: np.ndarray, names: Sequence[str], where: str
    ) -> None:
        limits.check_memory(max(6 * len(names) ** 2, sum(levels) ** 2), f"the pairs of {len(names):,} items", _FEWER)
        self.n = len(rows)
        self.names = tuple(names)
        self.levels = np.array(levels, dtype=int)
        self._where = where
        self._margins: list[Margin] = [
            OrdinalMargin(values, count, covariates, name) if count else ContinuousMargin(values, covariates, name)
            for values, count, name in zip(rows.T, self.levels.tolist(), (name + where for name in names))
        ]
        self._place_margins(covariates.shape[1])
        self._i, self._j = i, j = np.tril_indices(len(names), -1)
        self.pair_counts, start = _rough_correlations(rows)  # (p, p): the rows that have both variables
        if (apart := np.flatnonzero(self.pair_counts[i, j] < 2)).size:
            raise DataError(
                f"Fewer than two rows have both {self._pair(int(apart[0]), 'and')}{where}. Remove one of them."
            )
        self._sets = list(self._pair_sets(rows, conditional=covariates.size > 0))
        self._rho = np.zeros(len(i))
        with np.errstate(all="ignore"):
            for places, pairs in self._sets:
                self._rho[places] = pairs.estimate(start[i[places], j[places]])
        self.correlations = np.eye(len(names))
        self.correlations[i, j] = self.correlations[j, i] = self._rho
        self.cov = self.correlations * np.sqrt(np.outer(self.variances, self.variances))
        self.vector = np.concatenate([self._univariate, self.cov[i, j]])

    def _place_margins(self, q: int) -> None:
        """Where each margin's parameters are in `vector`, and those parameters by kind."""
        cuts = np.maximum(self.levels - 1, 0)
        continuous = self.levels == 0
        sizes = np.concatenate([cuts, continuous, np.full(len(cuts), q), continuous])
        parts = np.split(np.arange(sizes.sum()), np.cumsum(sizes)[:-1])
        self._columns = [np.concatenate(parts[j :: len(cuts)]) for j in range(len(cuts))]
        self._univariate = found = np.zeros(sizes.sum())
        for columns, margin in zip(self._columns, self._margins):
            found[columns] = margin.parameters
        ends = np.cumsum(sizes.reshape(4, -1).sum(axis=1))
        self.thresholds = [found[part] for part in parts[: len(cuts)]]  # empty for a continuous variable
        self.intercepts = np.zeros(len(cuts))
        self.variances = np.ones(len(cuts))
        self.intercepts[continuous] = found[ends[0] : ends[1]]
        self.variances[continuous] = found[ends[2] :]
        self.slopes = found[ends[1] : ends[2]].reshape(len(cuts), q)

    def _pair_sets(self, rows: np.ndarray, conditional: bool) -> Iterator[tuple[np.ndarray, Pairs]]:
        """Pairs that can be worked together, with their places in the triangle."""
        levels, margins = self.levels, self._margins
        swapped = levels[self._i] > levels[self._j]
        first = np.where(swapped, self._j, self._i)
        second = np.where(swapped, self._i, self._j)
        a, b = levels[first], levels[second]
        for kind, chosen in ((PearsonPairs, b == 0), (PolyserialPairs, (a == 0) & (b > 0))):
            if chosen.any():
                yield np.flatnonzero(chosen), kind(margins, first[chosen], second[chosen])
        if not a.any():
            return
        if conditional:
            yield np.flatnonzero(a), ProbitPairs(margins, first[a > 0], second[a > 0])
            return
        counts = _joint_counts(rows, levels)
        starts = np.cumsum(levels) - levels
        for height, width in sorted(set(zip(a[a > 0].tolist(), b[a > 0].tolist()))):
            chosen = np.flatnonzero((a == height) & (b == width))
            down = starts[first[chosen], None] + np.arange(height)
            across = starts[second[chosen], None] + np.arange(width)
            yield chosen, TablePairs(margins, first[chosen], second[chosen], counts[down[..., None], across[:, None]])

    def _pair(self, place: int, joint: str) -> str:
        return f"{self.names[self._j[place]]} {joint} {self.names[self._i[place]]}"

    def notes(self) -> list[str]:
        """A warning that names the pairs whose correlation is near 1 or -1."""
        near = np.flatnonzero(np.abs(self._rho) > _NEAR_ONE)
        if not near.size:
            return []
        pairs = listing(f"{self._pair(k, 'with')} ({self._rho[k]:.3f})" for k in near.tolist()) + self._where
        return [
            f"The correlation of {pairs} is nearly perfect, so its standard error and any test that uses it "
            "are unreliable. The variables may be redundant or their table sparse: drop one, or merge rare categories."
        ]

    @cached_property
    def gamma(self) -> np.ndarray:
        """N times the asymptotic covariances of `vector`."""
        return self.asymptotic()

    @limits.within_memory
    def asymptotic(self, correlations: bool = False, diagonal: bool = False) -> np.ndarray:
        """`gamma`, or only its `diagonal`. With `correlations`, the triangle is that of `correlations`, not `cov`."""
        m, k = len(self._univariate), len(self._rho)
        limits.check_memory(5 * k * m + (0 if diagonal else 3 * k * k), f"the errors of {k:,} correlations", _FEWER)
        with np.errstate(all="ignore"):
            margins, mixed, pairs = self._score_products(diagonal)
            information = pairs if diagonal else pairs.diagonal()
            cross = np.zeros((len(self._rho), m))
            inverse = np.zeros((m, m))
            for places, members in self._sets:
                cross[places] = members.cross_information(self._rho[places], self._columns, m)
        for columns, margin in zip(self._columns, self._margins):
            block = np.ix_(columns, columns)
            inverse[block] = _inverse_information(margins[block], margin.name)
        # Where the likelihood is flat, as a sparse table's may be up to the boundary, the standard error is set to 1.
        flat = (information < 1e-12) | (np.abs(self._rho) == Pairs.largest) & (information < 1)
        sd = np.ones(len(self.levels)) if correlations else np.sqrt(self.variances)
        stretch = sd[self._i] * sd[self._j]
        own = np.where(flat, 0, stretch / np.where(flat, 1, information))
        through = -own[:, None] * cross
        if not correlations:
            for j in np.flatnonzero(self.levels == 0):
                has = (self._i == j) | (self._j == j)
                through[has, self._columns[j][-1]] += self._rho[has] * stretch[has] / (2 * self.variances[j])
        # A pair's influence is `own` times its score, plus `through` times the margins' influences.
        margins = inverse @ margins @ inverse
        mixed = own[:, None] * mixed @ inverse
        between = mixed + through @ margins
        among = own**2 * information + ((mixed + between) * through).sum(axis=1)
        flat |= among < 1e-10 * own**2 * information  # in a tiny table, no row may have any influence
        if diagonal:
            return self.n * np.concatenate([margins.diagonal(), among + flat * stretch**2])
        half = (mixed + between) @ through.T / 2
        pairs *= np.outer(own, own)
        pairs += half
        pairs += half.T
        pairs[flat, flat] += stretch[flat] ** 2
        return self.n * np.block([[margins, between.T], [between, pairs]])

    def _score_products(self, diagonal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Summed over rows: margins by margins, pairs by margins, and pairs by pairs (or only their squares)."""
        m, k = len(self._univariate), len(self._rho)
        margins = np.zeros((m, m))
        mixed = np.zeros((k, m))
        pairs = np.zeros(k if diagonal else (k, k))
        scorers = [(places, members.scores(self._rho[places])) for places, members in self._sets]
        size = max(_ELEMENTS // (m + k), 500)
        for rows in chunks(self.n, size):
            count = min(size, self.n - rows.start)
            single, double = np.split(np.empty((m + k, count)), [m])
            for columns, margin in zip(self._columns, self._margins):
                single[columns] = margin.scores(rows).T
            for places, scores in scorers:
                double[places] = scores(rows)
            margins += single @ single.T
            mixed += double @ single.T
            pairs += np.einsum("kn,kn->k", double, double) if diagonal else double @ double.T
        return margins, mixed, pairs


def _inverse_information(products: np.ndarray, name: str) -> np.ndarray:
    root = np.sqrt(products.diagonal())
    scale = np.outer(root, root)
    if not root.all() or np.linalg.eigvalsh(products / scale)[0] < 1e-13:
        raise DataError(
            f"The statistics of {name} have no asymptotic covariances: it has too few distinct values or rows. "
            "If it has two values, name it in ordered=."
        )
    return np.linalg.inv(products / scale) / scale


def _joint_counts(rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How many rows are in each two categories, of any items: all two-way tables as blocks of one matrix."""
    item = np.repeat(np.arange(len(levels)), levels)
    category = np.arange(len(item)) - (np.cumsum(levels) - levels)[item]
    counts = np.zeros((len(item), len(item)))
    for part in chunks(len(rows), max(_ELEMENTS // len(item), 500)):
        member = (rows[part].T[item] == category[:, None]).astype(np.float32)
        counts += member @ member.T
    return counts


def _rough_correlations(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of rows for each pair, and product-moment correlations to start from."""
    parts = list(chunks(len(rows)))
    counts, products = np.zeros((2, rows.shape[1], rows.shape[1]))
    for part in parts:
        seen = (~np.isnan(rows[part])).astype(float)
        counts += seen.T @ seen
    mean = np.sum([np.nansum(rows[part], axis=0) for part in parts], axis=0) / counts.diagonal()
    for part in parts:
        centred = np.nan_to_num(rows[part] - mean)
        products += centred.T @ centred
    products /= np.maximum(counts, 1)
    return counts.astype(int), products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))


@limits.within_memory
def ordinal_statistics(
    rows: np.ndarray,
    levels: Sequence[int],
    covariates: np.ndarray | None = None,
    names: Sequence[str] | None = None,
    where: str = "",
) -> OrdinalStatistics:
    """From `rows` (N, p), where `levels[j]` counts an item's categories, coded 0, 1, ..., or is 0 if j is continuous.

    Where `rows` has NaN, each margin and pair uses the rows that it has. `covariates` (N, q) must be complete.
    `names` and `where` (" in group 2") are for messages.
    """
    rows = np.asarray(rows, dtype=float)
    covariates = np.empty((len(rows), 0)) if covariates is None else np.asarray(covariates, dtype=float)
    names = names or [f"variable {j + 1}" for j in range(rows.shape[1])]
    return OrdinalStatistics(rows, levels, covariates, names, where)
