"""What follows a LISREL command that reads: its file and options, and its labels or matrix elements."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from semcore import limits
from semcore.errors import DataError, ModelError, Place
from semcore.syntax.command_files import blocks
from semcore.syntax.command_files.fortran import Format, parse_number
from semcore.syntax.command_files.lines import Line, Lines
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.lisrel.commands import Command, cannot_be_labels, is_command

FILE = re.compile(r"""(?:^|\bfi[a-z]*)\s*=\s*('[^']*'|"[^"]*"|.*?(?=(?:\s+(?:sy|fu|fo|re)[a-z]*)*\s*$))""", re.I)
_LABEL = re.compile(r"""'([^']*)'|"([^"]*)"|(/)(?!\S)|([^\s,]+?)(?=/?(?:[\s,]|$))""")
_RANGE = re.compile(r"(.*\D)([0-9]+)-\1([0-9]+)")
_REPEATED_ROW = re.compile(r"([0-9]{1,9})\s*\*?\s*\(([^()]*)\)")


@dataclass(frozen=True)
class Reading:
    """Where a command reads from, with its options: SY, FU, FO and RE."""

    file: str | None
    options: frozenset[str]
    place: Place


def reading_of(command: Command, allowed: Collection[str] = ("FO", "RE")) -> Reading:
    text = " ".join(part.text for part in command.parts).strip()
    file = None
    if named := FILE.search(text):
        text = f"{text[: named.start()]} {text[named.end() :]}"
        file = named[1]
    words = text.replace(",", " ").split()
    for word in words:
        if word[:2].upper() not in allowed or "=" in word:
            raise ModelError(
                f"{command.name} has no option {word!r}. It takes FI=file and {', '.join(allowed)}; its values "
                "start on the next line.",
                command.place,
            )
    return Reading(file, frozenset(word[:2].upper() for word in words), command.place)


class Inputs:
    """The command file and the data files of one problem. A file stays open from one read to the next."""

    def __init__(self, lines: Lines, files: Files) -> None:
        self.lines, self.files = lines, files
        self._used: set[Path] = set()

    @contextmanager
    def opened(self, reading: Reading, again: bool = False) -> Iterator[Lines]:
        """A file that an earlier problem read to its end starts again, and so does any if `again`."""
        if reading.file is None:
            yield self.lines
            return
        path = self.files.find(reading.file, reading.place)
        source = self.files.open(reading.file, reading.place)
        if source.peek() is None and (again or path not in self._used):
            source.rewind()
        self._used.add(path)
        with source.preceded(self.own_format(reading)):
            yield source
        if "RE" in reading.options:
            source.rewind()

    def own_format(self, reading: Reading) -> Line | None:
        """Take the format that the command file gives for another file, if it gives one."""
        line = self.lines.peek()
        if line is not None and (line.text.lstrip().startswith("(") or line.text.strip() == "*"):
            return self.lines.take()
        if "FO" in reading.options:
            raise ModelError("FO needs a format, such as (10F8.3), on the next line.", reading.place)
        return None


def words_of(line: Line) -> list[tuple[str | None, Place]]:
    """The words of a list of labels, with None for the `/` that ends it. A hyphen is part of a word."""
    found: list[tuple[str | None, Place]] = []
    for match in _LABEL.finditer(line.text):
        word = None if match[3] else match[match.lastindex or 0].strip()
        if word is not None and len(found) > 1 and found[-1][0] == "-":
            word = f"{found[-2][0]}-{word}"
            found = found[:-2]
        found.append((word, line.at(*match.span())))
    return found


def _expanded(word: str, place: Place) -> list[str]:
    ends = _RANGE.fullmatch(word)
    if ends is None or max(len(ends[2]), len(ends[3])) > 9 or int(ends[2]) >= int(ends[3]):
        return [word]
    return blocks.numbered_range(ends[1] + ends[2], ends[1] + ends[3], place)


def read_labels(lines: Lines, count: int | None, what: str, place: Place) -> list[str]:
    """`count` labels, or all up to the next command. Those that a `/` leaves out are empty."""
    stops = is_command if count is None else cannot_be_labels
    ended = False
    if (first := lines.peek()) is not None and first.text.lstrip().startswith("("):
        found = blocks.read_labels(lines, stops, count)
    else:
        blocks.read_format(lines)
        found = []
        while not ended and (count is None or len(found) < count):
            line = lines.peek()
            if line is None or (lines.commands and stops(line)):
                break
            words = words_of(lines.take())
            literal = count == len(found) + sum(word is not None for word, _ in words)
            for word, at in words:
                if word is None:
                    ended = True
                    break
                found += [word] if literal else _expanded(word, at)
                limits.check(len(found), limits.RANGE, "labels", at)
    if count is not None and len(found) < count and not ended:
        raise ModelError(
            f"{count} labels are needed for {what}, but only {len(found)} are given. End a shorter list with /.", place
        )
    return found if count is None else (found + [""] * count)[:count]


def _free_values(line: Line) -> tuple[list[float | None], bool]:
    """One line of a pattern or of values, with `2(1 0)` and `3*0` written out, and whether a `/` ended it."""

    def repeated(match: re.Match[str]) -> str:
        limits.check(int(match[1]) * max(len(match[2].split()), 1), limits.PARAMETERS, "repeated values", line.place)
        return f" {match[2]} " * int(match[1])

    blocks.check_end(line)
    text, slash, _ = line.text.partition("/")
    while (longer := _REPEATED_ROW.sub(repeated, text, count=1)) != text:
        text = longer
        limits.check(len(text), 10 * limits.PARAMETERS, "repeated characters", line.place)
    found: list[float | None] = []
    for word in re.findall(r"[^\s,]+|,\s*(?=,)", text):
        times, star, number = word.rpartition("*")
        value = parse_number(number)
        bad_count = star and not re.fullmatch("[0-9]{1,9}", times)
        skipped = not number or word[0] == ","
        if bad_count or (value is None and not skipped):
            raise DataError(f"{word!r} is not a number. Separate values with blanks.", line.stripped().place)
        limits.check(len(found) + int(times or 1), limits.PARAMETERS, "repeated values", line.place)
        found += [value] * int(times or 1)
    return found, bool(slash)


def read_elements(
    lines: Lines, shapes: Sequence[Sequence[Sequence[tuple[int, int]]]], what: str, place: Place
) -> dict[tuple[int, int], float]:
    """The numbers after PA or MA. Each shape lists a matrix's positions row by row, and the first is the usual one.

    In the command file, and in free format, the count of numbers may choose another shape.
    """
    flat = [[position for row in shape for position in row] for shape in shapes]
    if (layout := blocks.read_format(lines)) is not None:
        lengths = [len(row) for row in shapes[0] if row] if _by_rows(layout, lines, shapes[0]) else [len(flat[0])]
        parts = [blocks.read_numbers(lines, n, what, place, layout=layout).tolist() for n in lengths]
        return dict(zip(flat[0], (value for part in parts for value in part)))
    found: list[float | None] = []
    ended = False
    while not ended and blocks.numeric(lines.peek()) and (lines.commands or len(found) < len(flat[0])):
        values, ended = _free_values(lines.take())
        found += values
        limits.check(len(found), limits.PARAMETERS, "values", place)
    for positions in flat:
        if len(found) == len(positions) or ended and len(found) < len(positions):
            return {position: value for position, value in zip(positions, found) if value is not None}
    raise DataError(
        f"{len(flat[0])} numbers are needed for {what}, but {len(found)} are given. Separate them with blanks.", place
    )


def _by_rows(layout: Format, lines: Lines, shape: Sequence[Sequence[tuple[int, int]]]) -> bool:
    """Whether each row starts a new line: the first line holds no more than the first row."""
    first = lines.peek()
    rows = [row for row in shape if row]
    width = max(edit.width for edit in layout.edits if edit.kind in "FA")
    lead = sum(edit.width for edit in layout.edits[:1] if edit.kind == "X")
    return first is not None and bool(rows) and len(first.text) - lead <= width * len(rows[0])
