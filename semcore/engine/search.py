"""Find the minimum of one problem: one start when all is well, and others when it is not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from semcore.engine.admissibility import proper
from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal
from semcore.engine.optimization.optimizer import minimize
from semcore.engine.setup import Setup
from semcore.engine.starts.instruments import instrumental_start
from semcore.engine.starts.other_signs import sign_starts
from semcore.model.derived import marker_rows, without_markers
from semcore.model.pattern import COV, PATH, THRESHOLD, Pattern

_FIRST_TRY = 60  # iterations, after which a start is more likely bad than slow
_RUNAWAY = 300  # an error variance this many times its variable's variance is on its way to infinity
_RANDOM_STARTS = 10


@dataclass(frozen=True, eq=False)
class Attempt:
    theta: np.ndarray
    value: float
    converged: bool
    minimum: bool  # confirmed by the Hessian
    proper: bool
    iterations: int
    movement: np.ndarray  # of each parameter in the last step

    def beats(self, other: "Attempt | None") -> bool:
        if other is None or self.converged != other.converged:
            return other is None or self.converged
        margin = 1e-8 * (1 + abs(other.value))
        return self.value < other.value + (margin if self.proper > other.proper else -margin)


def attempts(setup: Setup, starts: np.ndarray, limit: int, near: bool = False) -> list[Attempt]:
    """Minimize from each start that can be made an allowed point."""
    if not len(starts):
        return []
    problem, pattern = setup.problem, setup.pattern
    solution = minimize(problem, starts, limit, near) if problem.constraints is None else None
    if solution is None or not np.isfinite(solution.value).all():
        starts = setup.allowed(starts)
        starts = starts[np.isfinite(starts).all(axis=1)]
        if not len(starts):
            return []
        solution = minimize(problem, starts, limit, near)
    values = setup.row_values(solution.theta)
    possible = proper(pattern, values)
    converged = solution.converged
    if not possible.all():
        converged = converged & ~runaway(pattern, values)
    columns = solution.value.tolist(), converged.tolist(), solution.minimum.tolist(), possible.tolist()
    found = map(Attempt, solution.theta, *columns, solution.iterations.tolist(), np.abs(solution.step))
    return [attempt for attempt in found if np.isfinite(attempt.value)]


def runaway(pattern: Pattern, values: np.ndarray) -> np.ndarray:
    """Whether an error variance is so negative that the fit has only flattened out on its way to infinity."""
    implied = Implied(pattern, pattern.cells(values))
    errors, totals = (np.abs(diagonal(cov))[..., : pattern.p] for cov in (implied.error_cov, implied.all_cov))
    return ((errors > _RUNAWAY * totals) & (diagonal(implied.error_cov)[..., : pattern.p] < 0)).any(axis=(1, 2))


def first_attempts(setup: Setup, limit: int) -> list[Attempt]:
    """From the user's starting values, if there are any; from the automatic ones; and in a loop from TSLS."""
    pattern = setup.pattern
    first_try = min(limit, _FIRST_TRY)
    found = (
        attempts(setup, setup.start(given=True), first_try) if np.isfinite(pattern.given[pattern.free]).any() else []
    )
    if automatic := attempts(setup, np.vstack([setup.start(), sign_starts(setup)]), first_try):
        found.append(best_of(automatic))  # that another sign is worse is no news
    if pattern.has_loop and THRESHOLD not in pattern.kind:
        found += attempts(setup, instrumental_start(setup), first_try)
    found = found or attempts(setup, setup.random_starts(4, 0), limit)
    if not found:
        raise setup.impossible()
    return found


def best_of(found: list[Attempt]) -> Attempt:
    best = found[0]
    for attempt in found[1:]:
        best = attempt if attempt.beats(best) else best
    return best


def further_attempts(setup: Setup, found: list[Attempt], limit: int) -> Iterator[list[Attempt]]:
    """Other starts, most promising first: the model without markers, the first attempt's end, and random points."""
    best = best_of(found)
    yield attempts(setup, _from_released_markers(setup, min(limit, _FIRST_TRY)), limit)
    if not best.converged:
        yield attempts(setup, _reflected(setup, best.theta), limit)
    if not best.converged and limit > _FIRST_TRY:
        more = attempts(setup, best.theta[None], limit - _FIRST_TRY)
        yield [replace(attempt, iterations=attempt.iterations + best.iterations) for attempt in more]
    count = int(np.clip(setup.affordable_starts, 1, _RANDOM_STARTS))
    yield attempts(setup, setup.random_starts(count, 1), min(limit, 150))


def _reflected(setup: Setup, theta: np.ndarray) -> np.ndarray:
    """Starts on the far side of infinity, where the minimum of a drifting fit often is.

    Either paths have run away, and come back with the other sign, or variances have, and paths are passing zero.
    """
    paths, variances, covariances = setup.kinds
    size = np.abs(theta) / setup.problem.units
    large, small = size > 30, size < 0.03
    flips = np.array([large & (paths | covariances), large & (variances | covariances) | small & paths])
    return np.where(flips, -theta, theta)[flips.any(axis=1)]


def _from_released_markers(setup: Setup, limit: int) -> np.ndarray:
    """A start from the fit with no markers, put back on the markers' scale.

    A marker's true loading cannot change sign without every other loading passing through infinity. Without markers
    there is no such barrier, and the optimizer's ridge copes with the scales being free.
    """
    table, pattern = setup.table, setup.pattern
    markers = marker_rows(table)
    if not markers:
        return np.empty((0, pattern.t))
    released = without_markers(table, markers)
    loose = replace(setup, table=released, pattern=Pattern(released))
    starts = loose.allowed(np.vstack([loose.start(), loose.random_starts(2, 2)]))
    starts = starts[np.isfinite(starts).all(axis=1)]
    if not len(starts):
        return np.empty((0, pattern.t))
    values = loose.pattern.values(minimize(loose.problem, starts, limit).theta, loose.problem.fixed)
    factors = np.ones((len(values), table.n_groups, pattern.n))
    with np.errstate(all="ignore"):
        for _ in range(3):  # a higher-order marker is itself a latent variable, which is rescaled first
            for name, rows in markers.items():
                at = pattern.group[rows], pattern.i[rows]
                factors[:, at[0], table.position[name]] = values[:, rows] * factors[:, *at] / pattern.given[rows]
        theta = np.array([pattern.theta(row) for row in values * pattern.rescaling(factors)])
    return theta[np.isfinite(theta).all(axis=1)]


def drifting(setup: Setup, attempt: Attempt) -> list[str]:
    """The parameters that were moving most, or had grown most, when an attempt ended."""
    pattern = setup.pattern
    size = np.abs(attempt.theta) / setup.problem.units * np.isin(pattern.kind[pattern.free_rows], (PATH, COV))
    speed = np.nan_to_num(attempt.movement)
    score = size if size.max() > 20 else speed
    chosen = [k for k in np.argsort(-score)[:5] if score[k] >= 0.1 * score.max()]
    return [f"{setup.table.describe(pattern.free_rows[k])} ({attempt.theta[k]:.3g})" for k in chosen]
