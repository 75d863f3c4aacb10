"""The linear model in which each product is a latent variable with double-mean-centred product indicators.

The indicators are all products of the components' centred indicators, centred again (Lin, Wen, Marsh & Lin 2010), and
their errors covary where they share an error. They measure AB - mean(B) A - mean(A) B. Free main effects absorb the
last two terms, and are moved back afterwards. Where a main effect is restricted, the terms are put in the model.

Some rows are *given*: they are fixed at what the model's other rows imply. These are the products' means, the terms
above, and the error covariances that product indicators cannot identify, as with a single indicator.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from semcore import limits
from semcore.data.checks import check_definite, weakest_direction
from semcore.data.dataset import Dataset, sample_of
from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal
from semcore.errors import DataError, listing
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import System
from semcore.estimators.moments.solution import MomentSolution
from semcore.model.derived import observed_products, with_random_x
from semcore.model.expression import Call, Name, Number
from semcore.model.pattern import COV, MEAN
from semcore.model.table import Cell, Constraint, Parameter, ParameterTable, cell_of


class Moments(NamedTuple):
    """Of the user's variables. The arrays end in one or two axes of variables, after one of groups."""

    mean: np.ndarray
    cov: np.ndarray
    error_cov: np.ndarray


def row_units(solution: MomentSolution) -> np.ndarray:
    """Each row's natural size."""
    sd = np.sqrt(np.abs(diagonal(solution.point.implied.all_cov[0])))
    return solution.pattern.rescaling(np.where(sd > 0, sd, 1.0))


class Augmented:
    """The linear model with product indicators. The user's rows come first, in their order."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.table = system.table
        pattern = system.pattern
        split = Split(system)
        self.structural = split.variables
        self.correlated = np.zeros((pattern.n, pattern.n), bool)
        rows = (pattern.kind == COV) & system.present
        self.correlated[pattern.i[rows], pattern.j[rows]] = self.correlated[pattern.j[rows], pattern.i[rows]] = True
        self.shared = self.correlated.copy()  # of measurement errors only
        self.shared[self.structural] = self.shared[:, self.structural] = False
        self.of = {v: split.indicators(v) for v in np.unique(system.pairs).tolist()}
        self.items = [  # the product's number, and two observed variables
            (k, i, j)
            for k, (a, b) in enumerate(system.pairs.tolist())
            for i, j in product(self.of[a], self.of[b])
            if a != b or i <= j
        ]
        self.names = tuple(f"{self.table.observed[i]} × {self.table.observed[j]}" for _, i, j in self.items)
        shifted = np.array(system.affected.any(axis=1))
        shifted[pattern.i[(pattern.kind == MEAN) & system.present]] = True
        self.has_mean = shifted | system.reach @ shifted
        self.absorbed = [all(self._unrestricted(r) for r, _, _ in self._shifts(k)) for k in range(len(system.pairs))]
        self.factors = [name if absorbed else f"{name} centred" for name, absorbed in zip(system.names, self.absorbed)]

    @cached_property
    def _error_pairs(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """The pairs of product indicators that share an error: those whose covariance is free, and the given.

        If all of a component's indicators share an error, their products cannot tell it from the product itself.
        """
        lone = {i for own in self.of.values() if self.shared[np.ix_(own, own)].all() for i in own}
        free: list[tuple[int, int]] = []
        given: list[tuple[int, int]] = []
        for one, other in combinations_with_replacement(range(len(self.items)), 2):
            sharing = [{i, j} for i, j in product(self.items[one][1:], self.items[other][1:]) if self.shared[i, j]]
            if sharing:
                (given if any(pair & lone for pair in sharing) else free).append((one, other))
        return free, given

    def _shifts(self, k: int) -> Iterator[tuple[int | None, int, int]]:
        """What a mean moves: the main effect's row, if any; product k's row; and which component has that mean."""
        table = self.table
        pair = self.system.pairs[k]
        for r in np.flatnonzero(self.system.term == k).tolist():
            row = table.parameters[r]
            for side in np.flatnonzero(self.has_mean[pair]).tolist():
                yield table.row_of.get(((row.lhs, "~", table.variables[pair[1 - side]]), row.group)), r, side

    def _unrestricted(self, r: int | None) -> bool:
        if r is None:
            return False
        table = self.table
        row = self.table.parameters[r]
        alone = table.leaders.count(table.leaders[r]) == 1 and not (row.label and table.constraints)
        return row.free and alone and row.lower is None and row.upper is None

    def restored(self, values: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The user's parameters (batch, rows), from the fitted values by row and the means (batch, groups, n)."""
        found = values[:, : len(self.table.parameters)].copy()
        for k in np.flatnonzero(self.absorbed).tolist():
            for main, r, side in self._shifts(k):
                found[:, main] -= mean[:, self.system.pattern.group[r], self.system.pairs[k, side]] * values[:, r]
        return found

    def given(self, moments: Moments) -> dict[Cell, np.ndarray]:
        """The values (..., groups) of the given rows."""
        mean, cov, error_cov = moments
        variables = self.table.variables
        found = {}
        for name, factor, (a, b) in zip(self.system.names, self.factors, self.system.pairs):
            found[name, "~1", ""] = cov[..., a, b] + mean[..., a] * mean[..., b] * (-1 if factor == name else 1)
            if factor != name:
                found[factor, "~", variables[a]] = -mean[..., b] * (1 + (a == b))
                found[factor, "~", variables[b]] = -mean[..., a] * (1 + (a == b))
        true_cov = cov - error_cov * self.shared
        _, given_errors = self._error_pairs
        for one, other in given_errors:  # for normal errors that are independent of the true values
            (_, i, j), (_, k, m) = self.items[one], self.items[other]
            whole, true = (c[..., i, k] * c[..., j, m] + c[..., i, m] * c[..., j, k] for c in (cov, true_cov))
            found[cell_of(self.names[one], "~~", self.names[other])] = whole - true
        return found

    def moments(self, table: ParameterTable, implied: Implied) -> Moments:
        """What an augmented table implies."""
        places = np.array([table.position[name] for name in self.table.variables])
        cov, error_cov = (whole[..., places[:, None], places] for whole in (implied.all_cov, implied.error_cov))
        return Moments(implied.all_mean[..., places], cov, error_cov)

    def dataset(self, dataset: Dataset) -> Dataset:
        _, i, j = np.array(self.items).T
        samples = []
        names = dataset.names + self.names
        for g, sample in enumerate(dataset.samples):
            if sample.n <= len(names):
                raise DataError(
                    f"With its product indicators the model has {len(names)} observed variables, too many for "
                    f"{sample.n} rows{dataset.where(g)}."
                )
            limits.check_memory(3 * sample.n * len(i), f"{len(i):,} product indicators", "Use interaction='corrected'.")
            centred = np.asarray(sample.rows) - sample.mean
            products = centred[:, i] * centred[:, j]
            rows = np.hstack([np.asarray(sample.rows), products - products.mean(axis=0)])
            samples.append(sample_of(sample.label, rows, sample.n_read, sample.design))
            try:
                check_definite(samples[-1].cov, names)
            except DataError:  # as with the square of an item that has two values
                involved = listing(weakest_direction(samples[-1].cov, names)[1])
                raise DataError(f"With product indicators, {involved} are collinear{dataset.where(g)}.") from None
        return replace(dataset, names=names, samples=tuple(samples), rows=None)

    def _loading(self, rows: list[Parameter], i: int, v: int, g: int) -> Parameter:
        """The path from a component to its indicator."""
        if i == v:
            return Parameter("", "=~", "", g, False, 1.0)
        r = self.table.row_of[(self.table.variables[i], "~", self.table.variables[v]), g]
        rows[r] = replace(rows[r], label=rows[r].label or f"loading {r}")
        return rows[r]

    def _add_loadings(self, rows: list[Parameter], k: int, factor: str, g: int) -> Iterator[Constraint]:
        """Each is the product of its parts' loadings (Wall & Amemiya 2001), so no one indicator sets the scale."""
        a, b = self.system.pairs[k].tolist()
        for name, (term, i, j) in zip(self.names, self.items):
            if term != k:
                continue
            parts = self._loading(rows, i, a, g), self._loading(rows, j, b, g)
            if any(part.free for part in parts):
                label = f"loading of {name} in group {g}"
                factors = tuple(Name(part.label) if part.free else Number(part.value or 0.0) for part in parts)
                rows.append(Parameter(factor, "=~", name, g, label=label))
                yield Constraint(Name(label), "==", Call("*", factors))
            else:
                rows.append(Parameter(factor, "=~", name, g, False, math.prod(part.value or 0.0 for part in parts)))

    def _covariances(self) -> Iterator[tuple[str, str]]:
        """A product covaries with whatever is not downstream of it and is exogenous or upstream of its components."""
        system = self.system
        variables = self.table.variables
        exogenous = np.isin(np.arange(len(variables)), self.structural) & ~system.dependent
        for k, (name, pair) in enumerate(zip(system.names, system.pairs)):
            upstream = np.array(system.reach[pair].any(axis=0))
            upstream[pair] = True
            related = (exogenous | upstream | self.correlated[upstream].any(axis=0)) & ~system.affected[:, k]
            yield from ((name, variables[v]) for v in np.flatnonzero(related & self.correlated.diagonal()))
            yield from ((name, other) for other in system.names[k:])
        free_errors, _ = self._error_pairs
        yield from ((self.names[one], self.names[other]) for one, other in free_errors)

    def model(self, given: dict[Cell, np.ndarray]) -> ParameterTable:
        """With the given rows last."""
        table = with_random_x(self.table)
        system = self.system
        rows = list(table.parameters)
        constraints = list(table.constraints)
        groups = range(1, table.n_groups + 1)
        for g in groups:
            for k, (name, factor) in enumerate(zip(system.names, self.factors)):
                constraints += self._add_loadings(rows, k, factor, g)
                if factor != name:
                    rows.append(Parameter(name, "=~", factor, g, False, 1.0))
            rows += [Parameter(a, "~~", b, g) for a, b in self._covariances()]
            rows += [Parameter(name, "~1", "", g) for name in self.names]
        rows += [Parameter(*cell, g, False, float(values[g - 1])) for g in groups for cell, values in given.items()]
        return ParameterTable(
            table.observed + self.names,
            table.latent + tuple(dict.fromkeys(system.names + self.factors)),
            tuple(rows),
            table.n_groups,
            tuple(constraints),
            table.definitions if table.constraints else (),
            products=observed_products(table),
        )
