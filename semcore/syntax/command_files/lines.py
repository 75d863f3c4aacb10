"""The lines of a SIMPLIS, LISREL or PRELIS command file, and the files that it names."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from semcore.data.files.encoding import read_text
from semcore.data.text import clean_text
from semcore.errors import DataError, Place, suggestion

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
        return Line(text := self.text.strip(), self.at(start, start + len(text)))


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


class Files:
    """Finds the files that a command file names, and keeps them open, so that a second read continues the first."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes: list[str] = []
        self._found: set[Path] = set()
        self._open: dict[Path, Lines] = {}

    def locate(self, name: str) -> Path:
        """Where a named file is, whatever its letter case, or else where it would be written."""
        name = unquoted(name).replace("\0", "")
        windows = PureWindowsPath(name)
        found = self._walk(Path(name.replace("\\", "/")))
        if (windows.drive or windows.root) and not _exists(found) and (windows.drive or not _exists(found.parent)):
            found = self._walk(Path(windows.name))
            note = f"{name} is not on this machine, so {found.name} beside the command file is used."
            self.notes += [note] * (note not in self.notes)
        return found

    def _walk(self, path: Path) -> Path:
        found = self.folder
        for part in path.parts:
            alike = [] if _exists(found / part) else [n for n in _contents(found) if n.casefold() == part.casefold()]
            found = found / (alike[0] if alike else part)
        return found

    def find(self, name: str, place: Place) -> Path:
        """The path of a file that must exist."""
        if not unquoted(name):
            raise DataError("The name of the file is missing.", place)
        path = self.locate(name)
        if not _exists(path) or not path.is_file():
            hint = suggestion(path.name, _contents(path.parent)) or " Put it beside the command file."
            raise DataError(f"There is no file {unquoted(name)!r}.{hint}", place)
        self._found.add(path.resolve())
        return path

    def open(self, name: str, place: Place) -> Lines:
        path = self.find(name, place)
        if path not in self._open:
            self._open[path] = Lines(read_text(path), path.name, commands=False, notes=self.notes)
        return self._open[path]

    @property
    def opened(self) -> frozenset[Path]:
        """The inputs so far, which nothing may be saved over."""
        return frozenset(self._found)

    @property
    def texts(self) -> list[Lines]:
        """The text files that are open."""
        return list(self._open.values())

    def close(self, path: Path) -> None:
        """Forget what was read from a file that has been written again."""
        self._open.pop(path, None)

    def close_finished(self) -> None:
        """Let the next problem read from its start each file that was read to its end."""
        self._open = {path: lines for path, lines in self._open.items() if lines.peek() is not None}


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _contents(folder: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in folder.iterdir())
    except (OSError, ValueError):
        return []
