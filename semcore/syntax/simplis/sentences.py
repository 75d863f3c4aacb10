"""The sentences of a SIMPLIS model: relationships, paths, and Set and Let commands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from semcore import limits
from semcore.errors import ModelError, Place, suggestion
from semcore.model.table import Cell, cell_of
from semcore.syntax.command_files.fortran import parse_number
from semcore.syntax.command_files.lines import Line
from semcore.syntax.tokens import Cursor, Token

CONST = "CONST"
_NUMBER = r"[+-]?\s*(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]{1,3})?"
_TOKEN = re.compile(
    rf"""'(?P<quoted>[^']+)'|"(?P<double>[^"]+)"|\(\s*(?P<start>{_NUMBER})\s*\)\s*\*|(?P<fixed>{_NUMBER})\s*\*"""
    r"""|(?P<name>[^\s,=+*:()'">-]+)|(?P<symbol>-+>|[^\s,])"""
)
_COMMAND = re.compile(r"\s*(set|let|equal\s+error)\s", re.I)
_VALUE = re.compile(rf"(?:\s(equal\s+to|to|equal|at|be)\s|=)\s*({_NUMBER}|zero|one)\s*$", re.I)
_SPELT = {"zero": 0.0, "one": 1.0}
_CORRELATE = ("correlate", "correlated", "covary", "uncorrelated")
_LABEL_LENGTH = 8  # what LISREL keeps of a name


class Statement(NamedTuple):
    """`action` is "state" (a bare path), "free", "fix", "start" or "equal"."""

    action: str
    cells: tuple[Cell, ...]
    value: float | None
    place: Place
    wording: str = ""  # "error" or "correlation", if the sentence said so


class _Subject(NamedTuple):
    kind: str  # "path", "variance", "covariance", "correlation", or "error" for a bare "the Errors of"
    cells: list[Cell]
    wording: str


@dataclass
class Vocabulary:
    """The declared names, in the order that ranges follow."""

    observed: Sequence[str] = ()
    latent: Sequence[str] = ()
    products: dict[str, tuple[str, str]] = field(default_factory=dict)
    latest: Sequence[str] = ()  # a later group's own order of the observed variables
    notes: list[str] = field(default_factory=list)

    def __contains__(self, name: object) -> bool:
        return name in self.observed or name in self.latent

    def check(self, name: str, place: Place) -> str:
        """The declared name that is meant. As in LISREL, a name and its first 8 characters are the same."""
        if name in self:
            return name
        declared = [*self.observed, *self.latent]
        alike = [other for other in declared if other == name[:_LABEL_LENGTH] or name == other[:_LABEL_LENGTH]]
        if len(alike) == 1:
            self.notes.append(f"{name!r} is taken to be {alike[0]!r}, since LISREL keeps 8 characters of a name.")
            return alike[0]
        hint = suggestion(name, declared) or " Declare it above, under Observed Variables or Latent Variables."
        raise ModelError(f"{name!r} is not a declared variable.{hint}", place)

    def between(self, first: str, last: str, place: Place) -> list[str]:
        first = self.check(first, place)
        last = self.check(last, place)
        for names in (self.latest, self.observed, self.latent):
            if first in names and last in names:
                if names.index(first) > names.index(last):
                    break
                return list(names[names.index(first) : names.index(last) + 1])
        raise ModelError(f"{first} - {last} is not a range: {last} is not declared after {first}, in one list.", place)


def is_sentence(line: Line) -> bool:
    return "=" in line.text or "->" in line.text or is_command(line)


def is_command(line: Line) -> bool:
    return _COMMAND.match(line.text) is not None


def _tokens(line: Line) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(line.text):
        kind = str(match.lastgroup)
        text = "->" if kind == "symbol" and match[0].endswith("->") else match[kind].strip()
        tokens.append(Token("quoted" if kind == "double" else kind, text, line.at(*match.span())))
    return tokens


def parse_sentence(line: Line, names: Vocabulary) -> list[Statement]:
    tokens = _tokens(line)
    if not tokens:
        return []
    about_variable = (
        tokens[0].text in names and len(tokens) > 1 and (tokens[1].text in names or tokens[1].kind == "symbol")
    )
    if is_command(line) and not about_variable:
        last = line.text.split()[-1]  # a book may end the sentence with a full stop
        stop = last.endswith(".") and last not in names
        return _Command(line._replace(text=line.text.rstrip()[:-1]) if stop else line, names).statements()
    cursor = Cursor(tokens)
    left = _terms(cursor, names)
    if not (sign := cursor.accept("=", "->")):
        raise cursor.error("'=' or '->'", " Write a relationship as A B = F, or a path as F -> A B.")
    right = _terms(cursor, names)
    if cursor.peek().kind != "end":
        raise cursor.error("a variable", " Put a name with blanks or signs in single quotes.")
    targets, sources = (left, right) if sign.text == "=" else (right, left)
    limits.check(len(targets) * len(sources), limits.PARAMETERS, "paths", sign.place)
    statements = []
    for target, own, place in targets:
        if target == CONST or target in names.products or own is not None and sign.text == "=":
            raise ModelError("CONST, products and values belong on the side of the predictors.", place)
        for source, value, source_place in sources:
            statements.append(_path(target, source, value or own, source_place if sign.text == "=" else place))
    return statements


def _path_cell(target: str, source: str) -> Cell:
    return (target, "~1", "") if source == CONST else (target, "~", source)


def _path(target: str, source: str, value: Token | None, place: Place) -> Statement:
    if value is None:
        return Statement("state", (_path_cell(target, source),), None, place)
    number = parse_number("".join(value.text.split()))
    return Statement("fix" if value.kind == "fixed" else "start", (_path_cell(target, source),), number, place)


def _name(cursor: Cursor, names: Vocabulary) -> str:
    token = cursor.peek()
    if token.kind not in ("name", "quoted"):
        raise cursor.error("a variable")
    cursor.take()
    constant = token.text.upper() in (CONST, "CONSTANT") and token.text not in names
    return CONST if constant else names.check(token.text, token.place)


def _terms(cursor: Cursor, names: Vocabulary) -> list[tuple[str, Token | None, Place]]:
    found: list[tuple[str, Token | None, Place]] = []
    while not found or cursor.accept("+") or cursor.peek().kind not in ("symbol", "end"):
        value = cursor.take() if cursor.peek().kind in ("fixed", "start") else None
        place = cursor.peek().place
        name = _name(cursor, names)
        if cursor.accept("-"):
            found += [(each, value, place) for each in names.between(name, _name(cursor, names), place)]
            continue
        if cursor.accept(":", "*"):
            pair = (names.check(name, place), names.check(_name(cursor, names), place))
            swapped = ":".join(reversed(pair))
            name = swapped if swapped in names.products else ":".join(pair)
            names.products.setdefault(name, pair)
        found.append((name, value, place))
    return found


class _Command:
    """Set or Let, a subject, then what is to hold of it: a value, Free, Equal, Correlate, or another subject."""

    def __init__(self, line: Line, names: Vocabulary) -> None:
        self.names = names
        self.place = line.stripped().place
        self.value: float | None = None
        ending = _VALUE.search(line.text)
        if ending and ending[2] not in names and (ending[1] not in names or ending[1] == "to"):
            self.value = _SPELT.get(ending[2].lower(), parse_number("".join(ending[2].split())))
            line = line._replace(text=line.text[: ending.start()])
        self.cursor = Cursor(_tokens(line))

    def sees(self, *words: str) -> str:
        """The one of these words that comes next, in any case, perhaps in the plural."""
        token = self.cursor.peek()
        return next((word for word in words if token.kind == "name" and token.text.lower() in (word, word + "s")), "")

    def word(self, *words: str) -> str:
        """Take the next token if it is one of these words."""
        if found := self.sees(*words):
            self.cursor.take()
        return found

    def filler(self, *words: str) -> str:
        """Take a word that may be left out, unless it is a variable's name."""
        return "" if self.cursor.peek().text in self.names else self.word(*words)

    def statements(self) -> list[Statement]:
        opening = self.word("set", "let", "equal")
        subject = self.subject()
        cells = subject.cells
        value = self.value
        action = "fix"
        if value is None:
            action = "equal" if opening == "equal" else self.predicate()
        if action == "equal to":
            other = self.subject()
            if other.kind == "error" or (other.wording == "correlation") != (subject.wording == "correlation"):
                raise ModelError("Name parameters of a like kind on both sides, such as two variances.", self.place)
            cells = cells + other.cells
            action = "equal"
        if not action or self.cursor.peek().kind != "end":
            raise self.cursor.error("'Free', 'Equal', 'Correlate', or 'to' and a value")
        if action in _CORRELATE:
            if subject.kind in ("path", "variance"):
                raise ModelError("Write it as 'Let the Errors of A and B Correlate'.", self.place)
            action, value = ("fix", 0.0) if action == "uncorrelated" else ("free", None)
        elif subject.kind == "error":
            raise ModelError("Say which is meant: the Error Variances or the Error Covariances.", self.place)
        if len(cells) < (2 if action == "equal" else 1):
            raise ModelError("This needs at least two variables, as in 'A and B'.", self.place)
        return [Statement(action, tuple(cells), value, self.place, subject.wording)]

    def predicate(self) -> str:
        self.word("to")
        self.word("be")
        action = self.word("free", "equal", *_CORRELATE)
        if action == "equal" and self.word("to") or not action and self.cursor.accept("="):
            return self.word("free") or "equal to"
        self.word("freely")
        return action

    def subject(self) -> _Subject:
        self.filler("the")
        error = self.word("error")
        kind = self.word("variance", "covariance", "correlation", "path")
        if kind == "path":
            return _Subject(kind, self.paths(), "")
        token = self.cursor.peek()
        if not kind and not error and token.text not in self.names:
            hint = suggestion(token.text, ("Error", "Variance", "Covariance", "Correlation", "Path"))
            raise self.cursor.error("'Error', 'Variance', 'Covariance', 'Correlation' or 'Path'", hint)
        self.filler("of", "between", "for", "among")
        self.cursor.accept(":")
        self.filler("the")
        if not error and (error := self.filler("error")):
            self.filler("of", "for")
        variables = self.variables()
        if CONST in variables:
            raise ModelError("CONST has no variance or covariance.", self.place)
        if kind == "variance":
            cells = [(name, "~~", name) for name in variables]
        else:
            limits.check(len(variables) ** 2 // 2, limits.PARAMETERS, "covariances", self.place)
            cells = [cell_of(a, "~~", b) for a, b in combinations(dict.fromkeys(variables), 2)]
        return _Subject(kind or error or "covariance", cells, kind if kind == "correlation" else error)

    def paths(self) -> list[Cell]:
        self.filler("from")
        sources = self.variables()
        if not (self.word("to") or self.cursor.accept("->")):
            raise self.cursor.error("'to' or '->'")
        targets = self.variables()
        if CONST in targets:
            raise ModelError("No path can lead to CONST.", self.place)
        limits.check(len(targets) * len(sources), limits.PARAMETERS, "paths", self.place)
        return [_path_cell(target, source) for target in targets for source in sources]

    def variables(self) -> list[str]:
        found: list[str] = []
        while not found or self.list_goes_on():
            if found:
                self.filler("and", "with")
            place = self.cursor.peek().place
            name = _name(self.cursor, self.names)
            if self.cursor.accept("-"):
                found += self.names.between(name, _name(self.cursor, self.names), place)
            else:
                found.append(name)
        return found

    def list_goes_on(self) -> bool:
        """A variable may be called Be or Free. Only as the last word of a sentence without a value is it the verb."""
        token = self.cursor.peek()
        last = self.cursor.peek(1).kind == "end" and self.value is None
        if token.kind != "name":
            return token.kind == "quoted"
        verb = self.sees("to", "be", "free", "equal", *_CORRELATE)
        return not verb or token.text in self.names and not last and token.text != "to"
