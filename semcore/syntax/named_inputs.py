"""The files that a command file will read, found without running it."""

import re
from collections.abc import Iterator
from pathlib import Path

from semcore.syntax.command_files.lines import Lines
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.detect import language_of
from semcore.syntax.lisrel.commands import name_of, take_command
from semcore.syntax.lisrel.data import DATA_COMMANDS
from semcore.syntax.lisrel.inputs import FILE
from semcore.syntax.simplis.headers import header_of

_READING = ("SY", "LA", "LE", "LK", "SE", "PA", "MA", *DATA_COMMANDS)  # PRELIS's are among LISREL's


def named_inputs(text: str, folder: Path, syntax: str | None = None) -> set[Path]:
    """Whether or not they exist yet."""
    language = (syntax or language_of(text)).lower()
    if language == "lavaan":
        return set()
    names = _in_simplis(Lines(text)) if language == "simplis" else _in_commands(Lines(text))
    return set(map(Files(folder).locate, names))


def _in_simplis(lines: Lines) -> Iterator[str]:
    for header in filter(None, map(header_of, lines.ahead())):
        if header.kind in ("system", "scores") or header.file is not None and header.kind != "sigma":
            yield (header.file or header.rest).text


def _in_commands(lines: Lines) -> Iterator[str]:
    while (line := lines.peek()) is not None:
        if name_of(line) not in (*_READING, "OU"):
            lines.take()
            continue
        command = take_command(lines)
        named = FILE.search(" ".join(part.text for part in command.parts).strip())
        if named and command.name != "OU":
            yield named[1]
            yield re.sub(r"\s+(?:ng\w*\s*=\s*\S+|[a-z]+)$", "", named[1], flags=re.I)  # less NG=, or a matrix's name
