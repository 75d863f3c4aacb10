"""Lists of matrix elements, in all the ways that they are written, and the arithmetic of CO."""

import re
from typing import NamedTuple

from semcore.errors import ModelError, Place, suggestion
from semcore.model.expression import Expression
from semcore.model.lisrel_form import MATRICES
from semcore.syntax.arithmetic import parse_expression
from semcore.syntax.command_files.fortran import parse_number
from semcore.syntax.lisrel.commands import Command
from semcore.syntax.lisrel.matrices import SYMMETRIC, VECTORS, Element, Model
from semcore.syntax.tokens import Cursor, Token

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ED][+-]?[0-9]{1,3})?)|(?P<name>[A-Z]+)|(?P<symbol>\*\*|[<>]=|\S)", re.I
)


class Span(NamedTuple):
    """One element, or the two ends of a range."""

    first: Element
    last: Element
    place: Place


def cursor_of(command: Command) -> Cursor:
    tokens = [
        Token(str(match.lastgroup), match[0], part.at(*match.span()))
        for part in command.parts
        for match in _TOKEN.finditer(part.text)
    ]
    if not tokens:
        raise ModelError(f"{command.name} needs elements after it, such as LX(2,1).", command.place)
    return Cursor(tokens)


def take_number(cursor: Cursor, wanted: str) -> float:
    sign = cursor.accept("+", "-")
    value = parse_number(cursor.peek().text) if cursor.peek().kind == "number" else None
    if value is None or not abs(value) < 1e100:
        raise cursor.error(wanted)
    cursor.take()
    return -value if sign and sign.text == "-" else value


def _indices(cursor: Cursor) -> list[int]:
    bracket = cursor.accept("(")
    found = []
    while cursor.peek().text.isdigit() and cursor.peek().kind == "number" and len(cursor.peek().text) < 10:
        found.append(int(cursor.take().text))
        if cursor.peek(1).kind == "number":
            cursor.accept(",")
    if not found:
        raise cursor.error("an index", " Write an element as LX(2,1) or LX 2 1.")
    if bracket:
        cursor.expect(")")
    return found


def take_element(cursor: Cursor, model: Model) -> tuple[Element, Place]:
    """The group is the current one unless an extra first index gives it.

    A single index counts along the rows of a full matrix, and along the diagonal of a diagonal or symmetric one.
    """
    token = cursor.peek()
    name = "PAR" if token.text[:2].upper() in ("PA", "AP") else token.text[:2].upper()
    if token.kind != "name" or name not in (*MATRICES, "PAR"):
        hint = suggestion(name, MATRICES) if token.kind == "name" else ""
        raise cursor.error("a matrix element such as LX(2,1)", hint)
    cursor.take()
    indices = _indices(cursor)
    place = token.place
    last = cursor.peek(-1).place
    if last.line == place.line and last.column > place.column:
        place = place._replace(length=last.column + last.length - place.column)
    written = f"{name}({','.join(map(str, indices))})"
    if name == "PAR":
        if len(indices) > 1 or not 1 <= indices[0] <= model.additional.rows:
            raise ModelError(f"There is no {written}: AP is {model.additional.rows}. Give AP= on DA or MO.", place)
        return Element(name, 0, indices[0] - 1), place
    group = len(model.groups)
    matrix = model.groups[-1][name]
    if name in VECTORS:
        if indices[1:] == [1] and model.n_groups == 1:
            indices.pop()
        indices.append(1)
    elif len(indices) == 1:
        index = indices[0]
        diagonal = matrix.form in ("DI", "ID")
        if diagonal or name in SYMMETRIC or not index or not matrix.columns:
            indices *= 2
        else:
            indices = [k + 1 for k in divmod(index - 1, matrix.columns)]
        if index > 1 and matrix.rows == matrix.columns and not diagonal and matrix.form != "ZE":
            model.by_one_index.setdefault(f"{written} as {name}({indices[0]},{indices[1]})", place)
    if len(indices) == 3:
        group = indices.pop(0)
    if len(indices) != 2:
        raise ModelError(f"{written} has the wrong number of indices. Give [group,] row, column.", place)
    if not 1 <= group <= model.n_groups:
        raise ModelError(f"{written} is in group {group}, but NG is {model.n_groups}.", place)
    if not (1 <= indices[0] <= matrix.rows and 1 <= indices[1] <= matrix.columns):
        raise ModelError(f"There is no {written}: {name} is {matrix.rows} by {matrix.columns}. Check MO.", place)
    row, column = sorted(indices, reverse=True) if name in SYMMETRIC else indices
    return Element(name, group, row - 1, column - 1), place


def take_spans(cursor: Cursor, model: Model) -> list[Span]:
    """At least one element or range, and all that follow."""
    spans: list[Span] = []
    while not spans or cursor.peek().kind == "name":
        first, place = take_element(cursor, model)
        last = take_element(cursor, model)[0] if cursor.accept("-") else first
        if last[:2] != first[:2] or last < first:
            raise ModelError("A range must run forward, within one matrix of one group.", place)
        spans.append(Span(first, last, place))
        cursor.accept(",")
    return spans


def expanded(spans: list[Span], model: Model) -> list[tuple[Element, Place]]:
    """A range takes the elements that the matrix's form stores, by rows."""
    found = []
    for first, last, place in spans:
        ends = {first[2:], last[2:]}
        stored = model.matrix(first).stored() if first != last else ()
        positions = sorted(ends | {at for at in stored if first[2:] < at < last[2:]})
        if first != last and first.matrix == "BE":
            positions = [at for at in positions if at[0] != at[1]]
        found += [(Element(first.matrix, first.group, *at), place) for at in positions]
    return found


def take_expression(cursor: Cursor, model: Model) -> tuple[Expression, dict[str, Element]]:
    """The rest of the command as a tree whose names are elements' labels, and those elements."""
    tokens = []
    elements = {}
    while (token := cursor.peek()).kind != "end":
        if token.kind == "name":
            element, place = take_element(cursor, model)
            elements[model.label(element)] = element
            tokens.append(Token("name", model.label(element), place))
        elif token.kind == "number":
            tokens.append(token._replace(text=repr(take_number(cursor, "a usable number"))))
        else:
            tokens.append(cursor.take())
    if not tokens:
        raise cursor.error("an expression")
    rest = Cursor(tokens)
    expression = parse_expression(rest)
    finish(rest, "+, -, * or **")
    return expression, elements


def finish(cursor: Cursor, wanted: str = "a matrix element such as LX(2,1)") -> None:
    if cursor.peek().kind != "end":
        raise cursor.error(wanted)
