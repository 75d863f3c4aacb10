"""The model that a power analysis fits to its population."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semcore.api.fit import Fit
from semcore.api.fitting import Model
from semcore.api.preparation import prepared_model
from semcore.api.simulate import as_frame
from semcore.data.dataset import Dataset, Sample
from semcore.data.reduction import prepare
from semcore.data.source import Source
from semcore.engine.contract import Ability
from semcore.engine.result import Result
from semcore.errors import OptionError, SemError, warn
from semcore.estimators import registry
from semcore.estimators.moments.fitting import estimate
from semcore.inference.standardize import with_definitions
from semcore.model.derived import with_means
from semcore.model.products import required_variables
from semcore.model.table import ParameterTable
from semcore.simulation.population import Population
from semcore.simulation.truth import true_values


@dataclass(frozen=True, eq=False)
class Analysis:
    """Without a `model`, it is the population's own: a fit's, or text whose values are starting values."""

    people: Population
    origin: Model | Fit
    model: Model | None
    options: dict[str, Any]

    def to_rows(self, blocks: Sequence[np.ndarray]) -> Result:
        """Fitted to each group's rows."""
        frames = [as_frame(self.people, [block], "") for block in blocks]
        for name, levels in self.people.categories.items():
            if any(frame[name].nunique() < len(levels) for frame in frames):
                raise SemError(f"A category of {name} is too rare to occur in {len(frames[0]):,} rows. Merge it.")
        if self.model is None and isinstance(self.origin, Fit):
            found = self._own_model(self.origin._result, frames)
        else:
            found = self._stated_model(frames)
        if self.people.missing and found.settings.missing == "listwise" and "missing" not in self.options:
            warn(f"This analysis ({found.methods['Estimator']}) cannot use incomplete rows, so each sample loses them.")
        return _converged(found)

    def _own_model(self, own: Result, frames: list[pd.DataFrame]) -> Result:
        if self.options:
            raise OptionError("Without a model, the fit's own model and options are used. Give the model too.")
        own.require(Ability.REFITS)
        settings = own.settings
        estimator = registry.named(
            settings.estimator, registry.scope_of(bool(own.dataset.categories), bool(settings.interaction))
        )
        to_fiml = self.people.missing and settings.missing == "listwise" and estimator.takes_incomplete
        to_fiml = to_fiml and settings.interaction in (None, "lms") and not (settings.scaled and estimator.name == "ML")
        if to_fiml:
            se = "casewise" if settings.se == "robust" else settings.se
            settings = replace(settings, missing="fiml", likelihood="normal", information="observed", se=se)
        dataset = prepare(
            Source(tuple(frames), tuple(range(1, len(frames) + 1))),
            own.table.observed,
            keep_incomplete=settings.missing == "fiml",
            required=required_variables(own.table),
            ordered=list(own.dataset.categories),
            products=own.table.products,
        )
        return estimator.fit(with_means(own.table), dataset, settings) if to_fiml else own.population.refit(dataset)

    def _stated_model(self, frames: list[pd.DataFrame]) -> Result:
        """Missing values turn FIML on, where the estimator has it."""
        text = self.model or self.origin
        prepared = prepared_model(text, frames, self.options)
        if self.people.missing and "missing" not in self.options:
            with suppress(OptionError):
                prepared = prepared_model(text, frames, self.options | {"missing": "fiml"})
        if self.model is None and not any(row.free and row.place for row in prepared.table.parameters):
            raise OptionError("Every stated parameter of the population is fixed. Give the model to fit, as model=.")
        return prepared.result().population

    def to_population(self, sizes: Sequence[int], like: Result | None = None) -> Result:
        """Fitted by normal theory to exactly the population's moments, as if from samples of these sizes."""
        people = self.people
        if people.categories or people.table.products:
            raise OptionError("Ordinal items and products have no normal-theory power. Use method='monte_carlo'.")
        if like is None:
            generator = np.random.default_rng(0)
            like = self.to_rows([people.draw(g, 1, 20 * len(people.position), generator)[0] for g in range(len(sizes))])
            if like.settings.estimator not in ("ML", "GLS") or like.table.products:
                raise OptionError("Satorra and Saris's method is for linear models by ML or GLS. Use 'monte_carlo'.")
        settings = like.settings
        if (settings.estimator, settings.se) != ("GLS", "standard"):
            settings = replace(settings.plain(), missing="listwise", information=settings.information)
        at = [people.position[name] for name in like.table.observed]
        samples = []
        for g, (model, n) in enumerate(zip(people.models, sizes)):
            cov = model.cov[np.ix_(at, at)] * (n - settings.lost) / max(n - 1, 1)
            samples.append(Sample(g + 1, n, n, cov, model.mean[at]))
        return _converged(estimate(like.table, Dataset(like.table.observed, tuple(samples)), settings))

    def truth(self, template: Result) -> np.ndarray:
        """The population's value of each row and defined parameter of the analysis model, NaN if there is none.

        If the model reproduces the population's moments, the values are those that do so, on whatever scale it sets.
        Otherwise they are the population's own, rescaled to the model's fixed values.
        """
        people = self.people
        table = template.table
        if not (people.categories or people.table.products or table.products):
            exact = self.to_population([1000] * table.n_groups, template)
            same_paths = _paths(people.table, people.values) <= _paths(table, template.values)
            if exact.test and exact.test.chisq < 1e-6 and same_paths:
                return with_definitions(exact, exact.values[None])[0]
        return with_definitions(template, true_values(people, template)[None])[0]


def _paths(table: ParameterTable, values: np.ndarray) -> set[tuple[str, str, str]]:
    return {row.cell for row, value in zip(table.parameters, values) if value and row.op != "~1" and row.lhs != row.rhs}


def _converged(result: Result) -> Result:
    if not result.converged:
        raise SemError(
            f"The model does not converge even in a large sample from the population. {''.join(result.notes[:1])}"
        )
    return result
