"""Draws of the cutpoints, the responses behind ordinal answers, and missing responses."""

import numpy as np
from scipy.special import ndtr, ndtri

from semcore.engine.linalg import diagonal, swap, times
from semcore.estimators.bayes.centring import Errors
from semcore.estimators.bayes.state import Observations, State

_TINY = 1e-300
_CUTPOINT_SHARE = 0.4  # of the sweeps: the step is dear, and an item's own cutpoints mix well without more
# How much of the current cutpoints a proposal keeps. 0 is a Newton step; the others serve where that overshoots.
_PERSISTENCE = np.array([0.0, 0.0, 0.0, 0.0, 0.5, 0.8, 0.98])


class _Intervals:
    """For each ordinal answer, the interval between its cutpoints under a normal underlying response."""

    def __init__(self, data: Observations, cutpoints: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> None:
        self.cutpoints = cutpoints
        self.below = data.answers.below
        self.mean = mean
        self.sd = sd
        self.floor = cutpoints.take(self.below)
        self.ceiling = cutpoints.ravel()[1:].take(self.below)
        self.low = (self.floor - mean) / sd
        self.high = (self.ceiling - mean) / sd
        # An interval is mirrored into the lower tail, where the normal CDF keeps its accuracy.
        self.side = np.copysign(1.0, -self.low)
        self.start = ndtr(self.side * self.low)
        self.mass = np.maximum(np.abs(ndtr(self.side * self.high) - self.start), _TINY)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        share = np.clip(self.start + self.side * self.mass * rng.random(len(self.mass)), _TINY, 1 - 1e-16)
        return np.clip(self.mean + self.sd * self.side * ndtri(share), self.floor, self.ceiling)


class _Cutpoints(_Intervals):
    """The log posterior of each scale's cutpoints, with the underlying responses integrated out."""

    def __init__(self, data: Observations, cutpoints: np.ndarray, mean: np.ndarray, sd: np.ndarray, prior: float):
        super().__init__(data, cutpoints, mean, sd)
        self.prior = prior
        self.free = np.arange(1, cutpoints.shape[1] - 1) < data.design.levels[:, None]
        self.inner = cutpoints[:, 1:-1] * self.free
        likelihood = np.bincount(data.answers.scales, np.log(self.mass), len(cutpoints))
        self.height = likelihood - prior * (self.inner**2).sum(axis=1) / 2
        self.newton, self.root = self._normal_approximation()

    def _normal_approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """The Newton step, and the Cholesky factor of the tridiagonal information."""

        def totals(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.below, values, self.cutpoints.size).reshape(self.cutpoints.shape)

        weight = 1 / (np.sqrt(2 * np.pi) * np.maximum(self.mass, 1e-100) * self.sd)
        down, up = (np.exp(-np.minimum(z * z, 1000) / 2) * weight for z in (self.low, self.high))
        gradient = totals(up)[:, :-2] - totals(down)[:, 1:-1] - self.prior * self.inner
        # Outer products of the scores, which cannot fail to be positive definite.
        own = totals(up * up)[:, :-2] + totals(down * down)[:, 1:-1]
        k = np.arange(own.shape[1])
        information = np.zeros((len(own), len(k), len(k)))
        information[:, k, k] = own * (1 + 1e-10) + self.prior
        information[:, k[1:], k[:-1]] = information[:, k[:-1], k[1:]] = -totals(up * down)[:, 1:-2]
        return np.linalg.solve(information, gradient[..., None])[..., 0], np.linalg.cholesky(information)

    def proposal(self, keep: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New cutpoints. A scale whose proposal is out of order stays as it is."""
        noise = np.linalg.solve(swap(self.root), rng.standard_normal((*self.free.shape, 1)))[..., 0]
        tried = self.cutpoints.copy()
        tried[:, 1:-1] += ((1 - keep) * self.newton + np.sqrt(1 - keep**2) * noise) * self.free
        return np.where((np.diff(tried) >= 0).all(axis=1, keepdims=True), tried, self.cutpoints)

    def log_flow(self, other: "_Cutpoints", keep: np.ndarray) -> np.ndarray:
        """The log of the posterior here times the density of proposing `other`."""
        distance = times(swap(self.root), other.inner - self.inner - (1 - keep) * self.newton)
        return self.height + (np.log(diagonal(self.root)) - distance**2 / (2 * (1 - keep**2))).sum(axis=1)


def _draw_cutpoints(data: Observations, state: State, mean: np.ndarray, sd: np.ndarray, prior: float) -> np.ndarray:
    """A Metropolis-Hastings step for each scale. The underlying responses must be drawn next."""
    keep = _PERSISTENCE[state.rng.integers(len(_PERSISTENCE), size=(len(state.cutpoints), 1))]
    old = _Cutpoints(data, state.cutpoints, mean, sd, prior)
    new = _Cutpoints(data, old.proposal(keep, state.rng), mean, sd, prior)
    accepted = -state.rng.exponential(size=len(keep)) < new.log_flow(old, keep) - old.log_flow(new, keep)
    return np.where(accepted[:, None], new.cutpoints, old.cutpoints)


def _independent_normals(state: State, errors: Errors, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean changes (responses, people) and SDs of the responses, given a variable that makes them independent.

    With Q their precision given all else, take a diagonal D such that D - Q is positive semidefinite, and draw
    w ~ N((D - Q) responses, D - Q). Given w the precision is D. A response that is tied to no other needs no w.
    """
    weighted = directions.T @ errors.precision
    precision = weighted @ directions
    gradient = -weighted @ errors.residuals
    root = np.sqrt(precision.diagonal())
    bound = root * (np.abs(precision) / root).sum(axis=1)
    if len(tied := np.flatnonzero(np.count_nonzero(precision, axis=1) > 1)):
        values, vectors = np.linalg.eigh((np.diag(bound) - precision)[tied][:, tied])
        noise = state.rng.standard_normal((len(tied), gradient.shape[1]))
        gradient[tied] += (vectors * np.sqrt(np.maximum(values, 0))) @ noise
    return gradient / bound[:, None], bound**-0.5


def draw_responses(data: Observations, state: State, errors: Errors, cutpoint_sd: float) -> None:
    """Draw all of them at once."""
    if not len(nodes := data.uncertain):
        return
    directions = state.contrasts()[:, nodes]
    current = state.columns[nodes]
    cutpoints = state.cutpoints
    step, sd = _independent_normals(state, errors, directions)
    mean = (current + step).ravel()
    values = current.flatten()
    if len(holes := data.missing):
        values[holes] = mean[holes] + sd[holes // data.people] * state.rng.standard_normal(len(holes))
    if len(cutpoints):
        places = data.answers.places
        normal = mean.take(places), sd.take(data.answers.rows)
        if len(cutpoints) < len(data.design.ordinal) or state.rng.random() < _CUTPOINT_SHARE:
            cutpoints = _draw_cutpoints(data, state, *normal, cutpoint_sd**-2)
        values[places] = _Intervals(data, cutpoints, *normal).draw(state.rng)
    drawn = values.reshape(current.shape)
    change = drawn - current
    if errors.allows(state, nodes, change):
        state.columns[nodes], state.cutpoints = drawn, cutpoints
        errors.residuals += directions @ change
