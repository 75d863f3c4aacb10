"""The likelihood of latent moderated structural equations (Klein & Moosbrugger 2000).

A row's likelihood is the joint density of its observed variables and the products' latent components, integrated over
those components. By Fisher's identity its gradient is the posterior mean of the joint density's, which needs only the
posterior mean and covariances of the features. On a fixed grid that is the exact gradient of the quadrature sum. The
observed information is the joint density's, less the posterior covariances of its gradient (Louis 1982).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.engine.linalg import BATCH_ELEMENTS, diagonal, swap, triangle
from semcore.engine.missing_patterns import missing_patterns
from semcore.estimators.interaction.ascent import differenced
from semcore.estimators.interaction.quadrature import Grid, Integrand, hermite_rule
from semcore.estimators.interaction.system import Density, Part, System

LOG_2PI = float(np.log(2 * np.pi))
SINGULAR = 1e7  # the inflation past which rounding spoils the likelihood


class Group:
    """One group's rows, sorted by missing pattern. z is the observed variables, then `nonlinear`, then the rest."""

    def __init__(self, system: System, g: int, rows: np.ndarray) -> None:
        p = system.pattern.p
        nonlinear = system.nonlinear
        linear = [v for v in np.unique(system.pairs).tolist() if v >= p and v not in nonlinear]
        kept = [*range(p), *nonlinear, *linear]
        self.p = p
        self.k = len(nonlinear)
        self.n_linear = len(linear)
        seen, which = missing_patterns(~np.isnan(rows))
        self.order = np.argsort(which, kind="stable")
        rows = rows[self.order]
        self.counts = np.bincount(which)
        self.members = [slice(end - count, end) for count, end in zip(self.counts, self.counts.cumsum())]
        self.seen = None if seen.all() else np.hstack([seen, np.ones((len(seen), len(kept) - p), bool)])
        origin = np.nanmean(rows, axis=0)
        self.part = Part(system, g, np.array(kept), np.append(origin, np.zeros(len(kept) - p)))
        self.known = np.column_stack([np.ones(len(rows)), np.nan_to_num(rows - origin)])
        self.observed = np.ascontiguousarray(self.known[:, 1:].T)
        self.constant = LOG_2PI * float(self.counts @ seen.sum(axis=1))


class GroupFit:
    """One group at one point. The grid is adapted up to `rounds` times, while it is far from the posterior."""

    def __init__(self, group: Group, density: Density, grid: Grid | None, points: int, rounds: int) -> None:
        self.group = group
        self.density = density
        edge = 1 + group.p
        turned = np.concatenate([form[:edge].T @ group.known[m].T for form, m in zip(density.form, group.members)], 1)
        among = density.form[:, edge:, edge:]
        curvature = among[0] if len(among) == 1 else np.repeat(among.transpose(1, 2, 0), group.counts, axis=-1)
        self.integrand = integrand = Integrand(
            group.part.pairs.tolist(), group.observed, group.n_linear, curvature, turned[edge:]
        )
        self.grid = grid or self._linear_grid(among, turned[edge:])
        self.integral = integrand.integral(self.grid, points)
        for _ in range(rounds):
            finite = np.isfinite(self.integral.log).all()
            if not finite or not (
                moved := self.grid.adapted(hermite_rule(points, group.k)[0], self.integral.posterior)
            ):
                break
            self.grid = moved
            self.integral = integrand.integral(moved, points)
        deviance = group.constant + group.counts @ density.logdet + np.einsum("an,na->", turned[:edge], group.known)
        self.value = float(self.integral.log.sum() - deviance / 2)

    def _linear_grid(self, curvature: np.ndarray, slope: np.ndarray) -> Grid:
        """The posterior of u if the products were zero."""
        group = self.group
        k = self.group.k
        size = self.group.k + self.group.n_linear
        cov = np.linalg.inv(curvature[:, :size, :size])
        cov, root = (np.repeat(a, group.counts, axis=0) for a in (cov[:, :k], np.linalg.cholesky(cov[:, :k, :k])))
        return Grid(-np.einsum("nab,bn->an", cov, slope[:size]), root.transpose(1, 2, 0))

    @cached_property
    def features(self) -> np.ndarray:
        return np.hstack([self.group.known, self.integral.mean.T])

    @cached_property
    def squares(self) -> np.ndarray:
        """The sum of the posterior means of f f', by missing pattern."""
        group = self.group
        edge = 1 + self.group.p
        squares = np.array([self.features[m].T @ self.features[m] for m in group.members])
        spread = np.add.reduceat(self.integral.cov, [m.start for m in group.members], axis=-1)
        squares[:, edge:, edge:] += spread.transpose(2, 0, 1)
        return squares

    def gradient(self, density: Density) -> np.ndarray:
        """Under this posterior, for each member of `density`."""
        found = density.gradient(self.squares, self.group.counts[:, None])
        return found if self.group.seen is None else found.sum(axis=0, keepdims=True)

    def missing_information(self, points: int) -> np.ndarray:
        """The sum over rows of the posterior covariances of the joint density's gradient."""
        group = self.group
        left, right, _ = self.density.derivatives
        edge = 1 + self.group.p
        at_left, at_right = (
            np.vstack([self.features[m] @ one.T for m, one in zip(group.members, side)]) for side in (left, right)
        )
        left = swap(left[..., edge:])
        right = swap(right[..., edge:])
        i, j = triangle(left.shape[1])
        which = np.repeat(np.arange(len(left)), group.counts)
        quadratic = left[:, i] * right[:, j] + left[:, j] * right[:, i] * (i != j)[:, None]
        found = np.zeros((left.shape[-1],) * 2)
        for people, cov in self.integrand.quadratic_covariances(self.grid, points):
            own = which[people]
            linear = at_left[people, None] * right[own] + at_right[people, None] * left[own]
            slopes = np.concatenate([linear, quadratic[own]], axis=1)
            found += slopes.reshape(-1, len(found)).T @ (cov @ slopes).reshape(-1, len(found))
        return group.part.incidence.T @ found @ group.part.incidence

    def scores(self) -> np.ndarray:
        cov = self.integral.cov.transpose(2, 0, 1)
        return np.vstack([self.density.scores(self.features[m], cov[m], s) for s, m in enumerate(self.group.members)])


@dataclass(frozen=True, eq=False)
class Likelihood:
    system: System
    groups: list[Group]
    fixed: np.ndarray  # the fixed rows' values
    points: int  # in each nonlinear dimension


def _inflation(density: Density) -> float:
    """The largest ratio of a variance to its unexplained part, or infinity if Sigma is not positive definite."""
    definite = np.isfinite(density.logdet).all()
    return float((diagonal(density.precision) * diagonal(density.sigma)).max()) if definite else np.inf


class LikelihoodPoint:
    """The log-likelihood at `theta`, or NaN if the joint density does not exist there."""

    def __init__(
        self, likelihood: Likelihood, theta: np.ndarray, near: "LikelihoodPoint | None" = None, rounds: int = 30
    ) -> None:
        self.likelihood = likelihood
        self.theta = theta
        system = likelihood.system
        linear = system.linear_part(system.pattern.values(theta[None], likelihood.fixed))
        densities = [Density(group.part, linear, group.seen) for group in likelihood.groups]
        self.fits: list[GroupFit] = []
        self.value = np.nan
        self.inflation = float(np.max([_inflation(density) for density in densities]))
        if self.inflation < SINGULAR:
            grids = [None] * len(densities) if near is None else [fit.grid for fit in near.fits]
            try:
                self.fits = [
                    GroupFit(*own, likelihood.points, rounds) for own in zip(likelihood.groups, densities, grids)
                ]
            except np.linalg.LinAlgError:  # singular but for rounding
                return
            self.value = sum(fit.value for fit in self.fits)

    @cached_property
    def gradient(self) -> np.ndarray:
        return np.sum([fit.gradient(fit.density)[0] for fit in self.fits], axis=0) if self.fits else self.theta * np.nan

    def _joint_gradients(self, thetas: np.ndarray) -> np.ndarray:
        """The joint density's gradient at other points (batch, t), under the posterior at this one."""
        system = self.likelihood.system
        found = []
        complete = all(fit.group.seen is None for fit in self.fits)
        size = max(1, BATCH_ELEMENTS // (len(self.fits) * system.pattern.n**2)) if complete else 1
        for first in range(0, len(thetas), size):
            linear = system.linear_part(system.pattern.values(thetas[first : first + size], self.likelihood.fixed))
            parts = [fit.gradient(Density(fit.group.part, linear, fit.group.seen)) for fit in self.fits]
            found.append(np.sum(parts, axis=0))
        return np.vstack(found)

    def information(self, metric: np.ndarray) -> np.ndarray:
        missing = np.sum([fit.missing_information(self.likelihood.points) for fit in self.fits], axis=0)
        return differenced(self._joint_gradients, self.theta, metric) - missing

    def row_scores(self) -> list[np.ndarray]:
        """Each group's rows' gradients, in the rows' own order."""
        return [fit.scores()[np.argsort(fit.group.order)] for fit in self.fits]

    def score_squares(self) -> np.ndarray:
        """The information by outer products, which the climb starts from."""
        return np.sum([(scores := fit.scores()).T @ scores for fit in self.fits], axis=0)

    def moved(self, theta: np.ndarray, frozen: bool) -> "LikelihoodPoint":
        return LikelihoodPoint(self.likelihood, theta, self, 0 if frozen else 3)
