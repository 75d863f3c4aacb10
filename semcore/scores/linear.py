"""Scores that are linear in the observed variables: their weights for any pattern of holes, and their errors."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.engine.linalg import inverse_definite, power
from semcore.engine.missing_patterns import padded_inverse
from semcore.estimators.interaction.joreskog import joreskog_weights
from semcore.model.measurement import Measurement
from semcore.scores.incomplete_rows import by_pattern, filling


class LinearScores(ABC):
    """scores = origin + W (x - centre). A row of W is NaN where the variables seen do not give that score."""

    def __init__(self, measurement: Measurement) -> None:
        self.measurement = measurement
        self.cov = measurement.model.implied_cov

    @cached_property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """W (latent, p) for a complete row."""

    def weights_for(self, seen: np.ndarray) -> np.ndarray:
        """For an incomplete row. Here, each hole is filled by its regression on the rest."""
        return self.weights @ filling(self.cov, seen)

    def origin(self, centre: np.ndarray) -> np.ndarray:
        return self.measurement.latent_mean

    @cached_property
    def target(self) -> tuple[np.ndarray, np.ndarray]:
        """Of what the scores estimate: the covariances with x (latent, p), and the variances."""
        cov = self.measurement.model.cov
        p = self.measurement.p
        return cov[p:, :p], cov.diagonal()[p:]

    def errors(self, weights: np.ndarray) -> np.ndarray:
        """The SD of score less target under the model. NaN where an improper solution makes the variance negative."""
        cross, variances = self.target
        found = ((weights @ self.cov - 2 * cross) * weights).sum(axis=1) + variances
        noise = 1e-12 * np.abs(variances)
        return np.sqrt(np.where(found > noise, found, np.where(found >= -1e4 * noise, 0.0, np.nan)))

    def determinacy(self) -> np.ndarray:
        """Each score's correlation with its latent variable under the model. NaN if it would exceed 1."""
        cov = self.measurement.model.cov
        p = self.measurement.p
        weights = self.weights
        scale = ((weights @ self.cov) * weights).sum(axis=1) * cov.diagonal()[p:]
        found = (weights * cov[p:, :p]).sum(axis=1) / np.sqrt(np.where(scale > 0, scale, np.nan))
        return np.where(found < 1 + 1e-8, np.minimum(found, 1), np.nan)

    def apply(self, rows: np.ndarray, centre: np.ndarray, errors: bool = False) -> np.ndarray:
        """The scores (rows, latent), or their standard errors."""
        found = np.full((len(rows), len(self.weights)), np.nan)
        origin = self.origin(centre)
        for seen, members in by_pattern(~np.isnan(rows)):
            if seen.any():
                weights = self.weights if seen.all() else self.weights_for(seen)
                if errors:
                    found[members] = self.errors(weights)
                else:
                    block = rows if len(members) == len(rows) else rows[members]
                    found[members] = origin + np.where(seen, block - centre, 0) @ weights.T
        return found


class Regression(LinearScores):
    """Thurstone's: W = Phi Lambda' Sigma^-1, the posterior mean under normality."""

    @cached_property
    def weights(self) -> np.ndarray:
        return self.target[0] @ inverse_definite(self.cov)[0]


class Joreskog(LinearScores):
    @cached_property
    def weights(self) -> np.ndarray:
        sample = self.measurement.sample_cov
        return joreskog_weights(replace(self.measurement, sample_cov=np.where(np.isnan(sample), self.cov, sample)))


class Bartlett(LinearScores):
    """W = (Lambda' Sigma^-1 Lambda)^-1 Lambda' Sigma^-1, which is the usual form with Theta^-1 where that exists.

    Each order of factors is taken by itself, so a higher-order score is unbiased given the higher-order factors.
    """

    @cached_property
    def weights(self) -> np.ndarray:
        return self.weights_for(np.ones(len(self.cov), bool))

    def weights_for(self, seen: np.ndarray) -> np.ndarray:
        measurement = self.measurement
        precision = padded_inverse(self.cov, seen)[0]
        found = np.empty((len(measurement.order), measurement.p))
        for order, layer in measurement.layers.items():
            projected = layer.loadings.T @ precision
            information = projected @ layer.loadings
            weights = layer.root @ power(information, -1) @ projected
            bias = np.linalg.norm(weights @ layer.loadings - layer.root, axis=1)
            weights[bias > 1e-6 * np.linalg.norm(layer.root, axis=1)] = np.nan
            wanted = np.flatnonzero(measurement.order == order)
            found[wanted] = weights[np.isin(layer.places, wanted + measurement.p)]
        return found


class Sums(LinearScores):
    """Each factor's items added up, less those with negative loadings. An incomplete row is prorated.

    The target is the true score: the regression of the complete sum on the factors.
    """

    @cached_property
    def weights(self) -> np.ndarray:
        keys = self.measurement.keys
        return np.where(keys.any(axis=1, keepdims=True), keys + 0.0, np.nan)

    def weights_for(self, seen: np.ndarray) -> np.ndarray:
        items = np.abs(self.weights)
        answered = items @ seen
        return self.weights * seen * (items.sum(axis=1) / np.where(answered > 0, answered, np.nan))[:, None]

    def origin(self, centre: np.ndarray) -> np.ndarray:
        return self.weights @ centre

    @cached_property
    def target(self) -> tuple[np.ndarray, np.ndarray]:
        measurement = self.measurement
        cross = np.empty(self.weights.shape)
        effects = np.flatnonzero(measurement.signs.any(axis=1))  # observed variables, which would explain errors too
        for order, layer in measurement.layers.items():
            wanted = measurement.order == order
            factors = measurement.factors(np.setdiff1d(layer.places, effects))
            cross[wanted] = (self.weights[wanted] @ factors.loadings * factors.variances) @ factors.loadings.T
        return cross, (cross * self.weights).sum(axis=1)


METHODS: dict[str, type[LinearScores]] = {
    "joreskog": Joreskog,
    "regression": Regression,
    "bartlett": Bartlett,
    "sum": Sums,
}
