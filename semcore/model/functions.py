"""Constraints and defined parameters as functions of the free parameters, differentiated by autograd."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semcore.errors import Place
from semcore.model.expression import Call, Expression, Name, Number, degree, difference, evaluate, names
from semcore.model.table import Definition, ParameterTable


@dataclass(frozen=True, eq=False)
class Function:
    """One expression, with the definitions that it needs, in order."""

    expression: Expression
    steps: tuple[Definition, ...]
    free: Mapping[str, int]  # label to free parameter
    fixed: Mapping[str, float]

    @property
    def linear(self) -> bool:
        degrees = dict.fromkeys(self.free, 1) | dict.fromkeys(self.fixed, 0)
        for step in self.steps:
            degrees[step.name] = degree(step.expression, degrees)
        return degree(self.expression, degrees) < 2

    def _of(self, arguments: Sequence[Any]) -> Any:
        values = {**self.fixed, **dict(zip(self.free, arguments))}
        for step in self.steps:
            values[step.name] = evaluate(step.expression, values)
        return evaluate(self.expression, values)

    def value(self, theta: np.ndarray) -> np.ndarray:
        """For a batch (batch, t) of parameter vectors."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._of([theta[:, k] for k in self.free.values()]), len(theta))

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        from autograd import make_vjp

        found = np.zeros(theta.shape)
        if self.free:
            with np.errstate(all="ignore"):
                pull_back, _ = make_vjp(self._of)(tuple(theta[:, k] for k in self.free.values()))
                for k, slope in zip(self.free.values(), pull_back(np.ones(len(theta)))):
                    found[:, k] += slope
        return found


def function_of(table: ParameterTable, expression: Expression, values: np.ndarray | None = None) -> Function:
    """`values`, by row, supplies the fixed rows that the table leaves to the data."""
    wanted = dict.fromkeys(name.label for name in names(expression))
    steps = []
    for definition in reversed(table.definitions):
        if definition.name in wanted:
            del wanted[definition.name]
            steps.append(definition)
            wanted |= dict.fromkeys(name.label for name in names(definition.expression))
    rows = {label: table.labelled[label] for label in wanted}
    free = {label: table.free_index[r] for label, r in rows.items() if table.parameters[r].free}
    given = {label: table.parameters[r].value if values is None else values[r] for label, r in rows.items()}
    fixed = {label: np.nan if value is None else float(value) for label, value in given.items() if label not in free}
    return Function(expression, tuple(reversed(steps)), free, fixed)


def defined_values(table: ParameterTable, values: np.ndarray) -> np.ndarray:
    """The defined parameters (batch, definitions), from values by row (batch, rows)."""
    found = np.empty((len(values), len(table.definitions)))
    known = {label: values[:, r] for label, r in table.labelled.items()} if table.definitions else {}
    with np.errstate(all="ignore"):
        for k, definition in enumerate(table.definitions):
            found[:, k] = known[definition.name] = evaluate(definition.expression, known)
    return np.where(np.isfinite(found), found, np.nan)


@dataclass(frozen=True, eq=False)
class Restriction:
    """`function` is zero, or at least zero."""

    function: Function
    equality: bool
    text: str
    place: Place | None


def restrictions_of(table: ParameterTable) -> list[Restriction]:
    """Every constraint and bound of a table."""
    found = []
    for constraint in table.constraints:
        high, low = (constraint.right, constraint.left) if constraint.op == "<" else (constraint.left, constraint.right)
        function = function_of(table, difference(high, low))
        found.append(Restriction(function, constraint.op == "==", str(constraint), constraint.place))
    seen = set()
    for r, row in enumerate(table.parameters):
        if row.lower is None and row.upper is None:
            continue
        for sign, bound in ((">", row.lower), ("<", row.upper)):
            if bound is None or (table.leaders[r], sign, bound) in seen:
                continue
            seen.add((table.leaders[r], sign, bound))
            above: Expression = difference(Name("it"), Number(bound))
            function = Function(above if sign == ">" else Call("neg", (above,)), (), {"it": table.free_index[r]}, {})
            if not row.free:
                function = replace(function, free={}, fixed={"it": bound if row.value is None else row.value})
            found.append(Restriction(function, False, f"{table.describe(r)} {sign} {bound:g}", row.place))
    return found
