"""The means and SDs that one draw of the parameters implies, by which the draw is put on the reported scale."""

from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
from scipy.special import ndtri

from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.state import Observations, State

_POINTS = 2048  # at least this many pairs of points integrate the moments of products


@dataclass(frozen=True, eq=False)
class Scale:
    """By column, with any leading axes."""

    mean: np.ndarray
    sd: np.ndarray  # negative for a latent variable that must be reflected; for a product, that of its factors' SDs

    def divisor(self, design: Design) -> np.ndarray:
        """What each column is divided by, so that latent variables and ordinal responses have variance 1."""
        found = np.ones(self.sd.shape)
        found[..., design.floating] = self.sd[..., design.floating]
        found[..., design.products] = found[..., design.factors].prod(axis=-1)
        return found


class Population:
    """People with the sample's covariates and the model's errors.

    A linear model's moments are exact. Those of products come from fixed quasi-random errors, in mirrored pairs
    and with exactly the identity as their covariance matrix, so that the scale is a smooth function of the parameters.
    """

    def __init__(self, data: Observations) -> None:
        self.design = design = data.design
        self.covariate_cov = data.covariates @ data.covariates.T / data.people
        self.sources: list[int] = []  # the nodes that products depend on, causes first
        if design.conditional or not len(design.factors):
            return
        from scipy.stats import qmc

        order = list(TopologicalSorter(design.parents).static_order())
        needed = set(design.factors.ravel().tolist())
        for node in reversed(order):
            if node in needed:
                needed |= design.parents[node]
        self.sources = [node for node in order if node in needed]
        repeats = -(-_POINTS // data.people) if len(data.covariates) else 1
        count = repeats * data.people if len(data.covariates) else _POINTS
        points = qmc.Sobol(len(self.sources), seed=0).random_base2((count - 1).bit_length())[:count]
        noise = ndtri(np.clip(points.T, 1e-9, 1 - 1e-9))
        noise = np.linalg.solve(np.linalg.cholesky(noise @ noise.T / count), noise)
        self.noise = np.hstack([noise, -noise])
        self.covariates = np.tile(np.repeat(data.covariates, repeats, axis=1).reshape(-1, count), 2)

    def scale(self, state: State) -> Scale:
        design = self.design
        mean, sd = self._drawn_moments(state) if design.conditional else self._implied_moments(state)
        for node, marker in design.markers:
            sd[node] = np.copysign(sd[node], state.weights[marker, node] * sd[marker])
        sd[design.products] = sd[design.factors].prod(axis=1)
        return Scale(mean, sd)

    def _drawn_moments(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The paper's scheme keeps the latent variables on their scale, and may have no joint distribution."""
        design = self.design
        items = slice(self.design.responses)
        mean = state.columns.mean(axis=1)
        sd = np.ones(len(design.names))
        mean[design.latent] = 0
        mean[items] = state.weights[items] @ mean
        sd[items] = np.sqrt((state.weights[items] @ state.columns).var(axis=1) + state.errors.diagonal()[items])
        return mean, sd

    def _implied_moments(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        design = self.design
        q = self.design.nodes
        shocks = np.zeros((len(design.names),) * 2)  # the covariances of errors, covariates and products
        shocks[:q, :q] = state.errors
        shocks[design.covariates, design.covariates] = self.covariate_cov
        if self.sources:
            shocks[:, design.products] = self._product_covariances(state)
            shocks[design.products] = shocks[:, design.products].T
        total = np.linalg.inv(np.eye(q) - state.weights[:, :q])
        effects = np.hstack([total, total @ state.weights[:, q:]])
        mean = np.zeros(len(shocks))
        sd = np.ones(len(shocks))
        mean[:q] = effects[:, design.constant]
        mean[design.constant] = 1
        sd[:q] = np.sqrt(((effects @ shocks) * effects).sum(axis=1))
        return mean, sd

    def _product_covariances(self, state: State) -> np.ndarray:
        """(columns, products): with each error, covariate and product."""
        design = self.design
        count = self.noise.shape[1]
        root = np.linalg.cholesky(state.errors[self.sources][:, self.sources])
        values = dict(enumerate(self.covariates, design.nodes))

        def column(k: int) -> np.ndarray | float:
            if k > design.constant and k not in values:
                a, b = design.factors[k - design.constant - 1]
                product = (values[a] + design.shift[a]) * (values[b] + design.shift[b])
                values[k] = product - product.mean()
            return 1.0 if k == design.constant else values[k]

        for node, error in zip(self.sources, root @ self.noise):
            terms = np.flatnonzero(design.paths[node]).tolist()
            values[node] = sum((state.weights[node, k] * column(k) for k in terms), error)
        products = np.array([column(k) for k in range(design.constant + 1, len(design.names))]).T
        found = np.zeros((len(design.names), len(design.factors)))
        found[: design.nodes] = state.errors[:, self.sources] @ np.linalg.solve(root.T, self.noise @ products)
        found[design.covariates] = self.covariates @ products
        found[design.products] = products.T @ products
        return found / count
