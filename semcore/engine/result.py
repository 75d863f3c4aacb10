"""What every estimator returns. Follow-ups ask a result what it is and can do, and never look at its class."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from semcore import limits
from semcore.data.dataset import Dataset
from semcore.engine.admissibility import proper
from semcore.engine.casewise import score_products
from semcore.engine.contract import Ability, FittedStatistics, FitTest, Likelihood, Replications, Tangents
from semcore.engine.implied import Implied
from semcore.engine.linalg import BATCH_ELEMENTS, diagonal
from semcore.engine.optimization.problem import Problem
from semcore.engine.settings import Settings
from semcore.errors import SemError
from semcore.model.path_model import PathModel, path_models
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable


class Result(ABC):
    """A fitted model. Costly parts are computed on first use.

    A subclass supplies `vcov` and `methods`, and adds its warnings to `notes`. It overrides `test`, `likelihood` and
    `indices` if it has them, and the methods of each ability that it lists in `abilities`.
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

    # What it is

    @cached_property
    @abstractmethod
    def vcov(self) -> np.ndarray:
        """The covariances of the free parameters' estimates, in the order of `table.free_rows`."""

    @property
    @abstractmethod
    def methods(self) -> dict[str, str]:
        """Lines for the head of a report, such as "Estimator", "Standard errors" and "Test"."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that the test and the likelihood are of: the dataset's, and any that the estimator made."""
        return self.dataset.names

    @cached_property
    def npar(self) -> int:
        """The distinct free parameters, less the rank of the equality constraints."""
        return self.pattern.t

    @cached_property
    def test(self) -> FitTest | None:
        """The test of fit, if there is one."""
        return None

    @cached_property
    def linear_test(self) -> FitTest | None:
        """With latent products, the likelihood ratio against the same model without them, if there is one."""
        return None

    @cached_property
    def likelihood(self) -> Likelihood | None:
        return None

    @property
    def group_chisq(self) -> np.ndarray | None:
        """Each group's share of the unscaled chi-square, where that is defined."""
        return None

    @property
    def population(self) -> "Result":
        """The fit that synthetic people are drawn from."""
        return self if self.table.latent_products else self.measurement

    @property
    def measurement(self) -> "Result":
        """The linear fit that people are scored with, where that is not this one."""
        return self

    def indices(self) -> dict[str, float]:
        """The measures beyond the counts, the test and the likelihood."""
        return {}

    @cached_property
    def measures(self) -> dict[str, float]:
        """The measures that are defined, for display. Decisions are made from `test` and `likelihood`."""
        n = float(self.dataset.sizes.sum())
        found = {"npar": float(self.npar), "ntotal": n}
        if self.test is not None:
            found |= self.test.measures()
        if self.likelihood is not None:
            found |= self.likelihood.criteria(n)
        return found | self.indices()

    def likelihood_at(self, logl: float, trace: float | None = None) -> Likelihood:
        """A log-likelihood of this model, on the footing that its table sets."""
        given = self.table.exogenous if self.table.fixed_x else ()
        return Likelihood(
            logl, self.npar, frozenset(given), self.table.meanstructure, self.npar if trace is None else trace
        )

    # What it can do

    @property
    def abilities(self) -> set[Ability]:
        return set()

    def has(self, ability: Ability) -> bool:
        return self.converged and ability in self.abilities

    def require(self, ability: Ability) -> None:
        self.require_convergence(ability.title)
        if not self.has(ability):
            raise self.refusal(ability)

    def require_convergence(self, what: str) -> None:
        if not self.converged:
            raise SemError(f"The fit did not converge, so it has no {what}. See its summary for what was drifting.")

    def refusal(self, ability: Ability) -> SemError:
        return SemError(f"This fit has no {ability.title}: they need {self.needs(ability)}.")

    def needs(self, ability: Ability) -> str:
        """What would have an ability that this result lacks."""
        return ability.needs

    def fitted_statistics(self) -> FittedStatistics:
        raise self.refusal(Ability.RESIDUALS)

    def group_indices(self) -> dict[str, np.ndarray]:
        """RMR, SRMR and GFI for each group."""
        raise self.refusal(Ability.RESIDUALS)

    def score_problem(self) -> Problem:
        """The discrepancy whose fall, times the sum of `counts`, is the fall in chi-square."""
        raise self.refusal(Ability.SCORE_TESTS)

    def casewise_scores(self, g: int) -> np.ndarray:
        """The derivatives (rows, t) of each row's log-likelihood, in group `g`."""
        raise self.refusal(Ability.CASEWISE_SCORES)

    def casewise_meat(self) -> np.ndarray:
        """The covariance matrix (t, t) of the sum of all groups' casewise scores."""
        samples = enumerate(self.dataset.samples)
        return np.sum([score_products([self.casewise_scores(g)], one.n, one.design) for g, one in samples], axis=0)

    def exact_rows(self) -> tuple[list[np.ndarray], float]:
        """Each group's rows turned so that the model fits them exactly, and the chi-square that their refits test."""
        raise self.refusal(Ability.EXACT_ROWS)

    def tangents(self) -> Tangents:
        raise self.refusal(Ability.ADJUSTED_DIFFERENCES)

    def adjusted_difference(self, restricted: Tangents, chisq: float, df: float) -> float:
        """The unscaled `chisq` between a restricted model and this one, with its mean and variance adjusted."""
        raise self.refusal(Ability.ADJUSTED_DIFFERENCES)

    def refit(self, dataset: Dataset) -> "Result":
        """The same model and settings on other data, starting from this solution where that helps."""
        raise self.refusal(Ability.REFITS)

    @property
    def batch_size(self) -> int:
        """How many samples `replicate` should be given at once."""
        return 10

    def replicate(self, rows: Sequence[np.ndarray], errors: bool = False) -> Replications:
        """Fit the model to a batch of simple random samples, given as each group's rows (batch, N, p)."""
        return self.refit_each(map(self.dataset.with_rows, zip(*rows)), len(rows[0]), errors)

    def refit_each(self, datasets: Iterable[Dataset], count: int, errors: bool = False) -> Replications:
        """Fit the model to `count` datasets, one at a time."""
        values = np.full((count, len(self.values)), np.nan)
        vcov = np.full((count, self.pattern.t, self.pattern.t) if errors else 0, np.nan)
        converged = np.zeros(count, bool)
        chisq, pvalue = np.full((2, count), np.nan)
        for b, dataset in enumerate(datasets):
            try:
                other = self.refit(dataset)
            except SemError:
                continue
            if not other.converged:
                continue
            converged[b] = True
            values[b] = other.values
            if errors:
                vcov[b] = other.vcov
            if errors and other.test is not None:
                chisq[b] = other.test.chisq
                pvalue[b] = other.test.pvalue
        found = Replications(values, converged, converged & proper(self.pattern, values), chisq)
        if errors:
            found.vcov, found.pvalue = vcov, pvalue
        return found

    # What follows from its estimates

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.table)

    @cached_property
    def theta(self) -> np.ndarray:
        return self.values[self.pattern.free_rows]

    @property
    def has_errors(self) -> bool:
        return self.converged and self.settings.se != "none"

    @property
    def no_vcov(self) -> np.ndarray:
        """`vcov` where there is none."""
        return np.full((self.pattern.t, self.pattern.t), np.nan)

    @cached_property
    def variances(self) -> np.ndarray:
        """The diagonal of `vcov`, NaN for a parameter that is not identified."""
        return np.where(self.estimable(np.eye(self.pattern.t)), self.vcov.diagonal(), np.nan)

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        """Whether the data determine each function of the parameters, given its gradient (functions, t)."""
        return np.ones(len(jacobian), bool)

    @property
    def identified(self) -> bool:
        return bool(self.estimable(np.eye(self.pattern.t)).all())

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
    def counts(self) -> np.ndarray:
        """What each group's discrepancy is multiplied by in a test."""
        return self.dataset.sizes - self.settings.lost

    @property
    def effective_size(self) -> float:
        return self.settings.effective_size(self.counts, len(self.pattern.exogenous))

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
        estimates = function(self.values[None])[0]
        return estimates, self.standard_errors(self.jacobian_of(function, len(estimates)))

    def jacobian_of(self, function: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
        """The derivatives (size, t) of such a map, by central differences."""
        pattern = self.pattern
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.abs(self.total_variances(self.values[None])[0]))
        steps = 1e-6 * pattern.rescaling(np.where(sd > 0, sd, 1.0))[pattern.free_rows]
        limits.check_memory(pattern.t * (size + pattern.t * ("vcov" not in vars(self))), "standard errors")
        jacobian = np.zeros((size, pattern.t))
        batch = max(1, BATCH_ELEMENTS // (pattern.n_groups * pattern.n**2))
        for first in range(0, pattern.t, batch):
            part = np.arange(first, min(first + batch, pattern.t))
            nudges = (part[:, None] == np.arange(pattern.t)) * steps
            up = function(self.row_values(self.theta + nudges))
            down = function(self.row_values(self.theta - nudges))
            change = np.where(np.abs(up - down) > 4e-15 * np.abs(up), up - down, 0 * up)  # rounding is no change
            jacobian[:, part] = change.T / (2 * steps[part])
        return jacobian
