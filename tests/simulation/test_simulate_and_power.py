import numpy as np
import pytest
from scipy import stats

import semcore
from semcore import SemError
from tests.support import TWO, row, table


def test_rows_have_the_models_moments_in_each_group():
    data = semcore.simulate("F =~ 1*a + c(0.5, 2)*b\nF ~ c(0, 3)*1\na ~~ 0.5*a", [100_000, 50_000], seed=1)
    assert data["group"].value_counts().to_dict() == {1: 100_000, 2: 50_000}
    for (_, rows), loading, mean in zip(data.groupby("group"), (0.5, 2), (0, 3)):
        np.testing.assert_allclose(rows[["a", "b"]].cov(), [[1.5, loading], [loading, loading**2 + 1]], rtol=0.03)
        np.testing.assert_allclose(rows[["a", "b"]].mean(), [mean, loading * mean], atol=0.03)


def test_skew_leaves_the_covariances_alone():
    data = semcore.simulate(
        "F =~ 0.8*a + 0.6*b + 0.5*c", 200_000, seed=1, standardized=True, skew={"a": 2, "b": -1, "c": 0}
    )
    np.testing.assert_allclose(stats.skew(data), [2, -1, 0], atol=0.1)
    np.testing.assert_allclose(data.cov(), [[1, 0.48, 0.4], [0.48, 1, 0.3], [0.4, 0.3, 1]], atol=0.02)


def test_thresholds_products_and_holes():
    model = "y ~ 0.5*a + 0.3*a:b\nz ~ 0.2*y:y\nu | -1*t1 + 0.5*t2"
    data = semcore.simulate(model, 100_000, seed=1, missing={"y": 0.2}, missing_by="a")
    np.testing.assert_allclose(
        data["u"].value_counts(normalize=True, sort=False), np.diff(stats.norm.cdf([-9, -1, 0.5, 9])), atol=0.01
    )
    np.testing.assert_allclose(data["y"].isna().groupby(data["a"] > 0).mean(), [0.1, 0.3], atol=0.01)
    np.testing.assert_allclose(semcore.regress("y ~ a + a:b", data).estimates["est"], [0, 0.5, 0.3], atol=0.015)
    np.testing.assert_allclose(semcore.regress("z ~ y:y", data).estimates["est"], [0, 0.2], atol=0.015)


@pytest.mark.parametrize("options", [{}, {"group": "school", "group_equal": ["loadings", "intercepts"]}])
def test_a_fit_is_recovered_from_its_own_simulation(options):
    fit = semcore.fit(TWO + "\ntextual ~ visual + ageyr", table(), **options)
    data = semcore.simulate(fit, 100_000, seed=2)
    again = semcore.fit(TWO + "\ntextual ~ visual + ageyr", data, **options).estimates.query("free")
    assert (np.abs(again["est"] - fit.estimates.query("free")["est"]) < 4 * again["se"]).all()
    assert data["x4"].mean() == pytest.approx(table()["x4"].mean(), abs=0.05)
    assert semcore.simulate(fit, seed=1).equals(semcore.simulate(fit, seed=1)) and len(semcore.simulate(fit)) == 301


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("F =~ a + b", {}, "F =~ b has no value"),
        ("a ~~ 2*b", {}, "No population.*a and b"),
        ("y ~ 1.2*x", {"standardized": True}, "more than all the variance of y"),
        ("y ~ 0.2*x", {"skew": {"z": 1}}, "'z'"),
        ("y ~ 0.2*x", {"missing": 2}, "from 0 to 1"),
    ],
)
def test_simulate_refuses(model, options, words):
    with pytest.raises(SemError, match=words):
        semcore.simulate(model, 10, **options)


def test_power_by_rmsea():
    """The figures are those of semTools."""
    assert semcore.power(df=15, n=200).power == pytest.approx(0.378, abs=1e-3)
    assert semcore.power(df=15, n=200, rmsea=(0.05, 0.01)).power == pytest.approx(0.254, abs=1e-3)
    assert semcore.power(df=20).n == 434


def test_satorra_saris_has_the_closed_form_of_a_correlation():
    found = semcore.power("a ~~ 0.2*b", "a ~~ 0*b", n=200, method="satorra_saris")
    assert found.power == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, -200 * np.log(1 - 0.04)))
    needed = semcore.power("a ~~ 0.2*b", "a ~~ 0*b", method="satorra_saris")
    assert needed.n == np.ceil(7.848861 / -np.log(1 - 0.04))


def test_monte_carlo_matches_the_exact_power_of_a_slope_and_finds_n():
    found = semcore.power("y ~ 0.2*x", "y ~ b*x\ntwice := 2*b", parameter="b", replications=2000, seed=1)
    assert found.n == pytest.approx((1.96 + 0.8416) ** 2 / 0.04, rel=0.08) and found.power == pytest.approx(
        0.8, abs=0.04
    )
    twice = row(found.estimates, "twice", ":=")
    assert (twice["true"], twice["converged"], twice["power"]) == (pytest.approx(0.4), 1, found.power)
    assert twice["coverage"] == pytest.approx(0.95, abs=0.015) and abs(twice["bias"]) < 0.01


def test_monte_carlo_shows_the_bias_of_an_omitted_variable():
    found = semcore.power("y ~ 0.3*a + 0.4*b\na ~~ 0.5*b", "y ~ a", n=500, replications=200, seed=1)
    slope = row(found.estimates, "y", "~", "a")
    assert slope["true"] == 0.3 and slope["bias"] == pytest.approx(0.2, abs=0.015) and slope["coverage"] < 0.1


def test_the_truth_is_on_the_analysis_models_scale():
    found = semcore.power(
        "F =~ 0.5*a + 0.8*b + 0.7*c", "F =~ a + b + c", n=400, replications=20, seed=1, standardized=True
    )
    assert row(found.estimates, "F", "=~", "b")["true"] == pytest.approx(1.6)


@pytest.mark.parametrize("missing", ["fiml", "listwise"])
def test_listwise_deletion_is_biased_where_fiml_is_not(missing):
    study = {"n": 300, "replications": 40, "seed": 1, "missing_rate": {"y": 0.4}, "missing_by": "x", "missing": missing}
    found = semcore.power("y ~~ 0.8*x", "y ~~ x\ny ~ 1", **study)
    assert (abs(row(found.estimates, "y", "~1")["bias"]) > 0.2) == (missing == "listwise")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"df": 5, "n": 100, "seed": 1}, "seed plays no part"),
        ({"df": 5, "n": 100, "target": 0.9}, "not both"),
        ({"population": "y ~ 0.2*x", "n": 100}, "Give the model"),
        ({"population": "y ~ 0*x", "model": "y ~ b*x", "parameter": "b", "method": "satorra_saris"}, "effect is zero"),
        ({"population": "y ~ 0.2*x", "model": "y ~ b*x", "parameter": "c", "n": 50}, "no free parameter 'c'"),
    ],
)
def test_power_refuses(arguments, words):
    with pytest.raises(SemError, match=words):
        semcore.power(**arguments)
