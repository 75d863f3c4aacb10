"""Fisher scoring, then Newton's method, with step control, for a batch of problems at once.

A member has converged when an undamped step promises a negligible decrease *and* is short. The first alone would
pass a fit that is sliding towards infinity.
"""

from dataclasses import dataclass

import numpy as np

from semcore.engine.linalg import diagonal
from semcore.engine.optimization.curvature import Dense, intercept_step
from semcore.engine.optimization.problem import Point, Problem
from semcore.model.pattern import MEAN

_NEWTON_DECREASE = 1e-9  # the last step is still taken, which squares the error
_SCORING_DECREASE = 1e-13
_SHORT_STEP = 1e-3  # relative to a parameter's unit plus its size
_LONG_STEP = 2.0
_FAR = 30  # units from 0
_RIDGE = 1e-11  # relative to the diagonal: the least damping, which keeps an unidentified model solvable
_NEAR = 0.05  # the promised decrease below which the exact Hessian pays
# What is tried in turn until the matrix is positive definite: the Hessian's share in it, and an extra ridge.
_MIXED = [(0.9, 0.0), (0.5, 0.0)]
_SCORING = [(0.0, 0.0), (0.0, 1e-9), (0.0, 1e-5)]


@dataclass(eq=False)
class Solution:
    theta: np.ndarray  # (batch, t)
    value: np.ndarray  # NaN where the start was not allowed
    converged: np.ndarray
    minimum: np.ndarray  # the exact Hessian was positive definite at the end, so this is no saddle
    iterations: np.ndarray
    step: np.ndarray  # the last one, relative to each parameter's unit plus its size


def minimize(problem: Problem, start: np.ndarray, max_iterations: int = 200, near: bool = False) -> Solution:
    """Minimize from feasible starts (batch, t). `near` says that they are close to the solutions."""
    with np.errstate(all="ignore"):  # a trial point may overflow or be indefinite; it is then rejected
        return _minimize(problem, start, max_iterations, near)


def _minimize(problem: Problem, start: np.ndarray, max_iterations: int, newton: bool) -> Solution:
    size = len(start)
    point = problem.at(start)
    flags = np.zeros((2, size), bool)
    found = Solution(start.copy(), point.value.copy(), flags[0], flags[1], np.zeros(size, int), np.zeros(start.shape))
    members = np.arange(size)
    going = np.isfinite(point.value)
    ridge = np.full(size, _RIDGE)
    if not problem.pattern.t:
        found.converged = found.minimum = going
        return found
    curved = problem.pattern.kind[problem.pattern.free_rows] != MEAN
    exact = problem.discrepancy.exact_hessian
    current = True  # whether `point` is at every member's present values
    for iteration in range(1, max_iterations + 1):
        if not going.all():
            members = members[going]
            ridge = ridge[going]
            problem = problem.take(np.flatnonzero(going))
            current = False
            if not len(members):
                break
        if not current:
            point = problem.at(found.theta[members])
        step, is_newton = _direction(point, ridge, newton and (exact or iteration > 25))
        decrease = -(point.gradient * step).sum(axis=1)
        relative = step / (problem.units + np.abs(point.theta))
        settled = np.abs(decrease) < np.where(is_newton, _NEWTON_DECREASE, _SCORING_DECREASE)
        done = settled & (ridge <= _RIDGE) & (np.abs(relative).max(axis=1) < _SHORT_STEP)
        done &= newton or not exact  # the Hessian gets one look, to rule out a saddle
        length = np.minimum(1, _LONG_STEP / np.abs(relative * curved).max(axis=1))

        point, length, current = _line_search(point, step, length, decrease, done, found, members)
        found.converged[members] = done
        found.minimum[members] = done & is_newton
        found.iterations[members] = iteration
        found.step[members] = relative
        if done.all():
            break
        ridge = _next_ridge(ridge, length, settled)
        going = ~done & (ridge < 1e6)
        if not newton:
            close = decrease < _NEAR * (1 + found.value[members])
            newton = iteration >= 10 or 2 * close.sum() > len(close)
    return found


def _next_ridge(ridge: np.ndarray, length: np.ndarray, settled: np.ndarray) -> np.ndarray:
    """More damping after a step that had to be cut short, and less after a whole one."""
    if length.min() == 1 and ridge.max() == _RIDGE:
        return ridge
    ridge = np.where(length < 0.2, np.maximum(ridge * 30, 1e-5), ridge / np.where(length < 1, 1, 30))
    ridge[settled & (length > 0) | (ridge < 1e-8)] = _RIDGE
    return ridge


def _direction(point: Point, ridge: np.ndarray, newton: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each member's step, and whether it is Newton's. An indefinite Hessian is mixed with the information."""
    step = np.full(point.theta.shape, np.nan)
    is_newton = np.zeros(len(ridge), bool)
    todo = ~is_newton
    if newton:
        hessian = point.hessian()
        step = _solve(point, hessian, slice(None), ridge, bend=True)
        todo = np.isnan(step).any(axis=1)
        is_newton = ~todo
        if not todo.any():
            return step, is_newton
    if todo.all():
        metric = point.metric()
    else:
        metric = np.empty(hessian.shape)
        metric[todo] = point.problem.take(np.flatnonzero(todo)).at(point.theta[todo]).metric()
    attempts = _MIXED + _SCORING if newton else _SCORING
    for share, extra in attempts:
        blocks = share * hessian[todo] + (1 - share) * metric[todo] if share else metric[todo]
        step[todo] = _solve(point, blocks, todo, ridge[todo] + extra, bend=False)
        todo = np.isnan(step).any(axis=1)
        if not todo.any():
            break
    return step, is_newton


def _solve(point: Point, blocks: np.ndarray, which: np.ndarray | slice, ridge: np.ndarray, bend: bool) -> np.ndarray:
    problem = point.problem
    gradient = point.gradient[which]
    theta = point.theta[which]
    constraints, units = problem.constraints, problem.units
    matrix = problem.assembly.matrix(blocks) if constraints is None else Dense(problem.assembly.dense(blocks))
    size = np.abs(matrix.diagonal) * units**2
    damping = ridge[:, None] * np.where(size > 1e-20, size, 1.0) / units**2
    if constraints is None:
        return matrix.solve(-gradient, damping)
    assert isinstance(matrix, Dense)
    damped = matrix.matrix + (constraints.bend(theta, units, gradient) if bend else 0.0)
    diagonal(damped)[...] += damping
    return constraints.step(theta, units, damped, gradient)


def _line_search(
    point: Point,
    step: np.ndarray,
    length: np.ndarray,
    decrease: np.ndarray,
    done: np.ndarray,
    found: Solution,
    members: np.ndarray,
) -> tuple[Point, np.ndarray, bool]:
    """Shorten each step until it decreases the value enough (Armijo), and store the new points in `found`.

    Returns the last trial, the lengths taken (0 for none), and whether that trial holds every member's new point.
    """
    problem = point.problem
    todo = np.arange(len(step))
    noise = np.where(done, 1e-10, 1e-13) * (1 + np.abs(point.value))
    for _ in range(12):
        whole = len(todo) == len(step)
        part = problem if whole else problem.take(todo)
        trying = slice(None) if whole else todo
        trial = part.at(part.feasible(point.theta[trying] + length[trying, None] * step[trying]))
        enough = (point.value - 1e-4 * length * decrease + noise)[trying]
        if not (trial.value <= enough).all():
            trial = _with_best_intercepts(trial)
        good = trial.value <= enough
        moved = members[todo[good]]
        found.theta[moved] = trial.theta[good]
        found.value[moved] = trial.value[good]
        if good.all():
            return trial, length, whole
        todo = todo[~good]
        length[todo] *= 0.4
    length[todo] = 0
    return trial, length, False


def _with_best_intercepts(trial: Point) -> Point:
    """Where a variable's mean is far from 0, intercepts must follow the paths along a curve, which a step leaves."""
    problem = trial.problem
    pattern = problem.pattern
    intercepts = pattern.kind[pattern.free_rows] == MEAN
    if not (np.abs(trial.theta / problem.units)[:, intercepts] > _FAR).any():
        return trial
    step = intercept_step(pattern, problem.assembly, trial.metric(), -trial.gradient)
    return problem.at(problem.feasible(trial.theta + step))
