"""The derivatives of each row's normal log-likelihood, under the model and under the saturated model."""

from collections.abc import Iterator

import numpy as np

from semcore.data.dataset import Dataset, Sample
from semcore.engine.casewise import score_products
from semcore.engine.discrepancy import Statistics
from semcore.engine.implied import Implied
from semcore.engine.linalg import triangle
from semcore.engine.missing_patterns import missing_patterns, padded_inverse, pattern_members
from semcore.estimators.moments.fiml import FIML, PatternFit

_CHUNK_VALUES = 200_000
_CHUNK_ELEMENTS = 4_000_000


def row_blocks(sample: Sample) -> list[np.ndarray]:
    return np.array_split(np.asarray(sample.rows), 1 + sample.n * len(sample.cov) // _CHUNK_VALUES)


def _row_slopes(rows: np.ndarray, cov: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W (x - mu) for each row, the padded W of each missing pattern, and each row's pattern."""
    seen, which = missing_patterns(~np.isnan(rows))
    weights = padded_inverse(cov[None], seen)[0]
    z = np.nan_to_num(rows - mean)
    for weight, members in zip(weights, pattern_members(which)):
        z[members] = z[members] @ weight
    return z, weights, which


def model_scores(implied: Implied, g: int, sample: Sample) -> Iterator[np.ndarray]:
    """By slot, in blocks of the rows of group `g`."""
    pattern = implied.pattern
    mean = implied.mean[0, g] if pattern.meanstructure else np.asarray(sample.mean)
    kernel = implied.kernel[0, g]
    left = kernel[:, pattern.u[: pattern.n_cov]] * 2 * pattern.c
    for rows in row_blocks(sample):
        z, weights, which = _row_slopes(rows, implied.cov[0, g], mean)
        traces = np.zeros((len(weights), pattern.q))
        traces[:, : pattern.n_cov] = ((weights @ kernel[:, pattern.v]) * left).sum(axis=1)
        yield (implied.casewise(g, z) - traces[which]) / 2


def _saturated_scores(sample: Sample, cov: np.ndarray, mean: np.ndarray) -> Iterator[np.ndarray]:
    i, j = triangle(len(cov))
    for rows in np.array_split(np.asarray(sample.rows), 1 + sample.n * len(i) // _CHUNK_ELEMENTS):
        z, weights, which = _row_slopes(rows, cov, mean)
        yield np.hstack([z, (z[:, i] * z[:, j] - weights[:, i, j][which]) * np.where(i == j, 0.5, 1.0)])


def saturated_information(statistics: Statistics, dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """For incomplete data: the saturated model's observed and first-order information for one row, by group."""
    fiml = statistics.discrepancy
    assert isinstance(fiml, FIML) and statistics.mean is not None
    observed = PatternFit(fiml, statistics.cov, statistics.mean).curvature(observed=True)[0] / 2
    first_order = [
        score_products(_saturated_scores(sample, cov, mean), sample.n, sample.design) / sample.n
        for sample, cov, mean in zip(dataset.samples, statistics.cov[0], statistics.mean[0])
    ]
    return observed, np.array(first_order)
