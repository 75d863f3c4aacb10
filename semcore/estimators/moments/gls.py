"""Generalized least squares: F = tr[((S - Sigma) W)^2] / 2 + (m - mu)' W (m - mu), with W = S^-1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.engine.discrepancy import Discrepancy, Evaluation
from semcore.engine.implied import Implied, normal_blocks
from semcore.engine.linalg import inverse_definite, times


@dataclass(frozen=True, eq=False)
class GLS(Discrepancy):
    cov: np.ndarray
    mean: np.ndarray | None
    weight: np.ndarray

    @classmethod
    def of(cls, cov: np.ndarray, mean: np.ndarray | None) -> "GLS":
        return cls(cov, mean, inverse_definite(cov)[0])

    def at(self, implied: Implied) -> "GLSEvaluation":
        return GLSEvaluation(self, implied)


class GLSEvaluation(Evaluation):
    def __init__(self, sample: GLS, implied: Implied) -> None:
        self.implied = implied
        self.weight = sample.weight
        self.pull = None
        self.relative = sample.weight @ (sample.cov - implied.cov)
        self.value = np.einsum("...ij,...ji->...", self.relative, self.relative) / 2
        if sample.mean is not None:
            gap = sample.mean - implied.mean
            self.pull = times(sample.weight, gap)
            self.value = self.value + (gap * self.pull).sum(axis=-1)

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray | None]:
        d_mean = None if self.pull is None else -2 * self.implied.project_vector(self.pull)
        return -self.implied.project(self.relative @ self.weight), d_mean

    def gradient(self) -> np.ndarray:
        return self.implied.gradient(*self._slopes)

    def information(self) -> np.ndarray:
        implied = self.implied
        return normal_blocks(implied.pattern, implied.project(self.weight), None if self.pull is None else implied.w)

    def hessian(self) -> np.ndarray:
        blocks = self.information()
        self.implied.add_second_derivatives(blocks, *self._slopes)
        return blocks
