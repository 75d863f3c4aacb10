"""A result that was read from a file: its numbers, and no rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import Ability, FittedStatistics, FitTest
from semcore.engine.optimization.problem import Problem
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.estimators import registry
from semcore.estimators.interaction.normal_moments import normal_moments
from semcore.estimators.interaction.system import System
from semcore.estimators.ordinal.items import Items
from semcore.model.table import ParameterTable


@dataclass(frozen=True, eq=False)
class Record:
    """What was computed from the data."""

    values: np.ndarray
    converged: bool
    iterations: int
    notes: list[str]
    vcov: np.ndarray
    variances: np.ndarray
    measures: dict[str, float]
    methods: dict[str, str]
    group_chisq: np.ndarray | None
    cov: np.ndarray
    mean: np.ndarray | None
    total_variances: np.ndarray
    from_rows: bool
    variables: tuple[str, ...]
    npar: int
    identified: bool
    test: FitTest | None
    linear_test: FitTest | None
    likelihood: tuple[float, float] | None  # its logarithm and its trace


class StoredResult(Result):
    def __init__(
        self, table: ParameterTable, dataset: Dataset, settings: Settings, record: Record, measurement: Result | None
    ) -> None:
        super().__init__(table, dataset, settings, record.values, record.converged, record.iterations, record.notes)
        self.record = record
        self._measurement = measurement
        self.variances = record.variances
        self.sample_moments = record.cov, record.mean
        self.measures = record.measures
        self.npar = record.npar
        self.test = record.test
        self.linear_test = record.linear_test
        self.likelihood = record.likelihood and self.likelihood_at(*record.likelihood)

    @cached_property
    def vcov(self) -> np.ndarray:
        return self.record.vcov

    @property
    def methods(self) -> dict[str, str]:
        return self.record.methods

    @property
    def variables(self) -> tuple[str, ...]:
        return self.record.variables

    @property
    def group_chisq(self) -> np.ndarray | None:
        return self.record.group_chisq

    @property
    def measurement(self) -> Result:
        return self._measurement or self

    @property
    def from_rows(self) -> bool:
        return self.record.from_rows

    @property
    def identified(self) -> bool:
        return self.record.identified

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        return np.logical_not(jacobian[:, np.isnan(self.variances)].any(axis=1))

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        values = super().row_values(theta)
        return Items(self.pattern).completed(self.pattern, values) if self.dataset.categories else values

    def total_variances(self, values: np.ndarray) -> np.ndarray:
        """With latent products: the saved ones, moving with the parameters as they would for normal predictors."""
        if not self.table.latent_products:
            return super().total_variances(values)
        normal = normal_moments(System(self.table), np.vstack([self.values, values]))[1]
        change = np.divide(normal[1:], normal[0], out=np.ones(normal[1:].shape), where=normal[0] != 0)
        return self.record.total_variances * change

    @cached_property
    def _restored(self) -> Result | None:
        """The same solution in the engine, if the saved moments are all that its estimator needs."""
        scope = registry.scope_of(bool(self.dataset.categories), bool(self.table.latent_products))
        estimator = registry.named(self.settings.estimator, scope)
        return estimator.restored(self.table, self.dataset, self.settings, self.theta) if self.converged else None

    @property
    def abilities(self) -> set[Ability]:
        return set() if self._restored is None else self._restored.abilities & {Ability.RESIDUALS, Ability.SCORE_TESTS}

    def needs(self, ability: Ability) -> str:
        if ability is Ability.REFITS:
            return "more than a saved fit holds. Give the model text, or fit it again"
        return "its data, which are not saved. Fit it again"

    def _engine(self, ability: Ability) -> Result:
        self.require(ability)
        assert self._restored is not None
        return self._restored

    def fitted_statistics(self) -> FittedStatistics:
        return self._engine(Ability.RESIDUALS).fitted_statistics()

    def group_indices(self) -> dict[str, np.ndarray]:
        return self._engine(Ability.RESIDUALS).group_indices()

    def score_problem(self) -> Problem:
        return self._engine(Ability.SCORE_TESTS).score_problem()
