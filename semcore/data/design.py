"""How rows were sampled: each row's weight, cluster and stratum."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Design:
    """Each part has one entry for each row, or is None. Clusters and strata are whole-number codes.

    A *unit* is what was drawn: a cluster within its stratum or, without clusters, a row.
    """

    weights: np.ndarray | None = None
    clusters: np.ndarray | None = None
    strata: np.ndarray | None = None

    @property
    def simple(self) -> bool:
        """Whether the rows are a simple random sample."""
        return self.weights is None and self.clusters is None and self.strata is None

    def take(self, rows: np.ndarray | slice) -> "Design":
        """Of some rows, given by a mask or by their numbers."""
        return Design(*(None if part is None else part[rows] for part in (self.weights, self.clusters, self.strata)))

    def relative_weights(self, n: int) -> np.ndarray:
        """The weights of the `n` rows, scaled to sum to n."""
        return np.ones(n) if self.weights is None else self.weights / self.weights.mean()

    def units(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Each of the `n` rows' unit, and each unit's stratum, both numbered from 0."""
        strata = np.zeros(n, int) if self.strata is None else self.strata
        clusters = np.arange(n) if self.clusters is None else self.clusters
        distinct, unit = np.unique(np.column_stack([strata, clusters]), axis=0, return_inverse=True)
        return unit.ravel(), np.unique(distinct[:, 0], return_inverse=True)[1]

    def count_units(self, n: int) -> int:
        return n if self.clusters is None else len(self.units(n)[1])

    def resampled(self, n: int, generator: np.random.Generator) -> tuple[np.ndarray, "Design"]:
        """The rows of units drawn with replacement within strata, and their design. Each draw is a new cluster."""
        unit, stratum = self.units(n)
        members = np.split(np.argsort(unit, kind="stable"), np.cumsum(np.bincount(unit))[:-1])
        counts = np.bincount(stratum)
        firsts = np.cumsum(counts) - counts  # units are sorted by stratum
        drawn = [members[k] for k in firsts[stratum] + generator.integers(counts[stratum])]
        rows = np.concatenate(drawn)
        taken = self.take(rows)
        if self.clusters is None:
            return rows, taken
        return rows, Design(taken.weights, np.repeat(np.arange(len(drawn)), list(map(len, drawn))), taken.strata)
