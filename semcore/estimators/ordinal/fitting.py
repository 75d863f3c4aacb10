"""Fit a model with ordinal items by least squares on its thresholds, probit slopes and polychoric correlations."""

from semcore.data.dataset import Dataset
from semcore.engine.settings import Settings
from semcore.estimators.moments.fitting import solve
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.statistics import check_statistics
from semcore.estimators.ordinal.items import Items
from semcore.estimators.ordinal.result import OrdinalResult
from semcore.estimators.ordinal.setup import OrdinalSetup
from semcore.estimators.ordinal.statistics import dataset_statistics
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable


def estimate_ordinal(table: ParameterTable, dataset: Dataset, settings: Settings) -> MomentResult:
    """Fit a table from `with_thresholds` by DWLS, ULS or WLS, given the fixed predictors."""
    pattern = Pattern(table)
    statistics, notes = dataset_statistics(Items(pattern), dataset, settings)
    notes += check_statistics(statistics, dataset, settings)
    return solve(OrdinalSetup(table, pattern, statistics), dataset, settings, notes, kind=OrdinalResult)
