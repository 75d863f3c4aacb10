"""Implied moments in path form, and their derivatives.

With paths A, error covariances P and intercepts a, all variables have total effects T = (I - A)^-1, covariances
C = T P T' and means m = T a. Let K be the observed rows of [T, C]. Every slot then has

    dSigma = c (u v' + v u')        dmu = w u

where u and v are columns of K: for a path from j to i, u = T_i, v = C_j and w = m_j; for an error covariance,
u = T_i, v = T_j and w = 0; for an intercept, u = T_i, c = 0 and w = 1. So gradients, information and Hessians are
elementwise products of entries of K'WK, with no Kronecker product and no Jacobian.

Arrays lead with (batch, groups). Results are by slot.
"""

from functools import cached_property

import numpy as np

from semcore import limits
from semcore.engine.linalg import inverse, outer, swap, times, triangle
from semcore.model.pattern import Pattern


class Implied:
    def __init__(self, pattern: Pattern, cells: np.ndarray) -> None:
        self.pattern, self.cells = pattern, cells
        lead = cells.shape[:2]
        n = pattern.n
        p = pattern.p
        sources = pattern.sources
        ends = pattern.ends
        self.paths = cells[..., : ends[0]].reshape(*lead, n, len(sources))
        self.error_cov = cells[..., ends[0] : ends[1]].reshape(*lead, n, n)
        self.intercepts = cells[..., ends[1] : ends[2]]
        effects = self.paths  # only the sources' columns of T differ from the identity's
        if pattern.chained:
            effects = effects @ inverse(np.eye(len(sources)) - effects.take(sources, -2))
        self.total = np.zeros((*lead, n, n))
        self.total[..., sources] = effects
        self.total.reshape(*lead, n * n)[..., :: n + 1] += 1
        half = self.error_cov + effects @ self.error_cov.take(sources, -2)
        self.all_cov = half + half.take(sources, -1) @ swap(effects)
        self.all_mean = times(self.total, self.intercepts) if pattern.meanstructure else self.intercepts
        self.cov = self.all_cov[..., :p, :p]
        self.mean = self.all_mean[..., :p]

    @cached_property
    def columns(self) -> np.ndarray:
        """[T, C] for all variables, with only the sources' columns of C."""
        return np.concatenate([self.total, self.all_cov.take(self.pattern.sources, -1)], axis=-1)

    @cached_property
    def kernel(self) -> np.ndarray:
        """K."""
        return self.columns[..., : self.pattern.p, :]

    @cached_property
    def w(self) -> np.ndarray:
        pattern = self.pattern
        w = np.zeros((*self.cells.shape[:2], pattern.n_moving))
        w[..., : pattern.n_paths] = self.all_mean.take(pattern.slot_j[: pattern.n_paths], -1)
        w[..., pattern.n_cov :] = 1
        return w

    def project(self, matrix: np.ndarray) -> np.ndarray:
        """K' matrix K."""
        return swap(self.kernel) @ (matrix @ self.kernel)

    def project_vector(self, vector: np.ndarray) -> np.ndarray:
        """K' vector."""
        return times(swap(self.kernel), vector)

    def gradient(self, d_cov: np.ndarray, d_mean: np.ndarray | None) -> np.ndarray:
        """tr(G dSigma) + g' dmu, from the projections of G = dF/dSigma and g = dF/dmu."""
        pattern = self.pattern
        size = d_cov.shape[-1]
        found = np.zeros((*d_cov.shape[:2], pattern.q))
        flat = d_cov.reshape(*d_cov.shape[:2], -1)
        found[..., : pattern.n_cov] = 2 * pattern.c * flat.take(pattern.u[: pattern.n_cov] * size + pattern.v, -1)
        if d_mean is not None:
            found[..., : pattern.n_moving] += self.w * d_mean.take(pattern.u, -1)
        return found

    def add_second_derivatives(self, blocks: np.ndarray, d_cov: np.ndarray, d_mean: np.ndarray | None) -> None:
        """Add tr(G d2Sigma) + g' d2mu to `blocks`. It is zero unless one of the two slots is a path.

        A path a from j to i moves T_k by T_i T[j, k], C_l by T_i C[j, l] + C_j T[l, i], and m_l by T[l, i] m_j.
        """
        pattern = self.pattern
        a = pattern.n_paths
        b = pattern.n_cov if d_mean is None else pattern.n_moving
        u = pattern.u[:b]
        v = pattern.v
        n_cov = pattern.n_cov
        from_j = self.columns.take(pattern.slot_j[:a], -2)
        from_i = d_cov.take(u[:a], -2)
        reach = from_j.take(u, -1)
        found = np.zeros((*blocks.shape[:2], a, b))
        pair = reach[..., :n_cov] * from_i.take(v, -1) + from_j.take(v, -1) * from_i.take(u[:n_cov], -1)
        found[..., :n_cov] = pair * (2 * pattern.c)
        back = 2 * d_cov.take(v[:a], -2).take(u[:a], -1)
        if d_mean is not None:
            pull = d_mean.take(u[:a], -1)
            found += outer(pull, self.w) * reach
            back += outer(self.w[..., :a], pull)
        found[..., :a] += swap(reach[..., :a]) * back
        blocks[..., :a, :b] += found
        blocks[..., a:b, :a] += swap(found[..., a:])

    def cov_jacobian(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The derivatives of the covariances at (rows, columns), for weights without Kronecker structure."""
        pattern = self.pattern
        limits.check_memory(3 * self.cov[..., 0, 0].size * len(rows) * pattern.q, "the derivatives of the covariances")
        u = self.kernel.take(pattern.u[: pattern.n_cov], -1) * pattern.c
        v = self.kernel.take(pattern.v, -1)
        found = np.zeros((*u.shape[:2], len(rows), pattern.q))
        found[..., : pattern.n_cov] = u.take(rows, -2) * v.take(columns, -2) + v.take(rows, -2) * u.take(columns, -2)
        return found

    def mean_jacobian(self) -> np.ndarray:
        found = np.zeros((*self.mean.shape, self.pattern.q))
        found[..., : self.pattern.n_moving] = self.kernel.take(self.pattern.u, -1) * self.w[..., None, :]
        return found

    def jacobian(self) -> np.ndarray:
        """The derivatives of the moment vector: the means, if modelled, then the lower triangle by rows."""
        cov = self.cov_jacobian(*triangle(self.pattern.p))
        return np.concatenate([self.mean_jacobian(), cov], axis=-2) if self.pattern.meanstructure else cov

    def casewise(self, g: int, z: np.ndarray) -> np.ndarray:
        """z' dSigma z + 2 z' dmu for each row of z, in group `g` of the first member."""
        pattern = self.pattern
        projected = z @ self.kernel[0, g]
        first = projected.take(pattern.u, -1)
        found = np.zeros((len(z), pattern.q))
        found[:, : pattern.n_cov] = 2 * pattern.c * first[:, : pattern.n_cov] * projected.take(pattern.v, -1)
        if pattern.meanstructure:
            found[:, : pattern.n_moving] += 2 * first * self.w[0, g]
        return found


def moment_vector(cov: np.ndarray, mean: np.ndarray | None) -> np.ndarray:
    rows, columns = triangle(cov.shape[-1])
    return cov[..., rows, columns] if mean is None else np.concatenate([mean, cov[..., rows, columns]], axis=-1)


def normal_blocks(
    pattern: Pattern,
    q: np.ndarray,
    w: np.ndarray | None,
    other: np.ndarray | None = None,
    residual: np.ndarray | None = None,
) -> np.ndarray:
    """tr(W dSigma_a M dSigma_b) + 2 dmu_a' W dmu_b for all pairs of slots, from Q = K'WK and `other` = K'MK.

    M is W unless given. With `residual` = K'z, add 2 z' dSigma_a W dmu_b and its transpose.
    """
    n_cov = pattern.n_cov
    u = pattern.u
    v = pattern.v
    c = pattern.c
    limits.check_memory(q[..., 0, 0].size * (len(u) ** 2 + (4 if other is None else 6) * n_cov**2), "the Hessian")
    q_u, q_v = q.take(u, -2), q.take(v, -2)
    uu = q_u.take(u, -1)
    vv = q_v.take(v, -1)
    vu = q_v.take(u, -1)
    near = uu[..., :n_cov, :n_cov]
    across = vu[..., :n_cov]
    if other is None:
        cov = near * vv
        cov += across * swap(across)
        cov *= 2 * outer(c, c)
    else:
        m_u = other.take(u[:n_cov], -2)
        mixed = across * m_u.take(v, -1)
        cov = near * other.take(v, -2).take(v, -1)
        cov += vv * m_u.take(u[:n_cov], -1)
        cov += mixed
        cov += swap(mixed)
        cov *= outer(c, c)
    if w is None and n_cov == pattern.q:
        return cov
    blocks = np.zeros((*q.shape[:-2], pattern.q, pattern.q))
    blocks[..., :n_cov, :n_cov] = cov
    if w is not None:
        moving = blocks[..., : len(u), : len(u)]
        moving += outer(2 * w, w) * uu
        if residual is not None:
            at_u, at_v = (2 * c * residual.take(side, -1) for side in (u[:n_cov], v))
            cross = (at_u[..., None] * vu + at_v[..., None] * uu[..., :n_cov, :]) * w[..., None, :]
            moving[..., :n_cov, :] += cross
            moving[..., :n_cov] += swap(cross)
    return blocks
