"""Maximize a log-likelihood whose Hessian is costly: quasi-Newton steps, then a Newton check."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from semcore.engine.inverse import rank
from semcore.engine.linalg import solve_definite
from semcore.engine.optimization.constraints import Constraints

_CLOSE = 1e-5  # g' H^-1 g: the squared distance to the maximum, in standard errors
_SHORT_STEP = 1e-3  # relative to a parameter's unit plus its size
_SINGULAR = 1e-9  # an eigenvalue on the correlation scale
_COLLINEAR = 1e-3  # likewise


class Point(Protocol):
    theta: np.ndarray
    value: float

    @property
    def gradient(self) -> np.ndarray: ...

    def information(self, metric: np.ndarray) -> np.ndarray:
        """Minus the Hessian. `metric` is a guess at it."""

    def moved(self, theta: np.ndarray, frozen: bool) -> Self:
        """The function at another point. If `frozen`, any approximation in it stays exactly as it is here."""


P = TypeVar("P", bound=Point)


def _spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scale that gives a unit diagonal, and the eigenvalues and eigenvectors on that scale."""
    size = np.abs(matrix.diagonal())
    scale = np.where(size > 0, size, 1.0) ** -0.5
    return scale, *np.linalg.eigh(matrix * np.outer(scale, scale))


def singular(matrix: np.ndarray) -> bool:
    return not np.isfinite(matrix).all() or bool((np.abs(_spectrum(matrix)[1]) < _SINGULAR).any())


def made_definite(matrix: np.ndarray) -> np.ndarray:
    scale, values, vectors = _spectrum(matrix)
    return (vectors * np.maximum(np.abs(values), _SINGULAR)) @ vectors.T / np.outer(scale, scale)


def differenced(gradients: Callable[[np.ndarray], np.ndarray], theta: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from gradients at a batch of points.

    The differences are central, along axes that `metric` makes uncorrelated, so that collinearity costs no digits.
    """
    scale, values, vectors = _spectrum(metric)
    lengths = 1e-4 / np.sqrt(np.maximum(values, 1e-6))
    steps = scale[:, None] * vectors * lengths
    back = (vectors / lengths).T / scale
    down, up = np.split(gradients(theta + np.vstack([-steps.T, steps.T])), 2)
    changes = (down - up) @ steps / 2
    return back.T @ (changes + changes.T) @ back / 2


@dataclass(eq=False)
class Ascent(Generic[P]):
    """A search in progress. `metric` is its current guess at the information, and is positive definite."""

    point: P
    metric: np.ndarray
    units: np.ndarray
    constraints: Constraints | None
    limit: int
    iterations: int = 0

    def step(self, gradient: np.ndarray) -> np.ndarray:
        if self.constraints is None:
            return solve_definite(self.metric[None], gradient[None])[0]
        return self.constraints.step(self.point.theta[None], self.units, self.metric[None], -gradient[None])[0]

    def _relative(self, step: np.ndarray) -> float:
        return float(np.abs(step / (self.units + np.abs(self.point.theta))).max())

    def _trial(self, step: np.ndarray, frozen: bool) -> P:
        theta = self.point.theta + step
        if self.constraints is not None:
            theta = self.constraints.project(theta[None], self.units)[0]
        return self.point.moved(theta, frozen)

    def climb(self, frozen: bool = False) -> None:
        """BFGS steps, until they promise next to nothing, or fail, or reach the limit."""
        while self.iterations < self.limit:
            here = self.point
            step = self.step(here.gradient)
            promise = here.gradient @ step
            if not promise > _CLOSE:
                return
            for length in min(1.0, 1 / self._relative(step)) * 0.35 ** np.arange(10):
                trial = self._trial(length * step, frozen)
                if trial.value >= here.value + 1e-4 * length * promise:
                    break
            else:
                return
            move = trial.theta - here.theta
            change = here.gradient - trial.gradient
            expected = self.metric @ move
            if move @ change > 1e-3 * (move @ expected) > 0:
                self.metric = self.metric + np.outer(change, change) / (move @ change)
                self.metric -= np.outer(expected, expected) / (move @ expected)
            self.point = trial
            self.iterations += 1

    def normals(self, equalities_only: bool = False) -> np.ndarray:
        """The gradients of the constraints that bind, in the parameters' units."""
        if self.constraints is None:
            return np.zeros((0, len(self.units)))
        distances, normals = self.constraints.linearize(self.point.theta[None], self.units)
        return normals[0, self.constraints.equality if equalities_only else self.constraints.binding(distances)[0]]

    def _inverse(self, information: np.ndarray) -> np.ndarray | None:
        """Within the moves that the binding constraints allow. None unless it is positive definite there."""
        basis = np.diag(self.units)
        if len(normals := self.normals()):
            basis = basis @ np.linalg.svd(normals)[2][rank(normals) :].T
            basis[np.abs(basis) < 1e-13 * self.units[:, None]] = 0
        scale, values, vectors = _spectrum(basis.T @ information @ basis)
        if not (values > _SINGULAR).all():
            return None
        half = basis @ (scale[:, None] * vectors / np.sqrt(values))
        return half @ half.T

    def confirm(self) -> np.ndarray | None:
        """Finish, and return the inverse of the observed information, or None if no maximum was reached.

        At a maximum the information is positive definite, and Newton's step promises next to nothing and is short.
        """
        for _ in range(6):
            information = self.point.information(self.metric)
            if not np.isfinite(information).all():
                return None
            self.metric = made_definite(information)
            before = self.iterations
            step = self.step(self.point.gradient)
            if abs(self.point.gradient @ step) < 10 * _CLOSE and self._relative(step) < 10 * _SHORT_STEP:
                last = self._trial(step, frozen=True)
                if last.value > self.point.value - _CLOSE:
                    self.point = last
                if self._relative(self.step(self.point.gradient)) < _SHORT_STEP:
                    return self._inverse(self._polished(information))
            self.climb(frozen=True)
            if self.iterations == before:
                break
        return None

    def _polished(self, information: np.ndarray) -> np.ndarray:
        """The information, taken again at the very top if the ridge is narrow, as with a covariate far from 0.

        Such a ridge curves, and a sandwich needs the information and the scores at exactly the same point of it.
        """
        if _spectrum(self.metric)[1][0] > _COLLINEAR:
            return information
        for _ in range(2):
            trial = self._trial(self.step(self.point.gradient), frozen=True)
            if not trial.value > self.point.value - _CLOSE:
                break
            again = trial.information(self.metric)
            if not np.isfinite(again).all():
                break
            self.point = trial
            self.metric = made_definite(information := again)
        return information
