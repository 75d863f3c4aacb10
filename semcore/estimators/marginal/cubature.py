"""Rules for expectations over a standard normal vector: Gauss-Hermite in few dimensions, Sobol points in many."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from semcore.engine.linalg import power

# Gauss-Hermite points in each dimension, coarse to fine, by the number of dimensions.
LADDERS = {
    0: (1,),
    1: (15, 31, 61, 121, 241),
    2: (7, 11, 17, 31, 61, 121, 241),
    3: (5, 7, 11, 17, 25, 41),
    4: (3, 5, 7, 9),
    5: (3, 4, 5, 7),
}
_NEGLIGIBLE = 1e-11  # the weight of a corner of a product rule, beside the centre's, that is not worth computing


class Rule(NamedTuple):
    """The integral of f over all space is about sum(exp(log_weights) f(nodes)) times (2 pi)^(r/2)."""

    nodes: np.ndarray  # (points, r)
    log_weights: np.ndarray


def product(points: np.ndarray, r: int) -> np.ndarray:
    """Every combination of `points` in r dimensions."""
    return np.array(list(itertools.product(points, repeat=r))).reshape(len(points) ** r, r)


@functools.lru_cache(maxsize=32)
def hermite(count: int, r: int) -> Rule:
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    nodes = product(points, r)
    logs = product(np.log(weights / weights.sum()), r).sum(axis=1)
    kept = logs > logs.max() + np.log(_NEGLIGIBLE) * (4 if r == 1 else 1)  # one dimension can afford long tails
    return Rule(nodes[kept], logs[kept] + (nodes[kept] ** 2).sum(axis=1) / 2)


@functools.lru_cache(maxsize=16)
def sobol(count: int, r: int) -> Rule:
    """Always the same points: mirrored, and a little wider than N(0, I) for posteriors that have a long tail."""
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(r, seed=0).random(count // 2).clip(1e-9, 1 - 1e-9))
    half = half @ power(half.T @ half / len(half), -0.5)
    nodes = np.vstack([half, -half])
    spread = {1: 2.0, 2: 1.7, 3: 1.5}.get(r, 1 + min(0.25, 2 / r))
    return Rule(spread * nodes, (nodes**2).sum(axis=1) / 2 + r * np.log(spread) - np.log(count))
