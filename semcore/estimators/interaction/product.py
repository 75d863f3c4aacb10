"""interaction="product": a linear model with product indicators, fitted by ML with robust errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import FitTest
from semcore.engine.linalg import diagonal
from semcore.engine.search import attempts
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.errors import DataError, IdentificationError
from semcore.estimators.interaction.product_indicators import Augmented, Moments, row_units
from semcore.estimators.interaction.product_sandwich import ProductSandwich
from semcore.estimators.interaction.refusals import other_methods
from semcore.estimators.interaction.result import NOT_CONVERGED, InteractionResult, fixed_rows
from semcore.estimators.interaction.system import System
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.measures import moment_indices
from semcore.estimators.moments.result import TEST_NAMES, MomentResult
from semcore.estimators.moments.solution import MomentSolution
from semcore.model.derived import linear_table
from semcore.model.pattern import COV, Pattern


class ProductResult(InteractionResult):
    """Constructing one fits it. `inner` is the fit of the augmented model."""

    def __init__(self, system: System, dataset: Dataset, settings: Settings) -> None:
        if settings.estimator != "MLR":
            settings = replace(settings, estimator="MLM", se="none" if settings.se == "none" else "robust")
        settings = replace(settings, test="satorra_bentler")
        augmented = Augmented(system)
        try:
            inner, settled = _fit(augmented, dataset, replace(settings, interaction=None))
        except DataError as error:
            raise DataError(f"{error} {other_methods('product', system, dataset)}") from None
        except IdentificationError:
            estimate(linear_table(system.table), dataset, settings.plain())  # names the fault, if it is the model's own
            raise IdentificationError(
                f"The product indicators do not identify this model. {other_methods('product', system, dataset)}"
            ) from None
        self.inner = inner
        self.augmented = augmented
        self.moments = augmented.moments(inner.table, inner.solution.point.implied)
        restored = augmented.restored(inner.values[None], self.moments.mean)[0]
        values = np.where(system.pattern.free, restored, fixed_rows(system, dataset, settings.lost))
        super().__init__(system, dataset, settings, values, settled, inner.iterations, inner.notes)
        if inner.converged and not settled:
            self.notes.insert(
                0,
                f"{NOT_CONVERGED} The moments of the products' components did not settle. Check the model's "
                f"intercepts and means. {other_methods('product', system, dataset)}",
            )

    @cached_property
    def _sandwich(self) -> ProductSandwich:
        return ProductSandwich(self.augmented, self.inner.solution)

    @cached_property
    def vcov(self) -> np.ndarray:
        return self._sandwich.vcov() if self.has_errors else self.no_vcov

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        if self.converged and self.inner.singular:
            return self.inner.estimable(jacobian @ self._sandwich.restoring)
        return super().estimable(jacobian)

    @property
    def free_variances(self) -> np.ndarray:
        return diagonal(self.moments.cov[0])

    @property
    def variables(self) -> tuple[str, ...]:
        return self.inner.variables

    @cached_property
    def npar(self) -> int:
        return self.inner.npar

    @cached_property
    def test(self) -> FitTest | None:
        if not self.converged:
            return None
        solution = self.inner.solution
        scaling = self._sandwich.scaling() if solution.df > 0 else (np.nan, np.nan)
        return FitTest(self.settings.test, float(solution.group_chisq.sum()), solution.df, *scaling)

    def indices(self) -> dict[str, float]:
        """A likelihood of the product indicators is comparable with no other, so none is given."""
        test = self.test
        if test is None:
            return {"df": float(self.inner.solution.df)}
        if test.df:  # scaled by its mean alone, as the baseline's is
            test = replace(test, scaling=test.expectation / test.df, shift=0.0)
        found = moment_indices(self.inner.solution, test)
        return {name: value for name, value in found.items() if name != "unrestricted_logl"}

    @property
    def methods(self) -> dict[str, str]:
        count = self.inner.pattern.p - self.pattern.p
        lines = self.inner.methods
        line = f"product ({count} double-mean-centred product indicators, which the measures of fit include)"
        test = TEST_NAMES["scaled_shifted"]
        return {"Estimator": lines["Estimator"], "Interaction": line} | lines | {"Test": test}

    def refit(self, dataset: Dataset) -> "ProductResult":
        return ProductResult(self.system, dataset, self.settings)


def _first_moments(system: System, dataset: Dataset) -> Moments:
    """The observed variables' own. An error variance that is not fixed is guessed to be a third of the whole."""
    pattern = system.pattern
    latent = (0, pattern.n - pattern.p)
    mean = np.array([np.pad(np.asarray(sample.mean), latent) for sample in dataset.samples])
    cov = np.array([np.pad(sample.cov, latent) for sample in dataset.samples])
    error_cov = cov * np.eye(pattern.n) / 3
    rows = (pattern.kind == COV) & (pattern.i == pattern.j) & ~pattern.free
    error_cov[pattern.group[rows], pattern.i[rows], pattern.i[rows]] = pattern.stated[rows]
    return Moments(mean, cov, error_cov)


def _fit(augmented: Augmented, dataset: Dataset, settings: Settings) -> tuple[MomentResult, bool]:
    """Refit until the given rows have the values that the model implies. Returns the fit, and whether they do."""
    data = augmented.dataset(dataset)
    result = estimate(augmented.model(augmented.given(_first_moments(augmented.system, dataset))), data, settings)
    for _ in range(30):
        if not result.converged:
            break
        moments = augmented.moments(result.table, result.solution.point.implied)
        table = augmented.model(augmented.given(Moments(*(part[0] for part in moments))))
        pattern = Pattern(table)
        change = np.abs((pattern.stated - result.pattern.stated) / row_units(result.solution)).max()
        if change <= 1e-6:
            return result, True
        setup = Setup(table, pattern, result.solution.statistics)
        start = setup.with_intercepts(result.theta[None])
        near = attempts(setup, start, settings.max_iterations, near=True) if change < 1e-3 else []
        if near and near[0].converged:
            solution = MomentSolution(setup, data, settings, near[0].theta, converged=True)
            result = MomentResult(solution, result.iterations, result.notes)
        else:
            result = estimate(table, data, settings)
    return result, False
