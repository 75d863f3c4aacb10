"""Each variable by itself, given the covariates: an ordered probit, or a linear regression.

A row's likelihood depends on a margin's parameters through two *channels*: the lower and upper limits of an ordinal
item's response, or a continuous variable's mean and variance. Rows with a missing value contribute nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from semcore.errors import DataError
from semcore.estimators.ordinal.bivariate_normal import FAR, interval_slopes

Two = tuple[np.ndarray, np.ndarray]
_ROWS = 20_000
_NEWTON_STEPS = 25  # a probit that needs more has a slope on its way to infinity


def chunks(n: int, size: int = _ROWS) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, n, size))


class Margin(ABC):
    """`parameters` are the thresholds or the intercept, then the slopes, then a continuous variable's variance."""

    parameters: np.ndarray

    def __init__(self, values: np.ndarray, covariates: np.ndarray, name: str) -> None:
        self.values = values
        self.covariates = covariates
        self.name = name

    @abstractmethod
    def position(self, rows: slice) -> Two:
        """What a pair's likelihood needs of each row: the limits, or the standardized residual and the SD."""

    @abstractmethod
    def channels(self, rows: slice) -> Two:
        """Each channel's derivatives (rows, parameters)."""

    @abstractmethod
    def scores(self, rows: slice) -> np.ndarray:
        """The derivatives of each row's log-likelihood (rows, parameters)."""

    def seen(self, rows: slice) -> np.ndarray:
        return ~np.isnan(self.values[rows])


class OrdinalMargin(Margin):
    def __init__(self, values: np.ndarray, levels: int, covariates: np.ndarray, name: str) -> None:
        super().__init__(values, covariates, name)
        self.levels = levels
        counts = np.sum([np.bincount(self.codes(rows), minlength=levels + 1) for rows in chunks(len(values))], axis=0)
        self.counts = counts = counts[:levels]
        if levels < 2 or not counts.all():
            raise DataError(f"{name} has an empty category, or only one. Merge an empty category with a neighbour.")
        self.parameters = np.append(ndtri(np.cumsum(counts)[:-1] / counts.sum()), np.zeros(covariates.shape[1]))
        if covariates.size:
            with np.errstate(all="ignore"):
                self._fit_probit()

    def codes(self, rows: slice) -> np.ndarray:
        """The categories, with one more for a missing value."""
        return np.fmin(self.values[rows], self.levels).astype(np.intp)

    @property
    def cuts(self) -> np.ndarray:
        """The thresholds between the two infinite limits."""
        return np.concatenate([[-FAR], self.parameters[: self.levels - 1], [FAR]])

    def position(self, rows: slice) -> Two:
        codes = self.codes(rows)
        cuts = self.cuts
        shift = self.covariates[rows] @ self.parameters[self.levels - 1 :]
        low = np.append(cuts[:-1], -FAR)[codes]
        high = np.append(cuts[1:], FAR)[codes]
        return np.where(low == -FAR, low, low - shift), np.where(high == FAR, high, high - shift)

    def channels(self, rows: slice) -> Two:
        codes = self.codes(rows)[:, None]
        x = -self.covariates[rows]
        k = np.arange(self.levels - 1)
        return np.hstack([codes == k + 1, x]), np.hstack([codes == k, x])

    def scores(self, rows: slice) -> np.ndarray:
        if not self.covariates.size:
            return self.category_scores.take(self.codes(rows), axis=0)
        _, d_low, d_high = interval_slopes(*self.position(rows))
        low, high = self.channels(rows)
        return d_low[:, None] * low + d_high[:, None] * high

    @property
    def category_scores(self) -> np.ndarray:
        """Without covariates: the scores of a row in each category, and then of one with a missing value."""
        _, d_low, d_high = interval_slopes(self.cuts[:-1], self.cuts[1:])
        found = np.zeros((self.levels + 1, self.levels - 1))
        k = np.arange(self.levels - 1)
        found[k, k] = d_high[:-1]
        found[k + 1, k] = d_low[1:]
        return found

    def _likelihood(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, its gradient, and minus its Hessian."""
        size = len(self.parameters)
        total = 0.0
        gradient = np.zeros(size)
        information = np.zeros((size, size))
        for rows in chunks(len(self.values)):
            limits = self.position(rows)
            channels = self.channels(rows)
            log, *slopes = interval_slopes(*limits)
            parts = [slope[:, None] * channel for slope, channel in zip(slopes, channels)]
            scores = parts[0] + parts[1]
            total += log.sum()
            gradient += scores.sum(axis=0)
            information += scores.T @ scores
            for limit, channel, part in zip(limits, channels, parts):
                information += (channel.T * limit) @ part
        return total, gradient, information

    def _fit_probit(self) -> None:
        """Newton's method with step halving. The log-likelihood is concave."""
        value, gradient, information = self._likelihood()
        k = self.levels - 1
        low = self.covariates.min(axis=0)
        high = self.covariates.max(axis=0)
        for _ in range(_NEWTON_STEPS):
            try:
                step = np.linalg.solve(information, gradient)
            except np.linalg.LinAlgError:
                break
            here = self.parameters
            for length in 0.5 ** np.arange(20):
                self.parameters = here + length * step
                trial = self._likelihood()
                if trial[0] >= value - 1e-10 * abs(value):
                    break
            if np.abs(step[k:]) @ (high - low) < 1e-6 and step @ gradient < 1e-10:
                return
            value, gradient, information = trial
        raise DataError(
            f"The predictors separate the categories of {self.name} perfectly, so its probit slopes are infinite. "
            "Merge its rare categories, or drop the predictor that decides them."
        )


class ContinuousMargin(Margin):
    def __init__(self, values: np.ndarray, covariates: np.ndarray, name: str) -> None:
        super().__init__(values, covariates, name)

        def blocks() -> Iterator[np.ndarray]:
            for rows in chunks(len(values)):
                yield np.column_stack([covariates[rows], values[rows]])[self.seen(rows)]

        n = sum(map(len, blocks()))
        mean = np.sum([block.sum(axis=0) for block in blocks()], axis=0) / n
        cov = np.sum([(block - mean).T @ (block - mean) for block in blocks()], axis=0) / n
        slopes = np.linalg.solve(cov[:-1, :-1], cov[:-1, -1])
        variance = cov[-1, -1] - slopes @ cov[:-1, -1]
        if not variance > 1e-11 * cov[-1, -1]:
            raise DataError(f"{name} is constant, or a weighted sum of the predictors. Remove it.")
        self.parameters = np.concatenate([[mean[-1] - slopes @ mean[:-1]], slopes, [variance]])

    def position(self, rows: slice) -> Two:
        residual = self.values[rows] - self.parameters[0] - self.covariates[rows] @ self.parameters[1:-1]
        sd = np.sqrt(self.parameters[-1])
        return np.nan_to_num(residual / sd), np.full(len(residual), sd)

    def channels(self, rows: slice) -> Two:
        x = self.covariates[rows]
        mean, variance = np.zeros((2, len(x), len(self.parameters)))
        mean[:, 0] = 1
        mean[:, 1:-1] = x
        variance[:, -1] = 1
        return mean, variance

    def scores(self, rows: slice) -> np.ndarray:
        z, sd = self.position(rows)
        mean, variance = self.channels(rows)
        d_mean, d_variance = continuous_slopes(-z, z, sd)
        return (d_mean[:, None] * mean + d_variance[:, None] * variance) * self.seen(rows)[:, None]


def continuous_slopes(d_z: np.ndarray, z: np.ndarray, sd: np.ndarray) -> Two:
    """The derivatives of a log-likelihood for the mean and the variance, from that for the standardized residual."""
    return -d_z / sd, -(1 + z * d_z) / (2 * sd * sd)
