"""The text report of thresholds and polychoric correlations."""

import math
from collections.abc import Sequence

import pandas as pd

from semcore.data.dataset import Dataset
from semcore.errors import listing
from semcore.report.text.layout import WIDTH, heading, number, table, triangle, warning_lines


def _triangle(matrix: pd.DataFrame, decimals: int) -> list[str]:
    """Below the diagonal, in as many blocks of columns as the page needs."""
    longest = max(map(len, matrix.columns))
    across = max((WIDTH - longest - 2) // (max(longest, decimals + 6) + 2), 1)
    return triangle(matrix.iloc[1:, :-1], across, decimals)


def polychoric_text(
    dataset: Dataset,
    missing: str,
    notes: Sequence[str],
    estimates: pd.DataFrame,
    thresholds: pd.DataFrame,
    correlations: pd.DataFrame,
    errors: pd.DataFrame,
    decimals: int,
) -> str:
    sample = dataset.samples[0]
    pairs = estimates[estimates["op"] == "~~"]
    rows = f"{sample.n_read} read, {sample.n} used, {sample.n_read - sample.n} dropped"
    if missing == "pairwise":
        rows += f"; a pair has from {pairs['n'].min()} to {pairs['n'].max()}"
    head = [
        ("Correlations", listing(f"{count} {kind}" for kind, count in pairs["kind"].value_counts().items())),
        ("Missing values", missing),
        ("Rows", rows),
    ]
    if continuous := [name for name in dataset.names if name not in dataset.categories]:
        head.append(("Continuous", listing(continuous)))
    lines = warning_lines(notes) + table(head, left=2, indent=0)
    if len(thresholds):
        cuts = [
            [str(name), *(number(value, decimals) for value in values if not math.isnan(value))]
            for name, *values in thresholds.itertuples()
        ]
        lines += heading("Thresholds") + table([["", *thresholds.columns], *cuts])
    lines += heading("Correlations") + _triangle(correlations, decimals)
    return "\n".join(lines + heading("Standard errors of the correlations") + _triangle(errors, decimals))
