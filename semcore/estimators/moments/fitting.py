"""Fit a moment structure to one dataset, and say what is wrong with the solution."""

from dataclasses import replace

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine import identification, search
from semcore.engine.admissibility import improper_notes
from semcore.engine.scales import with_positive_signs, with_unit_variances
from semcore.engine.search import Attempt
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.errors import DataError, IdentificationError, listing
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.statistics import check_statistics, statistics_of
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable

_LARGE = 200  # free parameters
_WARN_INSTEAD = ' To fit it anyway, use unidentified="warn".'


def estimate(table: ParameterTable, dataset: Dataset, settings: Settings) -> MomentResult:
    """Fit by ML, FIML, GLS, ULS, DWLS or WLS. `dataset.names` must be `table.observed`."""
    if table.meanstructure and (lacking := [g for g, s in enumerate(dataset.samples) if s.mean is None]):
        raise DataError(f"The model has intercepts or means, but the data{dataset.where(lacking[0])} have no means.")
    pattern = Pattern(table)
    statistics = statistics_of(pattern, dataset, settings)
    notes = check_statistics(statistics, dataset, settings)
    return solve(Setup(table, pattern, statistics), dataset, settings, notes)


def solve(
    setup: Setup, dataset: Dataset, settings: Settings, notes: list[str], kind: type[MomentResult] = MomentResult
) -> MomentResult:
    limit = settings.max_iterations
    found = search.first_attempts(setup, limit)
    best = search.best_of(found)
    null = None
    if not (best.converged and best.minimum):
        null = check_structure(setup, settings)
    # An improper solution is often a local minimum, so the search goes on. LISREL stops at the first minimum, and
    # under its convention only a proper solution displaces that one.
    first = best if settings.convention == "lisrel" and _settled(setup, best, null) else None
    if not (_settled(setup, best, null) and (best.proper or first and setup.pattern.t > _LARGE)):
        for more in search.further_attempts(setup, found, limit):
            found += more
            best = search.best_of([first, *(attempt for attempt in found if attempt.proper)] if first else found)
            if _settled(setup, best, null) and best.proper:
                break

    pattern = setup.pattern
    values = setup.row_values(best.theta[None])[0]
    if best.converged:
        values = with_positive_signs(setup.table, pattern, values)
        if setup.table.unit_variance:
            table, values, more_notes = with_unit_variances(setup.table, pattern, values, setup.problem.weights)
            setup = replace(setup, table=table, pattern=Pattern(table))
            notes = notes + more_notes
    result = kind(setup, dataset, settings, values[pattern.free_rows], best.converged, best.iterations)
    if not best.converged:
        result.notes = [_unconverged(setup, best, len(found)), *unidentified_notes(setup, null), *notes]
        return result
    if result.singular and null is None:
        null = check_structure(setup, settings)
    result.notes = [
        *(unidentified_notes(setup, null) or empirical_notes(result)),
        *([] if best.proper else improper_notes(setup.table, pattern, result.values, dataset)),
        *_other_minima(setup, best, found),
        *active_bound_notes(result),
        *notes,
    ]
    return result


def _settled(setup: Setup, attempt: Attempt, null: np.ndarray | None) -> bool:
    """Whether an attempt converged, and not at a saddle as far as the Hessian can tell."""
    cannot_confirm = (null is not None and null.size > 0) or setup.problem.constraints is not None
    cannot_confirm = cannot_confirm or not setup.problem.discrepancy.exact_hessian
    return attempt.converged and (attempt.minimum or cannot_confirm)


def check_structure(setup: Setup, settings: Settings) -> np.ndarray:
    null = identification.structural_null(setup)
    if null.size and settings.unidentified == "error":
        found = identification.describe(identification.trade_offs(setup.table, null))
        raise IdentificationError(f"The model is not identified. {found}{_WARN_INSTEAD}")
    return null


def unidentified_notes(setup: Setup, null: np.ndarray | None) -> list[str]:
    if null is None or not null.size:
        return []
    found = identification.describe(identification.trade_offs(setup.table, null))
    return [
        f"The model is not identified. {found} The estimates named are arbitrary and have no standard errors, "
        f"and the degrees of freedom are too few by {null.shape[1]}."
    ]


def empirical_notes(result: MomentResult) -> list[str]:
    inverse, table = result.inverse, result.table
    if not inverse.null.size:
        return identification.poorly_identified(result.setup, inverse)
    names = listing(table.describe(table.free_rows[k]) for k in np.flatnonzero(~inverse.determined))
    if inverse.indefinite:
        return [
            f"The observed information is indefinite, so {names} have no standard errors. Try information='expected'."
        ]
    units = " ULS depends on units: put the variables on similar scales." * (result.settings.discrepancy == "ULS")
    message = (
        f"The model is not identified by these data (empirical under-identification): they cannot tell apart {names}. "
        f"A loading, path or covariance that would is estimated at zero. Constrain them, or add an indicator.{units}"
    )
    if result.settings.unidentified == "error":
        raise IdentificationError(message + _WARN_INSTEAD)
    return [f"{message} Their estimates are arbitrary and have no standard errors."]


def _unconverged(setup: Setup, attempt: Attempt, tries: int) -> str:
    return (
        f"The fit did NOT converge from any of {tries} starts, so these values are not estimates. Still drifting: "
        f"{listing(search.drifting(setup, attempt))}. Check these parameters: the model may be wrong for the data, or "
        "a latent variable may have too few good indicators. A bound or an equality often helps."
    )


def _other_minima(setup: Setup, best: Attempt, found: list[Attempt]) -> list[str]:
    """Say so if another start did better, or if the first, where another program might stop, did worse."""
    n = setup.statistics.counts.sum()
    lowest = min(found, key=lambda attempt: attempt.value)
    if (gain := (best.value - lowest.value) * n) > 0.01:
        how = (
            "at another improper solution"
            if lowest.converged
            else f"while {listing(search.drifting(setup, lowest))} drifted"
        )
        return [
            f"This is only a local minimum: from another start the chi-square fell by {gain:.2f}, {how}. "
            "Check the model."
        ]
    if found[0].converged and setup.problem.constraints is None and (loss := (found[0].value - best.value) * n) > 0.01:
        return [
            f"The fit has several local minima. The lowest found is reported; the first start led to a chi-square "
            f"{loss:.2f} higher, where another program may stop. The model is probably weakly identified or wrong."
        ]
    return []


def active_bound_notes(result: MomentResult) -> list[str]:
    return [
        f"The inequality {text} is active: the solution lies on its boundary. Standard errors treat it as an "
        "equality, and the chi-square test is only approximate."
        for text in result.active_inequalities
    ]
