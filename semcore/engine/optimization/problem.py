"""A model and a batch of samples as a function of the free parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semcore.engine.discrepancy import Discrepancy
from semcore.engine.optimization.constraints import Constraints
from semcore.engine.optimization.curvature import Assembly
from semcore.model.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize the sum over groups of `weights` times the discrepancy.

    `units` is each parameter's natural size. Tests, damping and differences are taken in these units, and Newton
    steps do not depend on scale, so neither does the fit.
    """

    pattern: Pattern
    assembly: Assembly
    discrepancy: Discrepancy
    weights: np.ndarray  # (groups,)
    fixed: np.ndarray  # (batch or 1, rows): the fixed rows' values
    units: np.ndarray  # (t,)
    constraints: Constraints | None = None

    def at(self, theta: np.ndarray) -> "Point":
        return Point(self, theta)

    def take(self, members: np.ndarray) -> "Problem":
        fixed = self.fixed[members] if len(self.fixed) > 1 else self.fixed
        return replace(self, discrepancy=self.discrepancy.take(members), fixed=fixed)

    def feasible(self, theta: np.ndarray, rounds: int = 12) -> np.ndarray:
        return theta if self.constraints is None else self.constraints.project(theta, self.units, rounds)


class Point:
    """The problem at a batch of parameter vectors. Second derivatives come as blocks, for `Assembly` to sum."""

    def __init__(self, problem: Problem, theta: np.ndarray) -> None:
        self.problem = problem
        self.theta = theta
        pattern = problem.pattern
        self.implied = problem.discrepancy.implied(pattern, pattern.cells(pattern.values(theta, problem.fixed)))
        self.evaluation = problem.discrepancy.at(self.implied)
        self.value = self.evaluation.value @ problem.weights

    @cached_property
    def slot_gradient(self) -> np.ndarray:
        return self.evaluation.gradient() * self.problem.weights[:, None]

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.problem.assembly.vector(self.slot_gradient)

    def _weighted(self, blocks: np.ndarray) -> np.ndarray:
        blocks *= self.problem.weights[:, None, None]
        return blocks

    def metric(self) -> np.ndarray:
        return self._weighted(self.evaluation.metric())

    def information(self) -> np.ndarray:
        return self._weighted(self.evaluation.information())

    def hessian(self) -> np.ndarray:
        blocks = self.evaluation.hessian()
        return self._weighted(self._differenced() if blocks is None else blocks)

    def _differenced(self) -> np.ndarray:
        """Forward differences of the analytic gradient, one slot at a time in all groups at once."""
        problem = self.problem
        pattern = self.problem.pattern
        sizes = 1e-7 * np.append(problem.units, 1.0)[pattern.slot_index]
        values = pattern.values(self.theta, problem.fixed)
        here = self.evaluation.gradient()
        blocks = np.zeros((*here.shape, pattern.q))
        for s in range(pattern.q):
            nudged = values + (pattern.slot == s) * sizes[pattern.group, s]
            there = problem.discrepancy.at(problem.discrepancy.implied(pattern, pattern.cells(nudged))).gradient()
            blocks[..., s] = (there - here) / sizes[:, s, None]
        return (blocks + blocks.swapaxes(-1, -2)) / 2
