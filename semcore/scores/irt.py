"""Loadings and thresholds as the discriminations and difficulties of item response theory."""

import numpy as np

from semcore.engine.implied import Implied
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable
from semcore.scores.traits import threshold_rows


class ItemParameters:
    """P(response > category c) = Phi(a (T - b_c)), for traits T standardized in the first group.

    With error SD s, a = loading sd(T) / s and b = (threshold - mean) / (loading sd(T)), where the mean is the
    response's when its predictors are at the first group's means. An item with several traits has an a for each, and
    its b is over the SD of its whole common part.
    """

    def __init__(self, table: ParameterTable, pattern: Pattern) -> None:
        self.pattern = pattern
        self.names: list[tuple[str, str, str, int]] = []  # item, parameter, trait or threshold, group
        self._items: list[tuple[int, int, np.ndarray, list[int]]] = []
        acting = (pattern.j >= pattern.p) & (pattern.j < pattern.n) & (pattern.free | (pattern.given != 0))
        acting &= np.array([row.op in ("=~", "~") for row in table.parameters])
        for g in range(table.n_groups):
            for j, cuts in threshold_rows(table, g).items():
                if len(traits := pattern.j[acting & (pattern.i == j) & (pattern.group == g)]):
                    self._items.append((g, j, traits, cuts))
                    self.names += [(table.observed[j], "discrimination", table.variables[k], g + 1) for k in traits]
                    self.names += [(table.observed[j], "difficulty", table.parameters[r].rhs, g + 1) for r in cuts]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """One column for each of `names`, from values by row (batch, rows)."""
        pattern = self.pattern
        columns = []
        implied = Implied(pattern, pattern.cells(values))
        with np.errstate(all="ignore"):
            for g, j, traits, cuts in self._items:
                paths = implied.paths[:, g, j]
                cov = implied.all_cov[:, 0, traits[:, None], traits]
                loadings = paths[:, pattern.column[traits]]
                scaled = loadings * np.sqrt(cov.diagonal(axis1=1, axis2=2))
                mean = implied.intercepts[:, g, j] + (paths * implied.all_mean[:, 0, pattern.sources]).sum(axis=1)
                common = scaled[:, 0] if len(traits) == 1 else np.einsum("bk,bkl,bl->b", loadings, cov, loadings) ** 0.5
                columns.append(scaled / np.sqrt(implied.error_cov[:, g, j, j, None]))
                columns.append((values[:, cuts] - mean[:, None]) / common[:, None])
        return np.hstack(columns)
