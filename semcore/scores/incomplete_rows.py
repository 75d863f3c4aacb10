"""Rows grouped by the variables that they have, and their holes filled by regression."""

from collections.abc import Iterator

import numpy as np

from semcore.engine.missing_patterns import missing_patterns, padded_inverse, pattern_members


def by_pattern(seen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row of a boolean matrix, and the numbers of the rows that equal it."""
    if not len(seen):
        return
    if (seen == seen[0]).all():
        yield seen[0], np.arange(len(seen))
        return
    patterns, which = missing_patterns(seen)
    yield from zip(patterns, pattern_members(which))


def filling(cov: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """F such that F x is a centred row with each hole, set to 0 in x, replaced by its regression on the rest."""
    return np.eye(len(cov)) if seen.all() else cov @ padded_inverse(cov, seen)[0]


def completed(centred: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Centred rows with their holes filled. An empty row stays NaN."""
    found = centred.copy()
    for seen, members in by_pattern(~np.isnan(centred)):
        if seen.any() and not seen.all():
            found[members] = np.nan_to_num(centred[members]) @ filling(cov, seen).T
    return found
