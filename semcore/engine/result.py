"""What every estimator returns. Reports, scores and the bootstrap need nothing more."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.admissibility import proper
from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal
from semcore.engine.settings import Settings
from semcore.errors import SemError
from semcore.model.path_model import PathModel, path_models
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable

BATCH_ELEMENTS = 400_000  # in the largest array of a batch: small enough to stay near the processor's cache


@dataclass(eq=False)
class Replications:
    """Fits of one model to many samples. Everything is NaN for a fit that did not converge."""

    values: np.ndarray  # (batch, rows)
    converged: np.ndarray
    proper: np.ndarray
    chisq: np.ndarray
    vcov: np.ndarray | None = None  # (batch, t, t), if asked for
    pvalue: np.ndarray | None = None  # of the valid test of fit, if standard errors were asked for


class Result(ABC):
    """A fitted model. Costly parts are computed on first use.

    A subclass supplies `vcov`, `measures`, `methods` and `refit`, and adds its warnings to `notes`.
    """

    def __init__(
        self,
        table: ParameterTable,
        dataset: Dataset,
        settings: Settings,
        values: np.ndarray,
        converged: bool,
        iterations: int = 0,
        notes: Sequence[str] = (),
    ) -> None:
        self.table = table
        self.dataset = dataset
        self.settings = settings
        self.values = values  # one for each row of the table
        self.converged = converged
        self.iterations = iterations
        self.notes = list(notes)

    @cached_property
    @abstractmethod
    def vcov(self) -> np.ndarray:
        """The covariances of the free parameters' estimates, in the order of `table.free_rows`."""

    @cached_property
    @abstractmethod
    def measures(self) -> dict[str, float]:
        """The fit measures that are defined. `inference.measures.NAMES` fills the rest with NaN."""

    @property
    @abstractmethod
    def methods(self) -> dict[str, str]:
        """Lines for the head of a report, such as "Estimator", "Standard errors" and "Test"."""

    @abstractmethod
    def refit(self, dataset: Dataset) -> "Result":
        """The same model and settings on other data, starting from this solution where that helps."""

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.table)

    @cached_property
    def theta(self) -> np.ndarray:
        return self.values[self.pattern.free_rows]

    @cached_property
    def variances(self) -> np.ndarray:
        """The diagonal of `vcov`, NaN for a parameter that is not identified."""
        return np.where(self.estimable(np.eye(self.pattern.t)), self.vcov.diagonal(), np.nan)

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        """Whether the data determine each function of the parameters, given its gradient (functions, t)."""
        return np.ones(len(jacobian), bool)

    @cached_property
    def models(self) -> list[PathModel]:
        return path_models(self.table, self.values)

    @cached_property
    def sample_moments(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The covariances (groups, p, p), with the convention's divisor, and the means that the model was fitted to."""
        samples = self.dataset.samples
        cov = np.array([sample.cov * (sample.n - 1) / (sample.n - self.settings.lost) for sample in samples])
        return cov, None if any(s.mean is None for s in samples) else np.array([s.mean for s in samples])

    @property
    def from_rows(self) -> bool:
        """Whether the data were raw rows, which may have been too many to keep."""
        return self.dataset.has_rows or self.dataset.file is not None

    @property
    def group_chisq(self) -> np.ndarray | None:
        """Each group's share of the chi-square, where that is defined."""
        return None

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        """Values by row (batch, rows) for other free parameters (batch, t)."""
        return self.pattern.values(theta, self.values)

    def total_variances(self, values: np.ndarray) -> np.ndarray:
        """Every variable's variance (batch, groups, n), from values by row. A nonlinear model overrides this."""
        return diagonal(Implied(self.pattern, self.pattern.cells(values)).all_cov)

    def standard_errors(self, jacobian: np.ndarray) -> np.ndarray:
        """By the delta method, from gradients (functions, t)."""
        variances = ((jacobian @ self.vcov) * jacobian).sum(axis=1)
        return np.where(self.estimable(jacobian), np.sqrt(np.maximum(variances, 0)), np.nan)

    def delta(self, function: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and standard errors of a smooth map from values by row (batch, rows) to (batch, k)."""
        pattern = self.pattern
        estimates = function(self.values[None])[0]
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.abs(self.total_variances(self.values[None])[0]))
        steps = 1e-6 * pattern.rescaling(np.where(sd > 0, sd, 1.0))[pattern.free_rows]
        jacobian = np.zeros((len(estimates), pattern.t))
        size = max(1, BATCH_ELEMENTS // (pattern.n_groups * pattern.n**2))
        for part in (np.arange(first, min(first + size, pattern.t)) for first in range(0, pattern.t, size)):
            nudges = (part[:, None] == np.arange(pattern.t)) * steps
            up, down = (function(self.row_values(self.theta + sign * nudges)) for sign in (1, -1))
            change = np.where(np.abs(up - down) > 4e-15 * np.abs(up), up - down, 0 * up)  # rounding is no change
            jacobian[:, part] = change.T / (2 * steps[part])
        return estimates, self.standard_errors(jacobian)

    @property
    def batch_size(self) -> int:
        """How many samples `replicate` should be given at once."""
        return 10

    def replicate(self, rows: Sequence[np.ndarray], errors: bool = False) -> Replications:
        """Fit the model to a batch of samples, given as each group's rows (batch, N, p). Here, one at a time."""
        size = len(rows[0])
        t = self.pattern.t
        values = np.full((size, len(self.values)), np.nan)
        vcov = np.full((size, t, t) if errors else 0, np.nan)
        converged = np.zeros(size, bool)
        chisq, pvalue = np.full((2, size), np.nan)
        for b in range(size):
            try:
                other = self.refit(self.dataset.with_rows([block[b] for block in rows]))
            except SemError:
                continue
            if other.converged:
                converged[b] = True
                values[b] = other.values
                if errors:
                    measures = other.measures
                    vcov[b] = other.vcov
                    chisq[b] = measures.get("chisq", np.nan)
                    pvalue[b] = measures.get("pvalue_scaled", measures.get("pvalue", np.nan))
        found = Replications(values, converged, converged & proper(self.pattern, values), chisq)
        if errors:
            found.vcov, found.pvalue = vcov, pvalue
        return found
