"""Newton's method for the marginal likelihood, on ever finer rules, and why it may fail."""

from dataclasses import dataclass

import numpy as np

from semcore.data.checks import weakest_direction
from semcore.data.dataset import Dataset
from semcore.engine import search
from semcore.engine.inverse import Inverse
from semcore.engine.optimization.optimizer import minimize
from semcore.engine.optimization.problem import Point
from semcore.errors import listing
from semcore.estimators.marginal.cubature import LADDERS
from semcore.estimators.marginal.setup import MarginalSetup

_STEPS_ON_A_RULE = 40


_NEAR = 0.02  # the relative step after which the Hessian is kept for a few more


_SETTLED = 0.01  # the most that a finer rule may move an estimate, in standard errors


_SETTLED_LOGL = 0.05


_SHARP = (3.0, 4.0, 5.0, 6.0, 9.0)  # discriminations that each call for a finer rule from the start


_STEP_FUNCTION = 20.0  # a discrimination (a standardized loading of 0.9988) that is on its way to infinity


_COLLAPSED = 1e-3  # the traits' least variance in any direction, as a share, that is on its way to zero


@dataclass(frozen=True, eq=False)
class Climb:
    theta: np.ndarray
    level: int  # of the quadrature rule
    converged: bool
    iterations: int
    step: np.ndarray
    logl: float = np.nan  # by the next finer rule
    movement: float = 0.0  # that rule's effect on the estimates, in standard errors


def climb(setup: MarginalSetup, theta: np.ndarray, level: int, limit: int) -> Climb:
    """Newton steps, each on nodes adapted afresh, and on ever finer rules until the next would change nothing."""
    last = len(LADDERS[len(setup.form.basis)]) - 2
    steps = 0
    step = np.zeros(len(theta))
    size = sum(group.counts.sum() for group in setup.groups)
    kept: list[np.ndarray] = []
    strikes = 0
    for iteration in range(1, limit + 1):
        sharpest = np.max(np.asarray(setup.discriminations(theta)))
        level = min(max(level, int(np.searchsorted(_SHARP, sharpest))), last)
        solution = minimize(setup.problem(theta, level, kept), theta[None], 1, near=True)
        stuck = np.array_equal(solution.theta[0], theta)
        if np.abs(solution.step).max(initial=0) > _NEAR or steps % 4 == 3:
            kept.clear()
        theta = solution.theta[0]
        step = solution.step[0]
        steps = steps + 1
        converged = bool(solution.converged[0])
        strikes = strikes + 1 if _boundary(setup, theta) and not converged else 0
        if strikes == 2:  # one step may only have overshot
            break
        if converged:
            finer = setup.problem(theta, level + 1).at(theta[None])
            logl = -size / 2 * finer.value[0]
            movement = _movement(finer, size)
            if level == last or movement < _SETTLED and abs(logl + size / 2 * solution.value[0]) < _SETTLED_LOGL:
                return Climb(theta, level, True, iteration, step, float(logl), movement)
        if converged or stuck or steps == _STEPS_ON_A_RULE:
            if level == last:
                break
            level = level + 1
            steps = 0
    return Climb(theta, level, False, iteration, step)


def _movement(point: Point, size: float) -> float:
    """The largest part of a scoring step from a point, in standard errors."""
    if not point.theta.size:
        return 0.0
    inverse = Inverse(point.problem, point.theta[0], point.information())
    errors = np.sqrt(np.maximum(2 * inverse.diagonal / size, 1e-20))
    return float(np.abs(inverse.matrix @ point.gradient[0] / errors).max())


def _boundary(setup: MarginalSetup, theta: np.ndarray, dataset: Dataset | None = None) -> str:
    """What is about to leave the model without a likelihood, if anything is. With `dataset`, for a failed fit."""
    names = setup.table.variables
    basis = setup.form.basis
    cov = setup.implied(theta).all_cov[0]
    for g, sizes in enumerate(np.asarray(setup.discriminations(theta))):
        where = "" if dataset is None else dataset.where(g)
        if sizes.max() > _STEP_FUNCTION / (1 if dataset is None else 2):
            sharp = listing(names[j] for j in setup.items.ordinal[sizes > _STEP_FUNCTION / 2])
            return (
                f"The standardized loading of {sharp}{where} is heading for 1, and the discrimination for infinity. "
                "Remove an item that others all but determine, or hold its loading equal to another's."
            )
        smallest, involved = weakest_direction(cov[g][np.ix_(basis, basis)], [names[k] for k in basis])
        if smallest < _COLLAPSED:
            return f"{listing(involved)}{where} are heading for a perfect correlation. Merge them into one trait."
    return ""


def unconverged_note(setup: MarginalSetup, dataset: Dataset, found: Climb) -> str:
    attempt = search.Attempt(found.theta, np.nan, False, False, True, found.iterations, np.abs(found.step))
    reason = _boundary(setup, found.theta, dataset) or (
        f"Still drifting: {listing(search.drifting(setup.rough, attempt))}. Check these parameters: a trait may have "
        "too few good items, or max_iterations may be too low."
    )
    return f"The fit did NOT converge, so these values are not estimates. {reason}"
