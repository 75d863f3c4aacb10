"""Each group's SIMPLIS statements to one parameter table: the defaults, the scales, and inheritance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, count

from semcore import limits
from semcore.errors import ModelError
from semcore.model.table import Cell, Parameter, ParameterTable, cell_of
from semcore.syntax.simplis.sentences import Statement, Vocabulary

_ORDER = {"=~": 0, "~": 1, "~~": 2, "~1": 3}


class _Builder:
    def __init__(self, groups: Sequence[Sequence[Statement]], names: Vocabulary) -> None:
        self.groups = groups
        self.names = names
        self.ties = count()
        cells = [cell for statements in groups for statement in statements for cell in statement.cells]
        used = {part for lhs, _, rhs in cells for name in (lhs, rhs) for part in (name, *names.products.get(name, ()))}
        self.latent = [name for name in names.latent if name in used]
        sources = {rhs for _, op, rhs in cells if op == "~"}
        columns = [name for name, pair in names.products.items() if not set(pair) & set(names.latent)]
        self.observed = [name for name in names.observed if name in used] + [n for n in columns if n in sources]
        limits.check(len(self.observed) + len(self.latent), limits.VARIABLES, "variables")
        self.dependent = {lhs for lhs, op, _ in cells if op == "~"}
        self.independent = [name for name in self.latent + self.observed if name not in self.dependent]
        size = len(self.independent) ** 2 // 2 + len(set(cells)) + 2 * len(self.observed)
        limits.check(len(groups) * size, limits.PARAMETERS, "parameters")
        self.means = any(op == "~1" for _, op, _ in cells)
        restricted = {name for lhs, op, rhs in cells if op != "~" for name in (lhs, rhs)}
        self.fixed_x = all(
            name in sources and name not in restricted and name not in self.latent for name in self.independent
        )

    def row(self, cell: Cell, value: float | None = None, free: bool = True) -> Parameter:
        lhs, op, rhs = cell
        if op == "~" and rhs in self.names.latent and lhs not in self.names.latent:
            lhs, op, rhs = rhs, "=~", lhs
        return Parameter(lhs, op, rhs, free=free, value=value, tie=next(self.ties))

    def defaults(self) -> Iterator[Parameter]:
        given = set(self.independent) if self.fixed_x else set()
        for name in self.observed + self.latent:
            yield self.row((name, "~~", name), free=name not in given)
        for a, b in combinations(self.independent, 2):
            yield self.row((a, "~~", b), free=not self.fixed_x)
        if not self.means:
            return
        for name in self.observed + self.latent:
            if name in self.independent and name not in self.latent:
                yield replace(self.row((name, "~1", ""), free=not self.fixed_x), tie=None)
            else:
                yield self.row((name, "~1", ""), 0.0, free=False)

    def apply(self, rows: dict[Cell, Parameter], own: set[Cell], statement: Statement) -> None:
        """Change one group's rows. `own` holds the cells that this group has stated, and so no longer inherits."""
        self.check_wording(statement)
        action = statement.action
        tie = next(self.ties)
        for cell in statement.cells:
            old = rows.get(cell)
            if action == "state" and cell in own:
                continue
            if action == "equal" and old is not None and cell not in own and not old.free and old.place:
                rows[cell] = replace(old, tie=tie)  # an inherited fixed value stays fixed
                own.add(cell)
                continue
            if action == "equal" and old is not None and cell in own:
                rows |= {other: replace(rows[other], tie=tie) for other in own if rows[other].tie == old.tie}
                continue
            row = self.row(cell, statement.value, free=action != "fix")
            if old is not None and old.op == "~~":
                row.lhs, row.rhs = old.lhs, old.rhs
            if action == "equal":
                row.tie = tie
            elif old is not None and cell in own and action != "free":
                row.tie = old.tie
            rows[cell] = replace(row, place=statement.place)
            own.add(cell)

    def check_wording(self, statement: Statement) -> None:
        for lhs, op, rhs in statement.cells:
            if op != "~~":
                continue
            if statement.wording == "error" and not {lhs, rhs} & self.dependent:
                hint = "Leave out the word Error, or give it a relationship."
                raise ModelError(
                    f"{lhs} is on the left of no relationship, so it has no error. {hint}", statement.place
                )
            if statement.wording != "error" and lhs == rhs and lhs in self.dependent and statement.action == "fix":
                hint = "Write 'Set the Error Variance of' to fix its unexplained part."
                raise ModelError(f"The variance of the dependent {lhs} is not a parameter. {hint}", statement.place)

    def set_scales(self, rows: dict[Cell, Parameter], own: set[Cell]) -> dict[str, Cell]:
        """Fix the variance of each unscaled ksi in group 1, and return the marker of each unscaled eta."""
        markers = {}
        fixed = {row.tie for row in rows.values() if not row.free and row.value}
        for name in self.latent:
            indicators = [other for other in self.observed if (other, "~", name) in rows]
            indicators = indicators or [other for other in self.latent if (other, "~", name) in rows]
            paths = [(other, "~", name) for other in indicators]
            variance = cell_of(name, "~~", name)
            if any(rows[cell].tie in fixed for cell in (*paths, variance)):
                continue
            if name not in self.dependent and variance not in own:
                rows[variance] = replace(rows[variance], free=False, value=1.0)
            elif name in self.dependent and (free := [cell for cell in paths if rows[cell].free]):
                markers[name] = free[0]
        return markers

    def table(self) -> ParameterTable:
        rows = {row.cell: row for row in self.defaults()}
        parameters = []
        markers: dict[str, Cell] = {}
        for group, statements in enumerate(self.groups, 1):
            own: set[Cell] = set()
            for statement in statements:
                self.apply(rows, own, statement)
            if group == 1:
                markers = self.set_scales(rows, own)
            for cell in markers.values():
                if rows[cell].free:
                    rows[cell] = replace(rows[cell], free=False, value=1.0)
            self.check_correlations(rows, statements)
            parameters += sorted((replace(row, group=group) for row in rows.values()), key=self.order)
        given = tuple(self.independent) if self.fixed_x else ()
        return ParameterTable(
            observed=tuple(self.observed),
            latent=tuple(self.latent),
            parameters=tuple(parameters),
            n_groups=len(self.groups),
            exogenous=given,
            fixed_x=bool(given),
            products=dict(self.names.products),
            unit_variance=tuple(markers),
        )

    def order(self, row: Parameter) -> tuple[int, int, int]:
        if row.op == "=~":
            return 0, self.latent.index(row.lhs), self.observed.index(row.rhs)
        return _ORDER[row.op], row.op == "~~" and row.lhs != row.rhs, 0

    def check_correlations(self, rows: dict[Cell, Parameter], statements: Sequence[Statement]) -> None:
        for statement in statements:
            if statement.wording == "correlation" and (statement.value or statement.action == "equal"):
                for name in {name for lhs, _, rhs in statement.cells for name in (lhs, rhs)}:
                    variance = rows[name, "~~", name]
                    if variance.free or variance.value != 1:
                        hint = "Fix that variance at 1, or write Covariance."
                        raise ModelError(f"This correlation needs {name} to have variance 1. {hint}", statement.place)


def build_table(groups: Sequence[Sequence[Statement]], names: Vocabulary) -> ParameterTable:
    """A later group inherits each parameter, as the same parameter, unless it restates it."""
    return _Builder(groups, names).table()
