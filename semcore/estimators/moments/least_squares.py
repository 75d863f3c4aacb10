"""ULS, DWLS and WLS: F = (s - sigma)' W (s - sigma), over the means and the lower triangle by rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.engine.discrepancy import Discrepancy, Evaluation
from semcore.engine.implied import Implied, moment_vector
from semcore.engine.linalg import swap, triangle


@dataclass(frozen=True, eq=False)
class LeastSquares(Discrepancy):
    """`weight` is a diagonal (batch, groups, k) or a full matrix. `mean_weight` replaces a diagonal's mean block."""

    statistics: np.ndarray
    weight: np.ndarray
    mean_weight: np.ndarray | None = None

    def weigh(self, columns: np.ndarray) -> np.ndarray:
        """W times (batch, groups, k, m)."""
        if self.weight.ndim == 4:
            return self.weight @ columns
        weighted = self.weight[..., None] * columns
        if self.mean_weight is not None:
            p = self.mean_weight.shape[-1]
            weighted[..., :p, :] = self.mean_weight @ columns[..., :p, :]
        return weighted

    def at(self, implied: Implied) -> "Residuals":
        mean = implied.mean if implied.pattern.meanstructure else None
        return MomentResiduals(self, implied, moment_vector(implied.cov, mean))


class Residuals(Evaluation):
    """Any weighted sum of squares. A subclass supplies the Jacobian of the fitted statistics."""

    jacobian: np.ndarray

    def __init__(self, sample: LeastSquares, implied: Implied, fitted: np.ndarray) -> None:
        self.sample = sample
        self.implied = implied
        self.fitted = fitted
        self.residual = sample.statistics - fitted
        self.pull = sample.weigh(self.residual[..., None])[..., 0]
        self.value = (self.residual * self.pull).sum(axis=-1)

    def gradient(self) -> np.ndarray:
        return -2 * (self.pull[..., None, :] @ self.jacobian)[..., 0, :]

    def information(self) -> np.ndarray:
        return 2 * swap(self.jacobian) @ self.sample.weigh(self.jacobian)


class MomentResiduals(Residuals):
    @cached_property
    def jacobian(self) -> np.ndarray:  # type: ignore[override]
        return self.implied.jacobian()

    def hessian(self) -> np.ndarray:
        implied = self.implied
        p = self.implied.pattern.p
        rows, columns = triangle(p)
        half = np.zeros(implied.cov.shape)
        half[..., rows, columns] = -self.pull[..., -len(rows) :]
        d_mean = -2 * implied.project_vector(self.pull[..., :p]) if implied.pattern.meanstructure else None
        blocks = self.information()
        implied.add_second_derivatives(blocks, implied.project(half + swap(half)), d_mean)
        return blocks
