"""Tell the languages apart by content."""

import re

from semcore.syntax.command_files.lines import Line, Lines
from semcore.syntax.simplis.headers import header_of, opens

LANGUAGES = ("lavaan", "simplis", "lisrel", "prelis")
_DATA = re.compile(r"\s*(?:da\w*\s.*?\b(?:ni|no|ng|ma)\w*\s*=|sy\w*\s*(?:fi\w*\s*)?=.*\.[dpl]sf\b)", re.I)
_MODEL = re.compile(r"\s*mo\w*(?:\s.*?\b(?:ny|nx|ne|nk)\w*\s*=\s*[0-9]+\b(?![.*])|\s+c$)", re.I)
_MAY_BE_COMMANDS = re.compile(r"^\s*(?:da\w*\s.*=|sy|observed|labels|raw|latent\s|relation)", re.I | re.M)


def opens_data(line: Line) -> bool:
    """Whether a line is the DA or SY command that ends the title of a LISREL or PRELIS file."""
    return bool(_DATA.match(line.text)) and "~" not in line.text.partition("=")[0] and "=~" not in line.text


def language_of(text: str) -> str:
    """The first line that ends a title decides. Without one, text with a `~` is lavaan's."""
    tilde = "~" in re.sub(r"(?m)[#!].*$|'[^'\n]*'", "", text)
    if tilde and not _MAY_BE_COMMANDS.search(text):
        return "lavaan"
    every = list(Lines(text).ahead())
    simplis = [line for line in every if opens(line) and "~" not in line.text.lower().partition("file")[0]]
    has_data_line = any(map(opens_data, every))
    # A line of either language may also be a title, such as "Data with NO=200" or "Observed variables only".
    if any(_MODEL.match(line.text) and "~" not in line.text for line in every):
        if has_data_line or not (simplis or _has_relations(every)):
            return "lisrel"
    elif has_data_line and not (simplis and _has_relations(every)):
        has_output = any(line.text.lstrip()[:2].upper() == "OU" for line in every)
        if has_output or not simplis:
            return "prelis"
    headed = any(header_of(line) and "~" not in line.text for line in every)
    sentences = re.search(r"->|(?<![:=<>])=(?![=~])", re.sub(r"#.*", "", text))
    return "simplis" if simplis or headed or sentences and not tilde else "lavaan"


def _has_relations(lines: list[Line]) -> bool:
    return any(header is not None and header.kind in ("model", "latent", "size") for header in map(header_of, lines))
