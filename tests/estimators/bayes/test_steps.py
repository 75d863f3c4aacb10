"""Single steps and diagnostics against closed forms and other programs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import ive

from semcore.api.sample import prepared_sampler
from semcore.estimators.bayes.conditional import draw_structure, von_mises_fisher
from semcore.estimators.bayes.diagnostics import diagnose
from semcore.estimators.bayes.parameter_draws import _patterned_wishart
from semcore.estimators.bayes.state import starting_state


@pytest.mark.parametrize("chains, length, correlation", [(4, 500, 0.9), (2, 101, 0.0), (3, 200, -0.5), (4, 60, 0.99)])
@pytest.mark.parametrize("transform", [np.exp, np.round])
def test_diagnostics_equal_arviz(chains, length, correlation, transform):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
    draws = np.random.default_rng(length).standard_normal((chains, length))
    for t in range(1, length):
        draws[:, t] += correlation * draws[:, t - 1]
    draws = transform(draws + 0.1 * np.arange(chains)[:, None])
    expected = arviz.rhat(draws), arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail")
    assert diagnose(draws) == pytest.approx(expected, rel=1e-9)


def test_rhat_sees_chains_that_differ_only_in_spread():
    draws = np.random.default_rng(0).standard_normal((4, 500)) * np.array([[1], [1], [1], [4]])
    assert diagnose(draws)[0] > 1.1


@pytest.mark.parametrize("size", [1, 2, 4])
def test_von_mises_fisher_has_the_mean_that_bessel_functions_give(size):
    rng, axis = np.random.default_rng(size), np.ones(size) / np.sqrt(size)
    mean = np.mean([von_mises_fisher(rng, 1.5 * axis) for _ in range(3000)], axis=0)
    assert mean == pytest.approx(axis * ive(size / 2, 1.5) / ive(size / 2 - 1, 1.5), abs=0.035)


def test_patterned_covariances_agree_with_importance_sampling():
    rng, df = np.random.default_rng(0), 30
    squares = df * np.array([[1, 0.4, 0.2], [0.4, 1, -0.3], [0.2, -0.3, 1]])
    linked, cov, draws = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool), np.eye(3), []
    for _ in range(1200):
        draws.append(_patterned_wishart(rng, df, squares, linked, cov).copy())
    tried = np.zeros((200_000, 3, 3))
    tried[:, range(3), range(3)] = variances = np.exp(rng.normal(0, 0.45, (len(tried), 3)))
    tried[:, [0, 1], [1, 2]] = tried[:, [1, 2], [0, 1]] = rng.uniform([-0.4, -1.4], [1.5, 0.5], (len(tried), 2))
    proper = (np.linalg.det(tried) > 0) & (np.linalg.det(tried[:, :2, :2]) > 0)
    tried, logs = tried[proper], np.log(variances[proper])
    height = -(df + 6) * np.log(np.linalg.det(tried)) / 2 - (np.linalg.inv(tried) * squares).sum(axis=(1, 2)) / 2
    height += (logs + logs**2 / (2 * 0.45**2)).sum(axis=1)
    expected = np.average(tried, axis=0, weights=np.exp(height - height.max()))
    assert np.mean(draws, axis=0) == pytest.approx(expected, abs=0.03)


def noise(columns, n=300):
    return pd.DataFrame(np.random.default_rng(0).normal(1, 2, (n, len(columns))), columns=list(columns))


def test_implied_variance_with_products_matches_the_closed_form():
    sampler = prepared_sampler("X =~ a + b; Z =~ c + d; Y =~ e + f; Y ~ X + X:Z + X:X", noise("abcdef"))[2]
    state, at = starting_state(sampler.data, np.random.default_rng(0)), sampler.design.position
    state.weights[at["Y"], [at["X"], at["X:Z"], at["X:X"]]] = 0.5, 0.4, 0.3
    state.errors[at["X"], at["Z"]] = state.errors[at["Z"], at["X"]] = 0.6
    # For standard normals with correlation r: var(XZ) = 1 + r², var(X²) = 2, cov(XZ, X²) = 2r.
    variance = 1 + 0.5**2 + 0.4**2 * 1.36 + 0.3**2 * 2 + 2 * 0.4 * 0.3 * 1.2
    assert abs(sampler.population.scale(state).sd[at["Y"]]) == pytest.approx(np.sqrt(variance), rel=0.005)


def test_conditional_scheme_meets_the_papers_moment_constraint():
    model = "X =~ a + b; Y =~ c + d; Y ~ X + w + X:w; X ~ Y"
    sampler = prepared_sampler(model, noise("abcdw"), scheme="conditional")[2]
    state = starting_state(sampler.data, np.random.default_rng(0))
    draw_structure(sampler.design, sampler.priors, state)
    latent = sampler.design.latent
    assert (state.weights[latent] @ state.columns).var(axis=1) + state.errors.diagonal()[latent] == pytest.approx(1)
