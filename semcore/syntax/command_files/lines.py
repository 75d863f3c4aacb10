"""The lines of a SIMPLIS, LISREL or PRELIS command file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from semcore.data.text import clean_text
from semcore.errors import Place

_BREAKS = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|(!|/\*|;)""")


class Line(NamedTuple):
    """A line without its comment, or one `;`-separated part of it. Blanks are kept, since columns may matter."""

    text: str
    place: Place
    gap: int = 0  # the empty lines just before it, which a format may count as records

    def at(self, start: int, end: int) -> Place:
        """The place of `text[start:end]`."""
        return self.place._replace(column=self.place.column + start, length=end - start)

    def rest(self, start: int) -> "Line":
        return Line(self.text[start:], self.at(start, len(self.text)))

    def stripped(self) -> "Line":
        start = len(self.text) - len(self.text.lstrip())
        text = self.text.strip()
        return Line(text, self.at(start, start + len(text)))


class Lines:
    """Reads lines in order, skipping empty ones. In a data file (`commands=False`), `;` is an ordinary character."""

    def __init__(self, text: str, file: str = "", commands: bool = True, notes: list[str] | None = None) -> None:
        self.file = file
        self.commands = commands
        self.position = 0
        self.notes = [] if notes is None else notes  # warnings about the numbers read
        self.case_format: Line | None = None  # of the raw data last read, for a read that continues them
        self._lines: list[Line] = []
        self._gap = 0
        for number, whole in enumerate(clean_text(text).split("\n"), 1):
            start = 0
            end = len(whole)
            self._gap += not whole.strip()
            for match in _BREAKS.finditer(whole):
                if match[1] == ";" and commands:
                    self._add(whole, number, start, match.start())
                    start = match.end()
                elif match[1] in ("!", "/*"):
                    end = match.start()
                    break
            self._add(whole, number, start, end)

    def _add(self, whole: str, number: int, start: int, end: int) -> None:
        if whole[start:end].strip():
            place = Place(number, start, end - start, whole, self.file)
            self._lines.append(Line(whole[start:end].rstrip(), place, self._gap))
            self._gap = 0

    def peek(self, ahead: int = 0) -> Line | None:
        return self._lines[self.position + ahead] if self.position + ahead < len(self._lines) else None

    def take(self) -> Line:
        self.position += 1
        return self._lines[self.position - 1]

    def put_back(self, rest: Line) -> None:
        """Have the unread part of the line just taken come next, if there is any."""
        if rest.text.strip():
            self.position -= 1
            self._lines[self.position] = rest

    @contextmanager
    def preceded(self, line: Line | None) -> Iterator[None]:
        """Have a line from elsewhere come next, for one read."""
        at = self.position
        extra = [] if line is None else [line]
        self._lines[at:at] = extra
        try:
            yield
        finally:
            del self._lines[at : at + len(extra)]
            self.position = max(self.position - len(extra), at)

    def rewind(self) -> None:
        self.position = 0

    def ahead(self) -> Iterator[Line]:
        """The lines still to come, without taking them."""
        return (self._lines[k] for k in range(self.position, len(self._lines)))


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
