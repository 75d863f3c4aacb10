"""Each group's slot-by-slot block, summed into one matrix over the free parameters.

With many groups most parameters belong to one group, and the matrix is an arrow: a block for each group, bordered
by the shared parameters. Eliminating the blocks first makes the time linear in the number of groups.
"""

import numpy as np

from semcore import limits
from semcore.engine.linalg import diagonal, inverse_definite, solve_definite, swap, times
from semcore.model.pattern import MEAN, Pattern


def scatter(values: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    """Sum each member's values into `size` bins."""
    count = len(values)
    if count > 1:
        places = places.ravel() + size * np.arange(count)[:, None]
    return np.bincount(places.ravel(), values.ravel(), count * size).astype(float, copy=False).reshape(count, size)


class Assembly:
    """Sums blocks (batch, groups, q, q) and gradients (batch, groups, q) for one pattern."""

    def __init__(self, pattern: Pattern) -> None:
        self.t, self.index = pattern.t, pattern.slot_index
        self.arrow = False
        if pattern.n_groups > 2 and self.t > 100:
            self._plan_arrow(pattern.n_groups)

    def _plan_arrow(self, n_groups: int) -> None:
        t = self.t
        pairs = np.unique(self.index * n_groups + np.arange(n_groups)[:, None])
        parameter, group = np.divmod(pairs[pairs < t * n_groups], n_groups)
        alone = np.bincount(parameter, minlength=t)[parameter] == 1
        self.shared = np.unique(parameter[~alone])
        width = int(np.bincount(group[alone], minlength=n_groups).max())
        self.size = width + len(self.shared)
        self.arrow = width > 0 and 4 * n_groups * self.size**3 < t**3
        self.own = np.full((n_groups, width), t)  # each group's own parameters, padded with t
        self.place = np.full(t + 1, self.size)
        self.place[self.shared] = width + np.arange(len(self.shared))
        for g in range(n_groups):
            mine = parameter[alone & (group == g)]
            self.own[g, : len(mine)] = mine
            self.place[mine] = np.arange(len(mine))

    def vector(self, by_slot: np.ndarray) -> np.ndarray:
        return scatter(by_slot, self.index, self.t + 1)[:, :-1]

    def dense(self, blocks: np.ndarray) -> np.ndarray:
        limits.check_memory(len(blocks) * self.t**2, f"a matrix over all {self.t:,} parameters")
        size = self.t + 1
        places = self.index[:, :, None] * size + self.index[:, None, :]
        return scatter(blocks, places, size**2).reshape(-1, size, size)[:, :-1, :-1]

    def matrix(self, blocks: np.ndarray) -> "Dense | Arrow":
        return Arrow(self, blocks) if self.arrow else Dense(self.dense(blocks))


class Dense:
    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self.diagonal = diagonal(matrix)

    def solve(self, right: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        """(matrix + diag(ridge))^-1 right, NaN for members that are not positive definite."""
        damped = self.matrix.copy()
        diagonal(damped)[...] += ridge
        return solve_definite(damped, right)

    def inverse(self) -> np.ndarray:
        return inverse_definite(self.matrix)[0]

    def inverse_diagonal(self) -> np.ndarray:
        return diagonal(self.inverse())


class Arrow:
    def __init__(self, plan: Assembly, blocks: np.ndarray) -> None:
        self.plan = plan
        n_groups, width = plan.own.shape
        size = plan.size + 1
        place = plan.place[plan.index]
        places = (np.arange(n_groups)[:, None, None] * size + place[:, :, None]) * size + place[:, None, :]
        summed = scatter(blocks, places, n_groups * size**2).reshape(-1, n_groups, size, size)[..., :-1, :-1]
        self.own = summed[..., :width, :width]
        self.border = summed[..., :width, width:]
        self.corner = summed[..., width:, width:].sum(axis=1)
        diagonal(self.own)[...] += plan.own == plan.t
        self.diagonal = self._joined(diagonal(self.own), diagonal(self.corner))

    def _joined(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        whole = np.empty((len(own), self.plan.t + 1, *own.shape[3:]))
        whole[:, self.plan.own] = own
        whole[:, self.plan.shared] = shared
        return whole[:, :-1]

    def _split(self, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.pad(whole, ((0, 0), (0, 1)))[:, self.plan.own], whole[:, self.plan.shared]

    def solve(self, right: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        own_ridge, shared_ridge = self._split(ridge)
        own_right, shared_right = self._split(right)
        own = self.own.copy()
        diagonal(own)[...] += own_ridge
        sides = np.concatenate([self.border, own_right[..., None]], axis=-1)
        solved = solve_definite(own.reshape(-1, *own.shape[2:]), sides.reshape(-1, *sides.shape[2:]))
        solved = solved.reshape(sides.shape)
        removed = (swap(self.border) @ solved).sum(axis=1)
        corner = self.corner - removed[..., :-1]
        diagonal(corner)[...] += shared_ridge
        shared = solve_definite(corner, shared_right - removed[..., -1])
        return self._joined(solved[..., -1] - times(solved[..., :-1], shared[:, None]), shared)

    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse is blockdiag(own) + edge corner edge'."""
        own = inverse_definite(self.own)[0]
        solved = own @ self.border
        corner = inverse_definite(self.corner - (swap(self.border) @ solved).sum(axis=1))[0]
        return own, self._joined(-solved, np.eye(len(self.plan.shared))), corner

    def inverse(self) -> np.ndarray:
        limits.check_memory(self.plan.t**2, f"the covariances of {self.plan.t:,} estimates")
        own, edge, corner = self._parts()
        whole = edge @ corner @ swap(edge)
        for g, mine in enumerate(self.plan.own):
            mine = mine[mine < self.plan.t]
            whole[:, mine[:, None], mine] += own[:, g, : len(mine), : len(mine)]
        return whole

    def inverse_diagonal(self) -> np.ndarray:
        own, edge, corner = self._parts()
        return self._joined(diagonal(own), np.zeros(len(self.plan.shared))) + ((edge @ corner) * edge).sum(axis=-1)


def intercept_step(pattern: Pattern, assembly: Assembly, blocks: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Newton's step (batch, t) in the intercepts and means alone. `pull` is minus the gradient."""
    only = pattern.slot_kind == MEAN
    matrix = assembly.matrix(blocks * np.outer(only, only))
    ridge = np.where(matrix.diagonal > 0, 1e-12 * matrix.diagonal, 1.0)
    return np.nan_to_num(matrix.solve(pull * (pattern.kind[pattern.free_rows] == MEAN), ridge))
