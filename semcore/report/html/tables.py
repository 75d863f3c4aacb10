"""The tables of the HTML report. Every piece of text is escaped here, where it becomes markup."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from semcore.engine.result import Result
from semcore.model import lisrel_form
from semcore.report.markup import escape
from semcore.report.text.layout import number
from semcore.report.text.summary import estimate_rows, parameter_name

MOST_CELLS = 2500  # of a matrix that is printed
MOST_COLOURED, MOST_NUMBERED = 100, 16  # variables in a heat map, and in one that also prints its numbers
FULL_COLOUR = 0.2  # the correlation residual at which the colour is deepest
_MATRIX_TITLES = {
    "LY": "loadings of y on eta",
    "LX": "loadings of x on ksi",
    "BE": "effects of eta on eta",
    "GA": "effects of ksi on eta",
    "PH": "covariances of ksi",
    "PS": "covariances of the disturbances",
    "TE": "covariances of the errors of y",
    "TD": "covariances of the errors of x",
    "TH": "covariances of the errors of x and y",
    "TY": "intercepts of y",
    "TX": "intercepts of x",
    "AL": "intercepts of eta",
    "KA": "means of ksi",
}


def element(tag: str, text: object, css: str = "") -> str:
    return (f'<{tag} class="{css}">' if css else f"<{tag}>") + f"{escape(text)}</{tag}>"


def _framed(rows: Iterable[str], css: str = "", caption: str = "") -> str:
    """A table that scrolls by itself on a narrow screen."""
    title = element("caption", caption) if caption else ""
    return f'<div class="scroll"><table class="{css}">{title}\n' + "\n".join(rows) + "</table></div>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], classes: Sequence[str] = ("left",)) -> str:
    """`classes` are those of the first columns; the rest hold numbers. A row of one cell is a heading."""

    def cells(tag: str, row: Sequence[str]) -> str:
        if len(row) == 1:
            return f'<tr class="section"><th class="left" colspan="{len(header)}">{escape(row[0])}</th></tr>'
        return "<tr>" + "".join(element(tag, *pair) for pair in zip(row, [*classes, *[""] * len(row)])) + "</tr>"

    head = [f"<thead>{cells('th', header)}</thead>"] if header else []
    return _framed([*head, *(cells("td", row) for row in rows)])


def estimate_tables(result: Result, estimates: pd.DataFrame, decimals: int) -> dict[int, str]:
    """By group from 1. With several groups, the defined parameters come last, as group 0."""
    header = ["", "Estimate", "SE", "z", "p", "95% from", "to", "Standardized"]
    return {group: table(header, rows) for group, rows in estimate_rows(result, estimates, decimals).items()}


def matrix_tables(result: Result, group: int, decimals: int) -> str:
    """The matrices that have any element. Free elements are bold, and a diagonal matrix is shown as a column."""
    model = result.table
    layout = lisrel_form.layout_of(result.table)
    parts = []
    free_rows = np.array([row.free for row in model.parameters] + [False])
    for name, (row_role, column_role, op) in lisrel_form.MATRICES.items():
        values = lisrel_form.matrix_values(model, layout, name, group, result.values)
        free = free_rows[lisrel_form.element_rows(model, layout, name, group)]
        used = free | (values != 0)
        title = f"{name}: {_MATRIX_TITLES[name]}"
        rows, columns = lisrel_form.axes(layout, name)
        symmetric = op == "~~" and row_role == column_role
        if not used.any():
            continue
        if symmetric and len(rows) > 1 and used.sum() == used.trace():
            values = values.diagonal()[:, None]
            free = free.diagonal()[:, None]
            columns = ("diagonal",)
            symmetric = False
        if values.size > MOST_CELLS:
            parts.append(element("p", f"{title}. Too large to print: see fit.matrices.", "note"))
            continue
        lines = ["<thead><tr><th></th>" + "".join(element("th", column) for column in columns) + "</tr></thead>"]
        for i, row in enumerate(rows):
            cells = [
                element("td", number(value, decimals) if value or is_free else "0", "free" if is_free else "fixed")
                for value, is_free in zip(values[i, : i + 1 if symmetric else None], free[i])
            ]
            lines.append(f"<tr>{element('th', row, 'left')}{''.join(cells)}</tr>")
        parts.append(_framed(lines, caption=title))
    return f'<div class="matrices">{"".join(parts)}</div>'


def _colour(residual: float) -> str:
    """From white to red above 0 and to blue below, light enough for black text."""
    depth = min(abs(residual) / FULL_COLOUR, 1) if math.isfinite(residual) else 0
    deepest = (232, 112, 88) if residual > 0 else (88, 152, 216)
    return "#" + "".join(f"{round(255 + depth * (part - 255)):02x}" for part in deepest)


def colour_key() -> str:
    steps = np.linspace(-FULL_COLOUR, FULL_COLOUR, 5)
    cells = "".join(f'<td style="background:{_colour(step)}">{step:z.2f}</td>' for step in steps)
    return _framed([f"<tr>{cells}</tr>"], "heat")


def heat_map(names: Sequence[str], residuals: Mapping[tuple[str, str], float]) -> str:
    """The lower triangle of the residuals, which may be keyed by either order of a pair."""
    numbered = len(names) <= MOST_NUMBERED
    lines = []
    for i, a in enumerate(names):
        cells = []
        for b in names[: i + 1]:
            value = residuals.get((a, b), residuals.get((b, a), math.nan))
            text = f"{value:z.2f}" if numbered else ""
            hint = escape(f"{a}, {b}: {value:z.3f}")
            known = math.isfinite(value)
            cells.append(
                f'<td style="background:{_colour(value)}" title="{hint}">{text}</td>' if known else "<td></td>"
            )
        lines.append(f"<tr>{element('th', a)}{''.join(cells)}</tr>")
    turned = "" if numbered and max(map(len, names), default=0) <= 4 else "turned"
    feet = "".join(f"<th>{element('span', name, turned)}</th>" for name in names)
    lines.append(f'<tr class="foot"><td></td>{feet}</tr>')
    return _framed(lines, "heat" if numbered else "heat dense")


def modification_table(indices: pd.DataFrame, several_groups: bool, decimals: int) -> str:
    rows = [["Parameter", "Now", "Group", "Index", "Expected change", "Standardized"]]
    for row in indices.itertuples():
        changes = number(row.epc, decimals), number(row.sepc_all, decimals)
        name = parameter_name(row.lhs, row.op, row.rhs)
        state = {"equality": "equal"}.get(row.kind, row.kind)
        rows.append([name, state, str(row.group or ""), f"{row.mi:.2f}", *changes])
    rows = rows if several_groups else [row[:2] + row[3:] for row in rows]
    return table(rows[0], rows[1:], ("left", "left"))
