"""What ordinal items add to a table: thresholds, the scale of each item's response, and the means.

An ordinal item is a normal response cut at thresholds. The data fix neither the response's origin nor its unit, so
by default its intercept is 0, and either its total variance given the predictors (the delta parameterization) or
its error variance (theta) is 1. Where thresholds are equal across groups, they carry the first group's origin and
unit to the others, whose latent means and scales are then free.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from semcore.errors import ModelError, OptionError
from semcore.model.derived import with_means
from semcore.model.table import Cell, Parameter, ParameterTable

_ORDER = {"=~": 0, "~": 0, "|": 1, "~~": 2, "~*~": 3, "~1": 4, ":=": 5}
_USE_THETA = "Use parameterization='theta', where error variances are parameters."


def with_thresholds(
    table: ParameterTable,
    levels: Mapping[str, int],
    parameterization: str = "delta",
    group_equal: Sequence[str] = (),
    released: Collection[Cell] = frozenset(),
    growth: bool = False,
) -> ParameterTable:
    """The table for items with `levels` categories, with lavaan's defaults for whatever the user left unsaid.

    In delta each item has a "~*~" row, and its error variance is a fixed row whose value (0) the fit replaces. In
    theta there are no "~*~" rows. As in lavaan, equal "thresholds" and equal "intercepts" imply each other.
    """
    delta = parameterization == "delta"
    linked = not {"thresholds", "intercepts"}.isdisjoint(group_equal)
    _check_thresholds(table, levels, released, linked)
    _check_scales(table, levels, delta, "residuals" in group_equal, released)
    table = with_means(table)
    free_means = linked and not growth and "means" not in group_equal

    def settled(row: Parameter) -> Parameter:
        default, later = row.place is None, row.group > 1
        if _is_error_variance(row, levels):
            if delta:
                return replace(row, free=False, value=0.0, tie=None)
            if default:
                free = later and linked and ("residuals" not in group_equal or row.cell in released)
                return replace(row, free=free, value=None if free else 1.0, tie=None)
        elif row.op == "~*~" and default and later and linked:
            return replace(row, free=True, value=None)
        elif row.op == "~1" and row.lhs in table.latent:
            return replace(row, free=True, value=None) if default and later and free_means else row
        elif row.op == "~1" and row.lhs in levels and default:
            return replace(row, free=False, value=0.0, tie=None)
        elif row.op == "~1" and row.lhs in table.exogenous:
            return row
        elif row.op in ("|", "~1") and linked and row.free and not row.label and row.cell not in released:
            return replace(row, tie=row.cell)
        return row

    added = [row for row in _default_rows(table, levels, delta) if (row.cell, row.group) not in table.row_of]
    rows = [*map(settled, table.parameters), *(row if row.op == "~~" else settled(row) for row in added)]
    rows.sort(key=lambda row: (row.group or table.n_groups + 1, _ORDER[row.op], _threshold_order(table, row)))
    return replace(table, parameters=tuple(rows))


def _is_error_variance(row: Parameter, levels: Mapping[str, int]) -> bool:
    return row.op == "~~" and row.lhs == row.rhs and row.lhs in levels


def _threshold_order(table: ParameterTable, row: Parameter) -> tuple[int, ...]:
    return (table.position[row.lhs], int(row.rhs[1:])) if row.op == "|" else ()


def threshold_names(count: int) -> list[str]:
    """t1, t2, ... for an item with `count` categories."""
    return [f"t{k}" for k in range(1, count)]


def _default_rows(table: ParameterTable, levels: Mapping[str, int], delta: bool) -> Iterator[Parameter]:
    for group in range(1, table.n_groups + 1):
        for name in filter(levels.__contains__, table.observed):
            yield from (Parameter(name, "|", cut, group) for cut in threshold_names(levels[name]))
            yield Parameter(name, "~~", name, group, False, 0.0)  # the matrix language leaves out what is zero
            if delta:
                yield Parameter(name, "~*~", name, group, False, 1.0)


def _check_thresholds(
    table: ParameterTable, levels: Mapping[str, int], released: Collection[Cell], linked: bool
) -> None:
    def lacks(name: str, cut: str) -> str:
        if name not in levels:
            return f"{name} is not an ordinal item of this model. Name it in ordered=."
        if cut in threshold_names(levels[name]):
            return ""
        has = "only the threshold t1" if levels[name] == 2 else f"the thresholds t1 to t{levels[name] - 1}"
        return f"{name} has {levels[name]} categories in the data, and so {has}."

    stated = [row for row in table.parameters if row.op == "|"]
    for row in stated:
        if reason := lacks(row.lhs, row.rhs):
            raise ModelError(f"There is no threshold {row}: {reason}", row.place)
    fixed = sorted((row for row in stated if not row.free), key=lambda row: (row.group, _threshold_order(table, row)))
    for low, high in pairwise(fixed):
        if (low.group, low.lhs) == (high.group, high.lhs) and (low.value or 0) >= (high.value or 0):
            raise ModelError(f"{high} is fixed at or below {low}, but thresholds increase. Correct one.", high.place)
    for name, op, cut in sorted(released):
        if op == "|" and (reason := lacks(name, cut) if linked else "group_equal does not hold thresholds equal."):
            raise OptionError(f"group_partial names {name} | {cut}, but {reason}")
        if op == "~1" and name in levels and _is_default(table, (name, op, cut)):
            raise OptionError(
                f"group_partial names {name} ~ 1, but an ordinal item's intercept is fixed at 0. "
                f"Release its thresholds instead, as in '{name} | t1'."
            )


def _is_default(table: ParameterTable, cell: Cell) -> bool:
    r = table.row_of.get((cell, table.n_groups))
    return r is None or table.parameters[r].place is None


def _check_scales(
    table: ParameterTable, levels: Mapping[str, int], delta: bool, equal_errors: bool, released: Collection[Cell]
) -> None:
    for row in table.parameters:
        if row.op == "~*~" and not delta:
            raise ModelError(
                f"In the theta parameterization the scale factor {row} is not a parameter. State the error variance "
                f"{row.lhs} ~~ {row.lhs} instead, or use parameterization='delta'.",
                row.place,
            )
        if row.op == "~*~" and row.lhs != row.rhs:
            raise ModelError(f"A scale factor belongs to one item. Write {row.lhs} ~*~ {row.lhs}.", row.place)
        if row.op == "~*~" and row.value is not None and row.value <= 0:
            raise ModelError(f"The scale factor {row} must be positive.", row.place)
    if not delta:
        return
    derived = "In the delta parameterization an ordinal item's error variance follows from the other parameters"
    if equal_errors and (held := [name for name in levels if (name, "~~", name) not in released]):
        raise OptionError(f"{derived}, so group_equal cannot hold that of {held[0]} equal. {_USE_THETA}")
    sharing = Counter(table.leaders)
    for row, leader in zip(table.parameters, table.leaders):
        if _is_error_variance(row, levels) and row.place is not None:
            bounded = row.lower is not None or row.upper is not None
            if not row.free or row.label or bounded or sharing[leader] > 1:
                raise ModelError(
                    f"{derived}, so {row} cannot be fixed, labelled or constrained. {_USE_THETA}", row.place
                )
    for name in levels:
        if any(((name, "~~", name), group) not in table.row_of for group in range(1, table.n_groups + 1)):
            raise ModelError(f"{derived}, so that of {name} cannot be zero. {_USE_THETA}")


def thresholds_are_free(table: ParameterTable) -> bool:
    """Whether each threshold, and each continuous response's intercept, is a parameter that nothing else restricts."""
    exempt = {*table.latent, *table.exogenous, *(row.lhs for row in table.parameters if row.op == "|")}
    sharing = Counter(table.leaders)
    for row, leader in zip(table.parameters, table.leaders):
        if row.op == "|" or row.op == "~1" and row.lhs not in exempt:
            bounded = row.lower is not None or row.upper is not None
            if not row.free or sharing[leader] > 1 or bounded or row.label and table.constraints:
                return False
    return True
