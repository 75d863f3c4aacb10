"""What an ordinal fit compares the model with: thresholds, slopes and correlations, with their weights."""

from collections.abc import Sequence

import numpy as np

from semcore.data.checks import check_definite
from semcore.data.dataset import Dataset
from semcore.engine.discrepancy import Statistics
from semcore.engine.linalg import diagonal, inverse_definite, swap, times
from semcore.engine.settings import Settings
from semcore.errors import DataError
from semcore.estimators.moments.statistics import check_size
from semcore.estimators.ordinal.discrepancy import OrdinalLeastSquares
from semcore.estimators.ordinal.items import Items
from semcore.estimators.ordinal.polychoric import OrdinalStatistics, ordinal_statistics


def group_statistics(items: Items, dataset: Dataset, g: int, rows: np.ndarray, origin: np.ndarray) -> OrdinalStatistics:
    """Of some rows of group `g`."""
    names = [dataset.names[j] for j in items.responses]
    if len(numeric := np.union1d(items.continuous, items.covariates)) > 1:
        check_definite(np.cov(rows[:, numeric].T), [dataset.names[j] for j in numeric], dataset.where(g))
    levels = [len(dataset.categories.get(name, ())) for name in names]
    return ordinal_statistics(
        rows[:, items.responses], levels, rows[:, items.covariates] - origin, names, dataset.where(g)
    )


def joint_moments(
    items: Items, vector: np.ndarray, x_cov: np.ndarray, x_mean: np.ndarray, origin: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The covariances and means of the responses and covariates together that vectors of statistics imply."""
    lead = vector.shape[:-1]
    x = items.covariates
    y = items.responses
    _, intercepts, slopes, triangle = items.parts(vector)
    p = len(x) + len(y)
    cov = np.zeros((*lead, p, p))
    mean = np.zeros((*lead, p))
    reach = np.zeros((*lead, p, len(x)))
    diagonal(cov)[..., items.ordinal] = 1
    cov[..., items.rows, items.columns] = cov[..., items.columns, items.rows] = triangle
    mean[..., items.continuous] = intercepts
    reach[..., y, :] = slopes.reshape(*lead, len(y), len(x))
    reach[..., x, :] = np.eye(len(x))
    mean[..., x] = origin
    return cov + reach @ x_cov @ swap(reach), mean + times(reach, x_mean - origin)


def _weight(found: OrdinalStatistics, discrepancy: str, full: bool) -> np.ndarray:
    if discrepancy == "WLS":
        return inverse_definite(found.gamma)[0]
    if discrepancy == "ULS":
        return np.ones(len(found.vector))
    return 1 / (found.gamma.diagonal() if full else found.asymptotic(diagonal=True))


def _origins(items: Items, rows: Sequence[np.ndarray], centred: bool) -> np.ndarray:
    """Where each sample's thresholds are taken (batch, 1, covariates): at its means over all groups, or at 0."""
    means = np.concatenate([block[..., items.covariates] for block in rows], axis=1).mean(axis=1, keepdims=True)
    return means if centred else np.zeros(means.shape)


def _assembled(
    discrepancy: OrdinalLeastSquares, rows: Sequence[np.ndarray], gamma: np.ndarray | None = None
) -> Statistics:
    """`rows` are each group's (batch, N, p)."""
    items = discrepancy.items
    covariates = [block[..., items.covariates] for block in rows]
    x_mean = np.stack([x.mean(axis=1) for x in covariates], axis=1)
    centred = [x - x_mean[:, g, None] for g, x in enumerate(covariates)]
    x_cov = np.stack([swap(x) @ x / (x.shape[1] - 1) for x in centred], axis=1)
    cov, mean = joint_moments(items, discrepancy.statistics, x_cov, x_mean, discrepancy.origin)
    counts = np.array([block.shape[1] - 1.0 for block in rows])
    return Statistics(discrepancy, cov, mean, counts, gamma=gamma)


def dataset_statistics(
    items: Items, dataset: Dataset, settings: Settings, centred: bool
) -> tuple[Statistics, list[str]]:
    """The statistics with their asymptotic covariances, and warnings about them."""
    check_size(len(items.first), dataset, settings)
    rows = [np.asarray(sample.rows)[None] for sample in dataset.samples]
    origin = _origins(items, rows, centred)
    found = [group_statistics(items, dataset, g, block[0], origin[0]) for g, block in enumerate(rows)]
    vector = np.array([[one.vector for one in found]])
    gamma = np.array([[one.gamma for one in found]])
    weight = np.array([[_weight(one, settings.discrepancy, full=True) for one in found]])
    notes = [note for one in found for note in one.notes()]
    return _assembled(OrdinalLeastSquares(vector, weight, items=items, origin=origin), rows, gamma), notes


def batch_statistics(
    items: Items, dataset: Dataset, settings: Settings, rows: Sequence[np.ndarray], centred: bool
) -> Statistics:
    """Of a batch of samples. One that has no statistics, as when it lacks a category, gets NaN and so fails."""
    shape = (len(rows[0]), len(rows), len(items.first))
    origin = _origins(items, rows, centred)
    vector = np.full(shape, np.nan)
    weight = np.ones((*shape, shape[-1]) if settings.discrepancy == "WLS" else shape)
    for b, g in np.ndindex(shape[:2]):
        try:
            found = group_statistics(items, dataset, g, rows[g][b], origin[b])
            weight[b, g] = _weight(found, settings.discrepancy, full=False)
        except DataError:
            continue
        vector[b, g] = found.vector
    return _assembled(OrdinalLeastSquares(vector, weight, items=items, origin=origin), rows)


def covariate_means(items: Items, dataset: Dataset) -> np.ndarray:
    """Over all groups, in the shape of an origin."""
    means = np.array([np.asarray(sample.mean)[items.covariates] for sample in dataset.samples])
    return (dataset.sizes @ means / dataset.sizes.sum())[None, None]
