"""The errors and warnings that a user's input can cause."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import NamedTuple

_EXCERPT_WIDTH = 100


class Place(NamedTuple):
    """A stretch of model text. `line` counts from 1, `column` from 0, and `text` is the whole line."""

    line: int
    column: int = 0
    length: int = 0
    text: str = ""
    file: str = ""

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.file else f"line {self.line}"

    def excerpt(self) -> str:
        """The line, with the stretch marked beneath it."""
        first = max(0, self.column - _EXCERPT_WIDTH // 2) if len(self.text) > _EXCERPT_WIDTH else 0
        shown = self.text[first : first + _EXCERPT_WIDTH].replace("\t", " ").rstrip()
        marks = " " * (self.column - first) + "^" * min(max(self.length, 1), _EXCERPT_WIDTH)
        return f"    {shown}\n    {marks}"


class SemError(Exception):
    """The root of every error that a user's input can cause."""

    def __init__(self, message: str, place: Place | None = None) -> None:
        if place is not None:
            message = f"{place}: {message}" + (f"\n{place.excerpt()}" if place.text.strip() else "")
        super().__init__(message)
        self.place = place


class ModelError(SemError):
    """The model text is wrong, or asks for something that is not supported."""


class DataError(SemError):
    """The data cannot be read, or cannot be analysed as they are."""


class OptionError(SemError, ValueError):
    """An option has a value that is not allowed, alone or beside another."""


class UnknownOptionError(SemError, TypeError):
    """No option has this name."""


class IdentificationError(SemError):
    """Different parameter values give the same implied moments."""


class SemWarning(UserWarning):
    """The root of every warning that a user's input can cause."""


def warn(message: str) -> None:
    """Issue a `SemWarning` that points at the first caller outside this package."""
    package = os.path.dirname(__file__)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, SemWarning, stacklevel=level)


def suggestion(name: str, candidates: Iterable[str]) -> str:
    """The sentence " Did you mean 'x'?" for the nearest candidate, or nothing if none is near."""
    folded = {str(candidate).casefold(): str(candidate) for candidate in reversed(list(candidates))}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items in prose, as in "a, b and c", cut short when there are many."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def choice(option: str, value: object, allowed: Iterable[str]) -> str:
    """The allowed value that `value` names, whatever its letter case."""
    names = list(allowed)
    for name in names:
        if isinstance(value, str) and value.casefold() == name.casefold():
            return name
    known = ", ".join(map(repr, names))
    raise OptionError(f"{option}={value!r} is not one of {known}.{suggestion(str(value), names)}")
