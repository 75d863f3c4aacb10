"""The integral of exp(-(g'Ag + 2 b'g) / 2) over latent components, for each person, where g = (u, w, products).

Given the nonlinear dimensions u, g is linear in w, so w is integrated exactly. u gets a Gauss-Hermite grid that is
moved to each person's posterior mean and covariances (Naylor & Smith 1982). People are on the last axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from semcore import limits
from semcore.engine.linalg import outer, swap, triangle

MOST_DIMENSIONS = 4
_BLOCK = 40_000  # elements in one working array
_STALE = 0.3  # how far a posterior's mean and covariances may be from its grid's, in the grid's units


def nonlinear_dimensions(pairs: list[tuple[int, int]]) -> list[int]:
    """The fewest variables that leave every product linear once they are known; or all, if that takes too many."""
    candidates = sorted({part for pair in pairs for part in pair})
    for size in range(MOST_DIMENSIONS + 1):
        for chosen in combinations(candidates, size):
            if all(a in chosen or b in chosen for a, b in pairs):
                return list(chosen)
    return candidates


@lru_cache(maxsize=16)
def hermite_rule(points: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (dimensions, points^dimensions) and weights for the standard normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(product(range(points), repeat=dimensions)), dtype=int).T
    return nodes[index], (weights / weights.sum())[index].prod(axis=0)


def _quintic_rule(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that are exact for the standard normal's moments up to the fifth, with 2 d^2 + 1 nodes."""
    d = dimensions
    axes = 3**0.5 * np.eye(dimensions)
    singles = [sign * axis for axis in axes for sign in (1, -1)]
    pairs = [s * a + t * b for a, b in combinations(axes, 2) for s, t in product((1, -1), repeat=2)]
    weights = np.repeat([1 + d * (d - 7) / 18, (4 - d) / 18, 1 / 36], [1, len(singles), len(pairs)])
    return np.array([np.zeros(d), *singles, *pairs]).T, weights


def _blocks(n: int, each: int) -> list[slice]:
    size = max(8, _BLOCK // each)
    return [slice(first, first + size) for first in range(0, n, size)]


@dataclass(frozen=True, eq=False)
class Grid:
    """Person n's nodes are centre[:, n] + root[:, :, n] @ the rule's nodes. `root` is lower triangular."""

    centre: np.ndarray
    root: np.ndarray

    def adapted(self, nodes: np.ndarray, posterior: np.ndarray) -> "Grid | None":
        """The grid moved to a posterior (nodes, N), or None if it is near enough for everyone."""
        identity = np.eye(len(nodes))[..., None]
        mean = nodes @ posterior
        cov = (nodes[:, None] * nodes) @ posterior - mean[:, None] * mean
        if not ((np.abs(mean) > _STALE).any() or (np.abs(cov - identity) > _STALE).any()):
            return None
        # The identity's share keeps a grid from collapsing when one node has all the weight.
        factor = np.linalg.cholesky((0.95 * cov + 0.05 * identity).transpose(2, 0, 1))
        centre = self.centre + np.einsum("abn,bn->an", self.root, mean)
        return Grid(centre, np.einsum("abn,nbc->acn", self.root, factor))


@dataclass(frozen=True, eq=False)
class Integral:
    log: np.ndarray  # (N,), without the powers of 2 pi
    posterior: np.ndarray  # (nodes, N)
    mean: np.ndarray  # of g, (m, N)
    cov: np.ndarray  # (m, m, N)


@dataclass(frozen=True, eq=False)
class Integrand:
    """`pairs` holds each product's components as places in (observed variables, u, w)."""

    pairs: list[list[int]]
    observed: np.ndarray  # (p, N)
    n_linear: int
    curvature: np.ndarray  # A: (m, m), or (m, m, N) with missing data
    slope: np.ndarray  # b: (m, N)

    def integral(self, grid: Grid, points: int) -> Integral:
        m, n = self.slope.shape
        limits.check_memory(2 * n * points ** len(grid.centre), "LMS's quadrature", "Use interaction='corrected'.")
        blocks = [self._moments(grid, points, people) for people in _blocks(n, m * points ** len(grid.centre))]
        if len(blocks) == 1:
            return Integral(*blocks[0])
        return Integral(*(np.concatenate(parts, axis=-1) for parts in zip(*blocks)))

    def _terms(self, u: np.ndarray, people: slice) -> tuple[np.ndarray, np.ndarray]:
        """g at w = 0 (m, nodes, N), and its derivative for each element of w."""
        k = len(u)
        known = [*self.observed[:, people], *u]
        g = np.zeros((len(self.slope), *u.shape[1:]))
        g[:k] = u
        directions = np.zeros((self.n_linear, *g.shape))
        for j in range(self.n_linear):
            directions[j, k + j] = 1
        for place, (a, b) in enumerate(map(sorted, self.pairs), k + self.n_linear):
            if b < len(known):
                g[place] = known[a] * known[b]
            else:
                directions[b - len(known), place] = known[a]
        return g, directions

    def _posterior(self, grid: Grid, points: int, people: slice) -> tuple[np.ndarray, ...]:
        """The log integral, each node's posterior weight, and there the mean of g and a root of its covariances."""

        def bent(vectors: np.ndarray) -> np.ndarray:
            if self.curvature.ndim == 2:
                return (self.curvature @ vectors.reshape(len(vectors), -1)).reshape(vectors.shape)
            return np.einsum("abn,bqn->aqn", self.curvature[..., people], vectors)

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.einsum("aqn,aqn->qn", a, b)

        nodes, weights = hermite_rule(points, len(grid.centre))
        log_weights = np.log(weights) + (nodes**2).sum(axis=0) / 2
        root = grid.root[..., people]
        slope = self.slope[:, None, people]
        g, directions = self._terms(grid.centre[:, None, people] + nodes.T @ root, people)
        deviance = np.zeros(g.shape[1:])
        for j, direction in enumerate(directions):  # Gram-Schmidt in the metric A, moving g to the mode of w
            turned = bent(direction)
            precision = dot(direction, turned)
            g -= direction * ((dot(turned, g) + dot(direction, slope)) / precision)
            for later in directions[j + 1 :]:
                later -= direction * (dot(turned, later) / precision)
            direction /= np.sqrt(precision)
            deviance += np.log(precision)
        log = log_weights[:, None] - (deviance + dot(g, bent(g) + 2 * slope)) / 2
        top = log.max(axis=0)
        posterior = np.exp(log - top)
        mass = posterior.sum(axis=0)
        log_volume = np.log(np.einsum("aan->an", root)).sum(axis=0)
        return top + np.log(mass) + log_volume, posterior / mass, g, directions

    def _moments(self, grid: Grid, points: int, people: slice) -> tuple[np.ndarray, ...]:
        log, posterior, g, directions = self._posterior(grid, points, people)
        mean = np.einsum("aqn,qn->an", g, posterior)
        g -= mean[:, None]
        cov = np.sum([np.einsum("aqn,bqn->abn", spread * posterior, spread) for spread in (g, *directions)], axis=0)
        return log, posterior, mean, cov

    def quadratic_covariances(self, grid: Grid, points: int) -> Iterator[tuple[slice, np.ndarray]]:
        """By block of people: the posterior covariances of d = g - E g and the lower triangle of d d'."""
        m, n = self.slope.shape
        nodes, weights = _quintic_rule(self.n_linear)
        i, j = triangle(m)
        for people in _blocks(n, m * len(weights) * points ** len(grid.centre)):
            _, posterior, g, directions = self._posterior(grid, points, people)
            g -= np.einsum("aqn,qn->an", g, posterior)[:, None]
            d = (g + np.tensordot(nodes.T, directions, 1)).transpose(3, 1, 0, 2).reshape(g.shape[-1], m, -1)
            terms = np.concatenate([d, d[:, i] * d[:, j]], axis=1)
            weighted = terms * (posterior.T[:, None] * weights[:, None]).reshape(len(d), 1, -1)
            mean = weighted.sum(axis=-1)
            yield people, weighted @ swap(terms) - outer(mean, mean)
