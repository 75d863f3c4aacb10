"""The best minimum of a discrepancy, with its latent variables on the signs and scales that the model asks for."""

from dataclasses import dataclass, replace

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine import diagnosis, search
from semcore.engine.admissibility import improper_notes
from semcore.engine.inverse import Inverse
from semcore.engine.scales import with_unit_variances
from semcore.engine.search import Attempt
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.engine.signs import with_positive_signs
from semcore.engine.starts.rivals import rival_starts
from semcore.model.pattern import Pattern

_LARGE = 200  # free parameters
_ROUNDS = 3
_RIVAL_ITERATIONS = 60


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
    found = Search(setup, settings)
    found.run()
    best = found.best
    pattern = setup.pattern
    values = setup.row_values(best.theta[None])[0]
    notes: list[str] = []
    if best.converged:
        values = with_positive_signs(setup.table, pattern, values)
    if best.converged and setup.table.unit_variance:
        table, values, notes = with_unit_variances(setup.table, pattern, values, setup.problem.weights)
        setup = replace(setup, table=table, pattern=Pattern(table))
    return Minimum(setup, settings, values[pattern.free_rows], best, found.attempts, found.null, notes)


class Search:
    """One start when all is well; more when the first fails or is improper, or when its misfit leaves doubt."""

    def __init__(self, setup: Setup, settings: Settings) -> None:
        self.setup = setup
        self.limit = settings.max_iterations
        self.attempts = search.first_attempts(setup, self.limit)
        self.best = search.best_of(self.attempts)
        confirmed = self.best.converged and self.best.minimum
        self.null = None if confirmed else diagnosis.check_structure(setup, settings)
        # LISREL stops at the first minimum, so under its convention only a proper solution displaces that one.
        self.first = self.best if settings.convention == "lisrel" and self._settled else None

    def run(self) -> None:
        # An improper solution is often a local minimum.
        if not (self._settled and (self.best.proper or self.first and self.setup.pattern.t > _LARGE)):
            for more in search.further_attempts(self.setup, self.attempts, self.limit):
                self._add(more)
                if self._settled and self.best.proper:
                    break
        for _ in range(_ROUNDS):  # a better solution has other residuals, and so other rivals
            before = self.best
            starts = rival_starts(self.setup, self.setup.point_at(before.theta))
            self._add(search.attempts(self.setup, starts, min(self.limit, _RIVAL_ITERATIONS)))
            if self.best is before:
                break

    def _add(self, more: list[Attempt]) -> None:
        self.attempts += more
        allowed = [self.first, *(one for one in self.attempts if one.proper)] if self.first else self.attempts
        self.best = search.best_of(allowed)

    @property
    def _settled(self) -> bool:
        """Whether the best attempt converged, and not at a saddle as far as the Hessian can tell."""
        problem = self.setup.problem
        unidentified = self.null is not None and self.null.size > 0
        cannot_confirm = unidentified or problem.constraints is not None or not problem.discrepancy.exact_hessian
        return self.best.converged and (self.best.minimum or cannot_confirm)
