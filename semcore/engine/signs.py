"""The signs of latent variables that have no marker: which ones change the fit, and which way the others point."""

import numpy as np

from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal
from semcore.engine.scales import respects, restricted_rows
from semcore.model.pattern import PATH, Pattern
from semcore.model.table import ParameterTable

_CLEAR = 0.3


def reversals(pattern: Pattern) -> np.ndarray:
    """Signs (count, groups, n) that each reverse one latent variable, in one group or in all that share loadings."""
    marked = np.zeros((pattern.n_groups, pattern.n), bool)
    markers = pattern.loading & ~pattern.free & (pattern.stated != 0)
    marked[pattern.group[markers], pattern.j[markers]] = True
    found = []
    for k in pattern.p + np.flatnonzero(~marked[:, pattern.p :].all(axis=0)):
        out = (pattern.kind == PATH) & (pattern.j == k) & pattern.free & pattern.loading
        first_group = pattern.group[pattern.free_rows[pattern.index[out]]]
        shared = (first_group != pattern.group[out]).any()
        for groups in [slice(None)] if shared else [slice(g, g + 1) for g in range(pattern.n_groups)]:
            if not marked[groups, k].any():
                found.append(np.ones(marked.shape))
                found[-1][groups, k] = -1
    return np.array(found).reshape(-1, *marked.shape)


def binding_reversals(table: ParameterTable, pattern: Pattern) -> np.ndarray:
    """Those `reversals` that a fixed value, an equality, a bound or a constraint keeps from fitting alike."""
    signs = reversals(pattern)
    if not len(signs):
        return signs
    held = ~pattern.free & (pattern.stated != 0)
    held[restricted_rows(table)] = True
    leaders = pattern.free_rows[pattern.index[pattern.free]]
    by_row = (pattern.rescaling(one) for one in signs)
    return signs[[(one[held] < 0).any() or (one[pattern.free] != one[leaders]).any() for one in by_row]]


def with_positive_signs(table: ParameterTable, pattern: Pattern, values: np.ndarray) -> np.ndarray:
    """Reverse each latent variable whose first clear loading is negative, with its paths, covariances and mean.

    A sign that the model or a starting value sets is left alone. Signs that the model only ties together are reversed
    together, to suit the first.
    """
    if not (values[pattern.loading] < 0).any():
        return values
    references = _reference_loadings(pattern, values)
    binding = binding_reversals(table, pattern)
    together = binding.prod(axis=0)
    for signs in reversals(pattern):
        groups, latent = np.nonzero(signs < 0)
        r = references.get((groups[0], latent[0]))
        if r is None or values[r] >= 0 or np.isfinite(pattern.given[r]):
            continue
        leads = len(binding) and (signs == binding[0]).all()
        reversed_values = values * pattern.rescaling(together if leads else signs) + 0.0
        if respects(table, pattern, values, reversed_values, []):
            values = reversed_values
    return values


def _reference_loadings(pattern: Pattern, values: np.ndarray) -> dict[tuple[int, int], int]:
    """For each group and latent variable, the row of its first loading that is not near 0 in any group.

    That is the first whose standardized size is at least `_CLEAR` times the largest, or else the nearest to that.
    """
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.abs(diagonal(Implied(pattern, pattern.cells(values[None])).all_cov)[0]))
    found: dict[tuple[int, int], int] = {}
    for k in np.unique(pattern.j[pattern.loading]).tolist():
        rows = np.flatnonzero(pattern.loading & (pattern.j == k))
        indicators = list(dict.fromkeys(pattern.i[rows].tolist()))
        sizes = np.zeros(sd.shape)
        at = pattern.group[rows], pattern.i[rows]
        sizes[at] = np.abs(values[rows]) / np.maximum(sd[at], 1e-300)
        shares = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)).min(axis=0)[indicators]
        chosen = indicators[int(np.argmax(np.minimum(shares, _CLEAR)))]
        found |= {(pattern.group[r], k): r for r in rows[pattern.i[rows] == chosen].tolist()}
    return found
