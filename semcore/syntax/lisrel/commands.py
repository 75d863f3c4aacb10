"""The commands of a LISREL file: their two-letter names, continuation lines, keywords and titles."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from semcore.errors import ModelError, Place
from semcore.syntax.command_files.lines import Line, Lines

_MATRIX = "(?:l[yx]|be|ga|p[hs]|t[edhyx]|al|ka)[a-z]*"
_WORD = re.compile(r"\s*(path\s*diagram|[a-z]+)", re.I)
_CONTINUED = re.compile(r"(?:(?<=[\s+*,)-])|(?<=\s\d)|(?<=\s\d\d))c$", re.I)
_KEYWORD = re.compile(r"([^\s=,]+)(?:\s*=\s*([^\s=,]*(?:\s*,\s*[^\s=,]+(?![^\s=,]|\s*=))*))?")
_DATA = re.compile(r"\s*da(?:(?:ta)?\s*$|[a-z]*\s+(?:c$|(?:n[iog]|m[ai]|ap|xm)\w*\s*=)|\w*\s.*\bni\w*\s*=)", re.I)
_SYSTEM = re.compile(r"\s*sy\w*\s*(?:fi\w*\s*)?=", re.I)
_MODEL = re.compile(rf"\s*mo(?:(?:del)?(?:\s+c)?\s*$|[a-z]*\s+(?:fi\S*\s+)?(?:n[yxek]\w*|ap|{_MATRIX})\s*=)", re.I)
_INHERITS = re.compile(rf"\b{_MATRIX}\s*=\s*(?:\w+\s*,\s*)?(?:in|ps|sp|ss)", re.I)
_LIST = re.compile(r"\s*(?:la|labels?|se|select)\s*(?:$|fi\w*\s*=)", re.I)
_NO_LABELS = re.compile(
    rf"""\s*(?: [a-z]+ \s* (?:\s[a-z]+\s*)? =
        | (?:fr|fi|va|st|eq|co|ir|nf)[a-z]* \s+ (?:[-+.\d]+\s+)? (?:all$ | {_MATRIX} \s* (?:\(|\s\d))
        | (?:pa|ma) \s+ {_MATRIX} $
        | [ckmp]m \s+ (?:sy|fu) $ )""",
    re.I | re.X,
)
_BARE = re.compile(r"\s*(?:(?:l[aek]|se|[ckmp]m|me|sd|ra|mo|pd|path\s*diagram)$|ou(?:t|tput)?(?:\s|$))", re.I)


class Command(NamedTuple):
    """`parts` are what follows the command's word, on its own line and on those that continue it."""

    name: str
    parts: tuple[Line, ...]
    place: Place


class Keyword(NamedTuple):
    name: str  # the first two letters, in capitals
    value: str | None
    place: Place

    @property
    def written(self) -> str:
        return self.place.text[self.place.column : self.place.column + self.place.length]


def name_of(line: Line) -> str:
    word = _WORD.match(line.text)
    if word is None:
        return ""
    return "PD" if word[1].upper().startswith("PATH") else word[1][:2].upper()


def take_command(lines: Lines) -> Command:
    """A final C continues a command, but not a list of labels, where it may be a label."""
    line = lines.take()
    word = _WORD.match(line.text)
    name = name_of(line)
    parts = [line.rest(word.end() if word else 0)]
    while name not in ("LA", "LE", "LK", "SE") and _CONTINUED.search(parts[-1].text) and lines.peek() is not None:
        parts[-1] = parts[-1]._replace(text=parts[-1].text[:-1])
        parts.append(lines.take())
    return Command(name, tuple(parts), line.stripped().place)


def keywords(command: Command) -> Iterator[Keyword]:
    """Each `word` or `word=value,value`."""
    for part in command.parts:
        for match in _KEYWORD.finditer(part.text):
            yield Keyword(match[1][:2].upper(), match[2], part.at(*match.span()))


def no_arguments(command: Command) -> None:
    if keyword := next(keywords(command), None):
        raise ModelError(f"{command.name} takes nothing after it. Start a new line, or write ';'.", keyword.place)


def cannot_be_labels(line: Line) -> bool:
    return _NO_LABELS.match(line.text) is not None


def is_command(line: Line) -> bool:
    """Whether a line ends a list of labels whose length is not known."""
    return cannot_be_labels(line) or _BARE.match(line.text) is not None


def needs_earlier_group(model: str) -> bool:
    """Whether an MO line inherits a matrix, or leaves out the model's size."""
    return _INHERITS.search(model) is not None or re.search(r"\bn[yx]\w*\s*=", model, re.I) is None


def opens_data(line: Line) -> bool:
    return bool(_DATA.match(line.text) or _SYSTEM.match(line.text))


def opens_model(line: Line) -> bool:
    return _MODEL.match(line.text) is not None


def title_length(lines: Lines, data_apart: bool) -> int | None:
    """How many lines come before the next group's first command, or None if no group follows.

    That command is DA or SY. Where the data come apart from the text, it may also be LA, SE or MO.
    """
    ahead, first = 0, None
    while (line := lines.peek(ahead)) is not None:
        if opens_data(line):
            return ahead
        if first is None and (_LIST.match(line.text) or _MODEL.match(line.text)):
            first = ahead
        elif first is not None and name_of(line) == "OU" and is_command(line):
            break
        ahead += 1
    if first is not None and not data_apart and (line := lines.peek(first)) is not None:
        raise ModelError("A DA line, such as DA NI=9 NO=200, must come before this command.", line.stripped().place)
    return first


def take_title(lines: Lines, length: int) -> str:
    found: dict[int, list[str]] = {}
    for _ in range(length):
        line = lines.take()
        found.setdefault(line.place.line, []).append(line.text.strip())
    titles = (re.sub(r"(?i)^ti(?:tle)?(?:[\s:]+|$)", "", "; ".join(parts)) for parts in found.values())
    return "\n".join(title for title in titles if title)
