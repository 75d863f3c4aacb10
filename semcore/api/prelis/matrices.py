"""The matrices that PRELIS computes from raw data, with N times their asymptotic covariances."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from semcore import limits
from semcore.data.checks import check_rows
from semcore.errors import DataError, listing
from semcore.estimators.moments.gamma import empirical_gamma
from semcore.estimators.ordinal.polychoric import OrdinalStatistics, ordinal_statistics


class InputMatrices:
    """Where `rows` has NaN, each pair of variables uses the rows that have both."""

    def __init__(self, rows: np.ndarray, names: Sequence[str], ordinal: Sequence[bool]) -> None:
        if len(rows) < 2:
            raise DataError(f"Only {len(rows)} cases are complete, which is too few. Try TR=PA, or drop variables.")
        check_rows(rows, rows, names, {}, "")
        self.rows = rows
        self.names = list(names)
        self.ordinal = np.array(ordinal, dtype=bool)
        self._seen = (~np.isnan(rows)).astype(float)
        self.counts = self._seen.T @ self._seen
        if self.counts.min() < 2:
            i, j = np.unravel_index(self.counts.argmin(), self.counts.shape)
            raise DataError(f"Fewer than two cases have both {names[i]} and {names[j]}. Drop one of them with SD.")
        self.mean = np.nanmean(rows, axis=0)
        self.sd = np.nanstd(rows, axis=0, ddof=1)

    @cached_property
    def _products(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the sum of products about the pair's means, and the first variable's sum of squares."""
        centred = np.nan_to_num(self.rows - self.mean)
        sums = centred.T @ self._seen
        return centred.T @ centred - sums * sums.T / self.counts, (centred**2).T @ self._seen - sums**2 / self.counts

    @cached_property
    def polychoric(self) -> OrdinalStatistics:
        coded = self.rows.copy()
        levels = np.zeros(len(self.names), dtype=int)
        for j in np.flatnonzero(self.ordinal):
            seen = ~np.isnan(coded[:, j])
            categories, coded[seen, j] = np.unique(coded[seen, j], return_inverse=True)
            levels[j] = len(categories)
            limits.check(len(categories), limits.CATEGORIES, f"categories of the ordinal {self.names[j]}")
        return ordinal_statistics(coded, levels.tolist(), names=self.names)

    def matrix(self, kind: str) -> np.ndarray:
        """Covariances (CM), correlations (KM or PM), moments about zero (MM), or those with a constant last (AM)."""
        if self.ordinal.any() and kind in ("KM", "PM"):
            return self.polychoric.correlations
        if self.ordinal.any():
            raise DataError(
                f"MA={kind} is not supported for ordinal variables, as {listing(np.array(self.names)[self.ordinal])} "
                "are (an undeclared variable with at most 15 values is ordinal). Add CO ALL to analyse their codes as "
                "numbers, or ask for polychoric correlations with MA=PM."
            )
        products, squares = self._products
        if kind == "CM":
            return products / (self.counts - 1)
        if kind in ("KM", "PM"):
            if (squares <= 1e-12 * squares.diagonal()[:, None]).any():
                raise DataError("A variable is constant among the cases that it shares with another. Use TR=LI.")
            return products / np.sqrt(squares * squares.T)
        filled = np.nan_to_num(self.rows)
        moments = filled.T @ filled / self.counts
        return moments if kind == "MM" else np.block([[moments, self.mean[:, None]], [self.mean, 1.0]])

    def acov(self, kind: str, diagonal: bool) -> np.ndarray:
        """Of the lower triangle by rows. The diagonal of a correlation matrix has none, and gets zeros."""
        if kind not in ("CM", "KM", "PM") or not self._seen.all():
            raise DataError("Asymptotic covariances need MA=CM, KM or PM, and listwise deletion (TR=LI).")
        i, j = np.tril_indices(len(self.names))
        limits.check(len(i) * (len(i) + 1) // 2, 25 * limits.REPEAT, "asymptotic covariances")
        if kind == "CM":
            found = empirical_gamma(self.rows, means=False)
        elif self.ordinal.any():
            found = np.zeros((len(i), len(i)))
            pairs = np.flatnonzero(i != j)
            if len(pairs):
                whole = self.polychoric.asymptotic(correlations=True)  # the correlations come last
                found[np.ix_(pairs, pairs)] = whole[-len(pairs) :, -len(pairs) :]
        else:
            found = _of_correlations((self.rows - self.mean) / self.sd)
        return found.diagonal().copy() if diagonal else found


def _of_correlations(standardized: np.ndarray) -> np.ndarray:
    """By the delta method: at unit variances, d r_ij = d s_ij - r_ij (d s_ii + d s_jj) / 2."""
    n, p = standardized.shape
    rows = standardized * np.sqrt(n / (n - 1))
    i, j = np.tril_indices(p)
    halves = (rows.T @ rows / n)[i, j, None] / 2
    variances = np.flatnonzero(i == j)
    found = empirical_gamma(rows, means=False)
    for _ in range(2):
        found = (found - halves * (found[variances[i]] + found[variances[j]])).T
    found[variances] = found[:, variances] = 0
    return found
