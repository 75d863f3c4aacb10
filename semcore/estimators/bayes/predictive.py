"""The paper's predictive checks: responses drawn again from the measurement model, given the latent variables."""

import numpy as np

from semcore.estimators.bayes.state import Observations, State


def predicted_responses(data: Observations, state: State) -> np.ndarray:
    """(responses, people), with ordinal items cut into their codes."""
    design = data.design
    items = slice(data.design.responses)
    cov = state.errors
    change = np.linalg.cholesky(cov) @ state.rng.standard_normal((design.nodes, data.people)) - state.residuals()
    # New errors for the responses, given the errors of the latent variables with which they may covary.
    slopes = np.linalg.solve(cov[design.latent, design.latent], cov[design.latent, items]).T
    change = change[items] - slopes @ change[design.latent]
    values = state.columns[items] + np.linalg.inv(state.contrasts()[items, items]) @ change
    for item in design.ordinal:
        values[item] = np.searchsorted(state.cutpoints[design.scale_of[item], 1:], values[item])
    return values


def pairwise_correlations(first: np.ndarray, second: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Of each row of `first` with each of `second`, over the people who have both. NaN if either is constant."""
    first = np.where(seen, first, 0.0)
    second = np.where(seen, second, 0.0)
    present = seen.astype(float)
    with np.errstate(all="ignore"):
        count = present @ present.T
        left = first @ present.T
        right = present @ second.T
        spread = (first**2 @ present.T - left**2 / count) * (present @ (second**2).T - right**2 / count)
        return np.where(spread > 1e-9, (first @ second.T - left * right / count) / np.sqrt(spread), np.nan)


def predictive_correlations(data: Observations, state: State) -> np.ndarray:
    """(responses + 1, responses): the correlations of one set of predicted responses, and in the last row each one's
    squared correlation with the observed response."""
    predicted = predicted_responses(data, state)
    with_observed = pairwise_correlations(predicted, data.responses, data.seen).diagonal()
    return np.vstack([pairwise_correlations(predicted, predicted, data.seen), with_observed**2])
