"""The second of two steps: the structural equations, fitted to moments of their variables and products."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.engine.linalg import inverse, log_determinant
from semcore.errors import listing
from semcore.estimators.interaction.ascent import Ascent, differenced, made_definite, singular
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import Density, Part, System
from semcore.model.pattern import COV, MEAN
from semcore.model.table import ParameterTable

_NO_SOLUTION = (
    "The structural equations have no unique, proper solution for these scores. Check that they are identified, and "
    "their equalities and fixed values; or use interaction='lms'."
)


class Structure:
    """The structural rows as a model of their own, with the anchors free. `counts` are the groups' divisors."""

    theta: np.ndarray
    units: np.ndarray
    squares: Sequence[np.ndarray]

    def __init__(self, split: Split, origins: np.ndarray, counts: np.ndarray, fixed: np.ndarray) -> None:
        table = split.table
        self.rows = np.flatnonzero(split.structural)
        rows = [table.parameters[r] for r in self.rows]
        for k in np.searchsorted(self.rows, split.anchors):
            rows[k] = replace(rows[k], free=True, value=None, label="", tie=None)
        products = table.latent_products
        self.system = System(ParameterTable(split.names, (), tuple(rows), table.n_groups, products=products))
        self.parts = [Part(self.system, g, np.arange(len(split.names)), origin) for g, origin in enumerate(origins)]
        self.counts = counts
        self.fixed = fixed[self.rows]
        self.index = np.full(len(table.parameters), -1)  # of each row of the whole table, among the free parameters
        self.index[self.rows] = self.system.pattern.index

    @property
    def values(self) -> np.ndarray:
        return self.system.pattern.values(self.theta[None], self.fixed)[0]

    def densities(self, theta: np.ndarray | None = None) -> list[Density]:
        values = self.system.pattern.values(self.theta[None] if theta is None else theta, self.fixed)
        linear = self.system.linear_part(values)
        return [Density(part, linear) for part in self.parts]

    def gradient(self, theta: np.ndarray, squares: Sequence[np.ndarray]) -> np.ndarray:
        """For a batch of parameters, or of moments."""
        return np.sum([one.gradient(*own) for one, *own in zip(self.densities(theta), squares, self.counts)], axis=0)

    def information(self) -> np.ndarray:
        """Minus the Hessian, by five-point differences, whose long steps keep the digits that a far origin costs."""
        steps = np.diag(3e-4 * self.units)
        points = self.theta + np.vstack([-2 * steps, -steps, steps, 2 * steps])
        far_down, down, up, far_up = np.split(self.gradient(points, self.squares), 4)
        found = (8 * (down - up) - (far_down - far_up)) / (12 * steps.diagonal()[:, None])
        return (found + found.T) / 2

    def _least_squares(self) -> tuple[np.ndarray, list[str]]:
        """Values by row from each equation by itself, and the outcomes whose predictors' moments are impossible."""
        system = self.system
        pattern = self.system.pattern
        values = self.fixed.copy()
        impossible = []
        m = pattern.n
        column = np.where(pattern.kind == MEAN, 0, np.where(system.is_product, 1 + m + system.term, 1 + pattern.j))
        for g, (part, squares) in enumerate(zip(self.parts, self.squares)):
            raw = part.raw
            residuals = raw[1 : 1 + m].copy()
            own = pattern.group == g
            for i in range(m):
                terms = own & (pattern.i == i) & (pattern.kind != COV)
                held = terms & ~pattern.free
                free = terms & pattern.free
                residuals[i] -= values[held] @ raw[column[held]]
                predictors = raw[column[free]]
                among = predictors @ squares @ predictors.T
                if np.isnan(log_determinant(among)):
                    impossible.append(system.table.variables[i])
                values[free] = inverse(among) @ (predictors @ squares @ residuals[i])
                residuals[i] -= values[free] @ predictors
            rows = own & (pattern.kind == COV) & pattern.free
            values[rows] = (residuals @ squares @ residuals.T)[pattern.i[rows], pattern.j[rows]] / self.counts[g]
        return values, impossible

    def fit(self, squares: Sequence[np.ndarray], units: np.ndarray, limit: int) -> str:
        """Set `theta` from each group's sum of f f', and return why that failed, if it did."""
        pattern = self.system.pattern
        self.squares = squares
        self.units = units[self.rows][pattern.free_rows]
        values, impossible = self._least_squares()
        self.theta = pattern.theta(values)
        if impossible:
            return (
                f"The moments of the predictors of {listing(dict.fromkeys(impossible))} are not positive definite: "
                "they are too alike, or too unreliable for this sample size. Drop a term, or use interaction='lms'."
            )
        if (np.abs(self.gradient(self.theta[None], squares) * self.units) < 1e-8 * self.counts.sum()).all():
            return _NO_SOLUTION if singular(self.information()) else ""
        if np.isnan(_Point(self, self.theta).value):
            is_cov, same = ((flags)[pattern.free_rows] for flags in (pattern.kind == COV, pattern.i == pattern.j))
            self.theta = np.where(is_cov, same * self.units, self.theta)
        if np.isfinite((point := _Point(self, self.theta)).value):
            ascent = Ascent(point, made_definite(self.information()), self.units, None, limit)
            ascent.climb()
            if ascent.confirm() is not None:
                self.theta = ascent.point.theta
                for _ in range(2):  # the anchors need more digits than a test of convergence does
                    self.theta = self.theta + ascent.step(_Point(self, self.theta).gradient)
                return ""
        return _NO_SOLUTION


class _Point:
    def __init__(self, structure: Structure, theta: np.ndarray) -> None:
        self.structure, self.theta = structure, theta
        parts = zip(structure.densities(theta[None]), structure.squares, structure.counts)
        self.value = -sum(float(n * one.logdet[0] + (one.form[0] * squares).sum()) for one, squares, n in parts) / 2

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.structure.gradient(self.theta[None], self.structure.squares)[0]

    def information(self, metric: np.ndarray) -> np.ndarray:
        return differenced(lambda thetas: self.structure.gradient(thetas, self.structure.squares), self.theta, metric)

    def moved(self, theta: np.ndarray, frozen: bool) -> "_Point":
        return _Point(self.structure, theta)
