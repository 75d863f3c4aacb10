"""A table and its statistics as a problem for the optimizer, with points to start from."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from semcore.data.checks import weakest_direction
from semcore.engine.discrepancy import Statistics
from semcore.engine.linalg import BATCH_ELEMENTS
from semcore.engine.optimization.constraints import Constraints
from semcore.engine.optimization.curvature import Assembly
from semcore.engine.optimization.problem import Point, Problem
from semcore.engine.starts.values import fit_intercepts, starting_values
from semcore.errors import ModelError, listing
from semcore.model.functions import restrictions_of
from semcore.model.pattern import COV, MEAN, PATH, Pattern
from semcore.model.table import ParameterTable


def fixed_values(pattern: Pattern, statistics: Statistics) -> np.ndarray:
    """The fixed rows' values (batch or 1, rows). Those of fixed predictors are the sample's."""
    if not len(pattern.exogenous):
        return pattern.stated[None]
    fixed = np.repeat(pattern.stated[None], len(statistics.cov), axis=0)
    theirs = np.isin(pattern.i, pattern.exogenous) & ~pattern.free & np.isnan(pattern.given)
    rows = theirs & (pattern.kind == COV)
    fixed[:, rows] = statistics.cov[:, pattern.group[rows], pattern.i[rows], pattern.j[rows]]
    if statistics.mean is not None:
        rows = theirs & (pattern.kind == MEAN)
        fixed[:, rows] = statistics.mean[:, pattern.group[rows], pattern.i[rows]]
    return fixed


@dataclass(eq=False)
class Setup:
    table: ParameterTable
    pattern: Pattern
    statistics: Statistics
    _point: Point | None = field(default=None, init=False, repr=False)

    @cached_property
    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        return self.guessed()

    def guessed(self, focus: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Starting values by row, and every variable's SD. See `starting_values` for `focus`."""
        with np.errstate(all="ignore"):
            return starting_values(self.pattern, self.statistics.cov[0], focus=focus)

    def point_at(self, theta: np.ndarray) -> Point:
        """The last one is kept, since the search and then the result both look at the solution."""
        if self._point is None or not (self._point.theta == theta).all():
            with np.errstate(all="ignore"):
                self._point = self.problem.at(theta[None])
        return self._point

    def fitted_cov(self, point: Point) -> np.ndarray:
        """What `statistics.cov` is compared with."""
        return point.implied.cov

    @cached_property
    def row_units(self) -> np.ndarray:
        """Each row's natural size."""
        return self.pattern.rescaling(self.guess[1])

    @cached_property
    def problem(self) -> Problem:
        pattern = self.pattern
        counts = self.statistics.counts
        units = np.exp2(np.round(np.log2(self.row_units[pattern.free_rows])))
        restrictions = restrictions_of(self.table)
        constraints = Constraints(restrictions, pattern.t) if restrictions else None
        fixed = fixed_values(pattern, self.statistics)
        weights = counts / counts.sum()
        return Problem(pattern, Assembly(pattern), self.statistics.discrepancy, weights, fixed, units, constraints)

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which free parameters are paths, variances and covariances."""
        pattern = self.pattern
        kind = pattern.kind[pattern.free_rows]
        same = (pattern.i == pattern.j)[pattern.free_rows]
        return kind == PATH, (kind == COV) & same, (kind == COV) & ~same

    def row_values(self, theta: np.ndarray, fixed: np.ndarray | None = None) -> np.ndarray:
        """Values by row for free parameters (batch, t), and for other samples' fixed values if given."""
        return self.pattern.values(theta, self.problem.fixed if fixed is None else fixed)

    def start(self, given: bool = False) -> np.ndarray:
        """The automatic start (1, t), or the one with the user's starting values in it."""
        pattern = self.pattern
        theta = self.with_intercepts(pattern.theta(self.guess[0])[None])
        if given:
            rows = np.flatnonzero(pattern.free & np.isfinite(pattern.given))[::-1]
            theta[0, pattern.index[rows]] = pattern.given[rows]
        return theta

    def with_intercepts(self, theta: np.ndarray) -> np.ndarray:
        problem = self.problem
        mean = self.statistics.mean
        if not self.pattern.meanstructure or mean is None:
            return theta
        with np.errstate(all="ignore"):
            return fit_intercepts(self.pattern, problem.assembly, theta, problem.fixed, mean, self.guess[1])

    @property
    def affordable_starts(self) -> int:
        """How many starts one batch has room for."""
        pattern = self.pattern
        return 8 * BATCH_ELEMENTS // (pattern.n_groups * max(pattern.q, pattern.p) ** 2)

    def random_starts(self, count: int, seed: int, signs: bool = True) -> np.ndarray:
        """Points scattered about the automatic start, with some paths and covariances reversed if `signs`."""
        generator = np.random.default_rng(seed)
        paths, variances, _ = self.kinds
        start = self.start()
        shape = (count, self.pattern.t)
        theta = start * generator.uniform(0.5, 1.5, shape)
        theta += ~variances * self.problem.units * generator.normal(0, np.where(paths, 0.2, 0.1), shape)
        if signs:
            theta[~variances & (generator.random(shape) < np.linspace(0, 0.5, count)[:, None])] *= -1
        return self.with_intercepts(theta) if signs else theta

    def allowed(self, theta: np.ndarray, inequalities: bool = True) -> np.ndarray:
        """Points near `theta` that meet the constraints and have a discrepancy. NaN where none was found."""
        problem = self.problem
        paths, variances, covariances = self.kinds
        if not inequalities and (constraints := problem.constraints) is not None:
            bounds = [one for one in constraints.restrictions if not one.equality]
            problem = replace(problem, constraints=constraints.without(*bounds))
        found = np.full(theta.shape, np.nan)
        with np.errstate(all="ignore"):
            for _ in range(14):
                todo = np.isnan(found).any(axis=1)
                trial = problem.feasible(theta[todo], rounds=40)
                good = np.isfinite(problem.at(trial).value)
                found[np.flatnonzero(todo)[good]] = trial[good]
                if good.all():
                    break
                grown = np.maximum(1.6 * theta, 0.1 * problem.units)
                theta = np.where(variances, grown, theta * np.where(covariances, 0.5, np.where(paths, 0.8, 1.0)))
        return found

    def impossible(self) -> ModelError:
        """Why there is no point to start from."""
        problem = self.problem
        starts = np.vstack([self.start(), self.random_starts(6, 0)])
        if problem.constraints is not None:

            def solvable(restrictions: list) -> bool:
                with np.errstate(all="ignore"):
                    projected = Constraints(restrictions, self.pattern.t).project(starts, problem.units, 40)
                return bool(np.isfinite(projected).all(axis=1).any())

            clash = problem.constraints.restrictions
            if not solvable(clash):
                for restriction in list(clash):
                    rest = [other for other in clash if other is not restriction]
                    clash = rest if rest and not solvable(rest) else clash
                named = listing(f"{one.text} ({one.place})" if one.place else one.text for one in clash)
                if len(clash) == 1:
                    return ModelError(
                        f"No values satisfy the constraint {named}. Correct or remove it.", clash[0].place
                    )
                return ModelError(f"The constraints {named} contradict each other. Remove one.", clash[-1].place)
        with np.errstate(all="ignore"):
            projected = problem.feasible(starts[:1], 40)
            covs = problem.at(np.where(np.isnan(projected), starts[:1], projected)).implied.cov[0]
        if not np.isfinite(covs).all():
            return ModelError("The fixed paths form a loop with no solution: I - B is singular. Change one of them.")
        involved = min(weakest_direction(cov, self.table.observed) for cov in covs)[1]
        return ModelError(
            f"The model cannot imply a positive definite covariance matrix for {listing(involved)}. Their fixed or "
            "constrained values rule it out: free an error variance, or correct a fixed variance or covariance."
        )
