"""The commands that change a LISREL model after MO: FR, FI, VA, ST, EQ, CO, IR, NF, PA and MA."""

import re
from collections.abc import Callable
from functools import partial

from semcore.errors import ModelError, Place
from semcore.model.expression import Expression
from semcore.model.lisrel_form import MATRICES
from semcore.syntax.lisrel.commands import Command
from semcore.syntax.lisrel.element_lists import (
    Span,
    cursor_of,
    expanded,
    finish,
    take_expression,
    take_number,
    take_spans,
)
from semcore.syntax.lisrel.inputs import Inputs, read_elements, reading_of
from semcore.syntax.lisrel.matrices import SYMMETRIC, Element, Entry, Model
from semcore.syntax.tokens import Cursor

EDIT_COMMANDS = ("FR", "FI", "VA", "ST", "EQ", "CO", "IR", "NF", "PA", "MA")
Elements = list[tuple[Element, Place]]


class Editor:
    """Applies commands in sequence. One that names a later group waits for the end of that group."""

    def __init__(self, model: Model, notes: list[str]) -> None:
        self.model, self.notes = model, notes
        self.referred: dict[str, Element] = {}  # the elements in CO, by label
        self.hidden: list[Element] = []
        self._pattern_labels: dict[int, Entry] = {}
        self._waiting: dict[int, list[Callable[[], None]]] = {}

    def obey(self, command: Command, inputs: Inputs) -> None:
        if command.name in ("PA", "MA"):
            self.read_matrix(command, inputs)
            return
        cursor = cursor_of(command)
        model = self.model
        value = take_number(cursor, "the value") if command.name in ("VA", "ST") else 0.0
        if command.name in ("VA", "ST") and cursor.peek().text.upper() == "ALL":
            cursor.take()
            finish(cursor, "the end of the command")
            for matrix in model.groups[-1].values():
                for entry in matrix.entries.values():
                    if entry.root.free:
                        entry.value = value
            return
        spans = take_spans(cursor, model)
        groups = [span.first.group for span in spans]
        action: Callable[[Elements], None]
        if command.name == "CO":
            if len(spans) > 1 or spans[0].first != spans[0].last:
                raise ModelError("CO takes one element, then = and an expression.", command.place)
            cursor.expect("=")
            expression, used = take_expression(cursor, model)
            self.referred |= used | {model.label(spans[0].first): spans[0].first}
            action = partial(self.constrain, expression)
        elif command.name == "IR":
            action = partial(self.bound, _bounds(cursor))
        elif command.name in ("FR", "FI"):
            action = partial(self.set_status, command.name == "FR")
        else:
            action = {"EQ": self.equate, "NF": self.hide}.get(command.name, partial(self.set_value, value))
        finish(cursor)
        if max(groups) > len(model.groups):
            self._waiting.setdefault(max(groups), []).append(partial(self.apply, action, spans))
        else:
            self.apply(action, spans)

    def apply(self, action: Callable[[Elements], None], spans: list[Span]) -> None:
        action(expanded(spans, self.model))
        for span in spans:
            first, last, place = span
            count = len(expanded([span], self.model))
            by_row_and_column = len(re.findall("[0-9]+", place.text[place.column : place.column + place.length])) > 1
            if by_row_and_column and first.column == last.column and count > last.row - first.row + 1:
                self.notes.append(
                    f"{place}: the range {self.model.label(first)}-{self.model.label(last)} runs along the rows, over "
                    f"{count} elements. If only the column was meant, name each element."
                )

    def entry(self, element: Element, place: Place) -> Entry:
        self.model.named.setdefault(element.matrix, place)
        entry = self.model.entry(element)
        entry.place = entry.place or place
        return entry

    def end_group(self) -> None:
        for action in self._waiting.pop(len(self.model.groups), ()):
            action()

    def set_status(self, free: bool, elements: Elements) -> None:
        for element, place in elements:
            entry = self.entry(element, place)
            if free and (entry.link == "EQ" or entry.expression is not None):
                self.notes.append(
                    f"{place}: FR undoes the earlier {'EQ' if entry.link == 'EQ' else 'CO'} on "
                    f"{self.model.label(element)}, since commands apply in sequence. To keep it, put FR first."
                )
            entry.release(free, place)

    def set_value(self, value: float, elements: Elements) -> None:
        for element, place in elements:
            entry = self.entry(element, place)
            entry.value = value
            if not entry.root.free:
                entry.root.value, entry.place = value, place

    def equate(self, elements: Elements) -> None:
        """The others become the first. One that IN tied to the first group leaves that tie; other ties are joined."""
        if len(elements) < 2:
            raise ModelError("EQ needs at least two elements.", elements[0][1] if elements else None)
        first = self.entry(*elements[0])
        for element, place in elements[1:]:
            entry = self.entry(element, place)
            if entry.root is first.root:
                continue
            while entry.link in ("EQ", "PA") and entry.parent is not None:
                entry = entry.parent
            entry.parent = first
            entry.link = "EQ"
            entry.place = place

    def constrain(self, expression: Expression, elements: Elements) -> None:
        element, place = elements[0]
        entry = self.entry(element, place)
        if entry.link in ("", "IN") or not entry.root.free:
            entry.release(True, place)
        entry.expression, entry.place = expression, place

    def bound(self, bounds: list[tuple[str, float]], elements: Elements) -> None:
        """All of an element's bounds hold, so the tightest counts."""
        for element, place in elements:
            entry = self.entry(element, place)
            for sign, value in bounds:
                if sign == ">":
                    entry.lower = value if entry.lower is None else max(entry.lower, value)
                else:
                    entry.upper = value if entry.upper is None else min(entry.upper, value)
            entry.place = place

    def hide(self, elements: Elements) -> None:
        self.hidden += [element for element, _ in elements if element.group]

    def read_matrix(self, command: Command, inputs: Inputs) -> None:
        """PA or MA. The matrix may be named before or after the file."""
        text = " ".join(part.text for part in command.parts)
        place = command.place
        named = re.match(r"\s*([a-z]+)(?![^\s,])(?!\s*=)", text, re.I) or re.search(r"\s([a-z]+)\s*$", text, re.I)
        name = named[1][:2].upper() if named else ""
        if named is None or name not in MATRICES:
            raise ModelError(f"{command.name} needs the name of a matrix, as in {command.name} LX.", place)
        rest = command.parts[0]._replace(text=f"{text[: named.start()]} {text[named.end() :]}")
        reading = reading_of(command._replace(parts=(rest,)))
        matrix = self.model.groups[-1][name]
        if not matrix.rows * matrix.columns:
            raise ModelError(f"This model has no matrix {name}. Check NY, NX, NE and NK on MO.", place)
        forms = [matrix.form, "SY", "FU", "DI"] if name in SYMMETRIC else [matrix.form, "FU"]
        forms = ["FU", "SD"] if matrix.form == "SD" else forms
        with inputs.opened(reading, again=True) as lines:
            found = read_elements(lines, [matrix.shape(form) for form in forms], f"{command.name} {name}", place)
        if name in SYMMETRIC:
            mirrored = {(j, i): value for (i, j), value in found.items() if i < j and value}
            lower = {(i, j): value for (i, j), value in found.items() if i >= j and (value or (i, j) not in mirrored)}
            found = mirrored | lower
        self.model.named.setdefault(name, place)
        for at, value in found.items():
            if not value and at not in matrix.entries:
                continue
            element = Element(name, len(self.model.groups), *at)
            if command.name == "MA":
                self.set_value(value, [(element, place)])
            else:
                self.set_pattern(self.entry(element, place), value, place)

    def set_pattern(self, entry: Entry, code: float, place: Place) -> None:
        if code < 0 or not code.is_integer():
            raise ModelError(f"A pattern holds 0 (fixed), 1 (free) or a higher whole number, not {code:g}.", place)
        entry.release(code > 0, place)
        if code > 1:
            entry.parent = self._pattern_labels.setdefault(int(code), Entry(free=True))
            entry.link = "PA"


def _bounds(cursor: Cursor) -> list[tuple[str, float]]:
    found = []
    while sign := cursor.accept(">", "<", ">=", "<="):
        found.append((sign.text[0], take_number(cursor, "a bound")))
        cursor.accept(",")
    if not found:
        raise cursor.error("a bound such as >0")
    return found
