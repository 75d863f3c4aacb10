"""Curves over one trait: the probabilities of an item's categories, and a person's posterior density."""

import numpy as np

from semcore.errors import SemError
from semcore.estimators.marginal.ogive import log_interval
from semcore.scores.traits import TraitModel


def _variance(model: TraitModel, k: int, variance: float) -> float:
    if not variance > 1e-9 * model.sd[k] ** 2:
        name = model.latent[k - len(model.observed)]
        raise SemError(f"{name} has no variance left, so there is no curve over it. Choose another latent variable.")
    return variance


def category_probabilities(model: TraitModel, item: int, k: int, grid: np.ndarray) -> np.ndarray:
    """P(category | variable k) as (categories, points), with the other traits and any covariates integrated out."""
    slope = model.cov[item, k] / _variance(model, k, model.cov[k, k])
    centre = model.mean[item] + slope * (grid - model.mean[k])
    sd = np.sqrt(max(model.cov[item, item] - slope * model.cov[item, k], 1e-12 * model.cov[item, item]))
    edges = (np.concatenate([[-np.inf], model.cuts[item], [np.inf]])[:, None] - centre) / sd
    return np.exp(log_interval(edges[:-1], edges[1:]))


def posterior_density(model: TraitModel, row: np.ndarray, k: int, grid: np.ndarray) -> np.ndarray:
    """Of variable k, by Bayes' rule: its density given the continuous values, times P(items | it) / P(items)."""
    p = len(row)
    (whole,) = model.posteriors(row[None])
    variance = _variance(model, k, (whole.carry[k - p] ** 2).sum() + (whole.noise[k - p] ** 2).sum())
    rows = np.tile(np.append(row, np.full(len(model.latent), np.nan)), (len(grid), 1))
    rows[:, k] = grid
    (held,) = model.posteriors(rows)
    log_prior = -((grid - whole.offset[0, k - p]) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    return np.exp(log_prior + held.responses.moments()[0] - whole.responses.moments()[0])
