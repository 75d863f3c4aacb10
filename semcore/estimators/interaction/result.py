"""What the four methods' results share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import Ability
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.estimators.interaction.normal_moments import normal_moments
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import System
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.result import MomentResult
from semcore.model.pattern import COV, MEAN

NOT_CONVERGED = "The fit did NOT converge, so these values are not estimates."


def fixed_rows(system: System, dataset: Dataset, lost: int) -> np.ndarray:
    """Values by row in which the fixed ones are right. Those of fixed predictors are the sample's."""
    pattern = system.pattern
    values = np.nan_to_num(system.pattern.given)
    for r in np.flatnonzero(~pattern.free & np.isnan(pattern.given)):
        sample = dataset.samples[pattern.group[r]]
        if pattern.kind[r] == COV:
            values[r] = sample.cov[pattern.i[r], pattern.j[r]] * (sample.n - 1) / (sample.n - lost)
        elif pattern.kind[r] == MEAN and sample.mean is not None:
            values[r] = sample.mean[pattern.i[r]]
    return values


class InteractionResult(Result):
    """A fitted model with latent products. `models` holds its linear part only."""

    def __init__(
        self,
        system: System,
        dataset: Dataset,
        settings: Settings,
        values: np.ndarray,
        converged: bool,
        iterations: int = 0,
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(system.table, dataset, settings, values, converged, iterations, notes)
        self.system = system
        self.pattern = system.pattern

    @property
    def abilities(self) -> set[Ability]:
        return {Ability.REFITS}

    @cached_property
    def _normal_moments(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            means, variances = normal_moments(self.system, self.values[None])
        return means[0], variances[0]

    @property
    def free_variances(self) -> np.ndarray:
        """Every variable's variance (groups, n), without assuming normal predictors if the method does not."""
        return self._normal_moments[1]

    @cached_property
    def _excess(self) -> np.ndarray:
        """What non-normal predictors multiply each variance by. Standard errors take it as known."""
        normal = self._normal_moments[1]
        affected = self.system.affected.any(axis=1) & (normal > 0)
        return np.where(affected, self.free_variances / np.where(affected, normal, 1.0), 1.0)

    def total_variances(self, values: np.ndarray) -> np.ndarray:
        return normal_moments(self.system, values)[1] * self._excess

    @cached_property
    def measurement(self) -> MomentResult:
        """The measurement model with free structural covariances, on this fit's scales and origins."""
        split = Split(self.system)
        means = self._normal_moments[0]
        anchored = split.anchored(means, self.total_variances(self.values[None])[0])
        table = split.measurement_table(anchored if self.converged else self.pattern.given[split.anchors])
        found = estimate(table, self.dataset, replace(self.settings.plain(), unidentified="warn"))
        found.converged = found.converged and not found.singular  # scores from an unidentified one would be arbitrary
        return found
