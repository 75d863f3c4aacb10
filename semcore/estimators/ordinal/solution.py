"""An ordinal model at its estimates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.discrepancy import Statistics
from semcore.engine.setup import Setup
from semcore.estimators.moments.solution import MomentSolution
from semcore.estimators.ordinal.discrepancy import OrdinalResiduals
from semcore.estimators.ordinal.setup import OrdinalSetup
from semcore.estimators.ordinal.statistics import batch_statistics, dataset_statistics
from semcore.estimators.ordinal.thresholds import with_thresholds
from semcore.model.derived import independence_table
from semcore.model.pattern import Pattern
from semcore.model.table import Cell, Parameter


class OrdinalSolution(MomentSolution):
    """`sample_moments` and `fitted_moments` put each item's response on the scale of the statistics."""

    setup: OrdinalSetup

    @property
    def residuals(self) -> OrdinalResiduals:
        evaluation = self.point.evaluation
        assert isinstance(evaluation, OrdinalResiduals)
        return evaluation

    @property
    def fitted_moments(self) -> tuple[np.ndarray, np.ndarray]:
        cov, mean = self.setup.moments_of(self.residuals)
        return cov[0], mean[0]

    @cached_property
    def n_statistics(self) -> int:
        return self.pattern.n_groups * len(self.setup.items.first)

    def statistic_names(self) -> list[Cell]:
        return self.setup.items.statistic_names(self.table.observed)

    def statistic_vectors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scales = self.setup.items.statistic_scales(self.sample_moments[0])
        return self.residuals.sample.statistics[0], self.residuals.fitted[0], scales

    def statistics_for(self, dataset: Dataset, rows: Sequence[np.ndarray] | None = None) -> Statistics:
        centred = bool(np.any(self.residuals.sample.origin))
        if rows is None:
            return dataset_statistics(self.setup.items, dataset, self.settings, centred)[0]
        return batch_statistics(self.setup.items, dataset, self.settings, rows, centred)

    def baseline_setup(self) -> Setup:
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
        statistics = replace(self.statistics, discrepancy=self.statistics.discrepancy.for_pattern(pattern))
        return OrdinalSetup(table, pattern, statistics)
