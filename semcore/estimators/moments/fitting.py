"""Fit a moment structure to one dataset."""

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.minimum import find_minimum
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.errors import DataError
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.solution import MomentSolution
from semcore.estimators.moments.statistics import check_statistics, statistics_of
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable


def estimate(table: ParameterTable, dataset: Dataset, settings: Settings) -> MomentResult:
    """Fit by ML, FIML, GLS, ULS, DWLS or WLS. `dataset.names` must be `table.observed`."""
    lacking = [g for g, sample in enumerate(dataset.samples) if sample.mean is None]
    if table.meanstructure and lacking:
        raise DataError(f"The model has intercepts or means, but the data{dataset.where(lacking[0])} have no means.")
    pattern = Pattern(table)
    statistics = statistics_of(pattern, dataset, settings)
    notes = check_statistics(statistics, dataset, settings)
    return solve(Setup(table, pattern, statistics), dataset, settings, notes)


def solve(
    setup: Setup, dataset: Dataset, settings: Settings, notes: list[str], kind: type[MomentResult] = MomentResult
) -> MomentResult:
    """Find the minimum, and say what is wrong with it. `notes` are warnings about the statistics."""
    minimum = find_minimum(setup, settings)
    best = minimum.best
    solution = kind.solution_type(minimum.setup, dataset, settings, minimum.theta, best.converged)
    own = minimum.notes(solution.inverse, dataset) if best.converged else minimum.failure_notes()
    return kind(solution, best.iterations, [*own, *notes, *minimum.scale_notes])


def solution_at(
    table: ParameterTable, dataset: Dataset, settings: Settings, theta: np.ndarray, converged: bool
) -> MomentSolution:
    """At estimates that were found elsewhere."""
    pattern = Pattern(table)
    setup = Setup(table, pattern, statistics_of(pattern, dataset, settings))
    return MomentSolution(setup, dataset, settings, theta, converged)
