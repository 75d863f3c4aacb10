"""What a PRELIS step prints."""

from collections.abc import Mapping, Sequence

import pandas as pd

from semcore.report.text.layout import heading, number, paragraph, table, triangle

_COLUMNS_AT_ONCE = 8


def variable_lines(variables: pd.DataFrame, frequencies: Mapping[str, Mapping[str, int]], decimals: int) -> list[str]:
    rows: list[Sequence[str]] = [("", "Kind", "Missing", "Mean", "SD", "Minimum", "Maximum")]
    for name, kind, missing, *figures in variables.itertuples():
        rows.append((name, kind, str(missing), *(number(figure, decimals) for figure in figures)))
    lines = [*heading("Variables"), *table(rows, left=2)]
    if frequencies:
        lines += heading("Cases in each category")
    for name, counts in frequencies.items():
        lines += paragraph(", ".join(f"{category}: {count}" for category, count in counts.items()), f"  {name}  ")
    return lines


def triangle_lines(title: str, matrix: pd.DataFrame, decimals: int) -> list[str]:
    return heading(title) + triangle(matrix, _COLUMNS_AT_ONCE, decimals)
