"""Fit a model with ordinal items by least squares on its thresholds, probit slopes and polychoric correlations.

A sample's thresholds depend on where the covariates are 0, and diagonal weights ignore how they covary with the slopes.
So they are taken at the covariates' means, and the fit does not depend on any origin. If the model leaves thresholds
free, only their own values would differ: they are then taken at 0, to be the ones that lavaan and Mplus print.
"""

from functools import cached_property

from semcore.data.dataset import Dataset
from semcore.engine.contract import Tangents
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.estimators.moments.fitting import solve
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.statistics import check_statistics
from semcore.estimators.ordinal.items import Items
from semcore.estimators.ordinal.result import OrdinalResult
from semcore.estimators.ordinal.setup import OrdinalSetup
from semcore.estimators.ordinal.statistics import covariate_means, dataset_statistics
from semcore.estimators.ordinal.thresholds import thresholds_are_free
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable

_FAR = 30  # SDs from a covariate's mean to 0, past which thresholds at 0 cost the sandwich its digits


def estimate_ordinal(
    table: ParameterTable, dataset: Dataset, settings: Settings, centred: bool = False
) -> MomentResult:
    """Fit a table from `with_thresholds` by DWLS, ULS or WLS, given the fixed predictors."""
    pattern = Pattern(table)
    items = Items(pattern)
    means = covariate_means(items, dataset)
    far = (means**2 > _FAR**2 * dataset.samples[0].cov.diagonal()[items.covariates]).any()
    at_zero = means.any() and not (centred or far) and settings.discrepancy != "WLS" and thresholds_are_free(table)
    statistics, notes = dataset_statistics(items, dataset, settings, centred=not at_zero)
    notes += check_statistics(statistics, dataset, settings)
    kind = _ThresholdsAtZero if at_zero else OrdinalResult
    return solve(OrdinalSetup(table, pattern, statistics), dataset, settings, notes, kind)


class _ThresholdsAtZero(OrdinalResult):
    """Its thresholds belong to the sample's slopes, not the model's, so whatever needs both uses the centred fit."""

    @cached_property
    def measurement(self) -> Result:
        return estimate_ordinal(self.table, self.dataset, self.settings, centred=True)

    def tangents(self) -> Tangents:
        return self.measurement.tangents()

    def adjusted_difference(self, restricted: Tangents, chisq: float, df: float) -> float:
        return self.measurement.adjusted_difference(restricted, chisq, df)
