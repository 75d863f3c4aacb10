"""Maximize the likelihood, with finer quadrature until that changes nothing."""

from dataclasses import dataclass, replace

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.linalg import diagonal
from semcore.engine.optimization.constraints import Constraints
from semcore.errors import ModelError
from semcore.estimators.interaction.ascent import Ascent, made_definite
from semcore.estimators.interaction.lms.likelihood import SINGULAR, Group, Likelihood, LikelihoodPoint
from semcore.estimators.interaction.result import fixed_rows
from semcore.estimators.interaction.system import System
from semcore.model.functions import restrictions_of
from semcore.model.pattern import COV

_POINTS = (5, 7, 11, 17, 27, 43, 69, 111, 177)  # in each dimension: each rule is checked against the next
_MOST_NODES = 5_000
ACCURATE = 0.01  # what the next rule may change: the log-likelihood, and the estimates in standard errors
_USELESS = 0.25


@dataclass(frozen=True, eq=False)
class Search:
    """A finished search."""

    ascent: Ascent[LikelihoodPoint]
    inverse: np.ndarray | None  # of the observed information, if a maximum was reached
    error: float  # what the last refinement of the quadrature changed

    @property
    def converged(self) -> bool:
        return self.inverse is not None and self.error < _USELESS


def likelihood_of(system: System, dataset: Dataset, points: int) -> Likelihood:
    groups = [Group(system, g, np.asarray(sample.rows)) for g, sample in enumerate(dataset.samples)]
    return Likelihood(system, groups, fixed_rows(system, dataset, 0), points)


def maximize(system: System, dataset: Dataset, start: np.ndarray, limit: int) -> Search:
    """From `start`, which holds values by row, in at most `limit` iterations."""
    pattern = system.pattern
    dimensions = len(system.nonlinear)
    ladder = [points for points in _POINTS[dimensions < 3 :] if points**dimensions <= _MOST_NODES]
    restrictions = restrictions_of(system.table)
    constraints = Constraints(restrictions, pattern.t) if restrictions else None
    with np.errstate(all="ignore"):  # a trial point may overflow or be indefinite; it is then rejected
        spread = diagonal(system.linear_part(start[None])[0].all_cov[0])
        units = system.units(spread)[pattern.free_rows]
        point = _first_point(likelihood_of(system, dataset, ladder[0]), start, units, constraints)
        ascent = Ascent(point, made_definite(point.score_squares()), units, constraints, limit)
        return Search(ascent, *_refine(ascent, ladder[1:]))


def _first_point(
    likelihood: Likelihood, values: np.ndarray, units: np.ndarray, constraints: Constraints | None
) -> LikelihoodPoint:
    """At `values`, or with larger variances and smaller covariances if they are improper."""
    pattern = likelihood.system.pattern
    theta = pattern.theta(values)
    is_cov = (pattern.kind == COV)[pattern.free_rows]
    variances = is_cov & (pattern.i == pattern.j)[pattern.free_rows]
    theta = np.where(variances, np.maximum(theta, 1e-3 * units), theta)
    for _ in range(12):
        allowed = theta if constraints is None else constraints.project(theta[None], units, 40)[0]
        if np.isfinite((point := LikelihoodPoint(likelihood, allowed)).value):
            return point
        theta = np.where(variances, np.maximum(1.2 * theta, 0.1 * units), np.where(is_cov, 0.7 * theta, theta))
        theta = np.where(theta == 0, 0.01 * units, theta)  # where a curved constraint may have no gradient
    raise ModelError(
        "interaction='lms' found no starting values. Check that the constraints can all hold, and that no fixed value "
        "makes a product's component an exact function of other variables; or use interaction='corrected'."
    )


def _checked(ascent: Ascent[LikelihoodPoint], points: int) -> tuple[LikelihoodPoint, float]:
    """The same point under a finer rule, and how much that changes."""
    here = ascent.point
    finer = LikelihoodPoint(replace(here.likelihood, points=points), here.theta, here)
    shift = ascent.step(finer.gradient) - ascent.step(here.gradient)
    return finer, max(abs(finer.value - here.value), float(np.sqrt(abs(shift @ ascent.metric @ shift))))


def _refine(ascent: Ascent[LikelihoodPoint], ladder: list[int]) -> tuple[np.ndarray | None, float]:
    """Climb with finer rules until the next changes nothing. Returns `Ascent.confirm`, and the last change."""
    ascent.climb()
    for points in ladder:
        if ascent.point.inflation > SINGULAR / 10:  # it has run into the edge of the proper solutions
            return None, np.inf
        finer, error = _checked(ascent, points)
        if not error > ACCURATE or ascent.iterations >= ascent.limit or points == ladder[-1]:
            break
        ascent.point = finer
        ascent.climb()
    before = ascent.iterations
    inverse = ascent.confirm()
    # A frozen grid rewards a variance that shrinks onto a node, so any further climbing is checked again.
    return inverse, error if ascent.iterations == before else _checked(ascent, points)[1]
