"""A result that was read from a file: its numbers, and no rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.errors import SemError
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.statistics import statistics_of
from semcore.estimators.ordinal.items import Items
from semcore.model.table import ParameterTable


@dataclass(frozen=True, eq=False)
class Record:
    """What was computed from the data."""

    values: np.ndarray
    converged: bool
    iterations: int
    notes: tuple[str, ...]
    vcov: np.ndarray
    variances: np.ndarray
    measures: dict[str, float]
    methods: dict[str, str]
    group_chisq: np.ndarray | None
    cov: np.ndarray
    mean: np.ndarray | None
    total_variances: np.ndarray
    from_rows: bool

    @classmethod
    def of(cls, result: Result) -> "Record":
        head = result.values, bool(result.converged), int(result.iterations), tuple(result.notes)
        tests = dict(result.measures), dict(result.methods), result.group_chisq
        with np.errstate(all="ignore"):
            totals = result.total_variances(result.values[None])[0]
        return cls(*head, result.vcov, result.variances, *tests, *result.sample_moments, totals, result.from_rows)


class StoredResult(Result):
    def __init__(self, table: ParameterTable, dataset: Dataset, settings: Settings, record: Record) -> None:
        super().__init__(table, dataset, settings, record.values, record.converged, record.iterations, record.notes)
        self.record = record
        self.variances = record.variances
        self.sample_moments = (record.cov, record.mean)

    @cached_property
    def vcov(self) -> np.ndarray:
        return self.record.vcov

    @cached_property
    def measures(self) -> dict[str, float]:
        return self.record.measures

    @property
    def methods(self) -> dict[str, str]:
        return self.record.methods

    @property
    def group_chisq(self) -> np.ndarray | None:
        return self.record.group_chisq

    @property
    def from_rows(self) -> bool:
        return self.record.from_rows

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        return np.logical_not(jacobian[:, np.isnan(self.variances)].any(axis=1))

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        values = super().row_values(theta)
        return Items(self.pattern).completed(self.pattern, values) if self.dataset.categories else values

    def total_variances(self, values: np.ndarray) -> np.ndarray:
        if not self.table.latent_products:
            return super().total_variances(values)
        if not (values == self.values).all():
            raise SemError("A loaded fit with latent products has standardized values but not their errors. Refit it.")
        return np.repeat(self.record.total_variances[None], len(values), axis=0)

    def refit(self, dataset: Dataset) -> Result:
        raise SemError("A loaded fit cannot be refitted. Give the model text.")

    @cached_property
    def rebuilt(self) -> MomentResult | None:
        """The same solution in the engine, if the stored moments are all that its estimator needs."""
        settings = self.settings
        plain = settings.estimator in ("ML", "GLS", "ULS") and settings.test in ("standard", "browne")
        if not plain or settings.se == "robust" or settings.missing == "fiml" or self.table.latent_products:
            return None
        setup = Setup(self.table, self.pattern, statistics_of(self.pattern, self.dataset, settings))
        return MomentResult(setup, self.dataset, settings, self.theta, self.converged, self.iterations)
