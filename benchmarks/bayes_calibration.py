"""A joint-distribution test of the default sampler (after Geweke 2004).

Draw parameters from their prior, and then latent variables and data from the model. A correct sweep leaves the joint
distribution of all these as it is, so any statistic has the same mean after some sweeps as before. Replications are
independent, and each statistic's mean change has a z-value that should be standard normal.

    python benchmarks/bayes_calibration.py [REPLICATIONS]
"""

import sys
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd
from scipy.stats import invwishart

from semcore.api.sample import prepared_sampler
from semcore.estimators.bayes import conditional
from semcore.estimators.bayes.centring import untied_errors
from semcore.estimators.bayes.response_draws import draw_responses
from semcore.estimators.bayes.state import EDGE, Observations, State

# Each has its text, the options of sample, and the share of responses that are missing.
MODELS = {
    "ordinal item and product": (
        "X =~ a + b; Z =~ c + d; Y =~ e + f; Y ~ X + Z + X:Z",
        {"ordered": ["a"]},
        0.0,
    ),
    "shared cutpoints, correlated errors, holes": (
        "X =~ a + b + c; Y =~ d + e + f; Y ~ X + w + X:w; a ~~ d; b ~~ e + f; e ~~ f; c ~ w",
        {"ordered": ["a", "b", "d", "e"], "cutpoints": [["a", "b", "d"]]},
        0.2,
    ),
    "square, chain of products, ordinal outcome": (
        "X =~ a + b; M =~ c + d; Y =~ e + f; M ~ X + X:X; Y ~ M + M:w + M:X; g ~ M + X + M:X",
        {"ordered": ["c", "g"]},
        0.1,
    ),
    "stated priors, positive loadings, observed mediator": (
        "X =~ a + lower(0)*b + lower(0)*c; Y =~ d + e + c; f ~ X; Y ~ f + X + X:f",
        {"ordered": ["d"], "priors": {"Y ~ X": (0.3, 0.4), "Y =~ d": (0.6, 0.3)}},
        0.0,
    ),
}


def small_sampler(model, options, people):
    """The table of noise only supplies the names, the categories and the covariate."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(0.5, 1, (people, 8)), columns=list("abcdefgw"))
    for name in options["ordered"]:
        frame[name] = rng.permutation(people) % (4 if name in "abd" else 2)
    sampler = prepared_sampler(model, frame, **options)[2]
    # Priors with light tails keep the simulated data in a range where a fault shows.
    design, priors = sampler.design, sampler.priors
    precision = np.where(design.term == design.constant, 2.0, 1.0)
    tight = replace(
        priors,
        precision=priors.precision + np.diag(precision),
        error_df=np.full(design.nodes, 6.0),
        error_sum=np.full(design.nodes, 2.0),
    )
    return type(sampler)(sampler.data, tight)


def prior_draw(sampler, rng):
    design, priors = sampler.design, sampler.priors
    root = np.linalg.cholesky(np.linalg.inv(priors.precision))
    while True:
        values = priors.mean + root @ rng.standard_normal(len(root))
        weights = np.zeros(design.paths.shape)
        weights[design.outcome, design.term] = np.where(design.positive, np.abs(values), values)
        errors = np.diag(priors.error_sum / rng.chisquare(priors.error_df))
        for block in design.error_blocks:
            df, scale = priors.error_df[block[0]] + len(block) - 1, np.diag(priors.error_sum[block])
            errors[np.ix_(block, block)] = invwishart.rvs(df, scale, random_state=rng)
        cutpoints = np.full((len(design.levels), design.levels.max() + 1), EDGE)
        for row, levels in zip(cutpoints, design.levels):
            row[:levels] = -EDGE, *np.sort(rng.normal(0, priors.cutpoint_sd, levels - 1))
        state = State(np.ones((len(design.names), sampler.data.people)), weights, errors, cutpoints, rng)
        if not priors.stated_precision.any():
            return state
        if np.log(rng.random()) < priors.log_stated(design, weights, sampler.population.scale(state)):
            return state


def simulate(sampler, state, missing):
    """Fill in the state's columns, and return what is observed of them."""
    design, rng, columns = sampler.design, state.rng, state.columns
    columns[design.covariates] = sampler.data.covariates
    errors = np.linalg.cholesky(state.errors) @ rng.standard_normal(columns[: design.nodes].shape)
    for node in TopologicalSorter(design.parents).static_order():
        columns[node] = state.weights[node] @ columns + errors[node]
        products = (columns + design.shift[:, None])[design.factors].prod(axis=1)
        columns[design.products] = products - products.mean(axis=1, keepdims=True)
    responses = columns[: design.responses].copy()
    for item in design.ordinal:
        responses[item] = (responses[item, :, None] > state.cutpoints[design.scale_of[item], 1:]).sum(axis=1)
    responses[rng.random(responses.shape) < missing] = np.nan
    return Observations(design, responses, sampler.data.covariates)


def statistics(design, state):
    """Parameters, their squares, and the means and cross-products of the standardized errors, each made bounded."""
    inner = state.cutpoints[np.abs(state.cutpoints) < EDGE]
    parameters = np.concatenate([state.weights[design.outcome, design.term], state.errors[design.error_cells], inner])
    errors = np.linalg.solve(np.linalg.cholesky(state.errors), state.residuals())
    people = errors.shape[1]
    means, products = errors.sum(axis=1) / np.sqrt(people), errors @ errors.T / people
    slopes = (errors @ state.columns.T)[design.outcome, design.term] / people
    parts = parameters, parameters**2, means, means**2, products[np.triu_indices(design.nodes)], slopes, slopes**2
    return np.arcsinh(np.concatenate(parts))


def exact_sweep(sampler, state):
    sampler.sweep(state)


def paper_sweep(sampler, state):
    """The same, but with the paper's draw of the latent variables, which the test must find wrong."""
    sampler.parameters.draw(state, sampler.data.people)
    draw_responses(sampler.data, state, untied_errors(sampler.design, state), sampler.priors.cutpoint_sd)
    conditional.draw_latent(sampler.design, state)


def z_values(name, replications, sweeps, sweep=exact_sweep, people=10, seed=1):
    model, options, missing = MODELS[name]
    sampler, rng, changes = small_sampler(model, options, people), np.random.default_rng(seed), []
    for _ in range(replications):
        state = prior_draw(sampler, rng)
        sampler.data = simulate(sampler, state, missing)
        before = statistics(sampler.design, state)
        for _ in range(sweeps):
            sweep(sampler, state)
        changes.append(statistics(sampler.design, state) - before)
    return np.mean(changes, axis=0) / np.std(changes, axis=0, ddof=1) * np.sqrt(replications)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1500
    runs = [(name, "exact", exact_sweep, count) for name in MODELS]
    for name, label, sweep, replications in [*runs, (next(iter(MODELS)), "paper's", paper_sweep, count)]:
        z = z_values(name, replications, 8, sweep)
        print(
            f"{name:52} {label:8} {len(z)} statistics, RMS z {np.sqrt(np.mean(z**2)):5.2f}, largest {abs(z).max():5.2f}"
        )
