"""The best minimum of a discrepancy, with its latent variables on the signs and scales that the model asks for."""

from dataclasses import dataclass, replace

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine import diagnosis, search
from semcore.engine.admissibility import improper_notes
from semcore.engine.inverse import Inverse
from semcore.engine.scales import with_positive_signs, with_unit_variances
from semcore.engine.search import Attempt
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.model.pattern import Pattern

_LARGE = 200  # free parameters


@dataclass(frozen=True, eq=False)
class Minimum:
    setup: Setup  # its table has the rescaled markers
    settings: Settings
    theta: np.ndarray
    best: Attempt
    attempts: list[Attempt]
    null: np.ndarray | None  # the structure's null directions, if there was cause to look
    scale_notes: list[str]

    def failure_notes(self) -> list[str]:
        """For a search that did not converge."""
        unconverged = diagnosis.unconverged_note(self.setup, self.best, len(self.attempts))
        return [unconverged, *diagnosis.unidentified_notes(self.setup, self.null)]

    def notes(self, inverse: Inverse, dataset: Dataset) -> list[str]:
        """For a search that converged, given the inverse information there."""
        setup = self.setup
        null = self.null
        if null is None and inverse.null.size:
            null = diagnosis.check_structure(setup, self.settings)
        notes = diagnosis.unidentified_notes(setup, null) or diagnosis.empirical_notes(setup, inverse, self.settings)
        if not self.best.proper:
            notes += improper_notes(setup.table, setup.pattern, setup.row_values(self.theta[None])[0], dataset)
        notes += diagnosis.other_minima_notes(setup, self.best, self.attempts)
        return notes + diagnosis.active_bound_notes(setup.problem, self.theta)


def find_minimum(setup: Setup, settings: Settings) -> Minimum:
    best, attempts, null = _searched(setup, settings)
    pattern = setup.pattern
    values = setup.row_values(best.theta[None])[0]
    notes: list[str] = []
    if best.converged:
        values = with_positive_signs(setup.table, pattern, values)
    if best.converged and setup.table.unit_variance:
        table, values, notes = with_unit_variances(setup.table, pattern, values, setup.problem.weights)
        setup = replace(setup, table=table, pattern=Pattern(table))
    return Minimum(setup, settings, values[pattern.free_rows], best, attempts, null, notes)


def _searched(setup: Setup, settings: Settings) -> tuple[Attempt, list[Attempt], np.ndarray | None]:
    """The best attempt, all attempts, and the structure's null directions if the first attempt left doubt."""
    found = search.first_attempts(setup, settings.max_iterations)
    best = search.best_of(found)
    null = None if best.converged and best.minimum else diagnosis.check_structure(setup, settings)
    # An improper solution is often a local minimum, so the search goes on. LISREL stops at the first minimum, and
    # under its convention only a proper solution displaces that one.
    first = best if settings.convention == "lisrel" and _settled(setup, best, null) else None
    if _settled(setup, best, null) and (best.proper or first and setup.pattern.t > _LARGE):
        return best, found, null
    for more in search.further_attempts(setup, found, settings.max_iterations):
        found += more
        best = search.best_of([first, *(attempt for attempt in found if attempt.proper)] if first else found)
        if _settled(setup, best, null) and best.proper:
            break
    return best, found, null


def _settled(setup: Setup, attempt: Attempt, null: np.ndarray | None) -> bool:
    """Whether an attempt converged, and not at a saddle as far as the Hessian can tell."""
    cannot_confirm = (null is not None and null.size > 0) or setup.problem.constraints is not None
    cannot_confirm = cannot_confirm or not setup.problem.discrepancy.exact_hessian
    return attempt.converged and (attempt.minimum or cannot_confirm)
