"""Refuse samples that no estimator can analyse, naming the variables at fault."""

from collections.abc import Collection, Sequence

import numpy as np

from semcore.data.dataset import Dataset, Sample
from semcore.data.frames import Categories
from semcore.errors import DataError, listing

_FAR = 1e4  # standard deviations
_SINGULAR = 1e-11  # the smallest share of a variable's variance that the others may leave unexplained


def check_count(n_read: int, n_used: int, read: np.ndarray, names: Sequence[str], where: str) -> None:
    """Check that enough rows are left. `read` is the rows before any were dropped, or just their extremes."""
    if n_used < 2:
        empty = np.flatnonzero(np.isnan(read).all(axis=0))
        if n_read and empty.size:
            raise DataError(f"{names[empty[0]]} has no values{where}. Remove it from the model.")
        hint = ' Try missing="fiml", which keeps incomplete rows.' if n_read > n_used else ""
        raise DataError(f"Only {n_used} of the {n_read} rows{where} can be used, which is too few.{hint}")


def check_extremes(read: np.ndarray, used: np.ndarray, names: Sequence[str], where: str) -> None:
    """Refuse empty, constant and infinite columns, given the rows or just their extremes."""
    low, high = np.fmin.reduce(used), np.fmax.reduce(used)
    enormous = np.maximum(-low, high) > 1e70
    bad = ~(low < high) | enormous
    if bad.any():
        j = int(bad.argmax())
        if np.isnan(low[j]):
            raise DataError(f"{names[j]} has no values{where}. Remove it from the model.")
        if enormous[j]:
            raise DataError(f"{names[j]} has an infinite or enormous value{where}. Correct it, or replace it by NaN.")
        after = " once incomplete rows are dropped" if np.nanmin(read[:, j]) < np.nanmax(read[:, j]) else ""
        raise DataError(f"{names[j]} is constant{where}{after}, so it has no variance. Remove it from the model.")


def check_rows(
    read: np.ndarray,
    used: np.ndarray,
    names: Sequence[str],
    categories: Categories,
    where: str,
    ends: np.ndarray | None = None,
) -> None:
    """Check one group's rows, before and after incomplete ones were dropped. `ends` is the extremes of the latter."""
    check_count(len(read), len(used), read, names, where)
    check_extremes(read, used if ends is None else ends, names, where)
    for name, levels in categories.items():
        codes = used[:, names.index(name)]
        counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(levels))
        if not counts.all():
            level = levels[int(counts.argmin())]
            shown = f"{level:g}" if isinstance(level, float) else repr(level)
            raise DataError(
                f"Category {shown} of {name} is empty{where} among the rows used. Merge it with a neighbour."
            )


def check_sample(sample: Sample, names: Sequence[str], where: str, definite: bool) -> None:
    """Check that variances are positive and, if asked, that the covariance matrix is positive definite."""
    variances = sample.cov.diagonal()
    bad = np.flatnonzero(~((variances > 1e-140) & (variances < 1e140)))
    if bad.size:
        raise DataError(
            f"The variance of {names[bad[0]]}{where} is {variances[bad[0]]:g}. "
            "It must be positive and of a usable size: correct it, or remove the variable."
        )
    if definite:
        if sample.n <= len(names) and sample.acov is None:
            raise DataError(
                f"There are {sample.n} usable rows{where} for {len(names)} variables. "
                "The sample must be larger than the number of variables: use fewer variables or more rows."
            )
        check_definite(sample.cov, names, where)


def check_origins(dataset: Dataset, predictors: Collection[str]) -> None:
    """Refuse a predictor so far from zero that rounding could not tell its slopes from the intercepts."""
    for g, sample in enumerate(dataset.samples):
        for j, name in enumerate(dataset.names):
            if name in predictors and sample.mean is not None and sample.mean[j] ** 2 > _FAR**2 * sample.cov[j, j]:
                raise DataError(
                    f"The predictor {name} has mean {sample.mean[j]:.6g} but SD {sample.cov[j, j] ** 0.5:.3g}"
                    f"{dataset.where(g)}, so its slopes cannot be told from the intercepts. Subtract a constant near "
                    "its mean (before forming any product): no slope or test of a linear model changes."
                )


def weakest_direction(cov: np.ndarray, names: Sequence[str]) -> tuple[float, list[str]]:
    """The smallest eigenvalue on the correlation scale, and the variables that carry its eigenvector."""
    sd = np.sqrt(np.abs(cov.diagonal()))
    sd = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
    weights = np.abs(vectors[:, 0])
    share = 1e-4 if abs(values[0]) < 1e-9 else 0.25
    return float(values[0]), [name for name, weight in zip(names, weights) if weight > share * weights.max()]


def check_definite(cov: np.ndarray, names: Sequence[str], where: str = "") -> None:
    try:
        if (np.linalg.cholesky(cov).diagonal() ** 2 > _SINGULAR * cov.diagonal()).all():
            return
    except np.linalg.LinAlgError:
        pass
    smallest, involved = weakest_direction(cov, names)
    if smallest > -1e-9:
        raise DataError(
            f"{listing(involved)} are linearly dependent{where}: one is a weighted sum of the others, "
            "as a total is of its items. Remove one of them from the model."
        )
    raise DataError(
        f"The covariance matrix{where} is not positive definite: no data can have these covariances among "
        f"{listing(involved)}. Check their entries for a typing slip."
    )
