"""Hand a model with latent products to its method, and check what that method assumes."""

from collections.abc import Callable

from semcore.data.dataset import Dataset
from semcore.engine.scales import with_unit_variances
from semcore.engine.settings import Settings
from semcore.estimators.interaction.corrected import CorrectedResult
from semcore.estimators.interaction.lms.normality import normality_notes
from semcore.estimators.interaction.lms.result import LmsResult
from semcore.estimators.interaction.product import ProductResult
from semcore.estimators.interaction.refusals import check_model
from semcore.estimators.interaction.result import InteractionResult
from semcore.estimators.interaction.scores import ScoresResult
from semcore.estimators.interaction.system import System
from semcore.estimators.interaction.uncorrelated import uncorrelated_notes
from semcore.model.derived import with_means
from semcore.model.table import ParameterTable

_METHODS: dict[str, Callable[[System, Dataset, Settings], InteractionResult]] = {
    "lms": LmsResult,
    "corrected": CorrectedResult,
    "scores": ScoresResult,
    "product": ProductResult,
}


def estimate_interaction(table: ParameterTable, dataset: Dataset, settings: Settings) -> InteractionResult:
    """Fit by `settings.interaction`. The result always has a mean structure, since the main effects depend on it."""
    method = settings.interaction or "lms"
    system = System(with_means(table))
    check_model(method, system, dataset)
    result = _fitted(system, dataset, settings)
    if not result.converged:
        return result
    notes = uncorrelated_notes(result) if method in ("lms", "product") else []
    notes += normality_notes(result) if isinstance(result, LmsResult) else []
    if table.unit_variance:
        result = _with_unit_variances(result)
    result.notes += notes
    return result


def _with_unit_variances(result: InteractionResult) -> InteractionResult:
    counts = result.counts
    variances = result.total_variances(result.values[None])[0]
    table, values, notes = with_unit_variances(
        result.table, result.pattern, result.values, counts / counts.sum(), variances
    )
    problem = System(table), result.dataset, result.settings
    result = LmsResult(*problem, values) if isinstance(result, LmsResult) else _fitted(*problem)
    result.notes += notes
    return result


def _fitted(system: System, dataset: Dataset, settings: Settings) -> InteractionResult:
    return _METHODS[settings.interaction or "lms"](system, dataset, settings)
