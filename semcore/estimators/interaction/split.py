"""A model of products, split into its measurement model and its structure."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from semcore.estimators.interaction.system import System
from semcore.model.derived import observed_products, restrictions_within
from semcore.model.path_model import reach_of
from semcore.model.pattern import COV, MEAN, PATH
from semcore.model.table import Parameter, ParameterTable


class Split:
    """A model's rows sorted into measurement and structure.

    The structural variables are those that are not indicators, those in a product or its equation, and all that have
    an effect on one of these. An *anchor* is a fixed variance or intercept of a structural latent variable that sets
    its scale or origin, because its indicators do not.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.table = system.table
        pattern = system.pattern
        inside = np.ones(pattern.n + 1, bool)
        inside[pattern.i[pattern.loading & system.present]] = False
        inside[system.pairs] = True
        inside[pattern.i[system.is_product]] = True
        inside[-1] = False
        inside[:-1] |= system.reach[inside[:-1]].any(axis=0)
        self.variables = np.flatnonzero(inside)
        self.names = tuple(self.table.variables[v] for v in self.variables)
        is_cov = pattern.kind == COV
        self.structural = inside[pattern.i] & (inside[pattern.j] | ~is_cov)
        self.mixed = is_cov & (inside[pattern.i] != inside[pattern.j]) & system.present
        self.measured = np.flatnonzero(~self.structural)
        self.anchors = self._anchors(COV) + self._anchors(MEAN)

    def _anchors(self, kind: int) -> list[int]:
        system = self.system
        pattern = self.system.pattern
        leaders = self.table.leaders
        own = (pattern.kind == kind) & self.structural & (pattern.i >= pattern.p)
        own &= (pattern.i == pattern.j) | (kind == MEAN)
        dependent = system.dependent
        outside = np.append(np.arange(pattern.n) < pattern.p, False)
        found: list[int] = []
        settled: dict[int, int] = {}  # loadings or intercepts whose values are already determined, by leader

        def setters(r: int) -> list[int]:
            if kind == COV:
                rows = (pattern.kind == PATH) & (pattern.j == pattern.i[r]) & system.present
            else:
                below = np.append(self._measurement_reach[:, pattern.i[r]], False) & outside
                rows = (pattern.kind == MEAN) & below[pattern.i]
            return np.flatnonzero(rows & ~self.structural & (pattern.group == pattern.group[r])).tolist()

        by_row = {r: setters(r) for r in np.flatnonzero(own).tolist()}
        marked = {r for r, rows in by_row.items() if not pattern.free[rows].all()}
        for r in sorted(
            by_row, key=lambda r: (r not in marked, pattern.free[r], pattern.group[r], dependent[pattern.i[r]])
        ):
            if r not in marked and all(settled.get(leaders[s], s) == s for s in by_row[r]):
                if pattern.free[r]:
                    continue
                found.append(r)
            settled |= {leaders[s]: s for s in by_row[r] if leaders[s] not in settled}
        return found

    @cached_property
    def _measurement_reach(self) -> np.ndarray:
        links = self.system.links.copy()
        links[self.variables] = False
        return reach_of(links)

    def indicators(self, v: int) -> list[int]:
        """The observed variables that measure only `v`, any marker first. An observed variable is its own."""
        pattern = self.system.pattern
        links = self.system.links
        if v < pattern.p:
            return [v]
        pure = links[:, v] & (links.sum(axis=1) == 1)
        found = [i for i in np.flatnonzero(pure[: pattern.p]).tolist() if i not in self.variables]
        markers = pattern.i[(pattern.kind == PATH) & (pattern.j == v) & ~pattern.free]
        return sorted(found, key=lambda i: i not in markers)

    def measurement_table(self, anchored: np.ndarray) -> ParameterTable:
        """The `measured` rows, then the structural variables' moments: free, but for the anchors' total values."""
        table = self.table
        rows = [table.parameters[r] for r in self.measured]
        changes = restrictions_within(table, rows)
        rows = [replace(row, free=True) if row.value is None else row for row in rows]
        held = {(table.parameters[r].cell, table.parameters[r].group): float(v) for r, v in zip(self.anchors, anchored)}
        for g in range(1, table.n_groups + 1):
            moments = [Parameter(a, "~~", b, g) for a, b in combinations_with_replacement(self.names, 2)]
            for row in moments + [Parameter(name, "~1", "", g) for name in self.names]:
                rows.append(replace(row, free=False, value=held[row.cell, g]) if (row.cell, g) in held else row)
        products = observed_products(table)
        return ParameterTable(table.observed, table.latent, tuple(rows), table.n_groups, products=products, **changes)

    def anchored(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The anchors' total values, from every variable's mean and variance (groups, n)."""
        pattern = self.system.pattern
        at = pattern.group[self.anchors], pattern.i[self.anchors]
        return np.where(pattern.kind[self.anchors] == MEAN, means[at], variances[at])
