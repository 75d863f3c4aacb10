"""From samples to what an estimator compares the model with: moments, weights and the discrepancy."""

from collections.abc import Sequence

import numpy as np

from semcore import limits
from semcore.data.checks import check_definite
from semcore.data.dataset import Dataset
from semcore.engine.discrepancy import Statistics
from semcore.engine.implied import moment_vector
from semcore.engine.linalg import diagonal, inverse_definite, outer, swap, triangle
from semcore.engine.settings import Settings
from semcore.errors import DataError, listing
from semcore.estimators.moments.em import em_moments
from semcore.estimators.moments.fiml import FIML
from semcore.estimators.moments.gamma import moment_gamma
from semcore.estimators.moments.gls import GLS
from semcore.estimators.moments.least_squares import LeastSquares
from semcore.estimators.moments.ml import ML
from semcore.model.pattern import Pattern


def statistics_of(
    pattern: Pattern, dataset: Dataset, settings: Settings, rows: Sequence[np.ndarray] | None = None
) -> Statistics:
    """Of the dataset itself, or of a batch of other samples given as each group's rows (batch, N, p)."""
    if rows is None:
        check_size(pattern.p * (pattern.p + 1) // 2 + pattern.p * pattern.meanstructure, dataset, settings)
    samples = dataset.samples
    sizes = dataset.sizes if rows is None else np.array([block.shape[1] for block in rows], float)
    counts = sizes - settings.lost
    if settings.missing == "fiml":
        fiml = FIML.of([np.asarray(sample.rows)[None] for sample in samples] if rows is None else rows)
        with np.errstate(all="ignore"):
            cov, em_mean, settled = em_moments(fiml)
            return Statistics(fiml.against(cov, em_mean), cov, em_mean, counts, settled)
    mean: np.ndarray | None
    if rows is None:
        cov = np.array([[sample.cov for sample in samples]]) * ((sizes - 1) / counts)[:, None, None]
        mean = None if any(s.mean is None for s in samples) else np.array([[sample.mean for sample in samples]])
    else:
        mean = np.stack([np.einsum("bnp->bp", block) for block in rows], axis=1) / sizes[:, None]
        centred = [block - mean[:, g, None] for g, block in enumerate(rows)]
        cov = np.stack([swap(block) @ block for block in centred], axis=1) / counts[:, None, None]
    modelled = mean if pattern.meanstructure else None
    if settings.discrepancy in ("ML", "GLS"):
        return Statistics((ML if settings.discrepancy == "ML" else GLS).of(cov, modelled), cov, mean, counts)

    vector = moment_vector(cov, modelled)
    gamma = None
    p = pattern.p
    lisrel = settings.convention == "lisrel"
    mean_weight = inverse_definite(cov)[0] if lisrel and pattern.meanstructure else None
    if settings.discrepancy == "ULS":
        weight = np.ones(vector.shape)
        if lisrel:
            i, j = triangle(p)
            weight[..., -len(i) :] = np.where(i == j, 0.5, 1.0)
        return Statistics(LeastSquares(vector, weight, mean_weight), cov, mean, counts)
    if rows is None:
        gamma = np.array([[moment_gamma(pattern, sample) for sample in samples]])
    else:
        batch = (dataset.with_rows([block[b] for block in rows]) for b in range(len(cov)))
        gamma = np.array([[moment_gamma(pattern, sample) for sample in other.samples] for other in batch])
    varying = varying_moments(pattern)
    variances = moment_vector(outer(diagonal(cov), diagonal(cov)), None if modelled is None else diagonal(cov))
    # The square of a two-valued variable that is split in half varies only by rounding, and so has no weight.
    spread = np.where(diagonal(gamma) > 1e-12 * variances, diagonal(gamma), np.nan)
    if settings.discrepancy == "DWLS":
        weight = np.where(varying, 1 / spread, 0.0)
        return Statistics(LeastSquares(vector, weight, mean_weight), cov, mean, counts, gamma=gamma)
    inverted = gamma.copy()
    diagonal(inverted)[...] = spread
    if mean_weight is not None:  # LISREL takes means and covariances to be uncorrelated
        inverted[..., :p, p:], inverted[..., p:, :p] = 0, 0
    weight = np.zeros(gamma.shape)
    inner = np.flatnonzero(varying)
    weight[..., inner[:, None], inner] = inverse_definite(inverted[..., inner[:, None], inner])[0]
    if mean_weight is not None:
        weight[..., :p, :p] = mean_weight
    return Statistics(LeastSquares(vector, weight), cov, mean, counts, gamma=gamma)


def varying_moments(pattern: Pattern) -> np.ndarray:
    """Which elements of the moment vector are not those of fixed predictors alone."""
    fixed = np.zeros(pattern.p, bool)
    fixed[pattern.exogenous] = True
    return ~moment_vector(np.outer(fixed, fixed), fixed if pattern.meanstructure else None)


def _square_matrices(dataset: Dataset, settings: Settings) -> int:
    """How many matrices with a row and a column for each statistic a fit and its tests hold at once."""
    groups = len(dataset.samples)
    if settings.discrepancy == "WLS":
        return 3 * groups + 4 if dataset.categories else 6 * groups + 2
    if settings.discrepancy == "DWLS" or dataset.categories:
        return max(2 * groups, groups + 2) if dataset.has_rows else groups
    if settings.missing == "fiml":
        return (3 if settings.scaled else 1) * groups + 5
    return 3 if settings.discrepancy == "ULS" and settings.scaled else 0


def check_size(k: int, dataset: Dataset, settings: Settings) -> None:
    """Refuse k statistics in each group, before they are computed, if there are too few rows or too little memory."""
    for g, sample in enumerate(dataset.samples):
        if settings.discrepancy == "WLS" and sample.acov is None and sample.n <= k:
            raise _singular_weights(k, g, dataset, settings)
    name = "FIML" if settings.missing == "fiml" else settings.estimator
    other = "MML" if dataset.categories else "ML or MLM on complete rows"
    what = f"{name} with the {k:,} statistics of {len(dataset.names):,} variables"
    advice = f"Use fewer variables or groups, or {other}."
    limits.check_memory(_square_matrices(dataset, settings) * k * k, what, advice)


def _singular_weights(k: int, g: int, dataset: Dataset, settings: Settings) -> DataError:
    return DataError(
        f"The weight matrix of {settings.estimator} does not exist{dataset.where(g)}: the asymptotic covariances of "
        f"the {k} sample statistics are singular with {dataset.samples[g].n} rows. Use a larger sample, fewer "
        f"variables, or estimator={'WLSMV' if dataset.categories else 'MLM'!r}."
    )


def check_statistics(statistics: Statistics, dataset: Dataset, settings: Settings) -> list[str]:
    """Refuse a dataset whose weights or EM moments do not exist, and return warnings about it."""
    notes = []
    discrepancy = statistics.discrepancy
    for g, sample in enumerate(dataset.samples):
        where = dataset.where(g)
        if isinstance(discrepancy, LeastSquares) and not np.isfinite(discrepancy.weight[0, g]).all():
            columns = zip(dataset.names, sample.rows.T) if sample.rows is not None else ()
            if binary := [name for name, x in columns if name not in dataset.categories and len(np.unique(x)) == 2]:
                raise DataError(
                    f"The weight matrix of {settings.estimator} does not exist{where}, because {listing(binary)} "
                    "can take only two values. For a predictor use fixed_x=True; name an item in ordered=."
                )
            raise _singular_weights(discrepancy.weight.shape[-1], g, dataset, settings)
        if isinstance(discrepancy, FIML) and statistics.settled is not None:
            if len(apart := np.argwhere(np.triu(~discrepancy.together[g]))):
                pairs = listing(f"{dataset.names[a]} with {dataset.names[b]}" for a, b in apart)
                notes.append(f"No row{where} has {pairs}. Those covariances are not counted in the degrees of freedom.")
            if not np.isfinite(discrepancy.saturated[0, g]):
                raise DataError(
                    f"The incomplete rows{where} do not determine a covariance matrix: some variables are linearly "
                    "dependent, or are seen together in too few rows. Remove the variables with the most holes."
                )
            check_definite(statistics.cov[0, g], dataset.names, where)
            if not statistics.settled[0, g]:
                notes.append(
                    f"EM did not converge for the saturated model{where}, so the chi-square and the indices made from "
                    "it may be too small. Too few rows have some variables together: remove those with the most holes."
                )
    return notes
