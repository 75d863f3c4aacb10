"""What the writers of model text share: a table by cell and group, and the check that text means that table."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from semcore.model.table import Cell, Parameter, ParameterTable


class Translation(NamedTuple):
    lines: list[str]
    remarks: list[str]  # for the leading comment


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")


class Grid:
    """Every cell of a table, with its row in each group. Where a group has none, it is fixed at 0."""

    def __init__(self, table: ParameterTable) -> None:
        self.table = table
        self.groups = range(1, table.n_groups + 1)
        self.written: dict[Cell, Cell] = {}  # as `lhs op rhs`
        for row in table.parameters:
            if row.group:
                self.written.setdefault(row.cell, (row.lhs, row.op, row.rhs))
        self.sizes = Counter(table.leaders)
        self.paths = [cell for cell in self.written if cell[1] == "~" and not self.is_zero(cell)]
        self.dependent = dict.fromkeys(lhs for lhs, _, _ in self.paths)

    def row(self, cell: Cell, group: int) -> Parameter:
        r = self.table.row_of.get((cell, group))
        return Parameter(*cell, group, False, 0.0) if r is None else self.table.parameters[r]

    def rows(self, cell: Cell) -> list[Parameter]:
        return [self.row(cell, group) for group in self.groups]

    def leader(self, cell: Cell, group: int) -> int | None:
        """The first row of the parameter that a cell holds."""
        r = self.table.row_of.get((cell, group))
        return None if r is None else self.table.leaders[r]

    def is_zero(self, cell: Cell) -> bool:
        return all(not row.free and row.value == 0 and not row.label for row in self.rows(cell))

    def is_given(self, cell: Cell) -> bool:
        """Whether a cell is a moment of the fixed predictors."""
        row = self.row(cell, 1)
        return not row.free and row.value is None

    def idle_predictors(self) -> list[str]:
        """Fixed predictors that predict nothing, and so need a zero path to keep their role."""
        sources = {rhs for _, _, rhs in self.paths}
        sources |= {part for name in sources & self.table.latent_products.keys() for part in self.table.products[name]}
        return [name for name in self.table.exogenous if self.table.fixed_x and name not in sources]

    def outcome(self) -> str:
        """A variable that a zero path may lead to."""
        return next(name for name in (*self.dependent, *self.table.variables) if name not in self.table.exogenous)


def differences(source: ParameterTable, target: ParameterTable) -> Iterator[tuple[Cell, str]]:
    """Each cell that is not the same in both tables, with what the source asks of it, in words."""
    ours, theirs = Grid(source), Grid(target)
    our_firsts: dict[int | None, tuple[Cell, int]] = {}  # the cell and group where each parameter is first met
    their_firsts: dict[int | None, tuple[Cell, int]] = {}
    for cell in ours.written | theirs.written:
        for group in ours.groups:
            row = ours.row(cell, group)
            other = theirs.row(cell, group)
            name = _named(ours, cell, group)
            if row.free != other.free or not row.free and row.value != other.value:
                fixed = "given" if row.value is None else f"fixed at {row.value:g}"
                yield cell, f"{name} {'free' if row.free else fixed}"
            elif row.free:
                here = cell, group
                our_first = our_firsts.setdefault(ours.leader(*here), here)
                their_first = their_firsts.setdefault(theirs.leader(*here), here)
                if our_first == their_first:
                    continue
                relation, first = ("apart from", their_first) if our_first == here else ("equal to", our_first)
                yield cell, f"{name} {relation} {_named(ours, *first)}"


def _named(grid: Grid, cell: Cell, group: int) -> str:
    text = str(Parameter(*grid.written.get(cell, cell)))
    return f"{text} (group {group})" if len(grid.groups) > 1 else text


def marker_remark(table: ParameterTable) -> list[str]:
    if not table.unit_variance:
        return []
    return [
        f"The original rescales {', '.join(table.unit_variance)} to variance 1 after fitting. Here the first loading "
        "stays at 1: the fit and the standardized solution are the same, and estimates in those units differ."
    ]
