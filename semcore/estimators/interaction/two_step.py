"""Two steps: fit the measurement model, then fit the structural equations to the moments of scores.

The second step maximizes the normal-theory likelihood of the equations, given the moments of the structural variables
and their products. Without equalities or correlated errors that is least squares, equation by equation.

An anchor (see `Split`) is free in the second step, and the first step's scale or origin is moved until the anchor has
its fixed value. Stacking both steps' estimating equations gives a sandwich that includes the first step.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.admissibility import improper_notes
from semcore.engine.casewise import score_products
from semcore.engine.implied import Implied
from semcore.engine.linalg import BATCH_ELEMENTS, diagonal, inverse
from semcore.engine.settings import Settings
from semcore.errors import IdentificationError, SemError, listing
from semcore.estimators.interaction.result import NOT_CONVERGED, InteractionResult, fixed_rows
from semcore.estimators.interaction.score_moments import ScoreMoments
from semcore.estimators.interaction.second_step import Structure
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import Density, Part, System
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.result import MomentResult
from semcore.model.derived import linear_table
from semcore.model.pattern import MEAN
from semcore.model.table import ParameterTable


def _fit_measurement(table: ParameterTable, dataset: Dataset, settings: Settings) -> MomentResult:
    """Scores from a model that is not identified would be arbitrary, so `unidentified="warn"` does not apply."""
    try:
        return estimate(table, dataset, replace(settings.plain(), unidentified="error"))
    except IdentificationError as error:
        raise IdentificationError(
            f"interaction={settings.interaction!r} needs a measurement model that is identified by itself, with free "
            "covariances among the structural variables; interaction='lms' does not. "
            + str(error).partition(" To fit it anyway")[0]
        ) from None


class TwoStepResult(InteractionResult):
    """Constructing one fits it. A subclass says how to score."""

    def __init__(self, system: System, dataset: Dataset, settings: Settings) -> None:
        fixed = fixed_rows(system, dataset, settings.lost)
        super().__init__(system, dataset, settings, fixed.copy(), False)
        self.split = split = Split(system)
        with np.errstate(all="ignore"):
            failure = self._solve(fixed)
        self.converged = not failure
        self.values[split.anchors] = fixed[split.anchors]
        first_step = [f"In the measurement model: {note}" for note in self.measurement.notes]
        if failure:
            estimate(linear_table(system.table), dataset, settings.plain())  # names what is not identified, if any is
            self.notes = [f"{NOT_CONVERGED} {failure}", *first_step]
        else:
            own = improper_notes(self.table, self.pattern, self.values, dataset)
            self.notes = own + [text for note, text in zip(self.measurement.notes, first_step) if note not in own]

    @abstractmethod
    def scoring(self, implied: Implied, g: int) -> tuple[np.ndarray, np.ndarray]:
        """For a batch of measurement models: the weights (batch, structural, p), and the error to correct for."""

    def _solve(self, fixed: np.ndarray) -> str:
        """Fill in the values, and return why that failed, if it did."""
        split = self.split
        wanted = fixed[self.split.anchors]
        anchored = wanted.copy()
        is_mean = self.pattern.kind[split.anchors] == MEAN
        for _ in range(50):
            self.measurement = first = _fit_measurement(split.measurement_table(anchored), self.dataset, self.settings)
            self.values[split.measured] = first.values[: len(split.measured)]
            if not first.converged:
                return "The first step failed."
            implied = first.solution.point.implied
            origins = implied.all_mean[0][:, split.variables]
            self.structure = structure = Structure(split, origins, self.dataset.sizes - self.settings.lost, fixed)
            try:
                self.moments = [self.score_moments(implied, g) for g in range(self.table.n_groups)]
            except SemError as error:  # an improper solution may have no scores
                return str(error)
            units = self.system.units(diagonal(implied.all_cov[0]))
            failure = structure.fit([m.squares()[0] for m in self.moments], units, self.settings.max_iterations)
            self.values[structure.rows] = structure.values
            found = self.values[split.anchors]
            if failure or (np.abs(found - wanted) < 1e-7 * units[split.anchors]).all():
                return failure
            anchored = np.where(is_mean, anchored + wanted - found, anchored * wanted / found)
            if not (anchored[~is_mean] > 0).all():
                break
        named = listing(
            self.table.describe(r)
            for r, gap in zip(split.anchors, (found - wanted) / units[split.anchors])
            if abs(gap) > 1e-7
        )
        return f"No scale or origin gives {named} the fixed value. Fix a loading or an indicator's intercept instead."

    def score_moments(self, implied: Implied, g: int) -> ScoreMoments:
        sample = self.dataset.samples[g]
        weights, error = self.scoring(implied, g)
        centred = np.asarray(sample.rows).T - implied.mean[:, g, :, None]
        part = self.structure.parts[g]
        scores = weights @ centred + (implied.all_mean[:, g, self.split.variables] - part.origin)[..., None]
        error = error * (1 - self.settings.lost / sample.n)
        return ScoreMoments(scores, error, part.pairs)

    @property
    def free_variances(self) -> np.ndarray:
        return diagonal(self.measurement.solution.point.implied.all_cov[0])

    @cached_property
    def sandwich(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            groups = zip(self.influences(np.arange(self.pattern.t)), self.dataset.samples)
            return np.sum([score_products([own], one.n, one.design, centred=True) for own, one in groups], axis=0)

    def influences(self, chosen: np.ndarray) -> list[np.ndarray]:
        """By group: what each row adds to the estimates of some free parameters (rows, chosen), through both steps."""
        stack = _Stack(self)
        bread = stack.bread()[chosen]
        return [scores @ bread.T for scores in stack.row_scores()]

    def indices(self) -> dict[str, float]:
        first = self.measurement.test
        if not self.converged or first is None:
            return {}
        return {"measurement_chisq": first.chisq, "measurement_df": first.df, "measurement_pvalue": first.pvalue}

    def method_lines(self, interaction: str, errors: str) -> dict[str, str]:
        lines = {
            "Estimator": "two steps: the measurement model by ML, then the equations from scores",
            "Interaction": interaction,
            "Standard errors": "not computed" if self.settings.se == "none" else errors,
        }
        if self.converged and (first := self.measurement.test) is not None:
            lines["Test"] = (
                f"of the measurement model only, under normal theory: chi-square {first.chisq:.3f} on {first.df:.0f} df"
            )
        return lines

    def refit(self, dataset: Dataset) -> Self:
        return type(self)(self.system, dataset, self.settings)


@dataclass(eq=False)
class _Stack:
    """Both steps' equations. The unknowns are each step's free parameters, with the anchors moved to the first."""

    result: TwoStepResult

    def __post_init__(self) -> None:
        result = self.result
        first = self.result.measurement
        self.system = System(first.table)
        p = first.pattern.p
        samples = result.dataset.samples
        self.parts = [Part(self.system, g, np.arange(p), np.asarray(s.mean)) for g, s in enumerate(samples)]
        self.features = [np.column_stack([np.ones(s.n), np.asarray(s.rows) - s.mean]) for s in samples]
        self.squares = [features.T @ features for features in self.features]

    def _first_equations(self, values: np.ndarray) -> np.ndarray:
        """Both steps' gradients, for a batch of the first step's values by row."""
        result = self.result
        linear = self.system.linear_part(values)
        structure = result.structure
        own = [Density(part, linear).gradient(s, n) for part, s, n in zip(self.parts, self.squares, structure.counts)]
        squares = [result.score_moments(linear[0], g).squares() for g in range(len(self.parts))]
        return np.hstack([np.sum(own, axis=0), structure.gradient(structure.theta[None], squares)])

    def row_scores(self) -> Iterator[np.ndarray]:
        """By group: each row's terms of both steps' equations."""
        result = self.result
        structure = self.result.structure
        linear = self.system.linear_part(result.measurement.values[None])
        for part, features, second, moments in zip(self.parts, self.features, structure.densities(), result.moments):
            yield np.hstack([Density(part, linear).scores(features), second.scores(*moments.casewise())])

    def bread(self) -> np.ndarray:
        """What turns the sum of `row_scores` into the errors of the model's free parameters."""
        result = self.result
        first = self.result.measurement
        structure = self.result.structure
        table = result.table
        split = result.split
        t = first.pattern.t
        held = [first.table.row_of[table.parameters[r].cell, table.parameters[r].group] for r in split.anchors]
        rows = np.arange(len(first.values))
        moves = np.vstack([first.pattern.index == np.arange(t)[:, None], rows == np.array(held, int)[:, None]])
        units = self.system.units(result.free_variances)[moves.argmax(axis=1)]
        size = max(1, BATCH_ELEMENTS // max(int(result.dataset.sizes.max()) * first.pattern.p, first.pattern.n**2))
        points = first.values + 1e-5 * np.vstack([units[:, None] * moves, -units[:, None] * moves])
        found = np.vstack([self._first_equations(points[k : k + size]) for k in range(0, len(points), size)])
        up, down = np.split(found, 2)
        free = np.setdiff1d(np.arange(len(structure.theta)), structure.index[split.anchors])
        second = np.hstack([np.zeros((len(free), t)), -structure.information()[free]])
        jacobian = np.vstack([(up - down) / (2e-5 * units[:, None]), second]).T
        units = np.append(units, structure.units[free])
        scale = np.append(units[:t], structure.units)
        bread = units[:, None] * inverse(scale[:, None] * jacobian * units) * scale
        place = np.zeros(len(result.values), int)
        place[split.measured] = first.pattern.index[: len(split.measured)]
        place[structure.rows] = len(moves) + np.searchsorted(free, structure.index[structure.rows])
        return -bread[place[result.pattern.free_rows]]
