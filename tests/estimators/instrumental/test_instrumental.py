"""TSLS and IV against textbook closed forms and their sampling distribution."""

import pickle

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore import datasets
from semcore.engine.search import attempts
from semcore.engine.starts.instruments import instrumental_start

pytestmark = pytest.mark.filterwarnings("error::semcore.SemWarning")

FACTORS = "f =~ x1 + x2 + x3\ng =~ x4 + x5 + x6\n"
LOOP = "q ~ p + a\np ~ q + b + c\nq ~~ p"


@pytest.fixture(scope="module")
def pupils():
    return datasets.holzinger()


def market(n, seed):
    generator = np.random.default_rng(seed)
    x, errors = generator.normal(1, 1, (n, 3)), generator.normal(size=(n, 2)) @ [[1, 0.5], [0, 1]]
    y = (x @ [[1, 0], [0, 0.8], [0, 0.5]] + errors) @ np.linalg.inv([[1, -0.4], [0.7, 1]])
    return pd.DataFrame(np.hstack([y, x]), columns=list("qpabc"))


def two_stages(frame, outcome, predictors, instruments):
    """The coefficients with the intercept last, their standard errors with divisor N-1, and the residuals."""
    x, z = (np.column_stack([frame[names], np.ones(len(frame))]) for names in (predictors, instruments))
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    est = np.linalg.lstsq(fitted, frame[outcome], rcond=None)[0]
    residuals = frame[outcome] - x @ est
    return est, np.sqrt(residuals.var() * np.linalg.inv(fitted.T @ fitted).diagonal()), residuals


def row(fit, lhs, op, rhs=""):
    return fit.estimates.query("lhs == @lhs and op == @op and rhs == @rhs").iloc[0]


def test_simultaneous_equations_match_textbook_two_stage_least_squares():
    frame = market(200, 0)
    fit = semcore.fit(LOOP, frame, estimator="TSLS", meanstructure=True)
    for outcome, predictors in (("q", ["p", "a"]), ("p", ["q", "b", "c"])):
        est, se, residuals = two_stages(frame, outcome, predictors, ["a", "b", "c"])
        found = [row(fit, outcome, "~", name) for name in predictors]
        np.testing.assert_allclose([one.est for one in found], est[:-1], rtol=1e-9)
        np.testing.assert_allclose([one.se for one in found], se[:-1], rtol=1e-7)
        assert row(fit, outcome, "~1").est == pytest.approx(est[-1], abs=1e-6)
        assert row(fit, outcome, "~1").se == pytest.approx(se[-1], rel=0.01)
        assert row(fit, outcome, "~~", outcome).est == pytest.approx(residuals.var(), rel=1e-6)
    assert fit.measures["df"] == 1


def test_loadings_use_the_other_indicators_as_instruments(pupils):
    others = ["x3", "x4", "x5", "x6"]
    est, se, _ = two_stages(pupils, "x2", ["x1"], others)
    loading = row(semcore.fit(FACTORS, pupils, estimator="TSLS"), "f", "=~", "x2")
    assert (loading.est, loading.se) == pytest.approx((est[0], se[0]))
    cov = pupils[["x1", "x2", *others]].cov()
    expected = cov.loc[others, "x1"] @ cov.loc[others, "x2"] / (cov.loc[others, "x1"] ** 2).sum()
    assert row(semcore.fit(FACTORS, pupils, estimator="IV"), "f", "=~", "x2").est == pytest.approx(expected)


def test_a_correlated_error_is_no_instrument(pupils):
    fit = semcore.fit(FACTORS + "g ~ f\nx2 ~~ x4", pupils, estimator="TSLS")
    assert row(fit, "g", "~", "f").est == pytest.approx(two_stages(pupils, "x4", ["x1"], ["x3"])[0][0])


@pytest.mark.parametrize("estimator", ["TSLS", "IV"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("f =~ x1 + x2 + x3", {"meanstructure": True}),
        ("f =~ x1 + x2 + x3", {"std_lv": True}),
        ("f =~ x4 + x5 + x6", {"group": "school"}),
        ("Latent Variables: F\nx5 x6 = F\nF = x4", {}),
    ],
)
def test_a_saturated_model_has_the_estimates_and_errors_of_ml(pupils, estimator, model, options):
    ours = semcore.fit(model, pupils, estimator=estimator, **options).estimates
    ml = semcore.fit(model, pupils, likelihood="wishart", **options).estimates
    np.testing.assert_allclose(ours[["est", "se"]], ml[["est", "se"]], atol=1e-5)


def test_standard_errors_and_the_test_match_the_sampling_distribution():
    loadings = np.kron(np.eye(2), [[1], [0.8], [1.2]])
    root = np.linalg.cholesky(loadings @ [[1, 0.5], [0.5, 1]] @ loadings.T + 0.5 * np.eye(6))
    model, generator = FACTORS + "g ~ f", np.random.default_rng(3)
    expected = semcore.fit(model, semcore.Moments(root @ root.T, 2000), estimator="IV", std_lv=True).estimates
    samples = (np.cov(root @ generator.normal(size=(6, 2000))) for _ in range(100))
    fits = [semcore.fit(model, semcore.Moments(cov, 2000), estimator="IV", std_lv=True) for cov in samples]
    spread = np.std([fit._result.values for fit in fits], axis=0, ddof=1)
    np.testing.assert_allclose(spread, expected["se"], rtol=0.25, atol=1e-9)  # 3.5 standard errors of an SD
    assert np.mean([fit.measures["chisq"] for fit in fits]) == pytest.approx(8, abs=1.4)


def test_its_start_reaches_a_loop_beyond_the_singularity(pupils):
    setup = semcore.fit("x1 ~ x2 + x3\nx2 ~ x1 + x4\nx1 ~~ x2", pupils, estimator="TSLS")._result.solution.setup
    (attempt,) = attempts(setup, instrumental_start(setup), 100)
    assert attempt.converged
    assert attempt.value == pytest.approx(0, abs=1e-10)


def test_it_pickles_bootstraps_and_reports(pupils):
    fit = semcore.fit(FACTORS, pupils, estimator="TSLS", se="robust")
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    assert "two-stage least squares" in fit.summary()
    assert len(fit.bootstrap(5, seed=1).estimates) == len(fit.estimates)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("f =~ x1 + a*x2 + a*x3 + x4", "equal to"),
        ("f =~ x1 + a*x2 + x3\na > 0", "constraint"),
        ("f =~ x1 + x2 + x3 + x4\ng =~ x1 + x5 + x6 + x7", "reference variable"),
        ("x1 ~ x2\nx2 ~ x1 + x3\nx1 ~~ x2", "cannot estimate x2 ~ x1 and x2 ~ x3"),
    ],
)
def test_what_it_cannot_honour_is_refused(pupils, model, words):
    with pytest.raises(semcore.SemError, match=words):
        semcore.fit(model, pupils, estimator="TSLS")
