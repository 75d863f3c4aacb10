"""Rows sorted by which of their values are missing."""

import numpy as np

from semcore.engine.linalg import diagonal, inverse_definite, outer


def missing_patterns(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a boolean matrix, and which of them each row is."""
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    return seen[first], which


def pattern_members(which: np.ndarray) -> list[np.ndarray]:
    """The numbers of the rows that have each pattern, given each row's pattern."""
    return np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])


def padded_inverse(cov: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse and log determinant of the part of `cov` that each pattern sees, padded with zeros."""
    both = outer(seen, seen)
    part = cov * both
    diagonal(part)[...] += ~seen
    weight, logdet = inverse_definite(part)
    return weight * both, logdet
