"""Rank-normalized R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter & Bürkner 2021)."""

import numpy as np
from scipy.special import ndtri

FEWEST_DRAWS = 4


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, place, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[place].reshape(draws.shape)


def _rhat(draws: np.ndarray) -> float:
    n = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean()
    return float(np.sqrt((n - 1) / n + draws.mean(axis=1).var(ddof=1) / within)) if within else np.inf


def _effective_size(draws: np.ndarray) -> float:
    """From autocorrelations pooled over chains, summed in pairs while those are positive and made to fall (Geyer)."""
    if not np.ptp(draws):
        return float(draws.size)
    n = draws.shape[1]
    means = draws.mean(axis=1, keepdims=True)
    spectrum = np.abs(np.fft.rfft(draws - means, 2 * n)) ** 2
    autocovariance = np.fft.irfft(spectrum.mean(axis=0))[:n] / n
    correlation = 1 - (autocovariance[0] * n / (n - 1) - autocovariance) / (autocovariance[0] + means.var(ddof=1))
    correlation[0] = 1
    pairs = correlation[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlation[2 * last], 0)
    return float(draws.size / max(time, 1 / np.log10(draws.size)))


def diagnose(draws: np.ndarray) -> tuple[float, float, float]:
    """R-hat and the bulk and tail effective sizes of (chains, draws). NaN for a constant or an undefined value."""
    if draws.shape[1] < FEWEST_DRAWS or not np.isfinite(draws).all() or not np.ptp(draws):
        return np.nan, np.nan, np.nan
    halves = _halves(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    tails = [_effective_size((halves <= edge).astype(float)) for edge in np.quantile(draws, [0.05, 0.95])]
    return max(_rhat(scores), _rhat(folded)), _effective_size(scores), min(tails)
