"""Parameters that the covariances of the data do not determine, and that a sampler would take from their priors."""

import numpy as np

from semcore.errors import IdentificationError, listing
from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.sampler import Sampler


def identification_notes(sampler: Sampler) -> list[str]:
    """An error if nothing but the default priors could hold some parameters, and a warning if something might."""
    design = sampler.design
    if design.cycle() or not (loose := _undetermined(design)):
        return []
    cause = f"The covariances of the data do not determine {listing(loose)}."
    if not len(design.factors) and not sampler.parameters.stated and not design.conditional:
        raise IdentificationError(
            f"The model is not identified. {cause} Add indicators, drop one of these parameters, or state a prior "
            "for a loading or path among them with priors=."
        )
    return [f"{cause} Their estimates may rest largely on the priors."]


def _undetermined(design: Design) -> list[str]:
    """Those in the null space of the implied covariances at random values, with products left out.

    Each derivative of the covariance matrix is uv' + vu', so their inner products need only those of u and v.
    """
    rng = np.random.default_rng(0)
    size = design.constant
    names = design.names
    observed = np.r_[: design.responses, design.nodes : size]
    linear = design.term < size
    outcome = design.outcome[linear]
    term = design.term[linear]
    weights = np.zeros((size, size))
    cov = np.diag(rng.uniform(0.5, 1, size))
    weights[outcome, term] = rng.uniform(0.5, 1, len(term)) / np.sqrt(np.bincount(outcome)[outcome])
    first, second = np.nonzero(np.triu(design.linked))
    cov[first, second] = cov[second, first] = rng.uniform(0.2, 0.4, len(first)) / design.linked.sum(axis=1).max()
    total = np.linalg.inv(np.eye(size) - weights)
    effects = total[observed]
    moments = (total @ cov @ total.T)[observed]
    # A latent or ordinal variable's error variance sets its scale, and an ordinal item's own variance is unknown.
    variances = np.setdiff1d(np.flatnonzero(np.isnan(design.fixed_variance)), design.floating)
    first = np.append(first, variances)
    second = np.append(second, variances)
    u = np.hstack([effects[:, outcome], effects[:, first], np.eye(len(observed))[:, design.ordinal]])
    v = np.hstack([moments[:, term], effects[:, second], moments[:, design.ordinal]])
    gram = (u.T @ u) * (v.T @ v) + (u.T @ v) * (v.T @ u)
    length = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / length / length[:, None])
    involved = (vectors[:, values < 1e-11] ** 2).sum(axis=1) > 1e-6
    labels = [
        f"{names[b]} =~ {names[a]}" if a < design.responses <= b < design.nodes else f"{names[a]} ~ {names[b]}"
        for a, b in zip(outcome, term)
    ]
    labels += [f"{names[a]} ~~ {names[b]}" for a, b in zip(first, second)]
    return [label for label, flagged in zip(labels, involved) if flagged]
