"""Files of asymptotic covariances (AC) and variances (AV) of a covariance or correlation matrix."""

from typing import NamedTuple

import numpy as np

from semcore import limits
from semcore.data.files.saved_matrix import lower_triangle, matrix_text
from semcore.data.files.system_files import file_content
from semcore.data.moments import Moments, from_triangle
from semcore.errors import DataError, Place
from semcore.syntax.command_files import blocks
from semcore.syntax.command_files.lines import Lines
from semcore.syntax.command_files.named_files import Files

_REMARK = "N times the asymptotic"  # after the format of a file whose scaling is certain
_BINARY_HEADER = 3  # float64 values
# A correlation matrix's diagonal has no sampling error. This much keeps weights finite and moves no result visibly.
_DIAGONAL_VARIANCE = 1e-2


def acov_text(acov: np.ndarray) -> str:
    """What `read_acov` reads. All digits are kept, since rounding can make so large a matrix indefinite."""
    values, what = (acov, "variances") if acov.ndim == 1 else (lower_triangle(acov), "covariances")
    return f"(3D25.17) {_REMARK} {what}\n{matrix_text(values, digits=17, per_line=3)}"


class Stored(NamedTuple):
    """The numbers of one matrix as they were read."""

    values: np.ndarray
    diagonal: bool  # only variances
    certain: bool  # whether their scaling is stated
    name: str
    place: Place


def _counts(p: int, diagonal: bool, place: Place) -> list[int]:
    """How many numbers there are for a lower triangle with its diagonal, and for one without."""
    counts = [k if diagonal else k * (k + 1) // 2 for k in (p * (p + 1) // 2, p * (p - 1) // 2)]
    limits.check(counts[0], 25 * limits.REPEAT, "asymptotic covariances", place)
    return counts


def read_stored(lines: Lines, p: int, diagonal: bool, place: Place) -> Stored:
    """The next matrix in a text. A file may hold one for each group, one after another."""
    first = lines.peek()
    values = blocks.read_stream(lines, _counts(p, diagonal, place)[0])
    name = "The asymptotic matrix in the text" if lines.commands else lines.file
    return Stored(values, diagonal, first is not None and _REMARK in first.text, name, place)


def read_acov(
    files: Files, name: str, place: Place, p: int, diagonal: bool = False, moments: Moments | None = None
) -> np.ndarray:
    """N times the asymptotic covariances, or with `diagonal` variances, of a lower triangle of `p` variables.

    Give the `moments` that they belong to if you can: the scaling of another program's file is then worked out from
    them. Otherwise it is assumed. `files.notes` says which.
    """
    path = files.find(name, place)
    content = file_content(path)
    if b"\0" in content[:4096] and content[:2] not in (b"\xff\xfe", b"\xfe\xff"):
        values = np.frombuffer(content[: len(content) // 8 * 8], "<f8")[_BINARY_HEADER:]
        return acov_of(Stored(values, diagonal, False, path.name, place), p, moments, files.notes)
    lines = files.open(name, place)
    if lines.position and lines.peek() is None:
        files.notes.append(f"{path.name} was read to its end, so it is read again from its start.")
        lines.rewind()
    return acov_of(read_stored(lines, p, diagonal, place), p, moments, files.notes)


def acov_of(stored: Stored, p: int, moments: Moments | None, notes: list[str]) -> np.ndarray:
    """Stored numbers, checked and scaled, for the whole lower triangle."""
    values, diagonal, certain, name, place = stored
    size = p * (p + 1) // 2
    counts = _counts(p, diagonal, place)
    if len(values) not in counts or not len(values) or not np.isfinite(values).all():
        raise DataError(
            f"{name} holds {len(values):,} numbers, but the asymptotic {'' if diagonal else 'co'}variances of "
            f"{p} variables are {counts[0]:,} finite ones ({counts[1]:,} for correlations without their diagonal). "
            "Save it again with PRELIS's AC=, from the same variables as the matrix.",
            place,
        )
    acov = values.copy() if diagonal else from_triangle(values)
    on_diagonal = np.equal(*np.tril_indices(p))
    if len(acov) < size:
        whole = np.zeros((size,) * acov.ndim)
        others = np.flatnonzero(~on_diagonal)
        whole[np.ix_(*[others] * acov.ndim)] = acov
        acov = whole
    variances = acov if diagonal else acov.diagonal()
    exact = on_diagonal & (np.abs(variances) <= 1e-12 * variances.max())
    if (variances[~exact] <= 0).any():
        raise DataError(f"{name} gives an asymptotic variance that is not positive. Save it again.", place)
    if exact.any() and moments is not None and not np.allclose(moments.cov.diagonal(), 1, atol=1e-4):
        raise DataError(f"{name} belongs to correlations, but covariances are analysed. Save both with one MA=.", place)
    if not certain:
        acov *= _scale(variances, bool(exact.any()), moments, name, notes, place)
    acov[(np.flatnonzero(exact),) * acov.ndim] = _DIAGONAL_VARIANCE
    return acov


def _scale(
    variances: np.ndarray, of_correlations: bool, moments: Moments | None, name: str, notes: list[str], place: Place
) -> float:
    """1 or N, whichever brings the variances near those of normal theory."""
    unknown = f"{name} does not say whether it holds asymptotic covariances or N times them."
    if moments is None:
        notes.append(f"{unknown} N times them is assumed. If that is wrong, tests and standard errors are too.")
        return 1.0
    cov = moments.cov
    normal = lower_triangle((1 - cov**2) ** 2 if of_correlations else np.outer(cov.diagonal(), cov.diagonal()) + cov**2)
    used = ~np.equal(*np.tril_indices(len(cov))) | (len(cov) == 1)
    ratio = float(np.median(variances[used] / np.maximum(normal[used], 1e-300)))
    fitting = [scale for scale in (1, moments.n) if 0.1 < ratio * scale < 10]
    if len(fitting) != 1:
        raise DataError(
            f"{unknown} Its variances are {ratio:.3g} times those of normal theory, which does not settle it. "
            "Check that it belongs to this matrix, or save it again by running the PRELIS file with semcore.",
            place,
        )
    found = "N times them" if fitting[0] == 1 else "the covariances themselves"
    notes.append(f"{unknown} Judged by their size beside normal theory's, it holds {found}, and is read so.")
    return float(fitting[0])
