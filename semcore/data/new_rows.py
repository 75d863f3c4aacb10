"""Other rows, coded and grouped as a fit's own were."""

from typing import Any

import numpy as np
import pandas as pd

from semcore.data.dataset import Dataset, Rows
from semcore.data.groups import places_of
from semcore.data.reduction import Products, all_rows, model_values
from semcore.data.source import as_source
from semcore.errors import DataError, listing


def new_rows(dataset: Dataset, data: Any, products: Products, missing_code: float | None = None) -> Rows:
    """With groups, `data` has the fit's grouping column, or is a dict by label, or a list of every group in order."""
    several = len(dataset.samples) > 1
    split = isinstance(data, list | tuple | dict)
    if several and not split and dataset.group is None:
        raise DataError(
            f"The fit has groups. Give the rows as a dict by group, as in {{{dataset.labels[0]!r}: frame}}."
        )
    source = as_source(data, dataset.group if several and not split else None).with_missing(missing_code)
    frames = [part for part in source.parts if isinstance(part, pd.DataFrame)]
    if len(frames) < len(source.parts):
        raise DataError("Scores need rows, not moments.")
    known = dataset.labels
    if isinstance(data, list | tuple) and len(data) != len(known):
        raise DataError(f"The fit has {len(known)} groups, and the list has {len(data)}. Give a dict by group.")
    numbers: list[int | None] = list(range(len(source.labels)))
    if several and not isinstance(data, list | tuple):
        numbers = places_of(source.labels, known)
        if strangers := [label for label, number in zip(source.labels, numbers) if number is None]:
            raise DataError(f"The fit has no group {strangers[0]!r}, only {listing(known)}. Leave those rows out.")
    values = {g: model_values(frame, dataset.names, dataset.categories, products) for g, frame in enumerate(frames)}
    rows = all_rows(source, values)
    assert rows is not None
    if np.isinf(rows.values).any():
        row, column = np.argwhere(np.isinf(rows.values))[0]
        raise DataError(f"{dataset.names[column]} is infinite in row {row + 1}. Correct it, or replace it by NaN.")
    membership = np.array([*numbers, -1])[rows.membership] if several else np.zeros(len(rows.values), int)
    return Rows(rows.values, membership, rows.index)
