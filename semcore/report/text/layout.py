"""Numbers, tables and paragraphs as plain text."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

WIDTH = 100


def number(value: float, decimals: int = 3) -> str:
    """Fixed decimals, or an exponent where those would hide the value. NaN is a dash."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    if abs(value) >= 1e8 or 1e-13 < abs(value) < 10 ** -(max(decimals, 2) + 1):
        return f"{value:.{max(decimals - 1, 1)}e}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def probability(value: float) -> str:
    if math.isnan(value):
        return "-"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _width(text: str) -> int:
    """The columns that text takes in a terminal."""
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text if not unicodedata.combining(c))


def table(rows: Iterable[Sequence[str]], left: int = 1, indent: int = 2) -> list[str]:
    """Aligned lines. The first `left` columns are flush left, and a row of one cell is a heading."""
    rows = list(rows)
    full = [row for row in rows if len(row) > 1]
    widths = [max(_width(row[k]) for row in full if len(row) > k) for k in range(max(map(len, full), default=0))]
    lines = []
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths)]
        cells = [cell + gap if k < left else gap + cell for k, (cell, gap) in enumerate(zip(row, gaps))]
        lines.append((" " * indent + "  ".join(cells)).rstrip() if len(row) > 1 else "".join(row))
    return lines


def triangle(matrix: pd.DataFrame, across: int, decimals: int) -> list[str]:
    """The lower triangle with its diagonal, in blocks of `across` columns."""
    values = matrix.to_numpy()
    lines: list[str] = []
    for first in range(0, len(matrix), across):
        last = first + across
        rows = [["", *matrix.columns[first:last]]]
        for i in range(first, len(matrix)):
            rows.append([matrix.index[i], *(number(value, decimals) for value in values[i, first : min(last, i + 1)])])
        lines += ["", *table(rows)] if lines else table(rows)
    return lines


def paragraph(text: str, first: str = "  ") -> list[str]:
    """Wrapped lines that start with `first` and hang under it."""
    return textwrap.wrap(text, WIDTH, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False)


def heading(title: str) -> list[str]:
    return ["", title, "-" * _width(title)]


def warning_lines(notes: Iterable[str]) -> list[str]:
    lines = [line for note in notes for line in paragraph(note, "WARNING: ")]
    return [*lines, ""] if lines else []
