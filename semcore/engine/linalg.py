"""Positive definite matrices in batches. A member that is not positive definite is flagged, and spoils no other."""

import functools
import math

import numpy as np
from scipy.linalg import lapack

BATCH_ELEMENTS = 400_000  # in the largest array of a batch: small enough to stay near the processor's cache

# NumPy and SciPy each bring a thread pool, and the two slow each other down. SciPy gets only what is too small for
# threads, where its lighter calls are faster.
_SMALL = 96
_INFLATED = 1e14  # a diagonal element of the inverse correlation matrix that only rounding has kept finite


def swap(a: np.ndarray) -> np.ndarray:
    return a.swapaxes(-1, -2)


def diagonal(a: np.ndarray) -> np.ndarray:
    """A view of the diagonals, writable if the matrices are."""
    view = a.diagonal(0, -2, -1)
    view.setflags(write=a.flags.writeable)
    return view


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]


def outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., :, None] * b[..., None, :]


@functools.lru_cache(maxsize=16)
def triangle(p: int, offset: int = 0) -> tuple[np.ndarray, ...]:
    """The indices of the lower triangle by rows: the order of every vector of covariances."""
    return np.tril_indices(p, offset)


def _is_one_small(a: np.ndarray) -> bool:
    p = a.shape[-1]
    return a.size == p * p and 0 < p <= _SMALL


def _factor_one(a: np.ndarray) -> np.ndarray | None:
    if len(a) <= _SMALL:
        factor, failed = lapack.dpotrf(a, lower=True)
        return None if failed else factor
    try:
        return np.linalg.cholesky(a)
    except np.linalg.LinAlgError:
        return None


def log_determinant(a: np.ndarray) -> np.ndarray:
    """NaN where the matrix is not positive definite."""
    if _is_one_small(a):
        factor = _factor_one(a.reshape(a.shape[-2:]))
        return np.full(a.shape[:-2], np.nan if factor is None else 2 * np.log(factor.diagonal()).sum())
    try:
        pivots = diagonal(np.linalg.cholesky(a))
    except np.linalg.LinAlgError:
        factors = [_factor_one(member) for member in a.reshape(-1, *a.shape[-2:])]
        pivots = np.array([np.full(a.shape[-1], np.nan) if f is None else f.diagonal() for f in factors])
        pivots = pivots.reshape(a.shape[:-1])
    return 2 * np.log(pivots).sum(axis=-1)


def inverse(a: np.ndarray) -> np.ndarray:
    """The inverse of any square matrices, NaN where singular."""
    try:
        return np.linalg.inv(a)
    except np.linalg.LinAlgError:
        return np.full(a.shape, np.nan) if a.ndim == 2 else np.array([inverse(member) for member in a])


def inverse_definite(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse, taken on the correlation scale so that units cost no accuracy, and the log determinant.

    Both are NaN where the matrix is not positive definite, or passes for it only by rounding.
    """
    if _is_one_small(a):
        return _inverse_of_one(a)
    logdet = log_determinant(a)
    good = np.isfinite(logdet)
    if good.all():
        root = diagonal(a) ** -0.5
        scale = outer(root, root)
        found = inverse(a * scale)
        found = (found + swap(found)) * (scale / 2)
    else:
        found = np.full(a.shape, np.nan)
        found[good] = inverse_definite(a[good])[0]
    sound = np.abs(diagonal(found) * diagonal(a) - _INFLATED / 2) < _INFLATED / 2
    if sound.all():
        return found, logdet
    good = sound.all(axis=-1)
    return np.where(good[..., None, None], found, np.nan), np.where(good, logdet, np.nan)


def _inverse_of_one(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cholesky's method needs no scaling."""
    square = a.reshape(a.shape[-2:])
    logdet = np.empty(a.shape[:-2])
    factor, failed = lapack.dpotrf(square, lower=True)
    if not failed:
        logdet[...] = 2 * math.fsum(map(math.log, factor.diagonal().tolist()))
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        found = root.T @ root
        if all(0 < inflation < _INFLATED for inflation in (found.diagonal() * square.diagonal()).tolist()):
            return found.reshape(a.shape), logdet
    logdet[...] = np.nan
    return np.full(a.shape, np.nan), logdet


def solve_definite(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve (batch, t, t) systems for right sides (batch, t) or (batch, t, m). NaN where not positive definite."""
    found = np.full(b.shape, np.nan)
    if not b.size:
        return found
    for m, member in enumerate(a):
        if len(member) <= _SMALL:
            _, solution, failed = lapack.dposv(member.T, b[m], lower=True)
            if not failed:
                found[m] = solution
        elif (factor := _factor_one(member)) is not None:
            found[m] = lapack.dpotrs(factor.T, b[m])[0]
    return found


def power(a: np.ndarray, exponent: float) -> np.ndarray:
    """A power of positive semidefinite matrices. Directions without variance stay at zero."""
    values, vectors = np.linalg.eigh(a)
    kept = values > 1e-12 * np.abs(values).max(axis=-1, keepdims=True, initial=0)
    return (vectors * np.where(kept, np.where(kept, values, 1.0) ** exponent, 0.0)[..., None, :]) @ swap(vectors)
