"""What is wrong with a solution, in words."""

import numpy as np

from semcore.engine import identification, search
from semcore.engine.inverse import Inverse, active_inequalities
from semcore.engine.optimization.problem import Problem
from semcore.engine.search import Attempt
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.errors import IdentificationError, listing

_WARN_INSTEAD = ' To fit it anyway, use unidentified="warn".'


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


def empirical_notes(setup: Setup, inverse: Inverse, settings: Settings) -> list[str]:
    """What the information at the solution shows. It is an error if the settings say so."""
    table = setup.table
    if not inverse.null.size:
        return identification.poorly_identified(setup, inverse)
    names = listing(table.describe(table.free_rows[k]) for k in np.flatnonzero(~inverse.determined))
    if inverse.indefinite:
        return [
            f"The observed information is indefinite, so {names} have no standard errors. Try information='expected'."
        ]
    units = " ULS depends on units: put the variables on similar scales." if settings.discrepancy == "ULS" else ""
    message = (
        f"The model is not identified by these data (empirical under-identification): they cannot tell apart {names}. "
        f"A loading, path or covariance that would is estimated at zero. Constrain them, or add an indicator.{units}"
    )
    if settings.unidentified == "error":
        raise IdentificationError(message + _WARN_INSTEAD)
    return [f"{message} Their estimates are arbitrary and have no standard errors."]


def unconverged_note(setup: Setup, attempt: Attempt, tries: int) -> str:
    return (
        f"The fit did NOT converge from any of {tries} starts, so these values are not estimates. Still drifting: "
        f"{listing(search.drifting(setup, attempt))}. Check these parameters: the model may be wrong for the data, or "
        "a latent variable may have too few good indicators. A bound or an equality often helps."
    )


def other_minima_notes(setup: Setup, best: Attempt, found: list[Attempt]) -> list[str]:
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


def active_bound_notes(problem: Problem, theta: np.ndarray) -> list[str]:
    if problem.constraints is None:
        return []
    return [
        f"The inequality {text} is active: the solution lies on its boundary. Standard errors treat it as an "
        "equality, and the chi-square test is only approximate."
        for text in active_inequalities(problem.constraints, theta, problem.units)
    ]
