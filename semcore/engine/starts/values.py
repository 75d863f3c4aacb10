"""Starting values that follow the data's signs and units.

Each latent variable's loadings are estimated with its other indicators as instruments. That gives its correlation
with everything else, level by level for higher-order factors. Every equation is then a regression on the completed
correlation matrix, and is finally put on the scales that the fixed values set.
"""

import numpy as np

from semcore.engine.implied import Implied, normal_blocks
from semcore.engine.linalg import diagonal, outer, swap
from semcore.engine.optimization.curvature import Assembly, intercept_step
from semcore.model.pattern import COV, PATH, Pattern

_LARGEST = 0.9  # of a starting correlation that involves a latent variable


def starting_values(
    pattern: Pattern, cov: np.ndarray, unscaled: np.ndarray | None = None, focus: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Values by row for paths and covariances, and every variable's SD (groups, n), from covariances (groups, p, p).

    `unscaled` lists observed variables whose scale their fixed error variance sets, like a latent variable's. `focus`
    marks some variables (n,): a latent variable that has any of them as indicators starts as what those share.
    """
    n = pattern.n
    p = pattern.p
    kind = pattern.kind
    g = pattern.group
    i = pattern.i
    j = pattern.j
    is_path, is_cov = kind == PATH, kind == COV
    fixed = np.where(pattern.free, np.nan, pattern.given)
    present = is_path & (fixed != 0)
    link, loads = np.zeros((2, n, n), bool)
    link[i[present], j[present]] = True
    loads[i[present & pattern.loading], j[present & pattern.loading]] = True
    if len(cov) > 1:
        index = pattern.index[is_path & pattern.free]
        if len(index) and np.bincount(index).max() > 1:  # groups that share paths start from one set of them
            cov = np.broadcast_to(cov.mean(axis=0), cov.shape)
    fixed_paths, fixed_cov = np.zeros((2, len(cov), n, n))
    fixed_paths[g[is_path], i[is_path], j[is_path]] = np.where(pattern.free, 0.0, pattern.stated)[is_path]
    fixed_cov[g[is_cov], i[is_cov], j[is_cov]] = fixed_cov[g[is_cov], j[is_cov], i[is_cov]] = fixed[is_cov]

    sd = np.ones((len(cov), n))
    sd[:, :p] = np.sqrt(diagonal(cov))
    corr = np.zeros((len(cov), n, n))
    corr[:, :p, :p] = cov / outer(sd[:, :p], sd[:, :p])
    diagonal(corr)[...] = 0
    reliability = np.full(sd.shape, 0.7)
    reliability[:, :p] = np.fmin(np.fmax(1 - diagonal(fixed_cov)[:, :p] / sd[:, :p] ** 2, 0.3), 1)
    reliability[np.isnan(diagonal(fixed_cov))] = 0.7
    levels = _complete(corr, link, loads, p, reliability, focus)
    unexplained = ~link.any(axis=1)
    apart = (fixed_cov == 0) & np.outer(unexplained, unexplained)
    corr[apart] = 0
    diagonal(corr)[...] = 1
    slopes, left = _regressions(corr, link, p)
    if unscaled is not None:
        sd[:, unscaled] *= np.sqrt(np.fmax(diagonal(fixed_cov)[:, unscaled], 1) / left[:, unscaled])
    for level in levels:
        sd[:, level] = _scales(sd, slopes[..., level], fixed_paths[..., level], diagonal(fixed_cov) / left, level)

    values = np.zeros(len(kind))
    values[is_path] = slopes[g[is_path], i[is_path], j[is_path]]
    errors = corr * np.outer(unexplained, unexplained)
    diagonal(errors)[...] = left
    values[is_cov] = errors[g[is_cov], i[is_cov], j[is_cov]]
    return values * pattern.rescaling(sd), np.abs(sd)


def _complete(
    corr: np.ndarray, link: np.ndarray, loads: np.ndarray, p: int, single: np.ndarray, focus: np.ndarray | None
) -> list[np.ndarray]:
    """Fill in the latent variables' correlations, in place, and return these variables level by level."""
    known = np.arange(len(link)) < p
    levels: list[np.ndarray] = []
    indicators = np.where(loads.any(axis=0), loads, link)
    while not known.all():
        seen = indicators & known[:, None]
        possible = ~known & seen.any(axis=0)
        ready = possible & (seen == indicators).all(axis=0)
        if not possible.any():
            return [*levels, np.flatnonzero(~known)]
        level = np.flatnonzero(ready if ready.any() else possible)
        mask = seen[:, level]
        loadings = np.where(mask.sum(axis=0) == 1, np.sqrt(single)[..., None] * mask, _loadings(corr, mask))
        leading = loadings
        if focus is not None:
            loadings, leading = _focused(corr, mask, loadings, focus)
        weights = leading / (leading**2).sum(axis=1, keepdims=True)
        outside = corr @ weights
        between = np.clip(swap(weights) @ outside, -_LARGEST, _LARGEST)
        corr[..., level] = np.where(mask, loadings, np.clip(outside, -_LARGEST, _LARGEST))
        corr[:, level] = swap(corr[..., level])
        corr[:, level[:, None], level] = between * 0.95
        diagonal(corr)[...] = 0
        known[level] = True
        levels.append(level)
    return levels


def _loadings(corr: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Solve l_i = sum r_ik l_k / sum l_k^2 over the other indicators k, with the first indicator positive."""
    hub = ((corr**2 @ mask + 1) * mask).argmax(axis=1)
    groups = np.arange(len(corr))[:, None]
    factors = np.arange(mask.shape[1])
    loadings = swap(corr[groups, hub]) * mask
    loadings[groups, hub, factors] = np.abs(loadings).max(axis=1)
    loadings = np.copysign(np.sqrt(np.abs(loadings)), loadings)
    for _ in range(4):
        squares = loadings**2
        instrumented = (corr @ loadings) / (squares.sum(axis=1, keepdims=True) - squares + 1e-3)
        loadings = np.minimum(np.maximum((loadings + instrumented) / 2, -0.95), 0.95) * mask
    loadings = np.copysign(np.maximum(np.abs(loadings), 0.05), loadings) * mask
    return loadings * np.sign(loadings[:, mask.argmax(axis=0), factors])[:, None]


def _focused(corr: np.ndarray, mask: np.ndarray, usual: np.ndarray, focus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All loadings, and those of only the indicators that stand in for each latent variable."""
    chosen = mask & focus[:, None]
    count = chosen.sum(axis=0)
    changed = (count > 0) & (count < mask.sum(axis=0))
    own = np.where(count == 1, _LARGEST * chosen, _loadings(corr, chosen))
    others = np.clip(corr @ own / (own**2).sum(axis=1, keepdims=True), -_LARGEST, _LARGEST)
    loadings = np.where(chosen, own, others * mask)
    return np.where(changed, loadings, usual), np.where(changed, own, usual)


def _regressions(corr: np.ndarray, link: np.ndarray, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Standardized paths, and the share of each variance that they leave unexplained."""
    slopes = corr * link
    equations: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(link.sum(axis=1) > 1).tolist():
        equations.setdefault(link[row].tobytes(), []).append(row)
    for members in equations.values():
        rows = np.array(members)
        parents = np.flatnonzero(link[members[0]])
        among = corr[:, parents[:, None], parents]
        ridge = 1e-9 if parents[-1] < p else 0.1 + np.maximum(-np.linalg.eigvalsh(among)[:, :1, None], 0)
        solved = np.linalg.solve(among + ridge * np.eye(len(parents)), corr[:, parents[:, None], rows])
        slopes[:, rows[:, None], parents] = swap(solved)
    explained = np.maximum((slopes * corr).sum(axis=-1), 1e-12)
    most = np.where(link[:, p:].any(axis=1) | (np.arange(len(link)) >= p), _LARGEST, 1 - 1e-6)
    allowed = np.minimum(explained, most)
    return slopes * np.sqrt(allowed / explained)[..., None], 1 - allowed


def _scales(
    sd: np.ndarray, slopes: np.ndarray, fixed: np.ndarray, variance: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Signed SDs of some latent variables: from fixed paths, a fixed variance, another group, or the indicators."""
    relative = fixed / sd[..., None]
    wanted = np.maximum(slopes**2, 0.01) * (fixed != 0)
    marked = np.sqrt(wanted.sum(axis=1) / (relative**2).sum(axis=1))
    marked = np.where((relative * slopes).sum(axis=1) < 0, -marked, marked)
    own = variance[:, level]
    found = np.where(np.isfinite(marked), marked, np.sqrt(np.where(own > 0, own, np.nan)))
    if np.isnan(found).any():
        typical = np.abs(slopes * sd[..., None]).sum(axis=1) / np.maximum((slopes != 0).sum(axis=1), 1)
        for other in (np.fmax.reduce(found), np.where(typical > 0, typical, 1.0)):
            found = np.where(np.isnan(found), other, found)
    return found


def fit_intercepts(
    pattern: Pattern, assembly: Assembly, theta: np.ndarray, fixed: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Starts (batch, t) with the intercepts and means that fit `mean` best. Given the rest, that is linear."""
    implied = Implied(pattern, pattern.cells(pattern.values(theta, fixed)))
    precision = sd[:, : pattern.p] ** -2.0
    q = swap(implied.kernel) @ (implied.kernel * precision[..., None])
    pull = implied.gradient(np.zeros(q.shape), 2 * implied.project_vector((mean - implied.mean) * precision))
    return theta + intercept_step(pattern, assembly, normal_blocks(pattern, q, implied.w), assembly.vector(pull))
