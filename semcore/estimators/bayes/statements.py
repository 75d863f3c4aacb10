"""What the sampler makes of a model's statements: those that it refuses or leaves undone, and the rest on its scale."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

from semcore.errors import ModelError, listing
from semcore.model.derived import marker_rows, with_means
from semcore.model.table import Parameter, ParameterTable
from semcore.syntax.program import Output, Program

_SCALE = "sample gives each latent variable mean 0 and total variance 1"


def covariates_of(table: ParameterTable) -> tuple[str, ...]:
    """The observed variables that have no distribution in the model."""
    return table.exogenous if table.fixed_x else ()


def free_paths(table: ParameterTable) -> list[Parameter]:
    """The free loadings and paths, in the order of the sampler's coefficients."""
    return [row for row in table.parameters if row.free and row.cell[1] == "~"]


def required_variables(table: ParameterTable) -> list[str]:
    """The variables without which a row is dropped: covariates, and what multiplies a latent variable."""
    factors = [name for pair in table.latent_products.values() for name in pair if name in table.observed]
    return list(dict.fromkeys([*covariates_of(table), *factors]))


def refuse_options(program: Program) -> None:
    for name, value in program.options.items():
        if (name, value) != ("missing", "fiml"):
            raise ModelError(f"The text sets {name} to {value}, which is for fit. Remove that to use sample.")


def text_notes(program: Program) -> list[str]:
    """What the text asks for that cannot change the posterior, and is not done."""
    notes = []
    output = program.output
    if started := [row for row in program.table.parameters if row.free and row.value is not None]:
        where = f" ({started[0].place})" if started[0].place else ""
        notes.append(f"The starting value of {started[0]}{where} and any others are not used: each chain has its own.")
    if replace(output, decimals=None, hidden=frozenset()) != Output():
        notes.append("The text asks for output or files that only fit and run make. sample has not made them.")
    return notes


def refuse_unsupported(table: ParameterTable, ordinal: Sequence[str]) -> None:
    """Raise for statements that no row of the sampler's model stands for."""
    if table.n_groups > 1:
        place = next((row.place for row in table.parameters if row.group > 1 and row.place), None)
        raise ModelError("sample fits one group. Sample each by itself, or make the group a covariate.", place)
    if table.constraints:
        constraint = table.constraints[0]
        hint = "Remove it. To keep a loading positive, write lower(0)* before the item."
        raise ModelError(f"sample cannot impose the constraint {constraint}. {hint}", constraint.place)
    for r, row in enumerate(table.parameters):
        if row.op in (":=", "~*~"):
            raise ModelError(f"sample has no parameter {row}. Remove it.", row.place)
        if row.op == "|" and row.lhs not in ordinal:
            raise ModelError(f"| is for ordinal items. Name {row.lhs!r} in ordered=.", row.place)
        if row.free and (first := table.parameters[table.leaders[r]]) is not row:
            hint = "For equal thresholds, use cutpoints=." if row.op == "|" else "Give each a label of its own."
            raise ModelError(f"sample cannot hold {row} equal to {first}. {hint}", row.place or first.place)
        positive = row.lower == 0 and row.cell[1] == "~" and row.cell[2] in table.latent
        if row.upper is not None or (row.lower is not None and not (positive and row.cell[0] in table.observed)):
            hint = "The only bound that it takes is lower(0) on the loading of an observed item."
            raise ModelError(f"sample cannot bound {row}. {hint}", row.place)


def _stated_markers(table: ParameterTable) -> list[int]:
    """The rows such as `1*x1` that do nothing but set a scale. The sampler has its own, and keeps only their sign."""
    stated = tuple(replace(row, free=True) if row.op == "~~" and row.place is None else row for row in table.parameters)
    markers = marker_rows(replace(table, parameters=stated))
    rows = [found[0] for name, found in markers.items() if name not in table.unit_variance]
    return [r for r in rows if (table.parameters[r].value or 0) > 0 and table.parameters[r].cell[0] in table.observed]


def marker_notes(table: ParameterTable) -> list[str]:
    markers = [table.describe(r) for r in _stated_markers(table)]
    if not markers:
        return []
    return [f"sample gives each latent variable variance 1, so it keeps only the sign of {listing(markers)}."]


def scaled_table(table: ParameterTable, levels: Mapping[str, int], conditional: bool) -> ParameterTable:
    """The table that results are reported in: no markers, unit latent variances, intercepts and thresholds.

    `levels` is the number of categories of each ordinal item.
    """
    freed = list(table.parameters)
    for name, (r,) in marker_rows(table).items():
        if name in table.unit_variance:
            freed[r] = replace(freed[r], free=True, value=None)
    for r in _stated_markers(table):
        freed[r] = replace(freed[r], free=True, value=None, lower=0.0)
    table = with_means(replace(table, parameters=tuple(freed), unit_variance=()))
    rows = [_scaled_row(row, table, levels, conditional) for row in table.parameters]
    for name in table.variables:
        if ((name, "~~", name), 1) not in table.row_of:
            _refuse_zero_variance(Parameter(name, "~~", name))
        if name not in levels and name in table.observed and ((name, "~1", ""), 1) not in table.row_of:
            raise ModelError(f"The model fixes the intercept of {name} at 0, but sample estimates it. Set it free.")
    thresholds = [(name, "|", f"t{k}") for name, count in levels.items() for k in range(1, count)]
    for row in rows:
        if row.op == "|" and row.cell not in thresholds:
            raise ModelError(f"{row.lhs} has {levels[row.lhs]} categories, so it has no {row.rhs}.", row.place)
    rows += [Parameter(*cell) for cell in thresholds if (cell, 1) not in table.row_of]
    return replace(table, parameters=tuple(rows))


def _scaled_row(row: Parameter, table: ParameterTable, levels: Mapping[str, int], conditional: bool) -> Parameter:
    latent = row.lhs in table.latent
    if row.lhs in covariates_of(table) and row.op in ("~~", "~1"):
        return row
    if row.op == "~~" and row.lhs == row.rhs:
        return _scaled_variance(row, latent, row.lhs in table.dependent, row.lhs in levels)
    if row.op == "~1" and (latent or row.lhs in levels):
        if (row.value and not row.free) or (row.free and (latent or row.place)):
            why = _SCALE if latent else "the response behind an ordinal item has mean 0"
            raise ModelError(f"{row} must be 0: {why}. Remove it.", row.place)
        return replace(row, free=False, value=0.0)
    if row.op == "~~" and row.free and conditional and (latent or row.rhs in table.latent):
        if row.place:
            hint = "Remove it, or use the default scheme."
            raise ModelError(f"scheme='conditional' has independent latent errors, so no {row}. {hint}", row.place)
        return replace(row, free=False, value=0.0)
    if not row.free and (row.value or row.op in ("~1", "|")):
        involved = row.op != "~1" and (latent or row.rhs in table.latent or row.rhs in table.latent_products)
        why = f"{_SCALE}, and needs no marker" if involved else "sample can fix only paths and covariances, at 0"
        raise ModelError(f"{row} cannot be fixed at {row.value:g}: {why}. Set it free.", row.place)
    return row


def _scaled_variance(row: Parameter, latent: bool, dependent: bool, ordinal: bool) -> Parameter:
    stated = not row.free and row.place is not None
    if not row.free and not (row.value or 0) > 0:
        _refuse_zero_variance(row)
    if latent and stated and (dependent or row.value != 1):
        raise ModelError(f"{row} cannot be fixed at {row.value:g}: {_SCALE}. Set it free.", row.place)
    if ordinal and stated:
        raise ModelError(f"{row} cannot be fixed: sample sets the scale of an ordinal item. Set it free.", row.place)
    if latent and not dependent:
        return replace(row, free=False, value=1.0)
    return replace(row, free=True, value=None) if (latent or ordinal) and not row.free else row


def _refuse_zero_variance(row: Parameter) -> NoReturn:
    raise ModelError(
        f"sample needs a positive {row}. If {row.lhs} is the only indicator of a latent variable, use it in the "
        "equations itself, or fix its error variance at a positive value.",
        row.place,
    )
