"""The parameter table as index arrays: all that the engine knows of a model."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from semcore import limits
from semcore.model.table import ParameterTable

PATH, COV, MEAN, THRESHOLD, SCALE, OTHER = range(6)
_KINDS = {"~": PATH, "~~": COV, "~1": MEAN, "|": THRESHOLD, "~*~": SCALE, ":=": OTHER}


class Pattern:
    """Where each row of a table sits in the path form.

    There are `p` observed variables among `n`, and `t` distinct free parameters. A group's numbers are one flat run
    of *cells*: the paths out of the `sources` (n by k), the error covariances (n by n), the intercepts (n), then
    everything else. A *slot* is a cell that derivatives are taken for: one that is free in some group, or `watched`.
    Slots are the same in all groups and sorted by kind.
    """

    def __init__(self, table: ParameterTable, watched: Iterable[int] = ()) -> None:
        self.p = len(table.observed)
        self.n = len(table.variables)
        self.n_groups = table.n_groups
        self.t = len(table.free_rows)
        self.meanstructure = table.meanstructure
        self.exogenous = np.array([table.position[name] for name in table.exogenous if table.fixed_x], dtype=int)
        self._read_rows(table)
        self._place_cells()
        self._choose_slots(list(watched))

    def _read_rows(self, table: ParameterTable) -> None:
        """For each row: its kind, its variables `i` (the dependent one) and `j`, and a product's second factor."""
        position = table.position
        n = self.n
        rows = []
        others: dict[tuple[str, str, str], int] = {}
        for row in table.parameters:
            lhs, op, rhs = cell = row.cell
            kind = _KINDS[op]
            i = position.get(lhs, n)
            j = position.get(rhs, n)
            second = n
            if kind == PATH and j == n:
                kind = OTHER
                j, second = (position[name] for name in table.products[rhs])
            elif kind == THRESHOLD:
                j = int(rhs[1:]) - 1
            place = others.setdefault(cell, len(others)) if kind > MEAN else 0
            rows.append((kind, max(row.group - 1, 0), i, j, second, place, row.op == "=~"))
        self.kind, self.group, self.i, self.j, self.second, self._place, loading = np.array(rows).T.copy()
        self.loading = loading.astype(bool)
        self.n_others = len(others)
        self.index = np.array(table.free_index)
        self.free = self.index >= 0
        self._free_places = np.flatnonzero(self.free)
        self._free_index = self.index[self._free_places]
        self.free_rows = np.array(table.free_rows, dtype=int)
        self.given = np.array([np.nan if row.value is None else row.value for row in table.parameters], dtype=float)

    def _place_cells(self) -> None:
        n = self.n
        kind = self.kind
        i = self.i
        j = self.j
        self.sources = np.flatnonzero(np.bincount(j[kind == PATH], minlength=n))
        self.column = np.zeros(n + 1, dtype=int)  # of each source
        self.column[self.sources] = np.arange(k := len(self.sources))
        self.chained = bool((np.bincount(i[kind == PATH], minlength=n)[self.sources]).any())
        self.ends = (n * k, n * (k + n), n * (k + n + 1))
        self.width = self.ends[2] + self.n_others
        path = i * k + self.column[np.minimum(j, n)]
        rest = np.where(kind == PATH, path, np.where(kind == MEAN, self.ends[1] + i, self.ends[2] + self._place))
        self.local_cell = np.where(kind == COV, self.ends[0] + i * n + j, rest)
        self.cell = self.group * self.width + self.local_cell
        self.mirror = self.group * self.width + np.where(kind == COV, self.ends[0] + j * n + i, rest)

    def _choose_slots(self, watched: list[int]) -> None:
        chosen = self.free.copy()
        chosen[watched] = True
        key = self.kind * self.width + self.local_cell
        keys, first = np.unique(key[chosen], return_index=True)
        example = np.flatnonzero(chosen)[first]
        self.q = len(keys)
        limits.check(self.q, limits.FREE_PARAMETERS_IN_GROUP, "free parameters in one group")
        self.slot = np.where(chosen, np.searchsorted(keys, key), -1)  # of each row
        self.slot_kind = self.kind[example]
        self.slot_i = self.i[example]
        self.slot_j = self.j[example]
        self.slot_cell = self.local_cell[example]
        self.n_paths, self.n_cov, self.n_moving = np.searchsorted(self.slot_kind, (COV, MEAN, THRESHOLD)).tolist()
        self.slot_index = np.full((self.n_groups, self.q), self.t)  # the free parameter, or t for none
        self.slot_index[self.group[self.free], self.slot[self.free]] = self.index[self.free]
        # dSigma = c (u v' + v u'), with u and v these columns of K; see `engine.implied`.
        i = self.slot_i[: self.n_cov]
        j = self.slot_j[: self.n_cov]
        paths = np.arange(self.n_cov) < self.n_paths
        self.u = self.slot_i[: self.n_moving]
        self.v = np.where(paths, self.n + self.column[j], j)
        self.c = np.where(~paths & (i == j), 0.5, 1.0)

    @cached_property
    def has_loop(self) -> bool:
        """Whether paths form a loop: some remain when those that nothing leads to are peeled off."""
        paths = (self.kind == PATH) & (self.free | (self.given != 0)) & self.chained
        i, j = self.i[paths], self.j[paths]
        while not (fed := np.bincount(i, minlength=self.n)[j] > 0).all():
            i, j = i[fed], j[fed]
        return len(i) > 0

    @cached_property
    def stated(self) -> np.ndarray:
        """`given`, with 0 for a row that has no value."""
        return np.where(np.isnan(self.given), 0.0, self.given)

    def slot_incidence(self, g: int) -> np.ndarray:
        """(q, t): which free parameter each slot of group `g` is."""
        return (self.slot_index[g][:, None] == np.arange(self.t)).astype(float)

    def cells(self, values: np.ndarray) -> np.ndarray:
        """Values by row (batch, rows) to cells (batch, groups, width)."""
        limits.check_memory(4 * len(values) * self.n_groups * self.width, "the model's matrices")
        cells = np.zeros((len(values), self.n_groups * self.width))
        cells[:, self.cell] = cells[:, self.mirror] = values
        return cells.reshape(len(values), self.n_groups, self.width)

    def values(self, theta: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Values by row, from the free parameters (batch, t) and the fixed rows' values."""
        values = np.empty((len(theta), len(self.index)))
        values[:] = fixed
        values[:, self._free_places] = theta.take(self._free_index, 1)
        return values

    def theta(self, values: np.ndarray) -> np.ndarray:
        """The free parameters nearest to one set of values by row: the mean of each parameter's rows."""
        index = self._free_index
        return np.bincount(index, values[self.free], self.t) / np.bincount(index, minlength=self.t)

    @cached_property
    def _powers(self) -> tuple[np.ndarray, ...]:
        kind, none = self.kind, self.n
        up = np.where(kind == SCALE, none, self.i), np.where(kind == COV, self.j, none)
        return *up, np.where((kind == PATH) | (kind >= SCALE), self.j, none), self.second

    def rescaling(self, factors: np.ndarray) -> np.ndarray:
        """What each row is multiplied by when each variable is, by `factors` (..., groups, n)."""
        padded = np.concatenate([factors, np.ones((*factors.shape[:-1], 1))], axis=-1)
        a, b, c, d = (padded[..., self.group, variable] for variable in self._powers)
        return a * b / (c * d)
