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
from semcore.estimators.interaction.product_indicators import Augmented
from semcore.estimators.interaction.result import NOT_CONVERGED, InteractionResult, fixed_rows
from semcore.estimators.interaction.system import System
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.solution import MomentSolution
from semcore.model.pattern import Pattern


class ProductResult(InteractionResult):
    """Constructing one fits it. `inner` is the fit of the augmented model."""

    def __init__(self, system: System, dataset: Dataset, settings: Settings) -> None:
        if settings.estimator != "MLR":
            se = "none" if settings.se == "none" else "robust"
            settings = replace(settings, estimator="MLM", se=se, test="satorra_bentler")
        augmented = Augmented(system)
        pattern = system.pattern
        inner, means, settled = _fit(augmented, dataset, replace(settings, interaction=None))
        self.inner = inner
        self.places = augmented.places(inner.table)
        restoring = augmented.restoring(means)
        own = slice(len(restoring))
        values = np.where(pattern.free, restoring @ inner.values[own], fixed_rows(system, dataset, settings.lost))
        self._jacobian = restoring[pattern.free_rows] @ (inner.pattern.index[own, None] == np.arange(inner.pattern.t))
        super().__init__(system, dataset, settings, values, settled, inner.iterations, inner.notes)
        if inner.converged and not settled:
            self.notes.insert(
                0,
                f"{NOT_CONVERGED} The means of the products' components did not settle. Check the model's intercepts "
                "and means, or use interaction='lms'.",
            )

    @cached_property
    def vcov(self) -> np.ndarray:
        return self._jacobian @ self.inner.vcov @ self._jacobian.T * (1.0 if self.converged else np.nan)

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        return self.inner.estimable(jacobian @ self._jacobian)

    @property
    def free_variances(self) -> np.ndarray:
        return diagonal(self.inner.solution.point.implied.all_cov[0])[:, self.places]

    @property
    def variables(self) -> tuple[str, ...]:
        return self.inner.variables

    @cached_property
    def npar(self) -> int:
        return self.inner.npar

    @cached_property
    def test(self) -> FitTest | None:
        return self.inner.test

    def indices(self) -> dict[str, float]:
        """A likelihood of the product indicators is comparable with no other, so none is given."""
        return {name: value for name, value in self.inner.indices().items() if name != "unrestricted_logl"}

    @property
    def methods(self) -> dict[str, str]:
        count = self.inner.pattern.p - self.pattern.p
        lines = self.inner.methods
        line = f"product ({count} double-mean-centred product indicators, which the measures of fit include)"
        return {"Estimator": lines["Estimator"], "Interaction": line} | lines

    def refit(self, dataset: Dataset) -> "ProductResult":
        return ProductResult(self.system, dataset, self.settings)


def _fit(augmented: Augmented, dataset: Dataset, settings: Settings) -> tuple[MomentResult, np.ndarray, bool]:
    """Refit until the components' means and covariances that the model was given are those that it implies.

    Returns the fit, those means, and whether all went well.
    """
    pattern = augmented.system.pattern
    pairs = augmented.system.pairs
    data = augmented.dataset(dataset)
    known = np.pad([np.asarray(sample.mean) for sample in dataset.samples], ((0, 0), (0, pattern.n - pattern.p)))
    means = known[:, pairs]
    covariances = np.zeros((pattern.n_groups, len(pairs)))
    result = estimate(augmented.model(means, covariances), data, settings)
    places = augmented.places(result.table)[pairs]
    for _ in range(30):
        if not result.converged:
            break
        implied = result.solution.point.implied
        found = implied.all_mean[0][:, places], implied.all_cov[0][:, places[:, 0], places[:, 1]]
        sd = np.sqrt(np.abs(diagonal(implied.all_cov[0])))[:, places]
        change = (np.abs(found[0] - means) / sd).max()
        if change <= 1e-6 and (np.abs(found[1] - covariances) <= 1e-6 * sd.prod(axis=-1)).all():
            return result, means, True
        means, covariances = found
        table = augmented.model(means, covariances)
        setup = Setup(table, Pattern(table), result.solution.statistics)
        start = setup.with_intercepts(result.theta[None])
        near = attempts(setup, start, settings.max_iterations, near=True) if change < 1e-3 else []
        if near and near[0].converged:
            solution = MomentSolution(setup, data, settings, near[0].theta, converged=True)
            result = MomentResult(solution, result.iterations, result.notes)
        else:
            result = estimate(table, data, settings)
    return result, means, False
