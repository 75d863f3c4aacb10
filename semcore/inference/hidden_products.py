"""Columns that are products of two of the model's variables, though the model text does not say so."""

import numpy as np

from semcore.data.dataset import Dataset
from semcore.model.table import ParameterTable

_ROWS = 100  # that are looked at
_EXACT = 1e-3  # the share of a column's SD that rounding in a file may leave


def hidden_product_notes(table: ParameterTable, dataset: Dataset) -> list[str]:
    """A warning for each predictor that is the product, centred or not, of a dependent variable and another."""
    plain = [name for name in table.exogenous if name not in table.products]
    rows = dataset.samples[0].rows
    if not plain or rows is None:
        return []
    equations: dict[str, set[str]] = {}
    for row in table.parameters:
        if row.op == "~" and row.rhs in table.observed:
            equations.setdefault(row.lhs, set()).add(row.rhs)
    rows = rows[:: max(len(rows) // _ROWS, 1)]
    notes = {}
    for predictors in equations.values():
        columns = [name for name in plain if name in predictors]
        for first in sorted(predictors & table.dependent):
            for second in sorted(predictors):
                for name in _products_among(table, rows, columns, first, second):
                    notes[name] = (
                        f"{name} is the product of {first} and {second}, and {first} is itself dependent. As a plain "
                        f"predictor it gets standard errors that are too small. Write {first}:{second} in its place."
                    )
    return list(notes.values())


def _products_among(table: ParameterTable, rows: np.ndarray, columns: list[str], first: str, second: str) -> list[str]:
    columns = [name for name in columns if name != second]
    block = rows[:, [table.position[name] for name in (first, second, *columns)]]
    block = block[~np.isnan(block).any(axis=1)]
    if not columns or len(block) < 10 or not block.std(axis=0).all():
        return []
    scaled = (block - block.mean(axis=0)) / block.std(axis=0)
    terms = np.column_stack([np.ones(len(scaled)), scaled[:, :2], scaled[:, 0] * scaled[:, 1]])
    left = scaled[:, 2:] - terms @ np.linalg.lstsq(terms, scaled[:, 2:], rcond=None)[0]
    return [name for name, share in zip(columns, left.std(axis=0)) if share < _EXACT]
