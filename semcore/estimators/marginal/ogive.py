"""The posterior of traits z ~ N(0, I) given that lower < slopes z + e < upper for each item, with e ~ N(0, I).

A missing response has infinite bounds. Expectation propagation (Minka 2001) finds a normal distribution with very
nearly the posterior's moments, and quadrature on nodes adapted to it removes the rest of the error. Each row is
treated by itself, so its result does not depend on the rows beside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr

from semcore.engine.linalg import outer, swap, times
from semcore.estimators.marginal.cubature import LADDERS, Rule, hermite, sobol

ELEMENTS = 150_000  # in the largest array of a block of rows
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_FAR = 1e8  # stands for an infinite bound where that is multiplied by a zero density
_PRODUCT_RULES = 3  # the most dimensions that scoring uses Gauss-Hermite rules for
_EDGE = 10.0  # the slope at which an item is so near a step that those rules can agree and yet be wrong
_SOBOL_POINTS = (256, 1024, 4096, 16384)
_DAMPING = {6: 0.5, 30: 0.15}  # the share of an update from that sweep on: sharp items overshoot together
Moments = tuple[np.ndarray, np.ndarray, np.ndarray]  # each row's log probability, posterior mean and covariances


def log_interval(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """ln(Phi(upper) - Phi(lower)), accurate in both tails."""
    high = np.minimum(upper, -lower)
    low = np.minimum(lower, -upper)
    with np.errstate(divide="ignore"):
        found = np.log(ndtr(high) - ndtr(low))
        if (far := high < -30).any():
            top = log_ndtr(high[far])
            found[far] = top + np.log1p(-np.exp(log_ndtr(low[far]) - top))
    return found


def density_over(bound: np.ndarray, log_probability: np.ndarray) -> np.ndarray:
    """The normal density at a bound over a probability. Tiny values are raised, as underflow is slow."""
    return np.exp(np.maximum(-0.5 * bound**2 - log_probability, -200) - _LOG_ROOT_2PI)


def truncated(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a standard normal variable between bounds, and 1 less its variance."""
    lower = np.maximum(lower, -_FAR)
    upper = np.minimum(upper, _FAR)
    log_probability = log_interval(lower, upper)
    low = density_over(lower, log_probability)
    high = density_over(upper, log_probability)
    return low - high, np.clip((low - high) ** 2 + upper * high - lower * low, 0, 1)


def blocks(n: int, width: int) -> Iterator[slice]:
    """Runs of rows whose arrays, of `width` elements a row, stay small."""
    size = max(1, ELEMENTS // max(width, 1))
    return (slice(first, first + size) for first in range(0, n, size))


def normalized(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights that sum to 1 along the last axis, and the log of what they summed to."""
    top = logs.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(logs - top, -200))
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (top + np.log(total))[..., 0]


@dataclass(frozen=True, eq=False)
class Normal:
    """For each row, z = mean + root u with u ~ N(0, I). `root` is lower triangular."""

    mean: np.ndarray
    root: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Normal":
        return Normal(self.mean[rows], self.root[rows])

    def place(self, nodes: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes (points, r) or (n, points, r) as z (n, r, points), with log weights for expectations over the prior."""
        z = self.mean[:, :, None] + self.root @ swap(nodes)
        volume = np.log(self.root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return z, log_weights + volume[:, None] - (z**2).sum(axis=1) / 2


@dataclass(frozen=True, eq=False)
class Responses:
    slopes: np.ndarray  # (items, r)
    lower: np.ndarray  # (n, items)
    upper: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Responses":
        return Responses(self.slopes, self.lower[rows], self.upper[rows])

    def __len__(self) -> int:
        return len(self.lower)

    def bounds(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each error e (n, items, points), at z (n, r, points)."""
        pull = self.slopes @ z
        return self.lower[:, :, None] - pull, self.upper[:, :, None] - pull

    def log_likelihood(self, z: np.ndarray) -> np.ndarray:
        return log_interval(*self.bounds(z)).sum(axis=1)

    @cached_property
    def _products(self) -> np.ndarray:
        return outer(self.slopes, self.slopes).reshape(len(self.slopes), self.slopes.shape[1] ** 2)

    def _covariance(self, precisions: np.ndarray) -> np.ndarray:
        r = self.slopes.shape[1]
        return np.linalg.inv(np.eye(r) + (precisions @ self._products).reshape(len(precisions), r, r))

    @cached_property
    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        """By expectation propagation, each item as a factor exp(shift t - precision t^2 / 2) in t = slopes z."""
        found = np.empty((2, *self.lower.shape))
        for rows in blocks(len(self), 4 * len(self.slopes) + self.slopes.shape[1] ** 2):
            found[:, rows] = self[rows]._propagate()
        return found[0], found[1]

    def _normal_moments(self, precision: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cov = self._covariance(precision)
        return times(cov, shift @ self.slopes), cov

    def _without_item(
        self, precision: np.ndarray, shift: np.ndarray, mean: np.ndarray, cov: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each item's t, from the prior and the other items' factors."""
        spread = cov.reshape(len(cov), self.slopes.shape[1] ** 2) @ self._products.T
        kept = np.maximum(1 - spread * precision, 1e-12)
        return (mean @ self.slopes.T - spread * shift) / kept, spread / kept

    def _propagate(self) -> tuple[np.ndarray, np.ndarray]:
        going = np.arange(len(self))
        precision, shift = np.zeros((2, *self.lower.shape))
        mean, cov = self._normal_moments(precision, shift)
        share = 1.0
        for sweep in range(200):
            centre, variance = self._without_item(precision[going], shift[going], mean, cov)
            sd = np.sqrt(1 + variance)
            first, second = truncated((self.lower[going] - centre) / sd, (self.upper[going] - centre) / sd)
            new = second / (1 + variance * (1 - second))
            share = _DAMPING.get(sweep, share)
            precision[going] += share * (new - precision[going])
            shift[going] += share * (new * centre + first / sd * (1 + new * variance) - shift[going])
            old_mean, old_cov = (mean, cov)
            mean, cov = self._normal_moments(precision[going], shift[going])
            moving = np.abs(mean - old_mean).sum(axis=1) + np.abs(cov - old_cov).sum(axis=(1, 2)) > 1e-4 * share
            if not moving.any():
                break
            going = going[moving]
            mean = mean[moving]
            cov = cov[moving]
        return precision, shift

    def approximation(self) -> Normal:
        """A normal distribution with very nearly each posterior's mean and covariances."""
        mean, cov = self._normal_moments(*self._sites)
        return Normal(mean, np.linalg.cholesky(cov))

    def integrate(self, near: Normal, rule: Rule) -> Moments:
        """By one rule."""
        z, logs = near.place(*rule)
        weights, log_probability = normalized(logs + self.log_likelihood(z))
        mean = times(z, weights)
        z -= mean[:, :, None]
        return log_probability, mean, (z * weights[:, None]) @ swap(z)

    def _integrate_remainder(self, near: Normal, rule: Rule, precision: np.ndarray, shift: np.ndarray) -> Moments:
        """By one rule, applied only to what the approximation leaves over.

        The posterior is `near` times the product over items of 1 + d, an item's likelihood over its normal factor.
        Each d by itself moves neither the mean nor the covariances, so their sum is a control variate.
        """
        z, logs = near.place(*rule)
        cov = near.root @ swap(near.root)
        centre, variance = self._without_item(precision, shift, near.mean, cov)
        sd = np.sqrt(1 + variance)
        kept = 1 / (1 + variance * precision)
        pull = self.slopes @ z
        scale = (np.log(kept) + kept * (shift**2 * variance + (2 * shift - precision * centre) * centre)) / 2
        scale -= log_interval((self.lower - centre) / sd, (self.upper - centre) / sd)
        exact = log_interval(self.lower[..., None] - pull, self.upper[..., None] - pull)
        ratios = exact + scale[..., None] + pull * (precision[..., None] / 2 * pull - shift[..., None])
        base = rule.log_weights - (rule.nodes**2).sum(axis=1) / 2
        weights = (np.expm1(ratios.sum(axis=1)) - np.expm1(ratios).sum(axis=1)) * np.exp(base)
        total = 1 + weights.sum(axis=1)
        constant = logs[:, 0] - base[0] + (exact - ratios)[..., 0].sum(axis=1)
        z -= near.mean[..., None]
        moved = times(z, weights) / total[:, None]
        cov = (cov + (z * weights[:, None]) @ swap(z)) / total[:, None, None] - outer(moved, moved)
        return constant + np.log(np.maximum(total, 1e-300)), near.mean + moved, cov

    def _rules(self) -> Iterator[Rule]:
        """From coarse to fine."""
        r = self.slopes.shape[1]
        if r > _PRODUCT_RULES:
            yield from (sobol(count, r) for count in _SOBOL_POINTS)
        elif np.linalg.norm(self.slopes, axis=1).max(initial=0) < _EDGE:
            yield from (hermite(count, r) for count in LADDERS[r])
            yield sobol(_SOBOL_POINTS[-1], r)
        else:
            yield from (sobol(count, r) for count in _SOBOL_POINTS[-2:])

    def moments(self) -> Moments:
        """By ever finer rules for each row, until two estimates in succession agree."""
        near = self.approximation()
        items, r = self.slopes.shape
        precision, shift = self._sites
        log_probability = np.empty(len(self))
        mean = near.mean.copy()
        cov = near.root @ swap(near.root)
        going = np.arange(len(self))
        few = r <= _PRODUCT_RULES
        agreement = np.repeat((1e-3, 1e-3) if few else (1.5e-3, 6e-3), r)  # of means and of SDs
        for rule in self._rules():
            before = _summary(mean[going], cov[going])
            for part in blocks(len(going), max(items, r) * len(rule.nodes)):
                rows = going[part]
                if few:
                    found = self[rows].integrate(near[rows], rule)
                else:
                    found = self[rows]._integrate_remainder(near[rows], rule, precision[rows], shift[rows])
                log_probability[rows], mean[rows], cov[rows] = found
            change = np.abs(_summary(mean[going], cov[going]) - before)
            going = going[(change > agreement).any(axis=1)]
            if not len(going):
                break
        return log_probability, mean, cov

    def mode(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior's mode, by Newton's method (its log is concave), and the inverse of its curvature there."""
        z = self.approximation().mean
        going = np.arange(len(self))
        cov = np.empty((*z.shape, z.shape[1]))
        for _ in range(100):
            part, here = self[going], z[going]
            first, second = truncated(*(side[..., 0] for side in part.bounds(here[..., None])))
            cov[going] = self._covariance(second)
            step = times(cov[going], first @ self.slopes - here)
            height = part._log_posterior(here)
            short = np.abs(step).max(axis=1, initial=0) < 1e-9
            for _ in range(40):
                worse = part._log_posterior(here + step) < height - 1e-10
                if not worse.any():
                    break
                step[worse] /= 2
            z[going] += step
            going = going[~short]
            if not len(going):
                break
        return z, cov

    def _log_posterior(self, z: np.ndarray) -> np.ndarray:
        return self.log_likelihood(z[..., None])[:, 0] - (z**2).sum(axis=1) / 2

    def draw(self, generator: np.random.Generator, steps: int = 24) -> np.ndarray:
        """One draw for each row: the end of a Metropolis chain with independent proposals from near the posterior."""
        near = self.approximation()
        items, r = self.slopes.shape
        found = np.empty((len(self), r))
        spread = 1 + 0.5 / max(r, 2)
        for rows in blocks(len(self), max(items, r) * steps):
            n = len(self[rows])
            u = generator.standard_normal((n, steps, r))
            z, logs = near[rows].place(spread * u, (u**2).sum(axis=2) / 2)
            logs += self[rows].log_likelihood(z)
            everyone = np.arange(n)
            current = np.zeros(n, int)
            for k in range(1, steps):
                current[logs[:, k] - logs[everyone, current] > -generator.standard_exponential(n)] = k
            found[rows] = z[everyone, :, current]
        return found


def _summary(mean: np.ndarray, cov: np.ndarray) -> np.ndarray:
    return np.hstack([mean, np.sqrt(np.abs(cov.diagonal(axis1=1, axis2=2)))])


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and which of them each row is. NaN equals NaN."""
    keys = np.ascontiguousarray(np.where(np.isnan(rows), np.inf, rows))
    return np.unique(keys.view(f"V{keys.itemsize * keys.shape[1]}")[:, 0], return_index=True, return_inverse=True)[1:]


def category_bounds(cuts: list[np.ndarray], codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The thresholds below and above each response (n, items), coded 0, 1, ... or NaN."""
    lower = np.full(codes.shape, -np.inf)
    upper = np.full(codes.shape, np.inf)
    for j, thresholds in enumerate(cuts):
        seen = ~np.isnan(codes[:, j])
        edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
        category = codes[seen, j].astype(int)
        lower[seen, j] = edges[category]
        upper[seen, j] = edges[category + 1]
    return lower, upper
