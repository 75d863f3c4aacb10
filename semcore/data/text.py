"""Text as people save and paste it."""

import re
import unicodedata

_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\u2018\u2019\u201a\u201b\u2032", "'"),
        **dict.fromkeys("\u201c\u201d\u201e\u201f\u2033\u00ab\u00bb", '"'),
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63", "-"),
        **dict.fromkeys(["\u00a0", "\u202f", "\u205f", "\u3000", *map(chr, range(0x2000, 0x200B))], " "),
        **dict.fromkeys("\u223c\u02dc\u2053\u301c", "~"),
        **dict.fromkeys("\u2217\u204e\u00d7", "*"),
        **dict.fromkeys("\u2192\u27f6\u2794\uf0e0", "->"),  # the last is what Word's AutoCorrect makes of -->
        **dict.fromkeys("\u2028\u2029\x85\x0b", "\n"),
        **dict.fromkeys("\ufeff\u200b\u200e\u200f\u202a\u202b\u202c\u2060\u00ad\x1a\x00"),
        **{chr(ord(mark) + 0xFEE0): mark for mark in "!\"#'()*+,-./:;<=>^`|~"},  # their full-width forms
        **dict(zip("\ufb00\ufb01\ufb02\ufb03\ufb04", ("ff", "fi", "fl", "ffi", "ffl"))),
        **{"\u2190": "<-", "\u2264": "<=", "\u2265": ">=", "\u2026": "...", "\u02c6": "^", "\x0c": " "},
    }
)
_CONTROLS = re.compile("[\x00\x0b\x0c\x1a]")


def clean_text(text: str) -> str:
    """Model text with plain quotes, dashes, blanks and line ends, and with composed accents."""
    if not text.isascii() or _CONTROLS.search(text):
        text = unicodedata.normalize("NFC", text.translate(_TYPOGRAPHY))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def label_key(value: object) -> str:
    """Labels with the same key are one: 1, 1.0, True and "1", or a date or an interval and the text it is saved as."""
    if isinstance(value, tuple):
        return f"({', '.join(map(label_key, value))})"
    if isinstance(value, bool) or isinstance(value, float) and value.is_integer():
        return str(int(value))
    return normal_name(value).removesuffix(" 00:00:00")


def normal_name(name: object) -> str:
    """A variable's name as model text would spell it."""
    if type(name) is str and name.isascii() and name.isidentifier():
        return name
    return clean_text(str(name)).strip()
