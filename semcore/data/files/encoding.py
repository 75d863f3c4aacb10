"""Which encoding a text file is in, and its text."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from semcore.errors import DataError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or a Word or spreadsheet document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel or Word document",
    b"{\\rtf": "a word processor's rich text",
    b"%PDF": "a PDF document",
    b"RDX": "an R data file",
}
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19]")
# Asian code pages, each with the strict subset that ordinary text keeps to and the lead bytes of its common letters.
_ASIAN = (
    ("cp949", "euc_kr", range(0xB0, 0xC9)),
    ("gbk", "gb2312", range(0xB0, 0xD8)),
    ("cp932", "cp932", range(0x82, 0x99)),
)
_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")

# The error handler that reads a stray byte as Western Windows text, as when two programs have edited one file.
STRAY_BYTES = "semcore.stray_bytes"


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _stray_bytes)


class Encoding(NamedTuple):
    name: str
    doubt: str = ""  # where the name is a guess, a sentence that shows what it makes of the text


def encoding_of(head: bytes, file: str) -> Encoding:
    """The encoding of a file that begins with `head`. A file that is not text is refused."""
    for start, kind in _NOT_TEXT.items():
        if head.startswith(start) and (start != b"RDX" or head[4:5] == b"\n"):
            raise DataError(f"{file} is {kind}, which cannot be read. Save it as plain text, or a table as CSV.")
    name = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None) or _wide(head[:4096])
    if len(_CONTROLS.findall(head[:4096].decode(name or "latin-1", "replace"))) > 4:
        raise DataError(f"{file} is not a text file. Save it as plain text, or a table as CSV.")
    if name or head.isascii():
        return Encoding(name or "utf-8")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head + b"\n" * (len(head) < 4096))
    invalid = text.count("\ufffd") - head.count("\ufffd".encode())
    if 4 * invalid <= len(re.findall("[^\0-\x7f]", text)) or invalid <= len(re.findall("[\xa0-\xff]", text)):
        return Encoding("utf-8")
    if (name := _code_page(head)) == "cp1252":
        return Encoding("utf-8" if len(re.findall("[\xa0-\u017f]", text)) > invalid / 4 else name)
    lines = head.decode(name, "replace").splitlines()
    number, line = next((number, line) for number, line in enumerate(lines, 1) if not line.isascii())
    word = re.findall(r"\w*[^\0-\x7f]+\w*", line)[0]
    return Encoding(name, f"{file} is not in Unicode. It is read as {name}, which gives {word!r} on line {number}.")


def read_text(path: Path) -> str:
    """A text file's content, whatever its encoding."""
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    encoding = encoding_of(content[: 1 << 20], path.name)
    if encoding.doubt:
        warn(f"{encoding.doubt} If that is wrong, save the file as UTF-8.")
    return content.decode(encoding.name, STRAY_BYTES)


def _wide(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of ASCII characters fall."""
    zeros = [head[i::4].count(0) / max(len(head[i::4]), 1) for i in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.2:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.2:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > 0.4 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(head: bytes) -> str:
    """The likeliest code page. Accents stand alone among ASCII letters, and other scripts come in runs."""
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\x7e\x80-\xff]*", head)[:2000]
    sample = b" ".join(words)
    accents = sum(len(re.findall(rb"[\x80-\xff]", word)) for word in words)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x83][\x40-\xfc]){2,}", sample)))
    if 3 * in_runs < accents:
        return min(_LATIN, key=lambda name: _oddities(sample.decode(name, "replace")))
    for name, strict, common in _ASIAN:
        letters = [letter for letter in sample.decode(strict, "replace") if not letter.isascii()]
        usual = sum(letter.encode(strict, "replace")[0] in common for letter in letters)
        if usual > 0.8 * len(letters) and letters.count("\ufffd") <= len(letters) // 500:
            return name
    return "cp1251"


def _oddities(text: str) -> int:
    """How often a word has a symbol or a capital inside it, as happens in the wrong code page."""
    inner = re.findall("(?<=[a-z])[^\0-\x7f\u2018\u2019\u2013\u2014\u2026\xa0\xad\xb4\xb7\xd7](?=[a-z])", text)
    return text.count("\ufffd") + sum(not letter.islower() for letter in inner)
