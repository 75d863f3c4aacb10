"""A labelled matrix, as LISREL prints one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

TITLES = {
    "LY": "LAMBDA-Y",
    "LX": "LAMBDA-X",
    "BE": "BETA",
    "GA": "GAMMA",
    "PH": "PHI",
    "PS": "PSI",
    "TE": "THETA-EPS",
    "TD": "THETA-DELTA",
    "TH": "THETA-DELTA-EPS",
    "TY": "TAU-Y",
    "TX": "TAU-X",
    "AL": "ALPHA",
    "KA": "KAPPA",
}


Names = Sequence[str]


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix to print. `se` is 0 for a value that has none. A vector, or a diagonal, is one row without a name."""

    title: str
    rows: Names
    columns: Names
    values: np.ndarray
    se: np.ndarray | None = None
    symmetric: bool = False

    @property
    def t_values(self) -> np.ndarray | None:
        return None if self.se is None else self.values / np.where(self.se > 0, self.se, np.nan)

    def stored(self) -> np.ndarray:
        """The values by rows, or the lower triangle of a symmetric matrix."""
        return self.values[np.tril_indices(len(self.rows))] if self.symmetric else self.values.ravel()


def vector(title: str, names: Names, values: np.ndarray, se: np.ndarray | None = None) -> Block:
    return Block(title, ("",), names, values[None], None if se is None else se[None])
