"""Hand a model with latent products to its method, or say which method can take it."""

from collections.abc import Callable

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.scales import with_unit_variances
from semcore.engine.settings import Settings
from semcore.errors import ModelError
from semcore.estimators.interaction.corrected import CorrectedResult
from semcore.estimators.interaction.lms import fit_lms
from semcore.estimators.interaction.product import ProductResult
from semcore.estimators.interaction.result import InteractionResult
from semcore.estimators.interaction.scores import ScoresResult
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import System
from semcore.model.derived import with_means
from semcore.model.functions import restrictions_of
from semcore.model.table import ParameterTable

_METHODS: dict[str, Callable[[System, Dataset, Settings], InteractionResult]] = {
    "lms": fit_lms,
    "corrected": CorrectedResult,
    "scores": ScoresResult,
    "product": ProductResult,
}


def estimate_interaction(table: ParameterTable, dataset: Dataset, settings: Settings) -> InteractionResult:
    """Fit by `settings.interaction`. The result always has a mean structure, since the main effects depend on it."""
    method = settings.interaction or "lms"
    system = System(with_means(table))
    _check_model(method, system)
    result = _METHODS[method](system, dataset, settings)
    if not (table.unit_variance and result.converged):
        return result
    counts = dataset.sizes - result.settings.lost
    variances = result.total_variances(result.values[None])[0]
    table, values, notes = with_unit_variances(
        system.table, system.pattern, result.values, counts / counts.sum(), variances
    )
    system = System(table)
    result = (
        fit_lms(system, dataset, settings, values) if method == "lms" else _METHODS[method](system, dataset, settings)
    )
    result.notes += notes
    return result


def _check_model(method: str, system: System) -> None:
    table, pattern = system.table, system.pattern
    for k, (name, pair) in enumerate(zip(system.names, system.pairs)):
        if system.affected[pair, k].any():
            raise ModelError(
                f"{name} has an effect on one of its own components, and no interaction= method can fit such a loop. "
                "Remove a path from the loop.",
                table.parameters[int(np.argmax(system.term == k))].place,
            )
    if method == "lms":
        return
    split = Split(system)
    advice = "Use interaction='lms'" if method == "product" else "Use interaction='lms' or 'product'"
    if split.mixed.any():
        row = table.parameters[int(split.mixed.argmax())]
        raise ModelError(
            f"interaction={method!r} cannot fit {row}, a covariance between a measurement error and a structural "
            "variable. Use interaction='lms'.",
            row.place,
        )
    if method == "product":
        return
    if restrictions := restrictions_of(table):
        first = restrictions[0]
        raise ModelError(
            f"interaction={method!r} takes fixed values and equal labels, but not the constraint {first.text}. "
            f"{advice}.",
            first.place,
        )
    across_steps = pattern.free & (split.structural != split.structural[table.leaders])
    if across_steps.any():
        r = int(across_steps.argmax())
        raise ModelError(
            f"interaction={method!r} estimates {table.describe(r)} and {table.describe(table.leaders[r])} in different "
            f"steps, so it cannot hold them equal. {advice}.",
            table.parameters[r].place,
        )
