"""The steps in which the paper's scheme differs (Lenk 2000, section 2).

Each structural equation is taken as the distribution of its outcome given the other latent variables. So a latent
variable is drawn from its indicators and its own equation only, and reciprocal paths need no special care.
"""

import numpy as np
from scipy.special import chdtrc, chdtri, expit

from semcore.estimators.bayes.centring import Errors
from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.latent_draws import draw_block, draw_squared
from semcore.estimators.bayes.priors import SLOPE_SD, Priors
from semcore.estimators.bayes.state import State, centre_products

CONDITIONAL_NOTE = (
    "scheme='conditional' draws each latent variable without the equations that it predicts, so its draws are not "
    "from the posterior of a joint model. Use it to repeat Lenk (2000) or for reciprocal paths."
)


def measurement_errors(design: Design, state: State, own: int | None = None) -> Errors:
    """The errors of the observed variables, and of the latent variable `own` with its predictors centred."""
    residuals = state.residuals()
    precision = np.linalg.inv(state.errors)
    precision[design.latent, design.latent] = 0
    if own is not None:
        precision[own, own] = 1 / state.errors[own, own]
        residuals[own] += state.weights[own] @ state.columns.mean(axis=1)
    return Errors(residuals, precision, np.zeros((0, len(design.names))))


def draw_latent(design: Design, state: State) -> None:
    for node in range(design.responses, design.nodes):
        errors = measurement_errors(design, state, node)
        if node in design.squared:
            draw_squared(design, state, errors, node)
        else:
            draw_block(design, state, errors, [node])
        centre_products(design, state.columns)


def draw_structure(design: Design, priors: Priors, state: State) -> None:
    """For each equation, τ² from an inverse gamma below 1, then β from a normal on the surface β'Qβ = 1 - τ².

    Q is the predictors' covariance matrix, and the prior of β is N(0, τ² SLOPE_SD² Q⁻¹). In the coordinates
    Q^(1/2) β the surface is a sphere and the normal is spherical, so the direction is von Mises-Fisher.
    """
    rng = state.rng
    n = state.columns.shape[1]
    centred = state.columns - state.columns.mean(axis=1, keepdims=True)
    for node in range(design.responses, design.nodes):
        if not len(terms := np.flatnonzero(design.paths[node])):
            continue
        predictors = centred[terms]
        outcome = state.columns[node]
        whitener = np.linalg.inv(np.linalg.cholesky(predictors @ predictors.T / n))
        pull = whitener @ (predictors @ outcome)
        squares = priors.error_sum[node] + outcome @ outcome - pull @ pull / (n + SLOPE_SD**-2)
        df = priors.error_df[node] + n
        tail = max(chdtrc(df, squares) * rng.random(), 1e-300)  # of a chi-square that exceeds `squares`
        variance = min(squares / chdtri(df, tail), 1 - 1e-12)
        radius = np.sqrt(1 - variance)
        state.weights[node, terms] = radius * von_mises_fisher(rng, radius * pull / variance) @ whitener
        state.errors[node, node] = variance


def von_mises_fisher(rng: np.random.Generator, pull: np.ndarray) -> np.ndarray:
    """A unit vector z with density proportional to exp(pull @ z), by Wood's (1994) rejection method."""
    free = len(pull) - 1
    strength = np.linalg.norm(pull)
    axis = pull / strength
    if not free:
        return axis if rng.random() < expit(2 * strength) else -axis
    b = free / (2 * strength + np.sqrt(4 * strength**2 + free**2))
    mode = (1 - b) / (1 + b)
    while True:
        share = rng.beta(free / 2, free / 2)
        cosine = (1 - (1 + b) * share) / (1 - (1 - b) * share)
        if -rng.exponential() < strength * (cosine - mode) + free * np.log((1 - mode * cosine) / (1 - mode**2)):
            break
    across = rng.standard_normal(len(pull))
    across -= (across @ axis) * axis
    return cosine * axis + np.sqrt(1 - cosine**2) * across / np.linalg.norm(across)
