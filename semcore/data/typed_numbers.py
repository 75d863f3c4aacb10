"""Numbers as a student types them, or pastes them from a book."""

import re

from semcore.data.notation import Notation
from semcore.data.text import clean_text
from semcore.errors import DataError

_STARS = "*\u2020\u2021"


def _plain(text: str) -> str:
    """Text with blanks between numbers and line ends between rows."""
    text = re.sub(r"\]\s*,?\s*\[", "\n", clean_text(text))
    text = re.sub(r"(?<![\w)])c?\(|[\[\]{}|&]", " ", text)
    text = re.sub(r"(?<=[\d.*\s])\)", " ", text)
    words = re.split(r"[\s;]+", text)
    # In "1,0 0,5" commas are decimal marks, and in "1.0,0.5" and "1, 2" they separate.
    commas = [word for word in words if "," in word]
    if commas and len(text.split()) > 1:
        if all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", word) for word in commas):
            raise DataError(f"The comma in {commas[0]} is unclear. Use decimal points, and no thousands separators.")
        if all(re.fullmatch(rf"[+-]?\d*,\d+[{_STARS}]*", word) for word in commas) and not re.search(r"\.\d", text):
            return text.replace(",", ".").replace(";", " ")
    return text.replace(",", " ").replace(";", " " if "\n" in text.strip() else "\n")


def _numbers_columns(words: list[str], dash: float | None) -> bool:
    """Whether a line is the "1 2 3" above a table of correlations."""
    return (
        dash is not None
        and len(words) > 1
        and [word.rstrip(".") for word in words] == [str(k + 1) for k in range(len(words))]
    )


def typed_rows(text: str, what: str, dash: float | None = None) -> tuple[list[list[float]], list[str]]:
    """The rows of numbers in a text, and the names that stand before them or in a line above them, if any.

    Significance stars are dropped. A lone dash, which journals print on the diagonal, stands for `dash`.
    """
    rows: list[list[float]] = []
    labels: list[str] = []
    header: list[str] = []
    for number, line in enumerate(_plain(text).split("\n"), 1):
        words = re.sub(r"^\s*\d+\.\s+(?=[^\W\d])", "", line).split()  # without the "2." of "2. Anxiety"
        values = [dash if not word.strip("-") else Notation().number(word.rstrip(_STARS)) for word in words]
        start = next((k for k, value in enumerate(values) if value is not None), len(values))
        if not words or not rows and _numbers_columns(words[start:], dash):
            continue
        if start == len(words) and not rows:
            header = words
            continue
        strays = words if start == len(words) else [words[k] for k in range(start, len(words)) if values[k] is None]
        if strays:
            raise DataError(f"Line {number} of the {what} has {strays[0]!r}, which is not a number. Correct it.")
        rows.append([value for value in values if value is not None])
        labels.append(" ".join(words[:start]).strip("'\":"))
    if any(labels) and not all(labels):
        named = next(filter(None, labels))
        raise DataError(f"One row of the {what} begins with {named!r}, and others with a number. Name all or none.")
    return rows, labels if any(labels) else [word.strip("'\"") for word in header]
