"""The columns of a table that say how its rows were sampled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semcore.data import frames
from semcore.data.design import Design
from semcore.errors import DataError


@dataclass(frozen=True)
class DesignColumns:
    weights: str | None = None
    clusters: str | None = None
    strata: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.weights, self.clusters, self.strata) if name is not None]

    def read(self, frame: pd.DataFrame) -> Design:
        return Design(_weights(frame, self.weights), _codes(frame, self.clusters), _codes(frame, self.strata))


def _weights(frame: pd.DataFrame, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    weights = frames.numeric_values(frame, [name])[:, 0]
    unusable = ~(np.isfinite(weights) & (weights > 0))
    if unusable.any():
        row = unusable.argmax()
        raise DataError(
            f"The weight {name!r} is {weights[row]:g} in row {row + 1}. Give a positive one, or drop the row."
        )
    return weights


def _codes(frame: pd.DataFrame, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    codes = pd.factorize(frames.column(frame, name))[0]
    if (codes < 0).any():
        raise DataError(f"{name!r} is missing in row {codes.argmin() + 1}. Fill it in, or drop the row.")
    return codes
