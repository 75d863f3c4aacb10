"""Simple slopes and the Johnson-Neyman region, for a product of latent or of observed variables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from semcore.data.dataset import Sample
from semcore.engine.result import Result
from semcore.errors import DataError, OptionError, SemError, listing, suggestion
from semcore.estimators.interaction.normal_moments import normal_moments
from semcore.estimators.interaction.system import System
from semcore.model.table import ParameterTable


def chosen_product(
    table: ParameterTable, predictor: str | None, moderator: str | None, outcome: str | None
) -> tuple[str, str, str]:
    """Fill in the names not given, if only one product fits. In X:Z, X is the predictor unless told otherwise."""
    terms = list(
        dict.fromkeys((row.lhs, row.rhs) for row in table.parameters if row.rhs in table.products and row.op == "~")
    )
    if not terms:
        raise SemError("The model has no product to probe. Write one as in Y ~ X + Z + X:Z.")
    wanted = (predictor, moderator, outcome)
    found = []
    for lhs, name in terms:
        ways = [(*pair, lhs) for pair in (table.products[name], table.products[name][::-1])]
        found += [way for way in ways if all(given in (None, own) for given, own in zip(wanted, way))][:1]
    if len(found) == 1:
        return found[0]
    known = {part for lhs, name in terms for part in (lhs, *table.products[name])}
    hints = "".join(suggestion(name, known) for name in wanted if name is not None and name not in known)
    raise OptionError(
        f"{'Several products fit' if found else 'No product fits'} these names. The model has "
        f"{listing(f'{lhs} ~ {name}' for lhs, name in terms)}: choose with predictor=, moderator= and outcome=.{hints}"
    )


def _two_values(sample: Sample, k: int) -> np.ndarray | None:
    """The values of observed variable `k`, if it has just two.

    Without rows, a variable has the values a and b if the mean of (x - a)(x - b) is 0. Other variables' moments can
    agree with some pair by chance, so only the usual codes are tried.
    """
    if sample.rows is not None:
        column = sample.rows[:, k]
        values = np.unique(column[~np.isnan(column)])
        return values if len(values) == 2 else None
    if sample.mean is None:
        return None
    mean = sample.mean[k]
    variance = sample.cov[k, k] * (sample.n - 1) / sample.n
    codes = [(np.floor(mean), np.floor(mean) + 1)]
    if abs(mean) > 1e-6:  # any standardized variable has the moments of -1 and 1 in equal numbers
        codes += [(-1.0, 1.0), (-0.5, 0.5)]
    return next((np.array([a, b]) for a, b in codes if abs(variance + (mean - a) * (mean - b)) < 1e-9 * variance), None)


@dataclass(frozen=True, eq=False)
class Probe:
    """One equation in one group (from 0), with its other predictors held at their means, which are taken as known."""

    result: Result
    predictor: str
    moderator: str
    outcome: str
    g: int

    @cached_property
    def _terms(self) -> dict[int, tuple[str, ...]]:
        """The equation's rows, each with the variables that it multiplies."""
        table = self.result.table
        rows = ((r, row.cell) for r, row in enumerate(table.parameters) if row.group == self.g + 1)
        return {r: table.products.get(rhs, (rhs,)) for r, (lhs, op, rhs) in rows if (lhs, op) == (self.outcome, "~")}

    @cached_property
    def _means(self) -> np.ndarray | None:
        result = self.result
        table = self.result.table
        if table.latent_products:
            return normal_moments(System(table), result.values[None])[0][0, self.g]
        if table.meanstructure:
            return result.models[self.g].mean
        mean = result.sample_moments[1]
        return None if mean is None else np.append(mean[self.g], np.zeros(len(table.latent)))

    def _place(self, name: str) -> int:
        if name not in self.result.table.position:
            raise DataError(f"{name} is only in a product, so the fit lacks its mean and SD. Add it to the equation.")
        return self.result.table.position[name]

    def mean(self, name: str) -> float:
        if self._means is None:
            raise DataError(f"This needs the mean of {name}, and the data have none. Give raw data, or means.")
        return float(self._means[self._place(name)])

    def around_mean(self, name: str, deviations: Sequence[float] | np.ndarray) -> np.ndarray:
        """The values that lie so many fitted SDs from a variable's mean."""
        variance = self.result.total_variances(self.result.values[None])[0, self.g, self._place(name)]
        if not variance > 0:
            raise SemError(f"The fitted variance of {name} is not positive. Mend the improper solution first.")
        return self.mean(name) + np.sqrt(variance) * np.asarray(deviations)

    def two_values(self, name: str) -> np.ndarray | None:
        """Those of a variable that has just two: an observed one, or a latent one that is measured without error."""
        result = self.result
        sample = result.dataset.samples[self.g]
        place = result.table.position.get(name)
        p = len(result.table.observed)
        if place is None or name in result.dataset.categories:
            return None
        if place < p:
            return _two_values(sample, place)
        model = result.models[self.g]
        alone = (model.paths[:p, place] != 0) & (np.count_nonzero(model.paths[:p], axis=1) == 1)
        for k in np.flatnonzero(alone & (model.error_cov.diagonal()[:p] == 0)).tolist():
            if (values := _two_values(sample, k)) is not None:
                return np.sort((values - model.intercepts[k]) / model.paths[k, place])
        return None

    @cached_property
    def _contrasts(self) -> np.ndarray:
        """The slope is (c[0] + moderator c[1]) @ the values by row: the equation's derivative in the predictor."""
        found = np.zeros((2, len(self.result.values)))
        for r, parts in self._terms.items():
            for k in (k for k, part in enumerate(parts) if part == self.predictor):
                if len(parts) == 2 and parts[1 - k] == self.moderator:
                    found[1, r] += 1
                else:
                    found[0, r] += self.mean(parts[1 - k]) if len(parts) == 2 else 1
        return found

    @cached_property
    def _jacobian(self) -> np.ndarray:
        pattern = self.result.pattern
        return self._contrasts @ (pattern.index[:, None] == np.arange(pattern.t))

    def slopes(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and their standard errors at some values of the moderator."""
        weights = np.column_stack([np.ones(len(at)), at])
        return weights @ self._contrasts @ self.result.values, self.result.standard_errors(weights @ self._jacobian)

    def boundaries(self, critical: float) -> np.ndarray:
        """Where the slope is `critical` standard errors from zero: the real roots of a quadratic, in order."""
        if not np.isfinite(self.result.standard_errors(self._jacobian)).all():
            raise SemError("The slope has no standard error in this fit, so it has no region of significance.")
        line = self._contrasts @ self.result.values
        cov = self._jacobian @ self.result.vcov @ self._jacobian.T
        (c, b), (_, a) = np.outer(line, line) - critical**2 * cov
        roots = np.roots([a, 2 * b, c])
        return np.unique(roots[np.isreal(roots)].real)

    def predicted(self, predictor: np.ndarray, moderator: float) -> np.ndarray:
        """The outcome that the equation gives. For a square, the predictor is its own moderator."""
        result = self.result
        table = self.result.table
        given: dict[str, Any] = {self.moderator: moderator, self.predictor: predictor}
        if table.meanstructure:
            found = result.models[self.g].intercepts[table.position[self.outcome]]
        else:
            parents = {r: table.parameters[r].cell[2] for r in self._terms}
            found = self.mean(self.outcome) - sum(result.values[r] * self.mean(name) for r, name in parents.items())
        for r, parts in self._terms.items():
            found = found + result.values[r] * math.prod(given[v] if v in given else self.mean(v) for v in parts)
        return found
