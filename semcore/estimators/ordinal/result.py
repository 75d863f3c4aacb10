"""The result of an ordinal fit by least squares."""

import numpy as np

from semcore.engine.contract import Ability
from semcore.engine.linalg import diagonal, inverse_definite, log_determinant
from semcore.estimators.moments.indices import robust_measures
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.sandwich import MomentSpace
from semcore.estimators.ordinal.solution import OrdinalSolution


class OrdinalResult(MomentResult):
    solution_type = OrdinalSolution
    solution: OrdinalSolution

    @property
    def methods(self) -> dict[str, str]:
        count = len(self.dataset.categories)
        return super().methods | {"Ordinal items": f"{count}, in the {self.settings.parameterization} parameterization"}

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities - {Ability.EXACT_ROWS}

    def indices(self) -> dict[str, float]:
        found = super().indices()
        return found | self._residual_indices() | self._robust_indices() if self.converged else found

    def _residual_indices(self) -> dict[str, float]:
        """As lavaan takes them: SRMR over the pairs, RMR over the thresholds too.

        Each divisor also counts one variance for every observed variable.
        """
        items = self.solution.setup.items
        residual = self.solution.residuals.residual[0]
        sizes = self.dataset.sizes
        count = len(items.continuous)
        pairs = len(items.rows) - len(items.continuous)
        first = residual.shape[1] - pairs
        sd = np.ones((len(sizes), self.pattern.p))
        sd[:, items.continuous] = np.sqrt(self.solution.residuals.sample.statistics[0, :, first - count : first])
        gaps = {
            "rmr": np.hstack([residual[:, : len(items.owner)], residual[:, first:]]),
            "srmr": residual[:, first:] / (sd[:, items.rows[count:]] * sd[:, items.columns[count:]]),
        }
        return {
            name: float(sizes @ np.sqrt((gap**2).sum(axis=1) / (gap.shape[1] + self.pattern.p)) / sizes.sum())
            for name, gap in gaps.items()
        }

    def _robust_indices(self) -> dict[str, float]:
        """Savalei's (2021) estimates of the CFI, TLI and RMSEA that ML would give for the underlying responses.

        The ML discrepancy at this solution is compared with its mean under the model, tr(V Cov(residuals)). That
        needs a pure correlation structure: only ordinal items, no covariates, and unrestricted thresholds.
        """
        items = self.solution.setup.items
        counts = self.dataset.sizes
        df = self.solution.df
        cuts = len(items.owner)
        i = items.rows
        j = items.columns
        pure = (
            len(items.ordinal) == self.pattern.p and np.abs(self.solution.residuals.residual[..., :cuts]).max() < 1e-5
        )
        if not pure or df <= 0 or self.settings.test != "scaled_shifted":
            return {}
        sample = self.sample_moments[0]
        precisions, log_fitted = inverse_definite(self.solution.fitted_moments[0])
        log_sample = log_determinant(sample)
        chisq = float(counts @ (diagonal(precisions @ sample).sum(axis=1) + log_fitted - log_sample - self.pattern.p))
        if not np.isfinite(chisq):
            return {}
        mean = 0.0
        base_mean = 0.0
        crossed = []
        squared = []
        for g, precision in enumerate(precisions):
            space = MomentSpace(self.solution, g, normal=False)
            by_row = (a[i] * b[j] + a[j] * b[i] for a, b in zip(precision[i], precision[j]))
            weight: np.ndarray = np.fromiter(by_row, (float, len(i)), len(i))  # with no other matrix of its size
            gamma = space.gamma[cuts:, cuts:]
            jacobian = space.jacobian[cuts:]
            mean = mean + np.einsum("ij,ij->", weight, gamma)
            base_mean = base_mean + np.trace(gamma)
            pulled = weight @ jacobian
            crossed.append(pulled.T @ (space.gamma[cuts:] @ space.weighted))
            squared.append(pulled.T @ jacobian)
        bread = 2 * self.solution.expected_inverse.matrix
        spread = bread @ self.sandwich("robust").meat @ bread
        mean += (spread * self.solution.summed(squared)).sum() - 2 * (bread * self.solution.summed(crossed)).sum()
        baseline = float(-counts @ log_sample), base_mean, len(i) * len(counts)
        return robust_measures((chisq, mean, df), baseline, self.effective_size / len(counts))
