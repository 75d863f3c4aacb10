"""FORTRAN formats such as (15F4.2) and (2(3X,I2)/F8.3)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from semcore import limits
from semcore.errors import DataError, Place
from semcore.syntax.command_files.lines import Line, Lines

_ITEM = re.compile(
    r"\s*(?:(?P<count>[0-9]{0,9})\s*"
    r"(?:(?P<open>\()|(?P<letter>[FEDGIA])\s*(?P<width>[0-9]{1,6})(?:\.(?P<decimals>[0-9]{1,2}))?|(?P<skip>X))"
    r"|T(?P<tab>[0-9]{1,6})|(?P<sign>[/,)]))",
    re.I,
)
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[ED]([+-]?[0-9]{1,3})|([+-][1-3][0-9]{2}))?", re.I)


class Edit(NamedTuple):
    """`kind` is "F" (any number), "A", "X", "T" or "/"."""

    kind: str
    width: int = 0
    decimals: int = 0


class Format:
    """A format at the start of a line. Text after its closing bracket is a remark."""

    def __init__(self, line: Line) -> None:
        self.edits: list[Edit] = []
        self.restart = 0  # where reading goes on, with a new line, when the format runs out
        groups: list[tuple[int, int]] = []
        at = 0
        while groups or not at:
            match = _ITEM.match(line.text, at)
            if not match or (at == 0 and not match["open"]):
                hint = "It may hold Fw.d, Ew.d, Dw.d, Iw, Aw, nX, Tn, / and brackets, which must close."
                raise DataError(f"This format cannot be read. {hint}", line.at(at, at + 1))
            at = match.end()
            count = int(match["count"] or 1)
            if match["open"]:
                self.restart = len(self.edits) if len(groups) == 1 else self.restart
                groups.append((len(self.edits), count))
            elif match["letter"]:
                kind = "A" if match["letter"].upper() == "A" else "F"
                self._repeat([Edit(kind, int(match["width"]), int(match["decimals"] or 0))], count, line.place)
            elif match["skip"] or match["tab"]:
                self.edits.append(Edit("X", count) if match["skip"] else Edit("T", int(match["tab"])))
            elif match["sign"] == "/":
                self.edits.append(Edit("/"))
            elif match["sign"] == ")":
                first, count = groups.pop()
                self._repeat(self.edits[first:], count - 1, line.place)
        if not any(edit.kind in "FA" and edit.width for edit in self.edits[self.restart :]):
            raise DataError("This format reads no value. Give a field such as F8.3.", line.place)

    def _repeat(self, edits: list[Edit], count: int, place: Place) -> None:
        if count < 0:
            raise DataError("A repeat count in a format must be at least 1.", place)
        limits.check(len(self.edits) + len(edits) * count, limits.REPEAT, "fields in one format", place)
        self.edits += edits * count

    def fields(self, lines: Lines) -> Iterator[tuple[str, Edit, Place]]:
        """The text of each field, starting on a new line, until the lines run out."""
        edits = self.edits
        while lines.peek() is not None:
            line = lines.take()
            column = 0
            for edit in edits:
                if edit.kind == "/":
                    if lines.peek() is None:
                        return
                    line = lines.take()
                    column = 0
                elif edit.kind == "T":
                    column = max(edit.width - 1, 0)
                else:
                    column += edit.width
                    if edit.kind != "X":
                        yield line.text[column - edit.width : column], edit, line.at(column - edit.width, column)
            edits = self.edits[self.restart :]

    def case(self, p: int) -> tuple[list[tuple[int, int, Edit]], int]:
        """The record, column and edit of `p` fields, and how many records they take with the slashes that follow."""
        fields: list[tuple[int, int, Edit]] = []
        edits = self.edits
        record = -1
        while len(fields) < p:
            record = record + 1
            column = 0
            for edit in edits:
                if edit.kind == "/":
                    record = record + 1
                    column = 0
                elif edit.kind == "T":
                    column = max(edit.width - 1, 0)
                elif edit.kind == "X":
                    column += edit.width
                elif len(fields) == p:
                    break
                else:
                    fields.append((record, column, edit))
                    column += edit.width
            edits = self.edits[self.restart :]
        return fields, record + 1


def parse_number(text: str, decimals: int = 0) -> float | None:
    """A number with an optional E or D exponent. Without a point it has `decimals` implied decimals.

    FORTRAN leaves the letter out of an exponent of three digits, as in 0.5-100.
    """
    if not (match := _NUMBER.fullmatch(text)):
        return None
    digits, exponent, bare_exponent = match.groups()
    if "." in digits:
        return float(f"{digits}e{exponent or bare_exponent or 0}")
    return None if bare_exponent else float(f"{digits}e{int(exponent or 0) - decimals}")
