"""Full-information marginal ML of the normal-ogive model."""

from dataclasses import replace

from semcore.data.dataset import Dataset
from semcore.engine import diagnosis
from semcore.engine.admissibility import improper_notes
from semcore.engine.result import Result
from semcore.engine.scales import with_unit_variances
from semcore.engine.settings import Settings
from semcore.engine.signs import with_positive_signs
from semcore.estimators.marginal.climb import climb, unconverged_note
from semcore.estimators.marginal.result import MarginalResult
from semcore.estimators.marginal.setup import MarginalSetup, refuse_unsupported
from semcore.model.table import ParameterTable

_INEXACT = 0.1  # the movement that is warned of when there is no finer rule


def estimate_mml(table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
    """Fit a table from `with_thresholds`."""
    refuse_unsupported(table, dataset, settings)
    setup = MarginalSetup(table, dataset)
    null = diagnosis.check_structure(setup.rough, settings) if setup.pattern.t else None
    for level, start in enumerate(setup.starts()):  # a second start also gets a finer rule
        if (found := climb(setup, start, level, settings.max_iterations)).converged:
            break
    structure = diagnosis.unidentified_notes(setup.rough, null)
    if not found.converged:
        result = MarginalResult(setup, dataset, settings, found)
        result.notes = [unconverged_note(setup, dataset, found), *structure]
        return result

    pattern = setup.pattern
    notes: list[str] = []
    values = with_positive_signs(table, pattern, setup.rough.row_values(found.theta[None])[0])
    if table.unit_variance:
        table, values, notes = with_unit_variances(table, pattern, values, setup.rough.problem.weights)
        setup = MarginalSetup(table, dataset)
    result = MarginalResult(setup, dataset, settings, replace(found, theta=values[pattern.free_rows]))
    if found.movement > _INEXACT:
        notes.append(
            f"The integration is inexact: the finest rule would move an estimate by {found.movement:.2f} standard "
            "errors. Some items discriminate very sharply: compare with estimator='WLSMV'."
        )
    result.notes = [
        *(structure or diagnosis.empirical_notes(setup.rough, result.inverse, settings)),
        *improper_notes(table, pattern, result.values, dataset),
        *diagnosis.active_bound_notes(setup.rough.problem, result.theta),
        *notes,
    ]
    return result
