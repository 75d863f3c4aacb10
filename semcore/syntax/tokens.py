"""Tokens that keep their place, and a cursor over them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from semcore.errors import ModelError, Place

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_LETTER = r"[^\s\x00-\x2d/:-@\[-^`{-\x7f]"  # a letter of any script, a digit, "." or "_"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<comment>[#!].*)|(?P<number>{NUMBER})(?!{_LETTER})|(?P<name>{_LETTER}+)|`(?P<quoted>[^`]+)`"""
    r"""|(?P<string>"[^"]*"|'[^']*')|(?P<symbol>=\s*~|~\*~|~~|<~|:=|==|<=|>=|\*\*|\S))"""
)


class Token(NamedTuple):
    kind: str  # "name", "number", "string", "symbol" or "end"
    text: str
    place: Place


def tokenize(line: str, number: int = 1, file: str = "") -> list[Token]:
    """The tokens of one line of lavaan syntax or of a formula, without its comment."""
    tokens = []
    for match in _TOKEN.finditer(line.rstrip()):
        kind = str(match.lastgroup)
        if kind == "comment":
            break
        start, end = match.span(kind)
        text = match[kind]
        place = Place(number, start, end - start, line, file)
        if kind == "name" and text[0] in "0123456789":
            raise ModelError(f"{text!r} is not a number. Put a name that starts with a digit in backticks.", place)
        if kind == "quoted":
            kind = "name"
            text = text.strip()
        elif kind == "string":
            text = text[1:-1]
        elif kind == "symbol" and len(text) > 2:
            text = "".join(text.split())
        tokens.append(Token(kind, text, place))
    return tokens


class Cursor:
    """Reads a non-empty run of tokens from left to right. Past the last comes a token of kind "end"."""

    def __init__(self, tokens: Sequence[Token]) -> None:
        last = tokens[-1].place
        self._tokens = [*tokens, Token("end", "", Place(last.line, last.column + last.length, 1, last.text, last.file))]
        self._at = 0

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self._tokens[self._at]
        self._at += token.kind != "end"
        return token

    def sees(self, *symbols: str, ahead: int = 0) -> bool:
        token = self.peek(ahead)
        return token.kind == "symbol" and token.text in symbols

    def accept(self, *symbols: str) -> Token | None:
        token = self._tokens[self._at]
        return self.take() if token.kind == "symbol" and token.text in symbols else None

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.error(repr(symbol))

    def error(self, wanted: str, hint: str = "") -> ModelError:
        token = self.peek()
        found = "the statement ends" if token.kind == "end" else f"found {token.text!r}"
        return ModelError(f"Expected {wanted} here, but {found}.{hint}", token.place)
