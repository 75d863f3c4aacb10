"""The files that a command file names: where they are, and how far each has been read."""

import os
from pathlib import Path, PureWindowsPath

from semcore.data.files.encoding import read_text
from semcore.data.files.write import note_input
from semcore.errors import DataError, Place, suggestion
from semcore.syntax.command_files.lines import Lines, unquoted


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
        found = self._walk(Path(os.path.expanduser(name.replace("\\", "/"))))
        if (windows.drive or windows.root) and not _exists(found) and (windows.drive or not _exists(found.parent)):
            found = self._walk(Path(windows.name))
            note = f"{name} is not on this machine, so {found.name} beside the command file is used."
            if note not in self.notes:
                self.notes.append(note)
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
        self._found.add(note_input(path))
        return path

    def open(self, name: str, place: Place) -> Lines:
        path = self.find(name, place)
        if path not in self._open:
            self._open[path] = Lines(read_text(path), path.name, commands=False, notes=self.notes)
        return self._open[path]

    @property
    def opened(self) -> frozenset[Path]:
        """The inputs so far."""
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
