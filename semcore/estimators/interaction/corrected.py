"""interaction="corrected": the two-stage method of moments of Wall & Amemiya (2000)."""

from functools import cached_property

import numpy as np

from semcore.engine.implied import Implied
from semcore.engine.linalg import inverse_definite, swap
from semcore.estimators.interaction.two_step import TwoStepResult


class CorrectedResult(TwoStepResult):
    def scoring(self, implied: Implied, g: int) -> tuple[np.ndarray, np.ndarray]:
        """Bartlett's scores, whose error is independent of the true values.

        With M = (L' Sigma^-1 L)^-1 the weights are M L' Sigma^-1 and the error's covariances M - Phi. This form
        needs no inverse of the error covariances, so it takes variables without error.
        """
        structural = self.split.variables
        loadings = implied.total[:, g, : self.pattern.p][..., structural]
        weighted = swap(loadings) @ inverse_definite(implied.cov[:, g])[0]
        spread = inverse_definite(weighted @ loadings)[0]
        return spread @ weighted, spread - implied.all_cov[:, g, structural][..., structural]

    @cached_property
    def vcov(self) -> np.ndarray:
        return self.sandwich if self.has_errors else self.no_vcov

    @property
    def methods(self) -> dict[str, str]:
        return self.method_lines(
            "corrected (two-stage method of moments), which does not assume normal predictors",
            "robust sandwich over both steps",
        )
