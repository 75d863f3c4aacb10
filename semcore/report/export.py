"""Any DataFrame as a Markdown, LaTeX or Excel table, in which text stays text."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semcore.errors import OptionError, SemError
from semcore.report.markup import printable
from semcore.report.text.layout import number, probability

_COUNT = re.compile(r"n|ntotal|npar|(.*_)?df(_.*)?")  # names of whole numbers that are stored as floats
_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {c: "{" + c + "}" for c in "[]*"}  # after \\ or a rule, these would start an argument
    | {"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}"}
)
_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_576, 16_384


@dataclass(frozen=True)
class Table:
    """A frame with its index as its first columns. A cell is a str, an int, a float, a bool, or None if missing."""

    header: list[str]
    rows: list[list[Any]]
    warning: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame, warning: str = "") -> "Table":
        """An index is left out if it only numbers the rows."""
        index = frame.index
        counting = pd.api.types.is_integer_dtype(index) and index.name is None
        only_numbers = counting and ("lhs" in frame or index.equals(pd.RangeIndex(len(index))))
        levels = 0 if only_numbers else index.nlevels
        header = [_heading(name) for name in [*index.names[:levels], *frame.columns]]
        columns = [index.get_level_values(k) for k in range(levels)] + [column for _, column in frame.items()]
        if not columns:
            raise OptionError("This table has no columns, so there is nothing to export.")
        rows = []
        for label, values in zip(index, zip(*columns)):
            counts = [bool(_COUNT.fullmatch(name) or _COUNT.fullmatch(str(label))) for name in header]
            rows.append([_cell(*pair) for pair in zip(values, counts)])
        return cls(header, rows, warning)

    @property
    def numeric(self) -> list[bool]:
        columns = ([row[k] for row in self.rows] for k in range(len(self.header)))
        return [not any(isinstance(cell, str | bool) for cell in column) for column in columns]

    def printed(self, decimals: int) -> list[list[str]]:
        def text(cell: Any, column: str, first: Any) -> str:
            if not isinstance(cell, float):
                return "" if cell is None else " ".join(printable(str(cell)).split())
            is_p = column.startswith("pvalue") or str(first).startswith("pvalue")
            return probability(cell) if is_p and 0 <= cell <= 1 and decimals <= 3 else number(cell, decimals)

        return [[text(cell, name, row[0]) for cell, name in zip(row, self.header)] for row in [self.header, *self.rows]]


def _heading(name: Any) -> str:
    if isinstance(name, tuple):
        return " ".join(map(_heading, name)).strip()
    return "" if name is None else str(name)


def _cell(value: Any, count: bool) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, float | np.floating):
        return int(value) if count and float(value).is_integer() else float(value)
    return int(value) if isinstance(value, int | np.integer) else str(value)


def _aligned(rows: list[list[str]], numeric: list[bool]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows)]
    return [[c.rjust(w) if right else c.ljust(w) for c, w, right in zip(row, widths, numeric)] for row in rows]


def markdown_text(table: Table, decimals: int) -> str:
    """A pipe table, as GitHub, Jupyter and Pandoc read them."""

    def escaped(text: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", text).translate(_ENTITIES)

    numeric = table.numeric
    header, *rows = _aligned([[escaped(text) for text in row] for row in table.printed(decimals)], numeric)
    rule = ["-" * (len(text) - 1) + (":" if right else "-") for text, right in zip(header, numeric)]
    warning = f"**{escaped(table.warning)}**\n\n" if table.warning else ""
    return warning + "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows])


def latex_text(table: Table, decimals: int) -> str:
    """A tabular for the booktabs package."""

    def escaped(text: str, is_number: bool) -> str:
        if is_number:
            return text.replace("-", "$-$").replace("<", "$<$")
        text = re.sub("-(?=-)", "-{}", text.translate(_LATEX))
        return "{}" + text if text.startswith("(") else text

    numeric = table.numeric
    names, *printed = table.printed(decimals)
    cells = [[escaped(name, False) for name in names]] + [[*map(escaped, row, numeric)] for row in printed]
    header, *rows = (" & ".join(row) + r" \\" for row in _aligned(cells, numeric))
    lines = [r"\begin{tabular}{" + "".join("r" if right else "l" for right in numeric) + "}"]
    if table.warning:
        lines.append(rf"\multicolumn{{{len(numeric)}}}{{l}}{{\textbf{{{escaped(table.warning, False)}}}}} \\")
    return "\n".join([*lines, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])


def workbook_bytes(tables: Mapping[str, Table], decimals: int) -> bytes:
    """One sheet for each table. Numbers keep their full precision, and show `decimals`."""
    try:
        from openpyxl import Workbook
        from openpyxl.styles import Alignment, Font
        from openpyxl.utils import get_column_letter
    except ImportError:
        raise SemError('Excel files need openpyxl: run pip install ".[io]" in the checkout.') from None
    book = Workbook()
    bold = Font(bold=True)
    right = Alignment(horizontal="right")
    book.remove(book.active)
    for name, table in tables.items():
        top = [[table.warning], table.header] if table.warning else [table.header]
        if len(top) + len(table.rows) > _EXCEL_ROWS or len(table.header) > _EXCEL_COLUMNS:
            raise SemError(f"The table {name!r} is larger than an Excel sheet. Write it with DataFrame.to_csv.")
        title = re.sub(r"[\\/?*\[\]:'\s]", " ", printable(name))[:28].strip() or "table"  # room for a number after it
        sheet = book.create_sheet(title)
        numeric = table.numeric
        for i, row in enumerate(top + table.rows, 1):
            for j, value in enumerate(row, 1):
                cell = _write(sheet, i, j, value, decimals)
                if i <= len(top):
                    cell.font = bold
                if i == len(top) and numeric[j - 1]:
                    cell.alignment = right
        for j, column in enumerate(zip(*table.printed(decimals)), 1):
            sheet.column_dimensions[get_column_letter(j)].width = min(max(map(len, column)) + 3, 60)
        sheet.freeze_panes = f"A{len(top) + 1}"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _write(sheet: Any, row: int, column: int, value: Any, decimals: int) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        value = str(value)
    content = (printable(value) or None) if isinstance(value, str) else value
    cell = sheet.cell(row, column, content)
    if isinstance(cell.value, str):
        cell.data_type = "s"  # never a formula or an error code,
        cell.quotePrefix = value.lstrip()[:1] in tuple("=+-@")  # nor after someone edits the cell
    elif isinstance(value, float):
        cell.number_format = f"{0:.{decimals}f}"
    return cell
