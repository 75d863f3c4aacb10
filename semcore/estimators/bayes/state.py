"""The data as the sampler reads them, and the current values of one chain."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from semcore.estimators.bayes.design import Design

EDGE = 1e6  # stands for the infinite cutpoints at the ends of a scale


class Answers(NamedTuple):
    """For each ordinal answer."""

    places: np.ndarray  # flat, in an array of the uncertain responses by people
    rows: np.ndarray  # of that array
    scales: np.ndarray
    below: np.ndarray  # the flat place of its lower cutpoint in `State.cutpoints`


@dataclass(frozen=True, eq=False)
class Observations:
    design: Design
    responses: np.ndarray  # (responses, people): standardized values or codes 0, 1, ..., and NaN for missing
    covariates: np.ndarray  # (covariates, people), standardized

    @property
    def people(self) -> int:
        return self.responses.shape[1]

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.responses)

    @cached_property
    def uncertain(self) -> np.ndarray:
        """The responses that have values to draw: ordinal or incomplete ones."""
        return np.flatnonzero((self.design.scale_of >= 0) | ~self.seen.all(axis=1))

    @cached_property
    def missing(self) -> np.ndarray:
        """Flat places of the holes in an array of the `uncertain` responses by people."""
        return np.flatnonzero(~self.seen[self.uncertain])

    @cached_property
    def answers(self) -> Answers:
        scale_of = self.design.scale_of[self.uncertain]
        places = np.flatnonzero(self.seen[self.uncertain] & (scale_of >= 0)[:, None])
        rows = places // self.people
        codes = self.responses[self.uncertain].ravel()[places].astype(int)
        width = self.design.levels.max(initial=0) + 1
        return Answers(places, rows, scale_of[rows], scale_of[rows] * width + codes)


def observations_of(design: Design, names: tuple[str, ...], rows: np.ndarray) -> Observations:
    def standardized(columns: slice) -> np.ndarray:
        values = np.ascontiguousarray(rows.T[[names.index(name) for name in design.names[columns]]])
        return (values - design.location[columns, None]) / design.unit[columns, None]

    return Observations(design, standardized(slice(design.responses)), standardized(design.covariates))


@dataclass(eq=False)
class State:
    columns: np.ndarray  # (columns, people)
    weights: np.ndarray  # (nodes, columns)
    errors: np.ndarray  # (nodes, nodes): their covariance matrix
    cutpoints: np.ndarray  # (scales, most categories + 1), starting at -EDGE and filled up with EDGE
    rng: np.random.Generator

    def residuals(self) -> np.ndarray:
        return self.columns[: len(self.weights)] - self.weights @ self.columns

    def contrasts(self) -> np.ndarray:
        """The matrix that turns columns into residuals."""
        return np.eye(*self.weights.shape) - self.weights

    def accepts(self, log_ratio: float) -> bool:
        """The Metropolis-Hastings decision."""
        return bool(-self.rng.exponential() < log_ratio)


def raw_products(design: Design, columns: np.ndarray) -> np.ndarray:
    first, second = design.factors.T
    return (columns[first] + design.shift[first, None]) * (columns[second] + design.shift[second, None])


def centre_products(design: Design, columns: np.ndarray) -> None:
    if len(design.factors):
        products = raw_products(design, columns)
        columns[design.products] = products - products.mean(axis=1, keepdims=True)


def starting_state(data: Observations, rng: np.random.Generator) -> State:
    """Cutpoints from the margins, and for each latent variable the first component of its indicators with much noise.

    The noise differs between chains, so their first loadings and paths are attenuated by different amounts.
    """
    design, n = data.design, data.people
    columns = np.ones((len(design.names), n))
    columns[: design.responses] = np.where(data.seen, data.responses, rng.standard_normal(data.responses.shape))
    columns[design.covariates] = data.covariates
    cutpoints = np.full((len(design.levels), design.levels.max(initial=0) + 1), EDGE)
    for scale, levels in enumerate(design.levels):
        answered = np.zeros(columns.shape, bool)
        answered[: design.responses] = data.seen & (design.scale_of == scale)[:, None]
        codes = columns[answered].astype(int)
        cutpoints[scale, :levels] = -EDGE, *ndtri(np.bincount(codes).cumsum()[:-1] / len(codes))
        columns[answered] = ndtri(rng.uniform(ndtr(cutpoints[scale, codes]), ndtr(cutpoints[scale, codes + 1])))
    known = np.arange(design.nodes) < design.responses
    for node, marker in design.markers:
        indicators = columns[: design.nodes][design.paths[:, node] & known]
        component = np.linalg.eigh(indicators @ indicators.T)[1][:, -1] @ indicators
        component *= np.copysign(1 / component.std(), component @ columns[marker])
        noisy = component + rng.uniform(0.2, 1.0) * rng.standard_normal(n)
        columns[node] = (noisy - noisy.mean()) / noisy.std()
        known[node] = True
    centre_products(design, columns)
    weights = np.zeros(design.paths.shape)
    weights[design.outcome, design.term] = 0.5 * design.positive
    return State(columns, weights, np.diag(np.nan_to_num(design.fixed_variance, nan=1.0)), cutpoints, rng)
