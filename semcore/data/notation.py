"""What the text of one cell means: a number in some notation, a missing value, or only text."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "<NA>", "NULL", "#N/A", "#NULL!"})
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2013\u2011", "-"))
_SPACERS = "\u00a0\u202f\u2009'\u2019"  # these can only separate thousands
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{1,2}[-. ]+[A-Za-z]{3}$|\d{1,2}:\d\d")


@cache
def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{re.escape(thousands + _SPACERS)}]\d{{3}})+|\d+"
    point = re.escape(decimal)
    return re.compile(rf"[+-]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eEdD][+-]\d+|[eE]\d+)?|[iI]nf(?:inity)?)")


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers."""

    decimal: str = "."
    thousands: str = ""

    def number(self, text: str) -> float | None:
        """The value of a stripped cell, or None if it is not a number."""
        if not text.isascii():
            text = text.translate(_DASHES)
        if not _pattern(self.decimal, self.thousands).fullmatch(text):
            return None
        for mark in self.thousands + _SPACERS:
            text = text.replace(mark, "")
        return float(text.replace(self.decimal, ".").lower().replace("d", "e"))


_POINT, _COMMA = Notation(".", ","), Notation(",", ".")


def is_number(text: str) -> bool:
    """Whether a stripped cell is a number in any notation."""
    return text.isdecimal() or _POINT.number(text) is not None or _COMMA.number(text) is not None


def is_text(text: str) -> bool:
    return text not in MISSING and not is_number(text)


def is_ambiguous(text: str) -> bool:
    """Whether the one mark in a cell may be a decimal mark or a thousands separator, as in 1.234."""
    return re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text) is not None


def tidy(text: str) -> str:
    """A cell without padding, and with composed accents."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


def marks_in(cells: Iterable[str]) -> tuple[dict[str, int], set[str]]:
    """How many cells prove each mark to be the decimal one, and the marks proved to separate thousands."""
    decimals = {".": 0, ",": 0}
    thousands = set()
    for cell in cells:
        if cell.isdecimal():
            continue
        readings = [notation for notation in (_POINT, _COMMA) if notation.number(cell) is not None]
        if len(readings) == 1:
            decimals[readings[0].decimal] += readings[0].decimal in cell
            thousands |= {readings[0].thousands} & set(cell)
    return decimals, thousands


def advice(text: str) -> str:
    """What to do about text where a number belongs."""
    if is_ambiguous(text):
        mark = "," if "," in text else "."
        return f"Read the file with thousands={mark!r} or with decimal={mark!r}, whichever that mark is."
    for notation in (Notation(), Notation(","), _POINT, _COMMA, Notation(".", " "), Notation(",", " ")):
        if notation.number(text) is not None:
            more = f", thousands={notation.thousands!r}" if notation.thousands else ""
            return f"If the file writes all numbers so, use read_data(path, decimal={notation.decimal!r}{more})."
    if re.fullmatch(r"\(\d[\d.,]*\)|\d[\d.,]*-", text):
        return "If it is a negative number, write it with a minus sign in front."
    if _DATE.match(text):
        return "That is a date or a time. If a spreadsheet made it out of a number, type the number again."
    return f"Correct it, or if it means missing, use read_data(path, missing=[{text[:60]!r}])."
