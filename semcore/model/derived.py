"""Tables made from other tables."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from semcore.model.expression import names
from semcore.model.table import Constraint, Parameter, ParameterTable


def with_means(table: ParameterTable) -> ParameterTable:
    """The table with unrestricted means, unless it already has a mean structure."""
    if table.meanstructure:
        return table
    fixed = table.exogenous if table.fixed_x else ()
    groups = range(1, table.n_groups + 1)
    added = [Parameter(name, "~1", "", g, name not in fixed) for g in groups for name in table.observed]
    added += [Parameter(name, "~1", "", g, False, 0.0) for g in groups for name in table.latent]
    return replace(table, parameters=tuple(sorted((*table.parameters, *added), key=lambda row: row.group or 1e9)))


def with_random_x(table: ParameterTable) -> ParameterTable:
    """The table with the moments of its observed predictors free."""
    rows = (
        replace(row, free=True, tie=None) if not row.free and row.value is None and row.lhs in table.exogenous else row
        for row in table.parameters
    )
    return replace(table, parameters=tuple(rows), fixed_x=False)


def independence_table(table: ParameterTable, correlated: Sequence[str]) -> ParameterTable:
    """The baseline model: free variances and means, and covariances only among the `correlated` predictors."""
    fixed_x = table.fixed_x and bool(correlated)
    rows = []
    for g in range(1, table.n_groups + 1):
        for name in table.observed:
            free = not (fixed_x and name in correlated)
            rows.append(Parameter(name, "~~", name, g, free))
            if table.meanstructure:
                rows.append(Parameter(name, "~1", "", g, free))
        rows += [Parameter(a, "~~", b, g, not fixed_x) for a, b in combinations(correlated, 2)]
    return ParameterTable(table.observed, (), tuple(rows), table.n_groups, exogenous=tuple(correlated), fixed_x=fixed_x)


def marker_rows(table: ParameterTable) -> dict[str, list[int]]:
    """For each latent variable whose scale is set by one fixed path, the same in every group: that path's rows."""
    fixed: dict[str, list[int]] = {name: [] for name in table.latent}
    for r, row in enumerate(table.parameters):
        if not row.free and row.value:
            lhs, op, rhs = row.cell
            for name in {lhs, rhs}.intersection(fixed):
                if op != "~" or name == rhs:
                    fixed[name].append(r)
    markers = {}
    for name, rows in fixed.items():
        cells = {table.parameters[r].cell for r in rows}
        if len(rows) == table.n_groups and len(cells) == 1 and cells.pop()[1] == "~":
            markers[name] = rows
    return markers


def without_markers(table: ParameterTable, markers: dict[str, list[int]]) -> ParameterTable:
    """The table with these markers free, and equal across groups wherever another path from the variable is."""
    rows = list(table.parameters)
    shared = {
        row.cell[2]
        for row, leader in zip(rows, table.leaders)
        if row.free and row.cell[1] == "~" and rows[leader].group != row.group
    }
    for name, marker in markers.items():
        for r in marker:
            rows[r] = replace(
                rows[r], free=True, value=None, label="", tie=("marker", name) if name in shared else None
            )
    return replace(table, parameters=tuple(rows), constraints=(), definitions=())


def restrictions_within(table: ParameterTable, rows: Iterable[Parameter]) -> dict[str, Any]:
    """The constraints and definitions that need no labels but those of `rows`, as fields of a table."""
    known = {row.label for row in rows}
    definitions = []
    if not table.constraints:
        return {"constraints": (), "definitions": ()}
    for definition in table.definitions:
        if all(name.label in known for name in names(definition.expression)):
            known.add(definition.name)
            definitions.append(definition)

    def within(constraint: Constraint) -> bool:
        return all(name.label in known for side in (constraint.left, constraint.right) for name in names(side))

    return {"constraints": tuple(filter(within, table.constraints)), "definitions": tuple(definitions)}


def observed_products(table: ParameterTable) -> dict[str, tuple[str, str]]:
    return {name: pair for name, pair in table.products.items() if name not in table.latent_products}


def linear_table(table: ParameterTable) -> ParameterTable:
    """The table without its latent products' rows, and without the constraints that need them."""
    if not table.latent_products:
        return table
    rows = tuple(row for row in table.parameters if row.rhs not in table.latent_products)
    changes = restrictions_within(table, rows)
    return replace(table, parameters=rows, products=observed_products(table), unit_variance=(), **changes)
