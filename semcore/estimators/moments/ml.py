"""Maximum likelihood: F = ln|Sigma| + tr(S Sigma^-1) - ln|S| - p + (m - mu)' Sigma^-1 (m - mu)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.engine.discrepancy import Discrepancy, Evaluation
from semcore.engine.implied import Implied, normal_blocks
from semcore.engine.linalg import inverse_definite, log_determinant, outer, times


@dataclass(frozen=True, eq=False)
class ML(Discrepancy):
    cov: np.ndarray
    mean: np.ndarray | None
    logdet: np.ndarray

    @classmethod
    def of(cls, cov: np.ndarray, mean: np.ndarray | None) -> "ML":
        return cls(cov, mean, log_determinant(cov))

    def at(self, implied: Implied) -> "MLEvaluation":
        return MLEvaluation(self, implied)


class MLEvaluation(Evaluation):
    def __init__(self, sample: ML, implied: Implied) -> None:
        self.implied = implied
        self.weight, logdet = inverse_definite(implied.cov)
        self.residual = sample.cov - implied.cov
        self.pull = None
        if sample.mean is not None:
            gap = sample.mean - implied.mean
            self.residual = self.residual + outer(gap, gap)
            self.pull = times(self.weight, gap)
        self.value = logdet - sample.logdet + (self.weight * self.residual).sum(axis=(-1, -2))

    @cached_property
    def _projections(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """K'WK, K'GK and K'g, where G = -W (S + dd' - Sigma) W, g = -2 W d and d = m - mu."""
        weighted = self.weight @ self.implied.kernel
        turned = weighted.swapaxes(-1, -2)
        d_mean = None if self.pull is None else -2 * self.implied.project_vector(self.pull)
        return turned @ self.implied.kernel, -(turned @ (self.residual @ weighted)), d_mean

    def gradient(self) -> np.ndarray:
        return self.implied.gradient(*self._projections[1:])

    def information(self) -> np.ndarray:
        return normal_blocks(self.implied.pattern, self._projections[0], None if self.pull is None else self.implied.w)

    def hessian(self) -> np.ndarray:
        q, d_cov, d_mean = self._projections
        w, residual = (None, None) if d_mean is None else (self.implied.w, d_mean / -2)
        blocks = normal_blocks(self.implied.pattern, q, w, q - 2 * d_cov, residual)
        self.implied.add_second_derivatives(blocks, d_cov, d_mean)
        return blocks
