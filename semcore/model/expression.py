"""Arithmetic on parameter labels, as trees that autograd can differentiate."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from semcore.errors import Place


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    """A parameter's label, or a defined parameter."""

    label: str
    place: Place | None = None


@dataclass(frozen=True, slots=True)
class Call:
    """`function` is "+" or "*" (any number of arguments), "^", "neg", "inv", or one of `FUNCTIONS`."""

    function: str
    arguments: tuple["Expression", ...]


Expression = Number | Name | Call

FUNCTIONS = ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "atan", "tanh", "pnorm", "plogis")


@functools.cache
def _operation(function: str) -> Callable[..., Any]:
    import autograd.numpy as anp

    if function == "pnorm":
        from autograd.scipy.special import erfc

        return lambda x: erfc(-x / 2**0.5) / 2
    special: dict[str, Callable[..., Any]] = {
        "+": lambda *terms: functools.reduce(operator.add, terms),
        "*": lambda *factors: functools.reduce(operator.mul, factors),
        "^": anp.power,
        "neg": operator.neg,
        "inv": lambda x: anp.divide(1.0, x),
        "atan": anp.arctan,
        "plogis": lambda x: (1 + anp.tanh(x / 2)) / 2,
    }
    return special.get(function) or getattr(anp, function)


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The value for given labels. They may be arrays of one shape, or autograd's boxes."""
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Name):
        return values[expression.label]
    return _operation(expression.function)(*(evaluate(argument, values) for argument in expression.arguments))


def names(expression: Expression) -> Iterator[Name]:
    """Every name in the tree, from left to right."""
    if isinstance(expression, Name):
        yield expression
    elif isinstance(expression, Call):
        for argument in expression.arguments:
            yield from names(argument)


def degree(expression: Expression, degrees: Mapping[str, int]) -> int:
    """0 for a constant, 1 for a linear function and 2 for anything else, given the same for each label."""
    if isinstance(expression, Number):
        return 0
    if isinstance(expression, Name):
        return degrees[expression.label]
    parts = [degree(argument, degrees) for argument in expression.arguments]
    if expression.function in ("+", "neg"):
        return max(parts)
    if expression.function == "*":
        return min(sum(parts), 2)
    return 2 if any(parts) else 0


def is_polynomial(expression: Expression) -> bool:
    if not isinstance(expression, Call):
        return True
    return expression.function in ("+", "*", "neg") and all(map(is_polynomial, expression.arguments))


def difference(left: Expression, right: Expression) -> Expression:
    return Call("+", (left, Call("neg", (right,))))


def as_text(expression: Expression, name: Callable[[str], str] = str) -> str:
    """The tree in lavaan's notation; `name` spells each label."""
    if isinstance(expression, Number):
        return f"{expression.value:.15g}"
    if isinstance(expression, Name):
        return name(expression.label)

    def part(argument: Expression, loose: tuple[str, ...]) -> str:
        text = as_text(argument, name)
        bare = not (isinstance(argument, Call) and argument.function in loose) and not text.startswith("-")
        return text if bare else f"({text})"

    function = expression.function
    arguments = expression.arguments
    if function == "+":
        return " + ".join(as_text(argument, name) for argument in arguments).replace(" + -", " - ")
    if function == "*":
        text = part(arguments[0], ("+",))
        for factor in arguments[1:]:
            if isinstance(factor, Call) and factor.function == "inv":
                text += "/" + part(factor.arguments[0], ("+", "*", "inv"))
            else:
                text += "*" + part(factor, ("+",))
        return text
    if function == "^":
        return "^".join(part(argument, ("+", "*", "^", "inv")) for argument in arguments)
    if function == "neg":
        return "-" + part(arguments[0], ("+",))
    if function == "inv":
        return "1/" + part(arguments[0], ("+", "*", "inv"))
    return f"{function}({as_text(arguments[0], name)})"
