"""Standard errors and the scaled test for product indicators, counting all that is estimated on the way.

The usual sandwich takes two things as known that are not.

- The centres. If the centre of x_i is off by d, the product indicator x_i x_j is off by -d x_j. So the covariances S
  move by d (E S + S E'), and each row's influence on S gains that term for its own deviation d from the centre.
- The given rows c (see `product_indicators`), which follow the free parameters: dc = K dθ. With the information H and
  the scores s of θ and c together, the estimates solve (H_θθ + H_θc K) dθ = s_θ.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.engine.casewise import score_products
from semcore.engine.implied import Implied
from semcore.engine.linalg import BATCH_ELEMENTS, inverse, swap, triangle
from semcore.engine.setup import Setup
from semcore.estimators.interaction.product_indicators import Augmented, row_units
from semcore.estimators.moments.solution import MomentSolution
from semcore.model.pattern import Pattern


class ProductSandwich:
    """`whole` is the solution with the given rows as further parameters, after the `t` free ones."""

    def __init__(self, augmented: Augmented, solution: MomentSolution) -> None:
        self.augmented = augmented
        self.solution = solution
        self.t = solution.pattern.t
        table = solution.table
        count = table.n_groups * len(augmented.given(augmented.moments(table, solution.point.implied)))
        freed = (replace(row, free=True) for row in table.parameters[-count:])
        table = replace(table, parameters=(*table.parameters[:-count], *freed))
        theta = np.append(solution.theta, solution.pattern.stated[-count:])
        setup = Setup(table, Pattern(table), solution.statistics)
        self.whole = MomentSolution(setup, solution.dataset, solution.settings, theta, True)
        self.units = row_units(solution)[setup.pattern.free_rows]

    def vcov(self) -> np.ndarray:
        """Of the user's parameters."""
        settings = self.solution.settings
        response = self.restoring @ self._response(observed=settings.information == "observed")
        meat = self._meat(about_fitted=settings.se == "casewise")[: self.t, : self.t]
        return response @ meat @ response.T / self.solution.effective_size

    def scaling(self) -> tuple[float, float]:
        """The factor c and the shift b that give chi-square / c + b the mean and variance of a chi-square.

        With D the Jacobian, the parameters' errors are L D' e for errors e in the whitened moments. The statistic is
        e'Ue, where U = I - D (L + L' - L'HL) D', so it has mean tr(U Gamma) and variance 2 tr[(U Gamma)^2]. Products
        differ so much in kurtosis that a statistic scaled by its mean alone rejects too often.
        """
        errors = np.zeros((len(self.units),) * 2)
        errors[:, : self.t] = np.vstack([np.eye(self.t), self._following]) @ self._response(observed=False)
        fitted = errors + errors.T - errors.T @ self._information(observed=False) @ errors
        explained = fitted @ self._meat(about_fitted=False)
        traces, squares, blocks = zip(*(group.gamma_sums() for group in self._groups))
        mean = sum(traces) - np.trace(explained)
        spread = sum(squares) - 2 * (fitted * self.whole.summed(blocks)).sum() + (explained * explained.T).sum()
        if not (mean > 0 and spread > 0):
            return np.nan, np.nan
        factor = float(np.sqrt(spread / self.solution.df))
        return factor, float(self.solution.df - mean / factor)

    @property
    def restoring(self) -> np.ndarray:
        """The derivatives of the user's parameters for the free ones."""
        of_users = self._jacobian[len(self.units) - self.t :]
        return of_users[:, : self.t] + of_users[:, self.t :] @ self._following

    @cached_property
    def _following(self) -> np.ndarray:
        """K. One given row may depend on another, as the mean of a later product does on that of an earlier one."""
        of_given = self._jacobian[: len(self.units) - self.t]
        return self._unrolled(of_given[:, self.t :]) @ of_given[:, : self.t]

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """Of `_derived`, by central differences."""
        pattern = self.whole.pattern
        theta = self.whole.theta
        steps = 1e-4 * self.units
        size = max(1, BATCH_ELEMENTS // (pattern.n_groups * pattern.n**2))
        batches = np.split(np.diag(steps), range(size, len(steps), size))
        changes = [self._derived(theta + nudges) - self._derived(theta - nudges) for nudges in batches]
        return np.vstack(changes).T / (2 * steps)

    def _derived(self, theta: np.ndarray) -> np.ndarray:
        """For a batch of points of `whole`: the values that the given rows should have, then the user's parameters."""
        augmented = self.augmented
        pattern = self.whole.pattern
        values = self.whole.setup.row_values(theta)
        moments = augmented.moments(self.whole.table, Implied(pattern, pattern.cells(values)))
        given = np.stack(list(augmented.given(moments).values()), axis=-1).reshape(len(theta), -1)
        return np.hstack([given, augmented.restored(values, moments.mean)[:, augmented.system.pattern.free_rows]])

    def _unrolled(self, loop: np.ndarray) -> np.ndarray:
        """(I - loop)^-1 for a matrix over the given rows, taken in their units."""
        units = self.units[self.t :]
        scale = units[:, None] / units
        return inverse(np.eye(len(loop)) - loop / scale) * scale

    def _information(self, observed: bool) -> np.ndarray:
        point = self.whole.point
        return self.whole.problem.assembly.dense(point.hessian() if observed else point.information())[0] / 2

    def _response(self, observed: bool) -> np.ndarray:
        """(H_θθ + H_θc K)^-1 within the constraints, by Woodbury's identity."""
        bread = 2 * (self.solution.inverse if observed else self.solution.expected_inverse).matrix
        pull = bread @ self._information(observed)[: self.t, self.t :]
        return bread - pull @ self._unrolled(-self._following @ pull) @ self._following @ bread

    @cached_property
    def _groups(self) -> list["_Influences"]:
        return [_Influences(self.augmented, self.whole, g) for g in range(self.whole.pattern.n_groups)]

    def _meat(self, about_fitted: bool) -> np.ndarray:
        return self.whole.summed([group.meat(about_fitted) for group in self._groups])


class _Influences:
    """Each row's influence on one group's moments, in whitened coordinates, where ML's weight matrix is I."""

    def __init__(self, augmented: Augmented, solution: MomentSolution, g: int) -> None:
        self.sample = sample = solution.dataset.samples[g]
        p = solution.pattern.p
        implied = Implied(solution.pattern, solution.point.implied.cells[:, g : g + 1])
        self.fitted_mean = implied.mean[0, 0]
        self.whitening = np.linalg.cholesky(solution.normal_precision[g]).T
        self.i, self.j = triangle(p)
        self.scale = np.append(np.ones(p), np.where(self.i == self.j, 0.5**0.5, 1.0))
        implied.kernel = self.whitening @ implied.kernel
        self.jacobian = self.scale[:, None] * implied.jacobian()[0, 0]

        cov = sample.cov * (sample.n - 1) / sample.n
        self.cov = (self.whitening @ cov @ self.whitening.T)[self.i, self.j]
        self.centred = np.unique([pair for _, *pair in augmented.items])
        moves = np.zeros((len(self.centred), p, p))  # E, for each centre
        for row, (_, i, j) in enumerate(augmented.items, p - len(augmented.items)):
            moves[np.searchsorted(self.centred, i), row, j] -= 1
            moves[np.searchsorted(self.centred, j), row, i] -= 1
        half = self.whitening @ moves @ cov @ self.whitening.T
        self.shifts = (half + swap(half))[:, self.i, self.j]

    def _blocks(self, about_fitted: bool = False) -> Iterator[np.ndarray]:
        """Huber and White take each row about the fitted means, and Satorra and Bentler about the sample's."""
        sample = self.sample
        size = max(256, BATCH_ELEMENTS // len(self.scale))
        for rows in np.split(np.asarray(sample.rows), range(size, sample.n, size)):
            white = (rows - (self.fitted_mean if about_fitted else sample.mean)) @ self.whitening.T
            products = white.take(self.i, 1) * white.take(self.j, 1) - self.cov
            yield np.hstack([white, products + (rows - sample.mean)[:, self.centred] @ self.shifts]) * self.scale

    def meat(self, about_fitted: bool) -> np.ndarray:
        """D' Gamma D, by slot."""
        sample = self.sample
        scores = (block @ self.jacobian for block in self._blocks(about_fitted))
        return score_products(scores, sample.n, sample.design, centred=True) / sample.n

    def gamma_sums(self) -> tuple[float, float, np.ndarray]:
        """tr(Gamma), tr(Gamma^2) and D' Gamma^2 D. With more moments than rows, the rows' products stand for Gamma."""
        n = self.sample.n
        if n < len(self.scale):
            rows = np.vstack([*self._blocks()])
            gram = rows @ rows.T / n
            moved = rows.T @ (rows @ self.jacobian) / n
        else:
            gram = score_products(self._blocks(), n, self.sample.design) / n
            moved = gram @ self.jacobian
        return float(np.trace(gram)), float(np.vdot(gram, gram)), moved.T @ moved
