"""Draws of every person's latent variables."""

import numpy as np

from semcore.estimators.bayes.centring import Errors
from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.state import State

_METROPOLIS_STEPS = 4


class Slopes:
    """How each person's residuals change with some columns, and the normal kernel that follows.

    The slope on a latent variable is a constant, plus a multiple of its partner for each product that it is in.
    """

    def __init__(self, design: Design, state: State, errors: Errors, block: list[int]) -> None:
        self.size = len(block)
        self.partners = []
        products = []
        for column, pair in enumerate(design.factors.tolist(), design.constant + 1):
            for own, partner in (pair, pair[::-1]):
                if own in block and own != partner:
                    self.partners.append((block.index(own), state.columns[partner] + design.shift[partner]))
                    products.append(column)
        self.directions = state.contrasts()[:, block + products]
        weighted = self.directions.T @ errors.precision
        self.gradient = self.folded(-weighted @ errors.residuals)
        inner = (weighted @ self.directions)[:, :, None]
        self.precision = self.folded(self.folded(inner).swapaxes(0, 1))  # (block, block, people or 1)

    def folded(self, parts: np.ndarray) -> np.ndarray:
        """Add each product's part, times the partner, to the part of its own variable."""
        if not self.partners:
            return parts
        total = parts[: self.size] + np.zeros(len(self.partners[0][1]))
        for part, (k, partner) in zip(parts[self.size :], self.partners):
            total[k] += part * partner
        return total

    def effect(self, change: np.ndarray) -> np.ndarray:
        """On the residuals."""
        return self.directions @ np.vstack([change, *(change[k] * partner for k, partner in self.partners)])


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """For (d, d, people), where LAPACK would take one call for each person. Only the lower triangle is meaningful."""
    lower = matrices.copy()
    for k in range(len(lower)):
        lower[k:, k] /= np.sqrt(lower[k, k])
        lower[k + 1 :, k + 1 :] -= lower[k + 1 :, None, k] * lower[None, k + 1 :, k]
    return lower


def _forward(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve triangular systems in place, for `right` (..., d, people)."""
    for k in range(len(lower)):
        right[..., k, :] /= lower[k, k]
        right[..., k + 1 :, :] -= lower[k + 1 :, k] * right[..., k, None, :]
    return right


def draw_block(design: Design, state: State, errors: Errors, block: list[int]) -> None:
    """Draw jointly, from their normal full conditional, latent variables no two of which are multiplied together."""
    slopes = Slopes(design, state, errors, block)
    n = state.columns.shape[1]
    lower = _cholesky(slopes.precision)
    white = _forward(lower, slopes.gradient) + state.rng.standard_normal((len(block), n))
    if ties := len(errors.tie):
        # The tie is a noisy observation of a sum over people, so the draw is conditioned on it as in kriging.
        reach = _forward(lower, errors.tie[:, block, None] + np.zeros(n)).reshape(ties, -1)
        miss = reach @ white.ravel() / n + errors.gap(state.columns) + state.rng.standard_normal(ties) / np.sqrt(n)
        white -= (np.linalg.solve(reach @ reach.T / n + np.eye(ties), miss) @ reach).reshape(white.shape)
    change = _forward(lower.swapaxes(0, 1)[::-1, ::-1], white[::-1])[::-1]
    state.columns[block] += change
    errors.residuals += slopes.effect(change)


def draw_squared(design: Design, state: State, errors: Errors, node: int) -> None:
    """Random-walk Metropolis steps, for each person, on a latent variable whose square is a predictor."""
    slopes = Slopes(design, state, errors, [node, design.squared[node]])
    start = state.columns[node]
    (linear, mixed), (_, quadratic) = slopes.precision
    step = np.zeros(len(start))
    height = np.zeros(len(start))
    stride = 2 / np.sqrt(linear)
    for _ in range(_METROPOLIS_STEPS):
        tried = step + stride * state.rng.standard_normal(len(start))
        square = tried * (2 * start + tried)
        reached = tried * (slopes.gradient[0] - linear * tried / 2 - mixed * square)
        reached += square * (slopes.gradient[1] - quadratic * square / 2)
        accepted = -state.rng.exponential(size=len(start)) < reached - height
        step = np.where(accepted, tried, step)
        height = np.where(accepted, reached, height)
    if errors.allows(state, [node], step[None]):
        errors.residuals += slopes.effect(np.array([step, step * (2 * start + step)]))
        state.columns[node] += step
