"""Any model as the thirteen LISREL matrices."""

import numpy as np

from semcore.model.table import Layout, ParameterTable, cell_of

# Each matrix: the roles of its rows and columns, and the operator of its elements.
MATRICES = {
    "LY": ("y", "eta", "~"),
    "LX": ("x", "ksi", "~"),
    "BE": ("eta", "eta", "~"),
    "GA": ("eta", "ksi", "~"),
    "PH": ("ksi", "ksi", "~~"),
    "PS": ("eta", "eta", "~~"),
    "TE": ("y", "y", "~~"),
    "TD": ("x", "x", "~~"),
    "TH": ("x", "y", "~~"),
    "TY": ("y", "", "~1"),
    "TX": ("x", "", "~1"),
    "AL": ("eta", "", "~1"),
    "KA": ("ksi", "", "~1"),
}


def layout_of(table: ParameterTable) -> Layout:
    """Give each variable its LISREL role.

    An observed variable that predicts, is regressed on anything, or covaries with a structural variable stands for
    itself among the eta or ksi. LISREL has no element for a ksi that covaries with a disturbance or has a y
    indicator, so such a variable becomes an eta.
    """
    if table.layout is not None:
        return table.layout
    rows = [row for row in table.parameters if row.free or row.value != 0]
    paths = {(row.cell[0], row.cell[2]) for row in rows if row.op in ("~", "=~") and row.rhs in table.position}
    pairs = {pair for row in rows if row.op == "~~" for pair in ((row.lhs, row.rhs), (row.rhs, row.lhs))}
    dependent = {to for to, _ in paths}
    structural = {*table.latent, *(source for _, source in paths)}
    structural |= {row.lhs for row in rows if row.op == "~"} | (set(table.observed) - dependent)
    while more := {a for a, b in pairs if b in structural} - structural:
        structural |= more
    eta = structural & dependent
    while True:
        y = {to for to, source in paths if source in eta} - structural
        more = {a for a, b in pairs if b in eta} | {source for to, source in paths if to in y}
        if more <= eta:
            break
        eta |= more
    order = table.latent + table.observed
    return Layout(
        y=tuple(name for name in table.observed if name in y or name in eta),
        x=tuple(name for name in table.observed if name not in y and name not in eta),
        eta=tuple(name for name in order if name in eta),
        ksi=tuple(name for name in order if name in structural and name not in eta),
    )


def axes(layout: Layout, matrix: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of a matrix's rows and columns. A vector has one column, named after it."""
    rows, columns, _ = MATRICES[matrix]
    return getattr(layout, rows), getattr(layout, columns) if columns else (matrix,)


def element_rows(table: ParameterTable, layout: Layout, matrix: str, group: int) -> np.ndarray:
    """The table row of each element of a matrix, or -1 where there is none."""
    row_role, column_role, op = MATRICES[matrix]
    rows, columns = axes(layout, matrix)
    itself = set(layout.eta + layout.ksi)
    found = np.full((len(rows), len(columns)), -1)
    for i, a in enumerate(rows):
        if row_role in ("y", "x") and a in itself:
            continue
        for j, b in enumerate(columns):
            if column_role in ("y", "x") and b in itself:
                continue
            cell = cell_of(a, op, b if column_role else "")
            found[i, j] = table.row_of.get((cell, group), -1)
    return found


def matrix_values(table: ParameterTable, layout: Layout, matrix: str, group: int, values: np.ndarray) -> np.ndarray:
    """A matrix's numbers, from one value for each table row. A variable that stands for itself loads 1."""
    found = element_rows(table, layout, matrix, group)
    numbers = np.where(found >= 0, values[found], 0.0)
    if matrix in ("LY", "LX") and numbers.size:
        rows, columns = axes(layout, matrix)
        numbers[np.equal.outer(np.array(rows, object), np.array(columns, object))] = 1.0
    return numbers
