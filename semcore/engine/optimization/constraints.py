"""Equalities and inequalities. Every iterate satisfies them, so steps are judged by the discrepancy alone.

A step solves the quadratic model under the linearized constraints, and is then projected back onto them. Rows are
normalized in the parameters' units, and a small ridge makes redundant ones harmless.
"""

import copy
from collections.abc import Sequence

import numpy as np

from semcore import limits
from semcore.engine.linalg import diagonal, solve_definite, swap, times
from semcore.model.functions import Restriction

FEASIBLE = 1e-10  # the distance from a constraint, in the parameters' units, that counts as none


class Constraints:
    def __init__(self, restrictions: Sequence[Restriction], t: int) -> None:
        self.restrictions = list(restrictions)
        self.equality = np.array([restriction.equality for restriction in restrictions], dtype=bool)
        functions = [restriction.function for restriction in restrictions]
        origin = np.zeros((1, t))
        self._curved = {k: function for k, function in enumerate(functions) if not function.linear}
        self._offsets = np.zeros(len(functions))
        self._slopes = np.zeros((len(functions), t))
        for k, function in enumerate(functions):
            if k not in self._curved:
                self._offsets[k] = function.value(origin)[0]
                self._slopes[k] = function.gradient(origin)[0]

    def without(self, *dropped: Restriction) -> "Constraints":
        """The other constraints, at no cost in differentiation."""
        other = copy.copy(self)
        kept = [k for k, one in enumerate(self.restrictions) if one not in dropped]
        other.restrictions = [self.restrictions[k] for k in kept]
        other.equality = self.equality[kept]
        other._offsets = self._offsets[kept]
        other._slopes = self._slopes[kept]
        other._curved = {new: self._curved[old] for new, old in enumerate(kept) if old in self._curved}
        return other

    def linearize(self, theta: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The signed distances (batch, c) from the constraints, and their unit normals (batch, c, t), in units."""
        values = theta @ self._slopes.T + self._offsets
        slopes = np.repeat(self._slopes[None], len(theta), axis=0)
        for k, function in self._curved.items():
            values[:, k] = function.value(theta)
            slopes[:, k] = function.gradient(theta)
        slopes *= units
        lengths = np.sqrt((slopes**2).sum(axis=-1))
        lengths[lengths == 0] = 1
        return values / lengths, slopes / lengths[..., None]

    def violated(self, distances: np.ndarray, slack: float | np.ndarray = FEASIBLE) -> np.ndarray:
        return ~(np.where(self.equality, np.abs(distances), -distances) <= slack)

    def binding(self, distances: np.ndarray) -> np.ndarray:
        return self.equality | (distances < 1e3 * FEASIBLE)

    def project(self, theta: np.ndarray, units: np.ndarray, rounds: int = 12) -> np.ndarray:
        """Nearby points that satisfy the constraints, by Newton's method. NaN where none was found."""
        theta, outside = theta.copy(), np.ones(len(theta), bool)
        for attempt in range(rounds + 1):
            distances, normals = self.linearize(theta, units)
            slack = FEASIBLE * (1 + times(np.abs(normals), np.abs(theta / units)) / 100)
            # A point that has just come within reach gets one more round, so that what is left is only rounding.
            moving = outside & self.violated(distances, slack * 1e-4).any(axis=1)
            outside[:] = self.violated(distances, slack).any(axis=1)
            moving &= np.isfinite(distances).all(axis=1) & np.isfinite(normals).all(axis=(1, 2))
            if attempt == rounds or not moving.any():
                break
            normals = normals[moving]
            multipliers = self._multipliers(normals @ swap(normals), distances[moving])
            theta[moving] += times(swap(normals), multipliers) * units
        theta[np.abs(theta) < FEASIBLE * units] = 0  # so that a variance bounded at zero is not just below it
        theta[outside] = np.nan
        return theta

    def step(self, theta: np.ndarray, units: np.ndarray, matrix: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The minimizer of g'd + d'Hd / 2 under the linearized constraints. NaN where H is not convex along them.

        H need only be positive definite along the binding constraints, so a multiple of their normals' squares is
        added to it. That changes no step that stays on them.
        """
        limits.check_memory(4 * matrix.size, f"constraints on a model of {len(units):,} parameters")
        distances, normals = self.linearize(theta, units)
        scaled = matrix * np.outer(units, units)
        held = normals * self.binding(distances)[..., None]
        stiffness = swap(held) @ held * np.abs(diagonal(scaled)).max(axis=-1)[:, None, None]
        sides = np.concatenate([swap(normals), -(gradient * units)[..., None]], axis=-1)
        solved = solve_definite(scaled + stiffness, sides)
        if (soft := np.isnan(solved).any(axis=(1, 2))).any():
            solved[soft] = solve_definite(scaled[soft] + 100 * stiffness[soft], sides[soft])
        step = np.full(theta.shape, np.nan)
        good = np.isfinite(solved).all(axis=(1, 2))
        moved = normals[good] @ solved[good]
        room = np.where(self.equality, 0, np.maximum(distances[good], 0))
        multipliers = self._multipliers(moved[..., :-1], room + moved[..., -1])
        step[good] = solved[good, :, -1] + times(solved[good, :, :-1], multipliers)
        return step * units

    def bend(self, theta: np.ndarray, units: np.ndarray, gradient: np.ndarray) -> np.ndarray | float:
        """What curved constraints add to the Hessian of the Lagrangian, with least-squares multipliers."""
        if not self._curved:
            return 0.0
        distances, normals = self.linearize(theta, units)
        normals = normals * self.binding(distances)[..., None]
        gram = normals @ swap(normals) + 1e-10 * np.eye(len(self.equality))
        multipliers = solve_definite(gram, times(normals, gradient * units))
        found = np.zeros((*theta.shape, theta.shape[1]))
        for k, function in self._curved.items():
            used = np.unique(list(function.free.values()))
            nudged = np.repeat(theta[:, None], len(used) + 1, axis=1)
            nudged[:, np.arange(len(used)), used] += 1e-7 * units[used]
            slopes = function.gradient(nudged.reshape(-1, theta.shape[1])).reshape(nudged.shape)[..., used]
            second = (slopes[:, :-1] - slopes[:, -1:]) / (1e-7 * units[used, None])
            length = np.maximum(np.linalg.norm(slopes[:, -1] * units[used], axis=-1), 1e-300)
            found[:, used[:, None], used] -= (second + swap(second)) / 2 * (multipliers[:, k] / length)[:, None, None]
        return found

    def _multipliers(self, gram: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Find m with slack + gram m = 0 for equalities, and for inequalities >= 0 and complementary to m >= 0.

        All wrong constraints change sides at once; later only the first does, which cannot cycle (Murty 1974).
        """
        active = self.equality | (slack < 0)
        ridge = 1e-12 * diagonal(gram) + (diagonal(gram) == 0)
        for attempt in range(8 + 4 * len(self.equality)):
            system = gram * (active[:, :, None] & active[:, None, :])
            diagonal(system)[...] += np.where(active, ridge, 1)
            multipliers = -solve_definite(system, slack * active)
            wrong = ~self.equality & np.where(active, multipliers < 0, slack + times(gram, multipliers) < -1e-13)
            if not wrong.any():
                break
            if attempt >= 8:
                wrong &= wrong.cumsum(axis=1) == 1
            active = active ^ wrong
        # The ridge leaves a residual, which would pass for a decrease still to be had.
        return multipliers - solve_definite(system, (slack + times(gram, multipliers)) * (multipliers != 0))
