"""Constraints and defined parameters as functions of the free parameters, differentiated by autograd."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from semcore.errors import Place
from semcore.model.expression import Call, Expression, Name, Number, degree, difference, evaluate, is_polynomial, names
from semcore.model.table import Definition, ParameterTable

_TINY = 2.0**-200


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
        found = np.zeros(theta.shape)
        if self.free:
            with np.errstate(all="ignore"):
                for k, slope in zip(self.free.values(), self._slopes(theta.T[list(self.free.values())])):
                    found[:, k] += slope
        return found

    def _slopes(self, arguments: np.ndarray) -> Sequence[np.ndarray]:
        """A polynomial's come from a complex step, which is as exact as autograd and ten times as quick."""
        if self._polynomial:
            return self._of(list(arguments[:, None] + 1j * _TINY * np.eye(len(arguments))[..., None])).imag / _TINY
        from autograd import make_vjp

        return make_vjp(self._of)(tuple(arguments))[0](np.ones(arguments.shape[1]))

    @cached_property
    def _polynomial(self) -> bool:
        return is_polynomial(self.expression) and all(is_polynomial(step.expression) for step in self.steps)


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
