"""Latent variable scores whose covariances are the fitted ones (Jöreskog 2000, after Anderson & Rubin 1956).

They minimize sum (x - Lambda xi)' Theta^-1 (x - Lambda xi) subject to cov(xi) = Phi. With xi = L z and x whitened by
the sample covariances A, z is an orthonormal projection of x, and the best one is the polar factor of
A^(1/2) Theta^-1 Lambda L. That is the paper's equation 22.

A singular Theta is the limit in which the error-free directions have infinite weight: they are matched first, and
the others within what is left. A higher-order factor has variance that no loading carries; that part is matched last,
to the unit-weighted sum of its standardized indicators, so that it depends on neither their order nor their units.
"""

import numpy as np

from semcore.data.checks import weakest_direction
from semcore.engine.linalg import power
from semcore.errors import SemError, listing
from semcore.model.measurement import Measurement


def joreskog_weights(measurement: Measurement) -> np.ndarray:
    """W (latent, p) such that the scores are latent_mean + W (x - centre)."""
    factors = measurement.factors(measurement.structural)
    sd = np.sqrt(measurement.sample_cov.diagonal())
    cov = measurement.model.cov[np.ix_(factors.places, factors.places)]
    smallest, involved = weakest_direction(cov, [measurement.table.variables[k] for k in factors.places])
    if smallest < -1e-7:
        raise SemError(
            f"No scores can have the fitted covariances of {listing(involved)}, which are not positive definite. "
            "Mend the improper solution first, or use method='bartlett'."
        )
    root = factors.root
    scale = np.outer(sd, sd)
    p, r = factors.loadings.shape
    sample = measurement.sample_cov / scale
    loadings = factors.loadings / sd[:, None]
    if r > np.linalg.matrix_rank(sample):
        raise SemError(
            f"Jöreskog's scores need as many observed variables as structural ones, and there are {p} for {r}. "
            "Use method='regression'."
        )
    values, vectors = np.linalg.eigh(measurement.model.implied_cov / scale - loadings @ loadings.T)
    exact = values < 1e-8  # a negative error variance counts as none
    precision = (vectors[:, ~exact] / values[~exact]) @ vectors[:, ~exact].T
    m = len(measurement.table.latent)
    unit = root[:m] / np.maximum(np.linalg.norm(root[:m], axis=1, keepdims=True), 1e-150)
    targets = vectors[:, exact] @ vectors[:, exact].T @ loadings, precision @ loadings, measurement.signs @ unit

    half = power(sample, 0.5)
    projection = np.zeros((r, p))
    left, right = np.eye(p), np.eye(r)  # bases of what is not yet matched, in x and in z
    for target in targets:
        whole = half @ target
        u, sizes, v = np.linalg.svd(left.T @ whole @ right)
        k = int((sizes > 1e-9 * np.abs(whole).max(initial=1e-3)).sum())
        left = left @ u
        right = right @ v.T
        projection += right[:, :k] @ left[:, :k].T
        left, right = left[:, k:], right[:, k:]
    projection += right @ left[:, : right.shape[1]].T
    return root[:m] @ projection @ power(sample, -0.5) / sd
