"""The mean (EAP) or mode (MAP) of each person's posterior distribution (Bock & Aitkin 1981; Uebersax 2000)."""

import numpy as np

from semcore import limits
from semcore.errors import OptionError
from semcore.estimators.marginal.cubature import product
from semcore.estimators.marginal.ogive import blocks, category_bounds, distinct_rows, log_interval, normalized
from semcore.scores.traits import TraitModel

_CELLS = 300_000  # of the input that are scored at once, which bounds the memory
_GRID_LIMIT = 1_000_000


def posterior_scores(model: TraitModel, rows: np.ndarray, mode: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Scores and their SDs (rows, latent), computed once for each distinct row of a block. An empty row is NaN."""
    scores, sd = np.empty((2, len(rows), len(model.latent)))
    size = max(1, _CELLS // (rows.shape[1] + len(model.latent) ** 2))
    for start in range(0, len(rows), size):
        block = rows[start : start + size].astype(float)
        first, which = distinct_rows(block)
        found = np.empty((2, len(first), len(model.latent)))
        for part in model.posteriors(block[first]):
            centre, cov = part.responses.mode() if mode else part.responses.moments()[1:]
            found[:, part.members] = part.traits(centre, cov)
        found[:, np.isnan(block[first]).all(axis=1)] = np.nan
        scores[start : start + size], sd[start : start + size] = found[:, which]
    return scores, sd


@limits.within_memory
def grid_scores(
    loadings: np.ndarray, cuts: list[np.ndarray], correlations: np.ndarray, rows: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """EAP scores and SDs by the paper's sums, over equally spaced points from -3 to 3 for each standardized trait."""
    m = len(correlations)
    if points**m > _GRID_LIMIT:
        raise OptionError(f"A grid of {points} points for {m} traits has {points**m:,} cells. Use fewer, or no grid.")
    limits.check_memory(7 * len(loadings) * points**m, f"a grid of {points**m:,} cells", "Use fewer, or no grid.")
    grid = product(np.linspace(-3, 3, points), m)
    prior = -(np.linalg.solve(correlations, grid.T).T * grid).sum(axis=1) / 2
    error_sd = np.sqrt(1 - ((loadings @ correlations) * loadings).sum(axis=1))[:, None]
    pull = loadings @ grid.T
    first, which = distinct_rows(rows)
    scores, sd = np.empty((2, len(first), m))
    for part in blocks(len(first), pull.size):
        lower, upper = ((side[..., None] - pull) / error_sd for side in category_bounds(cuts, rows[first[part]]))
        weights = normalized(prior + log_interval(lower, upper).sum(axis=1))[0]
        scores[part] = weights @ grid
        sd[part] = np.sqrt(np.maximum(weights @ grid**2 - scores[part] ** 2, 0))
    empty = np.isnan(rows[first]).all(axis=1)
    scores[empty] = sd[empty] = np.nan
    return scores[which], sd[which]
