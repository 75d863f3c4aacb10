"""A model's cuts and slopes, which are all that the marginal likelihood depends on."""

from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from semcore import limits
from semcore.estimators.ordinal.items import Items
from semcore.model.pattern import COV, Pattern


class ReducedForm:
    """A group's cuts and slopes as a function of its cells, for items that are independent given the traits.

    `basis` is latent variables that span those which the items load on. With L the Cholesky factor of their
    covariances given the covariates, they are their mean plus L z.
    """

    def __init__(self, pattern: Pattern, items: Items, basis: np.ndarray) -> None:
        self.pattern = pattern
        self.items = items
        self.basis = basis
        n = pattern.n
        p = pattern.p
        zero = pattern.width
        paths = np.full((n, n), zero)
        paths[:, pattern.sources] = np.arange(pattern.ends[0]).reshape(n, -1)
        latent = np.arange(p, n)
        y = items.ordinal
        x = items.covariates
        self._paths = [paths[np.ix_(to, source)] for to in (latent, y) for source in (latent, x)]
        self._errors = pattern.ends[0] + latent[:, None] * n + latent
        self._intercepts = pattern.ends[1] + latent, pattern.ends[1] + y
        self._owner = np.searchsorted(y, items.owner)
        self._slot = np.full(zero + 1, pattern.q)  # of each cell, or q for none
        transposed = pattern.ends[0] + pattern.slot_j * n + pattern.slot_i
        mirror = np.where(pattern.slot_kind == COV, transposed, pattern.slot_cell)
        self._slot[pattern.slot_cell] = self._slot[mirror] = np.arange(pattern.q)

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        return self._nudged(cells, np.zeros((1, self.pattern.q)))[0]

    def _nudged(self, cells: np.ndarray, nudges: Any) -> Any:
        """With `nudges` (batch, q) added to the slots. One pass of autograd over a batch gives a whole Jacobian."""
        moved = anp.concatenate([nudges, np.zeros((len(nudges), 1))], axis=1)
        cells = np.append(cells, 0.0)

        def at(places: np.ndarray) -> Any:
            return cells[places] + moved[:, self._slot[places]]

        def flipped(matrices: Any) -> Any:
            return anp.swapaxes(matrices, 1, 2)

        between, gamma, loadings, direct = map(at, self._paths)
        total = anp.linalg.inv(np.eye(len(self._errors)) - between)
        basis = self.basis - self.pattern.p
        cov = (total @ at(self._errors) @ flipped(total))[:, :, basis]
        slopes = loadings @ cov @ flipped(anp.linalg.inv(anp.linalg.cholesky(cov[:, basis])))
        mean = at(self._intercepts[1]) + (loadings @ (total @ at(self._intercepts[0][:, None])))[..., 0]
        if self.items.delta:
            sd = anp.sqrt(at(self.items.scale_cells) ** -2.0 - anp.sum(slopes**2, axis=2))
        else:
            sd = anp.sqrt(at(self.items.error_cells))
        if len(self.items.covariates):
            slopes = anp.concatenate([slopes, direct + loadings @ total @ gamma], axis=2)
        cuts = (at(self.items.threshold_cells) - mean[:, self._owner]) / sd[:, self._owner]
        flat_slopes = anp.reshape(slopes / sd[..., None], (len(nudges), slopes.shape[1] * slopes.shape[2]))
        return anp.concatenate([cuts, flat_slopes], axis=1)

    def checked(self, cells: np.ndarray) -> np.ndarray | None:
        """The reduced form, or None where the model has no likelihood."""
        try:
            with np.errstate(all="ignore"):
                reduced = self(cells)
        except np.linalg.LinAlgError:
            return None
        rising = np.diff(reduced[: len(self._owner)])[np.diff(self._owner) == 0] > 0
        positive = (cells[self.items.scale_cells] > 0).all()
        return reduced if np.isfinite(reduced).all() and rising.all() and positive else None

    def jacobian(self, cells: np.ndarray) -> np.ndarray:
        size = len(self(cells))
        limits.check_memory(6 * size * (size + self.pattern.q), f"MML with {size:,} thresholds and slopes")
        return autograd.grad(lambda nudges: anp.trace(self._nudged(cells, nudges)))(np.zeros((size, self.pattern.q)))

    def curvature(self, cells: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The sum of each element's second derivatives times its entry in `gradient`."""
        limits.check_memory(10 * self.pattern.q**2, f"MML with {self.pattern.q:,} parameters")
        first = autograd.grad(lambda nudges: anp.sum(self._nudged(cells, nudges) * gradient))
        return autograd.grad(lambda nudges: anp.trace(first(nudges)))(np.zeros((self.pattern.q, self.pattern.q)))
