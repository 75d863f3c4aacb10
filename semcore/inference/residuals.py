"""Residuals as tables."""

import numpy as np
import pandas as pd

from semcore import limits
from semcore.engine.contract import Ability
from semcore.engine.result import Result


@limits.within_memory
def residual_table(result: Result) -> pd.DataFrame:
    result.require(Ability.RESIDUALS)
    found = result.fitted_statistics()
    residual = found.sample - found.fitted
    correlation = residual / found.scale
    numbers = {
        "sample": found.sample,
        "fitted": found.fitted,
        "residual": residual,
        "correlation": correlation,
        "z": np.where(np.abs(correlation) < 1e-7, 0.0, residual / np.sqrt(found.variances)),
    }
    groups = len(residual)
    columns = {name: list(column) * groups for name, column in zip(("lhs", "op", "rhs"), zip(*found.names))}
    group = np.repeat(np.arange(1, groups + 1), len(found.names))
    return pd.DataFrame({**columns, "group": group, **{name: values.ravel() for name, values in numbers.items()}})


def as_matrix(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of the covariances' rows as a symmetric table. Several groups are stacked under their numbers."""
    table = table[table["op"] == "~~"]
    names = pd.Index(dict.fromkeys(name for pair in zip(table["rhs"], table["lhs"]) for name in pair))
    blocks = {}
    for group, rows in table.groupby("group"):
        square = np.full((len(names),) * 2, np.nan)
        i, j = (names.get_indexer(rows[side]) for side in ("lhs", "rhs"))
        square[i, j] = square[j, i] = rows[column]
        blocks[group] = pd.DataFrame(square, names, names)
    return blocks[1] if len(blocks) == 1 else pd.concat(blocks, names=["group", None])
