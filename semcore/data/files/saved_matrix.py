"""Numbers as PRELIS and LISREL save them."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from semcore.errors import DataError

# What this module or LISREL writes: numbers with D exponents, perhaps under a format or three counters.
_SAVED_LINE = re.compile(rb"(?:\s*-?[0-9]?\.[0-9]+D[+-][0-9]+)*\s*|\s*\(\d+D[0-9.]+\).*|(?:\s+[0-9]+){3}\s*")


def _field(value: float, digits: int) -> str:
    """FORTRAN's D format: 0.12345D+01."""
    if not math.isfinite(value):
        raise DataError("A value to be saved is missing or infinite, and a saved matrix cannot hold that.")
    mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
    power = int(exponent) + 1 if value else 0
    if power < -99:
        return _field(0.0, digits)
    text = f"{'-' if value < 0 else ''}0.{mantissa.replace('.', '')}D{power:+03d}"
    if len(text) > digits + 7:  # FORTRAN too drops the leading zero to make room
        text = text.replace("0.", ".")
    return " " + text.rjust(digits + 7)


def matrix_text(values: ArrayLike, digits: int = 5, per_line: int = 6) -> str:
    """The values as one stream, by rows: six a line, in 13 columns each. Pass a symmetric matrix's `lower_triangle`."""
    fields = [_field(value, digits) for value in np.asarray(values, dtype=float).ravel().tolist()]
    return "".join("".join(fields[k : k + per_line]) + "\n" for k in range(0, len(fields), per_line))


def is_saved_matrix(content: bytes) -> bool:
    """Whether a file holds saved matrices and nothing else, so that another may take its place."""
    return not content or b"D" in content and all(map(_SAVED_LINE.fullmatch, content.splitlines()))


def lower_triangle(matrix: np.ndarray) -> np.ndarray:
    """By rows, with the diagonal."""
    return matrix[np.tril_indices(len(matrix))]
