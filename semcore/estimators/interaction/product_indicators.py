"""The linear model in which each product is a latent variable with double-mean-centred product indicators.

The indicators are all products of the components' centred indicators, centred again (Lin, Wen, Marsh & Lin 2010), and
their errors covary where they share an error. They measure AB - mean(B) A - mean(A) B. Free main effects absorb the
last two terms, and are moved back afterwards. Where a main effect is restricted, the terms are put in the model.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from semcore import limits
from semcore.data.checks import check_definite
from semcore.data.dataset import Dataset, sample_of
from semcore.errors import DataError, ModelError
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import System
from semcore.model.derived import observed_products, with_random_x
from semcore.model.expression import Call, Name, Number
from semcore.model.pattern import COV, MEAN, PATH
from semcore.model.table import Constraint, Parameter, ParameterTable


class Augmented:
    """The linear model with product indicators. The user's rows come first, in their order."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.table = system.table
        pattern = system.pattern
        self.structural = Split(system).variables
        self.correlated = np.zeros((pattern.n, pattern.n), bool)
        rows = (pattern.kind == COV) & system.present
        self.correlated[pattern.i[rows], pattern.j[rows]] = self.correlated[pattern.j[rows], pattern.i[rows]] = True
        self.of = {v: self._indicators(v) for v in np.unique(system.pairs).tolist()}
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

    def restoring(self, means: np.ndarray) -> np.ndarray:
        """The matrix that turns the fitted values of the user's rows into the user's parameters."""
        found = np.eye(len(self.table.parameters))
        for k in np.flatnonzero(self.absorbed).tolist():
            for main, r, side in self._shifts(k):
                found[main, r] -= means[self.system.pattern.group[r], k, side]
        return found

    def _indicators(self, v: int) -> list[int]:
        """Those that depend on nothing else, any marker first. An observed variable is its own."""
        pattern, links = self.system.pattern, self.system.links
        if v < pattern.p:
            return [v]
        pure = links[:, v] & (links.sum(axis=1) == 1)
        found = [i for i in np.flatnonzero(pure[: pattern.p]).tolist() if i not in self.structural]
        if not found:
            raise ModelError(
                f"interaction='product' needs observed indicators that measure only {self.table.variables[v]}, and it "
                "has none. Use interaction='lms' or 'corrected'."
            )
        markers = pattern.i[(pattern.kind == PATH) & (pattern.j == v) & ~pattern.free]
        return sorted(found, key=lambda i: i not in markers)

    def dataset(self, dataset: Dataset) -> Dataset:
        _, i, j = np.array(self.items).T
        samples = []
        names = dataset.names + self.names
        for g, sample in enumerate(dataset.samples):
            if sample.n <= len(names):
                raise DataError(
                    f"With its product indicators the model has {len(names)} observed variables, too many for "
                    f"{sample.n} rows{dataset.where(g)}. Use interaction='lms' or 'corrected'."
                )
            limits.check_memory(3 * sample.n * len(i), f"{len(i):,} product indicators", "Use interaction='corrected'.")
            centred = np.asarray(sample.rows) - sample.mean
            products = centred[:, i] * centred[:, j]
            rows = np.hstack([np.asarray(sample.rows), products - products.mean(axis=0)])
            samples.append(sample_of(sample.label, rows, sample.n_read, sample.design))
            check_definite(samples[-1].cov, names, dataset.where(g))
        return replace(dataset, names=names, samples=tuple(samples), rows=None)

    def _loading(self, rows: list[Parameter], i: int, v: int, g: int) -> Parameter:
        """The path from a component to its indicator."""
        if i == v:
            return Parameter("", "=~", "", g, False, 1.0)
        r = self.table.row_of[(self.table.variables[i], "~", self.table.variables[v]), g]
        rows[r] = replace(rows[r], label=rows[r].label or f"loading {r}")
        return rows[r]

    def _add_loadings(self, rows: list[Parameter], k: int, factor: str, g: int) -> Iterator[Constraint]:
        """The first is the product of its parts' loadings. So are all, if a component has under three indicators."""
        a, b = self.system.pairs[k].tolist()
        few = any(v >= self.system.pattern.p and len(self.of[v]) < 3 for v in (a, b))
        own = [(name, i, j) for name, (term, i, j) in zip(self.names, self.items) if term == k]
        for place, (name, i, j) in enumerate(own):
            row = Parameter(factor, "=~", name, g)
            if few or not place:
                parts = self._loading(rows, i, a, g), self._loading(rows, j, b, g)
                if any(part.free for part in parts):
                    row.label = f"loading of {name} in group {g}"
                    factors = tuple(Name(part.label) if part.free else Number(part.value or 0.0) for part in parts)
                    yield Constraint(Name(row.label), "==", Call("*", factors))
                else:
                    row.free = False
                    row.value = math.prod(part.value or 0.0 for part in parts)
            rows.append(row)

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
        shared = self.correlated.copy()
        shared[self.structural] = shared[:, self.structural] = False
        for name, (_, i, j) in zip(self.names, self.items):
            if shared[i, i] or shared[j, j]:
                yield name, name
        for (one, (_, *first)), (other, (_, *second)) in combinations(zip(self.names, self.items), 2):
            if any(shared[i, j] for i in first for j in second):
                yield one, other

    def model(self, means: np.ndarray, covariances: np.ndarray) -> ParameterTable:
        """Given the components' means (groups, products, 2) and covariances (groups, products)."""
        table = with_random_x(self.table)
        system = self.system
        rows = list(table.parameters)
        constraints = list(table.constraints)
        latent = list(system.names)
        factors = [name if absorbed else f"{name} centred" for name, absorbed in zip(system.names, self.absorbed)]
        latent += [name for name in factors if name not in latent]
        for g in range(1, table.n_groups + 1):
            for k, (name, factor) in enumerate(zip(system.names, factors)):
                constraints += self._add_loadings(rows, k, factor, g)
                a, b = table.products[name]
                mean_a, mean_b = means[g - 1, k].tolist()
                mean = covariances[g - 1, k] + mean_a * mean_b * (-1 if factor == name else 1)
                rows.append(Parameter(name, "~1", "", g, False, float(mean)))
                if factor != name:
                    slopes = {a: -2 * mean_a} if a == b else {a: -mean_b, b: -mean_a}
                    rows.append(Parameter(name, "=~", factor, g, False, 1.0))
                    rows += [Parameter(factor, "~", part, g, False, slope) for part, slope in slopes.items()]
            rows += [Parameter(a, "~~", b, g) for a, b in self._covariances()]
            rows += [Parameter(name, "~1", "", g) for name in self.names]
        return ParameterTable(
            table.observed + self.names,
            table.latent + tuple(latent),
            tuple(rows),
            table.n_groups,
            tuple(constraints),
            table.definitions if table.constraints else (),
            products=observed_products(table),
        )

    def places(self, table: ParameterTable) -> np.ndarray:
        """Where the user's variables are among those of the augmented table."""
        return np.array([table.position[name] for name in self.table.variables])
