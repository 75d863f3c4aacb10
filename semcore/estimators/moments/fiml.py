"""Full-information ML: the normal likelihood of each row's observed part, summed by missing pattern.

Each pattern's inverse covariance matrix is padded with zeros to full size, so that all patterns of all groups form
one array and use the formulas of complete-data ML.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semcore import limits
from semcore.engine.discrepancy import Discrepancy, Evaluation
from semcore.engine.implied import Implied, normal_blocks
from semcore.engine.linalg import outer, swap, times, triangle
from semcore.engine.missing_patterns import missing_patterns, padded_inverse

_BY_PATTERN = 10  # arrays with a matrix for each pattern that a fit holds at once


@dataclass(frozen=True, eq=False)
class FIML(Discrepancy):
    """F is -2 ln L / N, without its constant, less `saturated`. Patterns are sorted by group."""

    shared = ("seen", "group", "firsts")
    seen: np.ndarray  # (patterns, p)
    group: np.ndarray  # of each pattern
    firsts: np.ndarray  # each group's first pattern
    share: np.ndarray  # (batch, patterns): of the group's rows
    mean: np.ndarray
    cov: np.ndarray  # about the pattern's own mean, with divisor its count
    saturated: np.ndarray  # (batch, groups)

    @classmethod
    def of(cls, rows: Sequence[np.ndarray]) -> "FIML":
        """From each group's rows (batch, N, p)."""
        size, _, p = rows[0].shape
        patterns, places = zip(*(missing_patterns(~np.isnan(block.reshape(-1, p))) for block in rows))
        sizes = np.array([len(seen) for seen in patterns])
        what = f"FIML with {sizes.sum():,} missing patterns of {p:,} variables"
        limits.check_memory(_BY_PATTERN * size * sizes.sum() * p * p, what, "Use fewer variables or rows.")
        shares = []
        means = []
        covs = []
        for block, seen, which in zip(rows, patterns, places):
            n = block.shape[1]
            flat = block.reshape(-1, p)
            key = np.repeat(np.arange(size), n) * len(seen) + which
            counts = np.bincount(key, minlength=size * len(seen))
            ordered = np.nan_to_num(flat[np.argsort(key, kind="stable")], copy=False)
            starts = np.cumsum(counts) - counts
            used = counts > 0
            mean = np.zeros((len(counts), p))
            cov = np.zeros((len(counts), p, p))
            mean[used] = np.add.reduceat(ordered, starts[used]) / counts[used, None]
            for k in np.flatnonzero(counts > 1):
                centred = ordered[starts[k] : starts[k] + counts[k]] - mean[k]
                cov[k] = centred.T @ centred / counts[k]
            shares.append(counts.reshape(size, -1) / n)
            means.append(mean.reshape(size, -1, p))
            covs.append(cov.reshape(size, -1, p, p))
        group = np.repeat(np.arange(len(rows)), sizes)
        firsts = np.cumsum(sizes) - sizes
        share, mean, cov = (np.concatenate(parts, axis=1) for parts in (shares, means, covs))
        return cls(np.concatenate(patterns), group, firsts, share, mean, cov, np.zeros((len(share), len(rows))))

    @cached_property
    def together(self) -> np.ndarray:
        """Whether any row of a group has both of two variables (groups, p, p)."""
        return np.array([seen.T @ seen > 0 for seen in np.split(self.seen.astype(float), self.firsts[1:])])

    def pool(self, by_pattern: np.ndarray) -> np.ndarray:
        """Each group's average over its rows."""
        share = self.share.reshape(*self.share.shape, *[1] * (by_pattern.ndim - 2))
        return np.add.reduceat(by_pattern * share, self.firsts, axis=1)

    def at(self, implied: Implied) -> "FIMLEvaluation":
        return FIMLEvaluation(self, implied)

    def against(self, cov: np.ndarray, mean: np.ndarray) -> "FIML":
        """The discrepancy that is zero at these moments."""
        return replace(self, saturated=PatternFit(self, cov, mean).deviance)


class PatternFit:
    """How given moments (batch, groups, ...) fit each pattern."""

    def __init__(self, sample: FIML, cov: np.ndarray, mean: np.ndarray) -> None:
        self.sample = sample
        self.weight, logdet = padded_inverse(cov[:, sample.group], sample.seen)
        gap = (sample.mean - mean[:, sample.group]) * sample.seen
        self.spread = sample.cov + outer(gap, gap)
        self.pull = times(self.weight, gap)
        self.deviance = sample.pool(logdet + np.einsum("...ij,...ij->...", self.weight, self.spread))

    @cached_property
    def d_cov(self) -> np.ndarray:
        return self.weight - self.weight @ self.spread @ self.weight

    def curvature(self, observed: bool) -> np.ndarray:
        """The second derivatives of the deviance in the moment vector, or their expectation.

        For covariances (i, j) and (k, l) they are sums over patterns of terms such as W_ik M_jl, with M = W or
        W - 2 G. One matrix product over the patterns gives all of these at once.
        """
        sample = self.sample
        size, _, p = self.pull.shape
        i, j = triangle(p)
        limits.check_memory((size * len(sample.firsts) + 5) * len(i) ** 2, f"FIML's information for {p:,} variables")
        place = np.empty((p, p), int)
        place[i, j] = place[j, i] = np.arange(len(i))
        at_i = place[i]
        at_j = place[j]
        half = np.where(i == j, 0.5, 1.0)
        first = at_i[:, i] * len(i) + at_j[:, j]
        second = at_i[:, j] * len(i) + at_j[:, i]
        weight = self.weight[..., i, j]
        other = weight - 2 * self.d_cov[..., i, j] if observed else weight
        weight = weight * sample.share[..., None]
        found = np.zeros((size, len(sample.firsts), p + len(i), p + len(i)))
        found[..., :p, :p] = 2 * sample.pool(self.weight)
        for g, part in enumerate(map(slice, sample.firsts, [*sample.firsts[1:], None])):
            sums = swap(weight[:, part]) @ other[:, part]
            sums = (sums + swap(sums)).reshape(size, -1)
            found[:, g, p:, p:] = (sums.take(first, -1) + sums.take(second, -1)) * np.outer(half, half)
            if observed:
                sums = swap(self.pull[:, part]) @ weight[:, part]
                found[:, g, p:, :p] = 2 * half[:, None] * (sums[:, i[:, None], at_j] + sums[:, j[:, None], at_i])
                found[:, g, :p, p:] = swap(found[:, g, p:, :p])
        return found


class FIMLEvaluation(Evaluation):
    def __init__(self, sample: FIML, implied: Implied) -> None:
        self.sample, self.implied = sample, implied
        self.fit = PatternFit(sample, implied.cov, implied.mean)
        self.value = self.fit.deviance - sample.saturated

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        pool = self.sample.pool
        implied = self.implied
        return implied.project(pool(self.fit.d_cov)), -2 * implied.project_vector(pool(self.fit.pull))

    def gradient(self) -> np.ndarray:
        return self.implied.gradient(*self._slopes)

    def metric(self) -> np.ndarray:
        """Complete-data information, with the weight matrix averaged over rows."""
        implied = self.implied
        return normal_blocks(implied.pattern, implied.project(self.sample.pool(self.fit.weight)), implied.w)

    def information(self) -> np.ndarray:
        jacobian = self.implied.jacobian()
        return swap(jacobian) @ self.fit.curvature(observed=False) @ jacobian

    def hessian(self) -> np.ndarray:
        jacobian = self.implied.jacobian()
        blocks = swap(jacobian) @ self.fit.curvature(observed=True) @ jacobian
        self.implied.add_second_derivatives(blocks, *self._slopes)
        return blocks
