"""Fit a model with ordinal items by least squares on its thresholds, probit slopes and polychoric correlations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.linalg import diagonal, inverse_definite, log_determinant
from semcore.engine.settings import Settings
from semcore.estimators.moments import measures
from semcore.estimators.moments.fitting import solve
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.sandwich import MomentSpace, sandwich_of, summed
from semcore.estimators.moments.statistics import Statistics, check_statistics
from semcore.estimators.ordinal.discrepancy import OrdinalResiduals
from semcore.estimators.ordinal.items import Items
from semcore.estimators.ordinal.setup import OrdinalSetup
from semcore.estimators.ordinal.statistics import batch_statistics, dataset_statistics, joint_moments
from semcore.estimators.ordinal.thresholds import threshold_names, with_thresholds
from semcore.model.derived import independence_table
from semcore.model.pattern import Pattern
from semcore.model.table import Parameter, ParameterTable


def estimate_ordinal(table: ParameterTable, dataset: Dataset, settings: Settings) -> MomentResult:
    """Fit a table from `with_thresholds` by DWLS, ULS or WLS, given the fixed predictors."""
    pattern = Pattern(table)
    statistics, notes = dataset_statistics(Items(pattern), dataset, settings)
    notes += check_statistics(statistics, dataset, settings)
    return solve(OrdinalSetup(table, pattern, statistics), dataset, settings, notes, kind=OrdinalResult)


class OrdinalResult(MomentResult):
    """`sample_moments` and `fitted_moments` put each item's response on the scale of the statistics."""

    setup: OrdinalSetup

    @property
    def residuals(self) -> OrdinalResiduals:
        evaluation = self.point.evaluation
        assert isinstance(evaluation, OrdinalResiduals)
        return evaluation

    @property
    def fitted_moments(self) -> tuple[np.ndarray, np.ndarray]:
        cov, mean = self.sample_moments
        items = self.setup.items
        x = items.covariates
        return joint_moments(items, self.residuals.fitted[0], cov[:, x[:, None], x], np.asarray(mean)[:, x])

    @cached_property
    def n_statistics(self) -> int:
        return self.pattern.n_groups * len(self.setup.items.first)

    def statistic_names(self) -> list[tuple[str, str, str]]:
        names = self.table.observed
        items = self.setup.items
        categories = self.dataset.categories
        found = [(names[j], "|", cut) for j in items.ordinal for cut in threshold_names(len(categories[names[j]]))]
        found += [(names[j], "~1", "") for j in items.continuous]
        found += [(names[j], "~", names[x]) for j in items.responses for x in items.covariates]
        return found + [(names[j], "~~", names[i]) for i, j in zip(items.rows, items.columns)]

    @property
    def methods(self) -> dict[str, str]:
        count = len(self.dataset.categories)
        return super().methods | {"Ordinal items": f"{count}, in the {self.settings.parameterization} parameterization"}

    def statistics_for(self, dataset: Dataset, rows: Sequence[np.ndarray] | None = None) -> Statistics:
        if rows is None:
            return dataset_statistics(self.setup.items, dataset, self.settings)[0]
        return batch_statistics(self.setup.items, dataset, self.settings, rows)

    def baseline(self) -> MomentResult:
        """As in lavaan, thresholds and slopes are free, and the responses are unrelated given the fixed predictors."""
        table = independence_table(self.table, self.table.exogenous)
        items = self.setup.items
        names = table.observed
        groups = range(1, table.n_groups + 1)
        slopes = [
            Parameter(names[y], "~", names[x], g) for g in groups for y in items.responses for x in items.covariates
        ]
        levels = {name: len(categories) for name, categories in self.dataset.categories.items()}
        table = with_thresholds(replace(table, parameters=(*table.parameters, *slopes)), levels)
        pattern = Pattern(table)
        discrepancy = replace(self.residuals.sample, items=Items(pattern))
        setup = OrdinalSetup(table, pattern, replace(self.statistics, discrepancy=discrepancy))
        return measures.fitted_baseline(self, setup)

    @cached_property
    def measures(self) -> dict[str, float]:
        found = measures.moment_measures(self)
        return found | self._residual_indices() | self._robust_indices() if self.converged else found

    def _residual_indices(self) -> dict[str, float]:
        """As lavaan takes them: SRMR over the pairs, RMR over the thresholds too.

        Each divisor also counts one variance for every observed variable.
        """
        items = self.setup.items
        residual = self.residuals.residual[0]
        sizes = self.dataset.sizes
        count = len(items.continuous)
        pairs = len(items.rows) - len(items.continuous)
        first = residual.shape[1] - pairs
        sd = np.ones((len(sizes), self.pattern.p))
        sd[:, items.continuous] = np.sqrt(self.residuals.sample.statistics[0, :, first - count : first])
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
        items = self.setup.items
        counts = self.dataset.sizes
        df = self.df
        cuts = len(items.owner)
        i = items.rows
        j = items.columns
        pure = len(items.ordinal) == self.pattern.p and np.abs(self.residuals.residual[..., :cuts]).max() < 1e-5
        if not pure or df <= 0 or self.settings.test != "scaled_shifted":
            return {}
        sample = self.sample_moments[0]
        precisions, log_fitted = inverse_definite(self.fitted_moments[0])
        log_sample = log_determinant(sample)
        chisq = float(counts @ (diagonal(precisions @ sample).sum(axis=1) + log_fitted - log_sample - self.pattern.p))
        if not np.isfinite(chisq):
            return {}
        mean = 0.0
        base_mean = 0.0
        crossed = []
        squared = []
        for g, precision in enumerate(precisions):
            space = MomentSpace(self, g, normal=False)
            a, b = (precision[i], precision[j])
            weight = a.take(i, 1) * b.take(j, 1) + a.take(j, 1) * b.take(i, 1)
            gamma = space.gamma[cuts:, cuts:]
            jacobian = space.jacobian[cuts:]
            mean = mean + np.einsum("ij,ij->", weight, gamma)
            base_mean = base_mean + np.trace(gamma)
            pulled = weight @ jacobian
            crossed.append(pulled.T @ (space.gamma[cuts:] @ space.weighted))
            squared.append(pulled.T @ jacobian)
        sandwich = self.sandwich if self.settings.se == "robust" else sandwich_of(self, "robust")
        bread = 2 * self.expected_inverse.matrix
        mean += (bread @ sandwich.meat @ bread * summed(self, squared)).sum() - 2 * (
            bread * summed(self, crossed)
        ).sum()
        baseline = float(-counts @ log_sample), base_mean, len(i) * len(counts)
        return measures.robust_measures((chisq, mean, df), baseline, self.effective_size / len(counts))
