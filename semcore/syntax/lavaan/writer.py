"""A parameter table as lavaan syntax."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count

from semcore.errors import ModelError
from semcore.model.expression import as_text
from semcore.model.table import Cell, ParameterTable
from semcore.syntax.lavaan.parser import parse
from semcore.syntax.program import Context
from semcore.syntax.translation import Grid, Translation, differences, marker_remark, number_text

_PLAIN = re.compile(r"[^\W\d_][\w.]*")
_RESERVED = ("NA", "c", "Inf", "NaN", "TRUE", "FALSE", "NULL")
_SECTIONS = {"=~": "Measurement", "~": "Regressions", "~~": "Variances and covariances", "~1": "Intercepts and means"}
_WIDTH = 100


def quoted(name: str) -> str:
    if "`" in name:
        raise ModelError(f"lavaan syntax cannot express the name {name!r}, which has a backtick. Rename it.")
    return name if _PLAIN.fullmatch(name) else f"`{name}`"


def _vector(entries: Sequence[str]) -> str:
    return entries[0] if len(entries) == 1 else f"c({', '.join(entries)})"


def _numbers(values: Iterable[float | None]) -> str:
    entries = ["NA" if value is None else number_text(value) for value in values]
    return entries[0] if len(set(entries)) == 1 else _vector(entries)


class _Writer:
    def __init__(self, table: ParameterTable) -> None:
        self.table = table
        self.grid = Grid(table)
        self.taken = {*table.variables, *_RESERVED}
        self.numbers = count(1)
        self.labels: dict[int | None, str] = {}  # by a parameter's first row
        self.renamed: dict[str, str] = {}
        for row, leader in zip(table.parameters, table.leaders):
            if row.label:
                if leader not in self.labels:
                    self.labels[leader] = self.fresh(row.label)
                self.renamed[row.label] = self.labels[leader]
        self.renamed |= {definition.name: self.fresh(definition.name) for definition in table.definitions}

    def fresh(self, wanted: str = "") -> str:
        """An unused label that R can read too: LX(2,1) becomes LX_2_1."""
        label = re.sub(r"\W+", "_", wanted).strip("_")
        while not _PLAIN.fullmatch(label) or label in self.taken:
            label = f"p{next(self.numbers)}"
        self.taken.add(label)
        return label

    def label(self, cell: Cell, group: int) -> str:
        leader = self.grid.leader(cell, group)
        if leader not in self.labels and self.grid.row(cell, group).free and self.grid.sizes[leader or 0] > 1:
            self.labels[leader] = self.fresh()
        return self.labels.get(leader, "")

    def terms(self, cell: Cell, rhs: str, fixed_by_default: bool) -> list[str]:
        """lavaan takes one modifier at a time, so a variable is repeated for each."""
        rows = self.grid.rows(cell)
        modifiers = []
        if fixed_by_default or not all(row.free for row in rows):
            modifiers.append(_numbers(None if row.free else row.value for row in rows))
        if any(labels := [self.label(cell, group) for group in self.grid.groups]):
            modifiers.append(_vector([label or self.fresh() for label in labels]))
        starts = [row.value if row.free else None for row in rows]
        bounds = {"lower": [row.lower for row in rows], "upper": [row.upper for row in rows]}
        for kind, values in {"start": starts, **bounds}.items():
            if any(value is not None for value in values):
                modifiers.append(f"{kind}({_numbers(values)})")
        return [f"{modifier}*{rhs}" for modifier in modifiers] or [rhs]

    def is_plain(self, cell: Cell) -> bool:
        """Whether lavaan's defaults are likely to cover a cell."""
        lhs, _, rhs = cell
        if self.grid.is_zero(cell):
            return lhs != rhs
        return lhs == rhs and lhs in self.grid.dependent and self.terms(cell, "", False) == [""]

    def spelt(self, cells: Sequence[Cell]) -> dict[Cell, Cell]:
        """Each cell's `lhs op rhs`. A latent variable without indicators is measured by what it predicts."""
        written = {cell: self.grid.written.get(cell, cell) for cell in cells}
        unmeasured = set(self.table.latent) - {lhs for lhs, op, _ in written.values() if op == "=~"}
        return {
            cell: (rhs, "=~", lhs) if op == "~" and rhs in unmeasured else (lhs, op, rhs)
            for cell, (lhs, op, rhs) in written.items()
        }

    def right_side(self, op: str, rhs: str) -> str:
        return "1" if op == "~1" else ":".join(map(quoted, self.table.products.get(rhs, (rhs,))))

    def lines(self, cells: Sequence[Cell]) -> list[str]:
        formulas: dict[str, dict[str, list[str]]] = {op: {} for op in _SECTIONS}
        formulas["=~"] = {name: [] for name in self.table.latent}
        spelt = self.spelt(cells)
        sizes = Counter(lhs for lhs, op, _ in spelt.values() if op == "=~")
        single = {rhs for lhs, op, rhs in spelt.values() if op == "=~" and sizes[lhs] == 1}  # no error, by default
        for cell, (lhs, op, rhs) in spelt.items():
            terms = formulas[op].setdefault(lhs, [])
            by_default = op == "=~" and not terms or op == "~~" and lhs == rhs and lhs in single
            terms += self.terms(cell, self.right_side(op, rhs), by_default)
        lines = []
        for op, title in _SECTIONS.items():
            if formulas[op]:
                lines += ["", f"# {title}"]
            for lhs, terms in formulas[op].items():
                lines += _wrapped(f"{quoted(lhs)} {op.removesuffix('1')} ", terms or ["0"])
        return lines + self.expressions()

    def expressions(self) -> list[str]:
        table = self.table
        name = self.renamed.__getitem__
        lines = []
        in_model = {leader for row, leader in zip(table.parameters, table.leaders) if row.group}
        for row, leader in zip(table.parameters, table.leaders):
            if leader not in in_model and row.free:
                hint = "Express the constraints in the model's own parameters."
                raise ModelError(f"lavaan syntax cannot express the free additional parameter {row}. {hint}", row.place)
            if leader not in in_model:
                lines.append(f"{self.labels[leader]} := {number_text(row.value or 0)}")
            if row.free and not row.group:
                for sign, bound in ((">", row.lower), ("<", row.upper)):
                    if bound is not None:
                        lines.append(f"{self.labels[leader]} {sign} {number_text(bound)}")
        lines += [f"{name(each.name)} := {as_text(each.expression, name)}" for each in table.definitions]
        lines += [f"{as_text(each.left, name)} {each.op} {as_text(each.right, name)}" for each in table.constraints]
        return ["", "# Definitions and constraints", *dict.fromkeys(lines)] if lines else []


def _wrapped(start: str, terms: Sequence[str]) -> list[str]:
    lines = [start + terms[0]]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) > _WIDTH:
            lines[-1] += " +"
            lines.append(f"    {term}")
        else:
            lines[-1] += f" + {term}"
    return lines


def write_lavaan(table: ParameterTable) -> Translation:
    """The text is read back, and whatever sem()'s defaults would make different is then stated too."""
    writer = _Writer(table)
    grid = writer.grid
    context = Context(n_groups=table.n_groups, has_means=table.meanstructure)
    cells = [cell for cell in grid.written if not grid.is_given(cell) and not writer.is_plain(cell)]
    cells += [(grid.outcome(), "~", name) for name in grid.idle_predictors()]
    if table.meanstructure and not any(op == "~1" for _, op, _ in cells):
        cells += [cell for cell in grid.written if cell[1] == "~1" and not grid.is_given(cell)]
    while True:
        lines = _Writer(table).lines(cells)
        found = dict(differences(table, parse("\n".join(lines), context).table))
        if not found:
            return Translation(lines, marker_remark(table))
        if not (unstated := [cell for cell in found if cell not in cells and not grid.is_given(cell)]):
            raise ModelError(f"lavaan syntax cannot express {next(iter(found.values()))} in this model.")
        cells += unstated
