"""The reliability of a sum of items."""

import numpy as np

from semcore.scores.traits import TraitModel


def spearman_brown(reliability: float | np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    """The reliability of a test `factor` times as long."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(factor * reliability, 1 + (factor - 1) * reliability)


def correlations(cov: np.ndarray) -> np.ndarray:
    return cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))


def _alpha(k: int, item_variances: np.ndarray, total: np.ndarray) -> np.ndarray:
    """k / (k - 1) (1 - sum of the items' variances / variance of their sum) (Cronbach 1951)."""
    usable = np.where(total > 1e-12 * item_variances, total, np.nan)
    return (k / (k - 1) if k > 1 else np.nan) * (1 - item_variances / usable)


def scale_statistics(cov: np.ndarray) -> dict[str, float]:
    k = len(cov)
    cor = correlations(cov)
    return {
        "alpha": float(_alpha(k, cov.trace(), cov.sum())),
        "alpha_std": float(_alpha(k, cor.trace(), cor.sum())),
        "mean_r": (cor.sum() - k) / (k * (k - 1)) if k > 1 else np.nan,
    }


def item_statistics(cov: np.ndarray) -> dict[str, np.ndarray]:
    """Each item's correlation with the sum of the others, and their alpha."""

    def rest(matrix: np.ndarray) -> np.ndarray:
        return matrix.sum() - 2 * matrix.sum(axis=1) + matrix.diagonal()

    k = len(cov)
    cor = correlations(cov)
    others = rest(cov)
    others = np.where(others > 1e-12 * cov.trace(), others, np.nan)
    return {
        "item_rest": (cov.sum(axis=1) - cov.diagonal()) / np.sqrt(cov.diagonal() * others),
        "alpha_if_dropped": _alpha(k - 1, cov.trace() - cov.diagonal(), rest(cov)),
        "alpha_std_if_dropped": _alpha(k - 1, np.full(k, k - 1.0), rest(cor)),
    }


def omega(common: np.ndarray, cov: np.ndarray, keys: np.ndarray) -> float:
    """The share of the variance of keys' x that the covariances `common` account for (McDonald 1999)."""
    return float(keys @ common @ keys / (keys @ cov @ keys))


def category_cov(model: TraitModel, cov: np.ndarray) -> np.ndarray:
    """Covariances of a model's variables with categories coded 0, 1, ..., if their responses had the covariances `cov`.

    An ordinal item is a sum of steps. Two steps at standardized thresholds s and t have as covariance the integral
    of the bivariate normal density at (s, t) over the correlation from 0 (Plackett 1954), taken here over its arcsine.
    With these in `omega`, it is Green & Yang's (2009).
    """
    sd = model.sd
    cuts = {a: (own - model.mean[a]) / sd[a] for a, own in model.cuts.items()}
    slopes = np.ones(len(cov))  # of each item on its response, which is all that a continuous partner needs
    for a, s in cuts.items():
        slopes[a] = np.exp(-(s**2) / 2).sum() / np.sqrt(2 * np.pi) / sd[a]
    found = cov * np.outer(slopes, slopes)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    for a, b in ((a, b) for a in cuts for b in cuts if b <= a):
        end = np.arcsin(np.clip(cov[a, b] / (sd[a] * sd[b]), -1, 1))
        s = cuts[a][:, None, None]
        t = cuts[b][:, None]
        angle = end * (nodes + 1) / 2
        heights = np.exp(-((s - t * np.sin(angle)) ** 2 / np.cos(angle) ** 2 + t**2) / 2)
        found[a, b] = found[b, a] = heights.sum(axis=(0, 1)) @ weights * end / (4 * np.pi)
    return found
