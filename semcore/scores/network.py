"""The partial-correlation network Sigma = Delta (I - Omega)^-1 Delta, and the centrality of its nodes."""

import numpy as np

from semcore.engine.linalg import inverse_definite

_NO_EDGE = 1e-10


def decomposed(cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Omega and the diagonal of Delta. With K = Sigma^-1, delta_j = K_jj^-0.5 and omega_jk = -K_jk delta_j delta_k."""
    precision = inverse_definite(cov)[0]
    delta = precision.diagonal() ** -0.5
    omega = -precision * np.outer(delta, delta)
    np.fill_diagonal(omega, 0)
    return np.where(np.abs(omega) < _NO_EDGE, 0.0, omega), delta


def score_weights(importance: np.ndarray, omega: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """W Delta^-1 (I - Omega) Delta^-1, by which centred rows become network scores (Zhang 2024)."""
    return (importance / delta) @ (np.eye(len(omega)) - omega) / delta


def centralities(omega: np.ndarray) -> dict[str, np.ndarray]:
    """Strength and expected influence sum the edges. The others use shortest paths, with 1 / |omega| as lengths."""
    from scipy.sparse.csgraph import shortest_path

    with np.errstate(divide="ignore"):
        lengths = 1 / np.abs(omega)
    distances = shortest_path(lengths, directed=False)
    return {
        "strength": np.abs(omega).sum(axis=1),
        "expected_influence": omega.sum(axis=1),
        "closeness": 1 / distances.sum(axis=1),
        "betweenness": _betweenness(lengths, distances),
    }


def _betweenness(lengths: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Over all pairs of other nodes, the share of their shortest paths that pass through each node (Brandes 2001)."""
    found = np.zeros(len(lengths))
    for source, away in enumerate(distances):
        leads = np.isclose(away[:, None] + lengths, away, rtol=1e-9, atol=0) & np.isfinite(away)
        order = [node for node in np.argsort(away) if node != source and np.isfinite(away[node])]
        paths, onward = np.zeros((2, len(lengths)))
        paths[source] = 1
        for node in order:
            paths[node] = paths @ leads[:, node]
        for node in reversed(order):
            onward += leads[:, node] * paths / paths[node] * (1 + onward[node])
        onward[source] = 0
        found += onward
    return found / 2
