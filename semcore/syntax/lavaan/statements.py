"""lavaan text to the terms, constraints and definitions that it states. No defaults are added here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from semcore import limits
from semcore.errors import ModelError, Place, suggestion
from semcore.model.expression import FUNCTIONS, Expression, Name, Number, evaluate, names
from semcore.model.table import Constraint, Definition
from semcore.syntax.arithmetic import parse_expression, parse_factor
from semcore.syntax.tokens import Cursor, Token, tokenize

_FORMULAS = ("=~", "~~", "~", "|", "~*~")
_COMPARISONS = ("==", "<", ">", "<=", ">=")
_OPERATORS = frozenset((*_FORMULAS, *_COMPARISONS, ":=", "<~"))
_OPEN_ENDS = _OPERATORS | {"+", "-", "*", "/", "^", ",", "("}
_WRAPPERS = ("start", "label", "equal", "lower", "upper")


class Modifier(NamedTuple):
    """What stands before a `*`: one entry, or one for each group.

    `kind` is "" for a bare modifier, or the function around it. An entry is a number, a label, or None for NA.
    """

    kind: str
    entries: tuple[float | str | None, ...]
    place: Place


class Term(NamedTuple):
    lhs: str
    op: str
    rhs: str  # empty for an intercept, and for the `F =~ 0` of a latent variable without indicators
    modifiers: tuple[Modifier, ...]
    lhs_place: Place
    place: Place


@dataclass
class Statements:
    terms: list[Term] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    definitions: list[Definition] = field(default_factory=list)
    products: dict[str, tuple[str, str]] = field(default_factory=dict)


def parse_statements(text: str, file: str = "") -> Statements:
    found = Statements()
    for tokens in _statements(text, file):
        operator = next((token for token in tokens if token.kind == "symbol" and token.text in _OPERATORS), None)
        cursor = Cursor(tokens)
        if operator is None:
            raise ModelError(
                "This line has no operator. Use =~ for indicators, ~ for regressions or ~~ for covariances.",
                next((token for token in tokens if token.text == "="), tokens[0]).place,
            )
        if operator.text == "<~":
            hint = "Write F =~ 0, F ~ 1*x1 + x2 and F ~~ 0*F."
            raise ModelError(f"The composite operator <~ is not supported. {hint}", operator.place)
        if operator.text in _FORMULAS:
            _formula(cursor, found)
        elif operator.text == ":=":
            name = _name(cursor)
            cursor.expect(":=")
            found.definitions.append(Definition(name.text, parse_expression(cursor), name.place))
        else:
            left = parse_expression(cursor)
            cursor.expect(operator.text)
            op = "==" if operator.text == "==" else operator.text[0]
            found.constraints.append(Constraint(left, op, parse_expression(cursor), operator.place))
        if cursor.peek().kind != "end":
            hint = " Join terms with +, and put a name with blanks or signs in backticks."
            raise cursor.error("'+' or the end of the statement", hint)
    return found


def _statements(text: str, file: str) -> Iterator[list[Token]]:
    """A statement goes on over the next line if it ends in a sign, or if that line starts with one."""
    current: list[Token] = []
    for number, line in enumerate(text.split("\n"), 1):
        tokens = tokenize(line, number, file)
        if not tokens:
            continue
        if len(tokens) > 1 and tokens[0].text.lower() in ("level", "group", "class") and tokens[1].text == ":":
            hint = "Write c(a, b)*x for what differs between groups; multilevel models are not available."
            raise ModelError(f"Blocks such as '{tokens[0].text}:' are not supported. {hint}", tokens[0].place)
        if current and not (current[-1].kind == "symbol" and current[-1].text in _OPEN_ENDS):
            operators = [i for i, token in enumerate(tokens) if token.kind == "symbol" and token.text in _OPERATORS]
            has_left_side = bool(operators) and operators[0] > 0
            if tokens[0].kind != "symbol" or (has_left_side and tokens[0].text in ("-", "(")):
                yield current
                current = []
        for token in tokens:
            if token.kind != "symbol" or token.text != ";":
                current.append(token)
            elif current:
                yield current
                current = []
    if current:
        yield current


def _name(cursor: Cursor) -> Token:
    if cursor.peek().kind != "name":
        raise cursor.error("a name")
    return cursor.take()


def _formula(cursor: Cursor, found: Statements) -> None:
    left = [_name(cursor)]
    while cursor.accept("+"):
        left.append(_name(cursor))
    operator = cursor.accept(*_FORMULAS)
    if operator is None:
        hint = " Modifiers and products belong on the right; put a name with blanks or signs in backticks."
        raise cursor.error("'+' or an operator", hint)
    right = [_term(cursor, operator.text, found)]
    while cursor.accept("+"):
        right.append(_term(cursor, operator.text, found))
    limits.check(len(found.terms) + len(left) * len(right), limits.PARAMETERS, "parameters", operator.place)
    for lhs in left:
        found.terms += [Term(lhs.text, op, rhs, modifiers, lhs.place, place) for op, rhs, modifiers, place in right]


def _term(cursor: Cursor, op: str, found: Statements) -> tuple[str, str, tuple[Modifier, ...], Place]:
    modifiers = []
    while cursor.sees("(", "-") or cursor.sees("*", "?", "(", "/", ahead=1):
        modifiers.append(_modifier(cursor))
    token = cursor.peek()
    number = float(token.text) if token.kind == "number" else None
    if (op, number) in (("~", 0), ("~", 1), ("=~", 0)):
        cursor.take()
        if op == "~" and number == 0:
            modifiers.append(Modifier("", (0.0,), token.place))
        return "~1" if op == "~" else op, "", tuple(modifiers), token.place
    name = _name(cursor).text
    if colon := cursor.accept(":"):
        if op != "~":
            raise ModelError("A product may only stand on the right of ~.", colon.place)
        pair = (name, _name(cursor).text)
        if cursor.sees(":"):
            raise ModelError("Products of three or more variables are not supported.", cursor.peek().place)
        swapped = ":".join(reversed(pair))
        name = swapped if swapped in found.products else ":".join(pair)
        found.products.setdefault(name, pair)
    return op, name, tuple(modifiers), token.place


def _modifier(cursor: Cursor) -> Modifier:
    token = cursor.peek()
    kind = ""
    if token.kind == "name" and cursor.sees("(", ahead=1) and token.text not in ("c", *FUNCTIONS):
        if token.text not in _WRAPPERS:
            hint = suggestion(token.text, _WRAPPERS) or f" The modifiers are c, {', '.join(_WRAPPERS)}."
            raise ModelError(f"The modifier {token.text}() is not supported.{hint}", token.place)
        kind = cursor.take().text
        entries = _bracketed(cursor)
    else:
        entries = _vector(cursor)
    if not kind and cursor.accept("?"):
        kind = "start"
    elif not cursor.accept("*"):
        raise cursor.error("'*'", " A negative path is written + -1*x, and ranges such as x1 - x9 belong to SIMPLIS.")
    wanted = str if kind in ("label", "equal") else float
    if kind and not all(entry is None or isinstance(entry, wanted) for entry in entries):
        raise ModelError(f"{kind}() takes {'names' if wanted is str else 'numbers'}.", token.place)
    return Modifier(kind, entries, token.place)


def _bracketed(cursor: Cursor, nested: bool = False) -> tuple[float | str | None, ...]:
    cursor.expect("(")
    entries = [_entry(cursor, True)] if nested else list(_vector(cursor, True))
    while cursor.accept(","):
        entries.append(_entry(cursor, True))
    cursor.expect(")")
    return tuple(entries)


def _vector(cursor: Cursor, enclosed: bool = False) -> tuple[float | str | None, ...]:
    if cursor.peek().text == "c" and cursor.sees("(", ahead=1):
        cursor.take()
        return _bracketed(cursor, nested=True)
    return (_entry(cursor, enclosed),)


def _entry(cursor: Cursor, enclosed: bool) -> float | str | None:
    token = cursor.peek()
    if token.kind == "string":
        return cursor.take().text or None
    expression = parse_expression(cursor) if enclosed else parse_factor(cursor)
    if isinstance(expression, Name):
        return None if expression.label == "NA" else expression.label
    value = _constant(expression)
    while not enclosed and cursor.accept("/"):
        divisor = _constant(parse_factor(cursor))
        value = value / divisor if divisor else math.nan
    if not math.isfinite(value):
        raise ModelError("This value is not a finite number.", token.place)
    return value


def _constant(expression: Expression) -> float:
    if isinstance(expression, Number):
        return expression.value
    if name := next(names(expression), None):
        hint = "Give the parameter a label of its own, and relate the labels with ==."
        raise ModelError(f"A modifier is a number or one label, not a formula in {name.label!r}. {hint}", name.place)
    with np.errstate(all="ignore"):
        return float(evaluate(expression, {}))
