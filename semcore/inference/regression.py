"""Least squares with an intercept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semcore.data.checks import check_definite, check_rows
from semcore.errors import DataError


@dataclass(frozen=True, eq=False)
class Equation:
    """Coefficients start with the intercept."""

    outcome: str
    terms: tuple[str, ...]
    coefficients: np.ndarray
    vcov: np.ndarray
    standardized: np.ndarray  # of the terms; a product is scaled by the product of its components' SDs
    error_variance: float
    r_squared: float
    n: int
    n_read: int
    residuals: np.ndarray  # one for each row read, NaN where it was dropped
    has_products: bool

    @property
    def df(self) -> int:
        return self.n - len(self.coefficients)


def least_squares(
    outcome: str, terms: Mapping[str, Sequence[str]], columns: Mapping[str, np.ndarray], instruments: Sequence[str] = ()
) -> Equation:
    """Regress on terms, each the product of some columns, over the complete rows. With instruments, in two stages."""
    names = [outcome, *terms, *instruments]
    parts = [[outcome], *terms.values(), *([name] for name in instruments)]
    read = np.column_stack([np.prod([columns[name] for name in part], axis=0) for part in parts])
    complete = ~np.isnan(read).any(axis=1)
    k = len(terms)
    used = read[complete]
    check_rows(read, used, names, {}, "")
    n = len(used)
    if n <= max(k, len(instruments)) + 1:
        raise DataError(f"There are {n} complete rows for {k + 1} coefficients. Use more rows or fewer terms.")
    if instruments and len(instruments) < k:
        raise DataError(f"{k} predictors need at least as many instruments, and there are {len(instruments)}.")
    means = used.mean(axis=0)
    sd = used.std(axis=0, ddof=1)
    scaled = (used - means) / sd
    y = scaled[:, 0]
    x = scaled[:, 1 : k + 1]
    z = scaled[:, k + 1 :]
    check_definite(z.T @ z, instruments)
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0] if instruments else x
    check_definite(fitted.T @ fitted, list(terms))
    slopes = np.linalg.lstsq(fitted, y, rcond=None)[0]
    residuals = np.full(len(read), np.nan)
    residuals[complete] = (y - x @ slopes) * sd[0]
    squares = float(np.nansum(residuals**2))
    raw = slopes * sd[0] / sd[1 : k + 1]
    variance = squares / (n - k - 1)
    carry = np.vstack([-means[1 : k + 1], np.eye(k)]) / sd[1 : k + 1]
    vcov = carry @ np.linalg.inv(fitted.T @ fitted) @ carry.T
    vcov[0, 0] += 1 / n
    spreads = np.array([np.prod([columns[name][complete].std(ddof=1) for name in part]) for part in terms.values()])
    return Equation(
        outcome=outcome,
        terms=tuple(terms),
        coefficients=np.append(means[0] - means[1 : k + 1] @ raw, raw),
        vcov=variance * vcov,
        standardized=raw * spreads / sd[0],
        error_variance=variance,
        r_squared=1 - squares / ((n - 1) * sd[0] ** 2),
        n=n,
        n_read=len(read),
        residuals=residuals,
        has_products=any(len(part) > 1 for part in terms.values()),
    )
