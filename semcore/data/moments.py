"""Summary data: a covariance matrix, a sample size and perhaps means."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data.text import normal_name
from semcore.data.typed_numbers import typed_rows
from semcore.errors import DataError, listing


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("some are complex")
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"The {what} must hold only numbers, in rows that fit together: {error}.") from None


def _finite(array: np.ndarray, what: str) -> np.ndarray:
    if not np.isfinite(array).all():
        where = ", ".join(str(i + 1) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise DataError(f"Element ({where}) of the {what} is missing or infinite. Give every value.")
    return array


def from_triangle(values: np.ndarray) -> np.ndarray:
    """The symmetric matrix whose lower triangle, read by rows with its diagonal, is `values`."""
    p = int(((8 * len(values) + 1) ** 0.5 - 1) / 2)
    if p * (p + 1) // 2 != len(values):
        raise DataError(
            f"{len(values)} numbers do not make a lower triangle: {p} variables need {p * (p + 1) // 2}, "
            f"and {p + 1} need {(p + 1) * (p + 2) // 2}. Include the diagonal."
        )
    matrix = np.zeros((p, p))
    matrix[np.tril_indices(p)] = values
    return matrix + np.tril(matrix, -1).T


def _from_rows(rows: Sequence[Any], what: str) -> np.ndarray:
    """A full matrix, an upper triangle, or else a flat lower triangle, whose rows may be broken anywhere."""
    lengths = [len(row) for row in rows]
    flat = _numbers([value for row in rows for value in row], what)
    if len(rows) > 1 and set(lengths) == {len(rows)}:
        return flat.reshape(len(rows), -1)
    if len(rows) > 1 and lengths == list(range(len(rows), 0, -1)):
        matrix = np.zeros((len(rows), len(rows)))
        matrix[np.triu_indices(len(rows))] = flat
        return matrix
    odd = [k for k, length in enumerate(lengths) if length != k + 1]
    wrapped = max(lengths, default=0) > 4 and len(flat) in {p * (p + 1) // 2 for p in range(len(rows))}
    if len(rows) > 2 and 0 < len(odd) <= 2 and odd[0] > 0 and not wrapped:
        raise DataError(
            f"Row {odd[0] + 1} of the {what} has {lengths[odd[0]]} numbers, and a lower triangle has {odd[0] + 1} "
            "there. Check that row, and include the diagonal."
        )
    return flat


def _from_frame(frame: pd.DataFrame, what: str) -> tuple[np.ndarray, list[str]]:
    """The rows' names, in the index or a first column, put them in the order of the columns."""
    if frame.shape[1] == len(frame) + 1 and all(isinstance(cell, str) for cell in frame.iloc[:, 0]):
        frame = frame.iloc[:, 1:].set_axis(frame.iloc[:, 0], axis=0)
    if len(frame) != frame.shape[1]:
        hint = " If these are raw data, give them to fit as they are." if len(frame) > frame.shape[1] + 1 else ""
        raise DataError(f"The {what} has {len(frame)} rows and {frame.shape[1]} columns, so it is not square.{hint}")
    rows, columns = ([normal_name(name) for name in axis] for axis in frame.axes)
    if sorted(rows) == sorted(set(columns)):
        frame = frame.iloc[[rows.index(name) for name in columns]]
    labels = columns if not isinstance(frame.columns, pd.RangeIndex) else []
    return _numbers(frame.to_numpy(dtype=object, na_value=np.nan), what), labels


def _square(values: Any, what: str, dash: float | None = None) -> tuple[np.ndarray, list[str]]:
    """A square matrix from a full one or a triangle, and the names that came with it, if any."""
    labels: list[str] = []
    if isinstance(values, str):
        values, labels = typed_rows(values, what, dash)
    if isinstance(values, pd.DataFrame):
        matrix, labels = _from_frame(values, what)
    elif isinstance(values, list | tuple) and all(isinstance(row, list | tuple) or np.ndim(row) for row in values):
        matrix = _from_rows(values, what)
    else:
        matrix = _numbers(values, what)
    if matrix.ndim == 1:
        matrix = from_triangle(_finite(matrix, what))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise DataError(f"The {what} has shape {matrix.shape}. Give a square matrix or its lower triangle, and then n.")
    limits.check(len(matrix), limits.VARIABLES, "variables")
    matrix = _finite(np.where(np.isnan(matrix), matrix.T, matrix), what)
    upper = np.triu(matrix, 1)
    lower = np.tril(matrix, -1)
    if not (upper.any() and lower.any()):
        matrix = matrix + upper.T + lower.T
    return matrix, labels


def _vector(values: Any, what: str, names: tuple[str, ...] | None) -> np.ndarray:
    """One number for each name. Labelled numbers are put in the order of the names."""
    if isinstance(values, str):
        rows, labels = typed_rows(values, what)
        values = [value for row in rows for value in row]
        values = pd.Series(values, labels) if len(labels) == len(values) > 1 else values
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.DataFrame) and 1 in values.shape:
        values = values.iloc[0] if len(values) == 1 else values.iloc[:, 0]
    if names is not None and isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        values = values.rename(index=normal_name)
        if absent := [name for name in names if name not in values.index]:
            raise DataError(f"The {what} have no entry for {absent[0]!r}. Label them like the matrix.")
        values = values[list(names)]
    vector = _finite(np.atleast_1d(_numbers(values, what).squeeze()), what)
    if names is not None and vector.shape != (len(names),):
        raise DataError(f"There are {vector.size} {what} for {len(names)} variables. Give one for each.")
    return vector


def _names(names: Any, labels: list[str], p: int) -> tuple[str, ...]:
    if names is None:
        names = labels or [f"x{i + 1}" for i in range(p)]
    if isinstance(names, str):
        names = names.split("," if "," in names else None)
    if isinstance(names, set | frozenset) or not hasattr(names, "__iter__"):
        raise DataError(f"names must be a list in the order of the matrix, not of type {type(names).__name__}.")
    found = tuple(normal_name(name) for name in names)
    if len(found) != p:
        hint = "Include the diagonal." if len(found) == p + 1 else "Give one for each."
        raise DataError(f"There are {len(found)} names for a matrix of {p} variables. {hint}")
    if len(set(found)) < p:
        raise DataError(f"The name {next(n for n in found if found.count(n) > 1)!r} is used twice. Rename one.")
    if set(found) == set(labels) and list(found) != labels:
        raise DataError(f"names has another order than the matrix's own labels ({listing(labels)}). Leave names out.")
    return found


def _size(n: Any) -> int:
    n = int(n) if isinstance(n, str) and n.strip().isdecimal() and len(n) < 20 else n
    if isinstance(n, bool) or not isinstance(n, int | float | np.integer | np.floating) or not 2 <= n < 1e15 or n % 1:
        raise DataError(f"The sample size must be a whole number of at least 2, not {repr(n)[:60]}.")
    return int(n)


class Moments:
    """Summary data for one group. `cov` has divisor N-1.

    `cov` is a square matrix, a DataFrame (whose columns give the names), or a lower triangle with its diagonal as
    books print it: text, a flat list, or rows of growing length. Rows of text may begin with their names.
    Without names the variables are x1, x2, ...
    """

    def __init__(self, cov: Any, n: int, mean: Any = None, names: Sequence[str] | str | None = None) -> None:
        matrix, labels = _square(cov, "covariance matrix")
        self.names = _names(names, labels, len(matrix))
        self.n = _size(n)
        spread = np.sqrt(np.abs(np.diag(matrix)))
        uneven = np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread))
        if uneven.size:
            i, j = uneven[0]
            raise DataError(
                f"The matrix is not symmetric: {self.names[i]} with {self.names[j]} is both {matrix[i, j]:g} and "
                f"{matrix[j, i]:g}. Correct one of them, or give only the lower triangle."
            )
        self.cov = (matrix + matrix.T) / 2
        self.mean = None if mean is None else _vector(mean, "means", self.names)

    @classmethod
    def from_correlations(
        cls, correlations: Any, sd: Any, n: int, mean: Any = None, names: Sequence[str] | str | None = None
    ) -> "Moments":
        """Moments from correlations, in any form that `cov` takes, and standard deviations.

        The diagonal may be left out of a lower triangle, or be written as dashes.
        """
        matrix, labels = _square(correlations, "correlation matrix", dash=1.0)
        if (np.abs(np.diag(matrix)) < 1).all() and _vector(sd, "standard deviations", None).size == len(matrix) + 1:
            below = np.eye(len(matrix) + 1)
            below[1:, :-1] += np.tril(matrix)
            matrix = below
            labels = labels if len(labels) == len(below) else []
        moments = cls(matrix, n, mean, _names(names, labels, len(matrix)))
        for name, diagonal in zip(moments.names, np.diag(moments.cov)):
            if abs(diagonal - 1) > 1e-6:
                raise DataError(f"{name} correlates {diagonal:g} with itself. Include the diagonal of ones.")
        impossible = np.argwhere(np.abs(moments.cov) > 1 + 1e-6)
        if impossible.size:
            i, j = impossible[0]
            raise DataError(
                f"{moments.names[i]} correlates {moments.cov[i, j]:g} with {moments.names[j]}, which is impossible. "
                "Check the decimal point."
            )
        spread = _vector(sd, "standard deviations", moments.names)
        if (spread <= 0).any():
            raise DataError(f"The standard deviation of {moments.names[int(spread.argmin())]} must be positive.")
        moments.cov = moments.cov * np.outer(spread, spread)
        return moments

    def __repr__(self) -> str:
        return f"<Moments of {len(self.names)} variables, N = {self.n}{'' if self.mean is None else ', with means'}>"
