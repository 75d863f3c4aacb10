"""The parts that a pattern's variables and cells play when some variables are ordinal."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal, inverse, times, triangle
from semcore.estimators.ordinal.thresholds import threshold_names
from semcore.model.pattern import COV, SCALE, THRESHOLD, Pattern
from semcore.model.table import Cell


class Items:
    """Which variables and cells of a pattern play which part."""

    def __init__(self, pattern: Pattern) -> None:
        rows = np.flatnonzero((pattern.kind == THRESHOLD) & (pattern.group == 0))
        rows = rows[np.lexsort((pattern.j[rows], pattern.i[rows]))]
        self.owner = pattern.i[rows]
        self.threshold_cells = pattern.local_cell[rows]
        self.ordinal = np.unique(self.owner)
        self.covariates = pattern.exogenous
        self.responses = np.setdiff1d(np.arange(pattern.p), self.covariates)
        self.continuous = np.setdiff1d(self.responses, self.ordinal)
        low = triangle(len(self.responses), -1)
        self.rows, self.columns = (np.concatenate([self.continuous, self.responses[side]]) for side in low)
        rows = np.flatnonzero((pattern.kind == SCALE) & (pattern.group == 0))
        self.scale_cells = pattern.local_cell[rows[np.argsort(pattern.i[rows])]]
        self.delta = len(rows) > 0
        self.error_cells = pattern.ends[0] + self.ordinal * (pattern.n + 1)
        # The covariates' own moments, which the conditional model sets to zero.
        theirs = np.isin(pattern.i, self.covariates) & (pattern.kind < THRESHOLD) & (pattern.group == 0)
        self.conditioned = np.union1d(pattern.cell[theirs], pattern.mirror[theirs])
        derived = (pattern.kind == COV) & (pattern.i == pattern.j) & np.isin(pattern.i, self.ordinal)
        self.derived = derived & self.delta  # by row
        self.predicts = bool(np.isin(self.ordinal, pattern.sources).any())  # an item's error reaches other variables
        # The one or two variables whose s divides each statistic, with p for none.
        single = np.concatenate([self.owner, self.continuous, np.repeat(self.responses, len(self.covariates))])
        self.first = np.concatenate([single, self.rows])
        self.second = np.concatenate([np.full(len(single), pattern.p), self.columns])

    @cached_property
    def membership(self) -> np.ndarray:
        """Whether each statistic is divided by each item's s."""
        return ((self.first[:, None] == self.ordinal) | (self.second[:, None] == self.ordinal)).astype(float)

    def statistic_names(self, names: Sequence[str]) -> list[Cell]:
        """`lhs op rhs` for each statistic, given the observed variables' names."""
        counts = np.bincount(self.owner).tolist()
        found = [(names[j], "|", cut) for j in self.ordinal for cut in threshold_names(counts[j] + 1)]
        found += [(names[j], "~1", "") for j in self.continuous]
        found += [(names[j], "~", names[x]) for j in self.responses for x in self.covariates]
        return found + [(names[j], "~~", names[i]) for i, j in zip(self.rows, self.columns)]

    def statistic_scales(self, cov: np.ndarray) -> np.ndarray:
        """Each statistic's unit (groups, k), from the variables' covariances. An item's response has unit 1."""
        sd = np.sqrt(diagonal(cov))
        sd[:, self.ordinal] = 1
        slopes = (sd[:, self.responses, None] / sd[:, None, self.covariates]).reshape(len(sd), -1)
        return np.hstack([sd[:, self.owner], sd[:, self.continuous], slopes, sd[:, self.rows] * sd[:, self.columns]])

    def parts(self, vector: np.ndarray) -> list[np.ndarray]:
        """Vectors of statistics as thresholds, intercepts, slopes, and the (co)variances at `rows` and `columns`."""
        sizes = [len(self.owner), len(self.continuous), len(self.responses) * len(self.covariates)]
        return np.split(vector, np.cumsum(sizes), axis=-1)

    def implied(self, pattern: Pattern, cells: np.ndarray, origin: np.ndarray | float = 0.0) -> Implied:
        """The moments where the covariates are at `origin`, with delta's error variances filled in."""
        cells[..., self.conditioned] = 0
        cells[..., pattern.ends[1] + self.covariates] = origin
        if self.delta:
            cells[..., self.error_cells] = 0
            bare = Implied(pattern, cells)
            scales = cells[..., self.scale_cells]
            lacking = np.where(scales > 0, scales, np.nan) ** -2.0 - diagonal(bare.cov)[..., self.ordinal]
            cells[..., self.error_cells] = times(inverse(self.carried(bare)), lacking) if self.predicts else lacking
        return Implied(pattern, cells)

    def completed(self, pattern: Pattern, values: np.ndarray) -> np.ndarray:
        """Values by row (batch, rows) with the error variances of the delta parameterization filled in, in place."""
        if self.delta:
            with np.errstate(all="ignore"):
                cells = self.implied(pattern, pattern.cells(values)).cells
            values[:, self.derived] = cells.reshape(len(values), -1)[:, pattern.cell[self.derived]]
        return values

    def carried(self, implied: Implied) -> np.ndarray:
        """How each item's variance moves with each item's error variance."""
        return implied.total[..., self.ordinal[:, None], self.ordinal] ** 2
