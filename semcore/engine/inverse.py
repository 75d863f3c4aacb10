"""The inverse of an information matrix under constraints, and the directions in which it has none."""

from functools import cached_property

import numpy as np

from semcore import limits
from semcore.engine.optimization.constraints import Constraints
from semcore.engine.optimization.problem import Problem

SINGULAR = 1e-10  # an eigenvalue on the correlation scale that counts as zero


def binding_normals(problem: Problem, theta: np.ndarray, equalities_only: bool = False) -> np.ndarray:
    """The gradients (c, t) of the constraints that hold as equalities, in the parameters' units."""
    if problem.constraints is None:
        return np.zeros((0, len(theta)))
    distances, normals = problem.constraints.linearize(theta[None], problem.units)
    chosen = problem.constraints.equality if equalities_only else problem.constraints.binding(distances)[0]
    return np.nan_to_num(normals[0, chosen], posinf=0, neginf=0)


def rank(normals: np.ndarray) -> int:
    return int((np.linalg.svd(normals, compute_uv=False) > 1e-7).sum()) if normals.size else 0


def free_count(problem: Problem, theta: np.ndarray) -> int:
    """The distinct free parameters, less the rank of the equality constraints."""
    return len(theta) - rank(binding_normals(problem, theta, equalities_only=True))


def active_inequalities(constraints: Constraints, theta: np.ndarray, units: np.ndarray) -> list[str]:
    binding = constraints.binding(constraints.linearize(theta[None], units)[0])[0]
    return [one.text for one, on in zip(constraints.restrictions, binding) if on and not one.equality]


class Inverse:
    """Z (Z'HZ)^-1 Z', where Z spans the moves that the binding constraints allow.

    If Z'HZ is singular this is a generalized inverse, and the columns of `null` are the moves that change nothing.
    `inflation` is each parameter's variance over what it would be with all others known. If `factored`, there is
    also a `root` R with RR' the inverse: quadratic forms lose half as many digits through it.
    """

    def __init__(
        self, problem: Problem, theta: np.ndarray, blocks: np.ndarray, inequalities: bool = True, factored: bool = False
    ) -> None:
        self.null = np.zeros((len(theta), 0))
        self.indefinite = False
        normals = binding_normals(problem, theta, not inequalities)
        self._summed = problem.assembly.matrix(blocks)
        own = np.abs(self._summed.diagonal[0])
        self.scale = np.where(own * problem.units**2 > 1e-20, own, problem.units**-2.0) ** -0.5
        if not len(normals) and not factored:
            self.diagonal = self._summed.inverse_diagonal()[0]
            self.inflation = self.diagonal / self.scale**2
            if (self.inflation < 0.1 / SINGULAR).all():
                return
        limits.check_memory(5 * len(theta) ** 2, f"the inverse of a matrix over all {len(theta):,} parameters")
        scaled = problem.assembly.dense(blocks)[0] * np.outer(self.scale, self.scale)
        basis = None
        if len(normals):
            turned = normals * self.scale / problem.units
            turned /= np.maximum(np.linalg.norm(turned, axis=1, keepdims=True), 1e-300)
            basis = np.linalg.svd(turned)[2][rank(normals) :].T
            basis[np.abs(basis) < 1e-13] = 0
            scaled = basis.T @ scaled @ basis
        values, vectors = np.linalg.eigh(np.nan_to_num(scaled, posinf=0, neginf=0))
        vectors = vectors if basis is None else basis @ vectors
        kept = values > SINGULAR
        self.indefinite = bool((values < -SINGULAR).any())
        self.null = vectors[:, ~kept]
        self.root = vectors[:, kept] * self.scale[:, None] / np.sqrt(values[kept])
        self.__dict__["matrix"] = self.root @ self.root.T
        self.diagonal = self.matrix.diagonal()
        self.inflation = self.diagonal / self.scale**2

    @cached_property
    def matrix(self) -> np.ndarray:
        return self._summed.inverse()[0]

    @property
    def determined(self) -> np.ndarray:
        """Whether each parameter takes no part in a null direction."""
        return np.abs(self.null).max(axis=1, initial=0) < 1e-5

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        scaled = jacobian * self.scale
        return np.linalg.norm(scaled @ self.null, axis=1) <= 1e-5 * np.linalg.norm(scaled, axis=1)
