"""The one place where casewise scores are summed into the meat of a sandwich."""

from collections.abc import Iterable

import numpy as np

from semcore.data.design import Design
from semcore.errors import DataError


def score_products(blocks: Iterable[np.ndarray], n: int, design: Design, centred: bool = False) -> np.ndarray:
    """The estimated covariance matrix of the sum of `n` rows' scores, given in row order as blocks (rows, k).

    For a simple random sample it is the sum of s s', about the scores' mean if `centred`. Weights multiply the scores.
    With clusters or strata, scores are summed within units, centred within strata, and multiplied by m/(m-1) for a
    stratum's m units (Binder 1983).
    """
    if not design.simple:
        return _by_design(blocks, n, design, centred)
    products = total = np.zeros(())
    for scores in blocks:
        products = products + scores.T @ scores
        total = total + scores.sum(axis=0)
    return products - np.outer(total, total / n) if centred else products


def _by_design(blocks: Iterable[np.ndarray], n: int, design: Design, centred: bool) -> np.ndarray:
    weights = design.relative_weights(n)
    unit, stratum = design.units(n)
    totals = np.zeros(())
    first = 0
    for scores in blocks:
        rows = slice(first, first + len(scores))
        totals = totals + _sums(scores * weights[rows, None], unit[rows], len(stratum))
        first = rows.stop
    if centred:
        totals -= np.outer(np.bincount(unit, weights), totals.sum(axis=0) / n)
    if design.clusters is None and design.strata is None:
        return totals.T @ totals
    counts = np.bincount(stratum)
    if counts.min() < 2:
        raise DataError("A stratum has only one cluster, so its variance is unknown. Merge it with another.")
    totals -= (_sums(totals, stratum, len(counts)) / counts[:, None])[stratum]
    return (totals.T * (counts / (counts - 1))[stratum]) @ totals


def _sums(values: np.ndarray, bins: np.ndarray, count: int) -> np.ndarray:
    found = np.zeros((count, values.shape[1]))
    np.add.at(found, bins, values)
    return found
