"""Residuals against lavaan's and in samples from a true model. benchmarks/residuals.py has the long simulation."""

import json

import numpy as np
import pandas as pd
import pytest

import semcore
from benchmarks.residuals import DESIGNS, by_semcore
from tests.ordinal_cases import holzinger
from tests.support import FIXTURES, MODELS, TWO, by_parameter, key, row, table

LAVAAN = json.loads((FIXTURES / "lavaan_residuals.json").read_text())
ONE_GROUP_ML = ["ML", "ML, error covariances", "ML, growth", "ML, fixed predictors", "ML, random predictors"]
SAME_Z = {  # semcore's case, and lavaan's case and column with the same z
    **{name: (name, "z_structured") for name in [*ONE_GROUP_ML, "ML, Wishart", "ML, groups"]},
    **{name: (name, "z_default") for name in ["MLM", "MLM, fixed predictors", "GLS", "WLS"]},
    **{name: (name, "z_default") for name in ["ordinal", "ordinal, ULSMV", "ordinal, groups"]},
    "MLR": ("MLM", "z_default"),
    "MLR, fixed predictors": ("MLM, fixed predictors", "z_default"),
}


def fitted(name):
    case = LAVAAN["cases"][name]
    data = holzinger() if case["data"] == "ordinal" else table(case["data"])
    function = semcore.growth if case["call"] == "growth" else semcore.fit
    return function(MODELS[case["model"]], data, **case["options"] or {})


def side_by_side(fit, name):
    theirs = pd.DataFrame(LAVAAN["cases"][name]["rows"], columns=LAVAAN["columns"])
    own = by_parameter(fit.residuals())
    keys = [key(*cell.split(" "), group) for cell, group in zip(theirs["name"], theirs["group"])]
    assert set(own) <= set(keys)  # lavaan also lists a 0 for each ordinal item's mean and variance
    return pd.DataFrame([own[one] for one in keys if one in own]), theirs[[one in own for one in keys]].reset_index()


@pytest.mark.parametrize("name", LAVAAN["cases"])
def test_raw_and_correlation_residuals_are_lavaans(name):
    own, theirs = side_by_side(fitted(name), name)
    np.testing.assert_allclose(own["residual"], theirs["residual"], atol=5e-5)
    moments = own["op"] != "~"  # lavaan leaves a probit slope in its predictor's units
    np.testing.assert_allclose(own["correlation"][moments], theirs["correlation"][moments], atol=5e-5)


@pytest.mark.parametrize("name", SAME_Z)
def test_z_is_lavaans_but_for_the_sample_size(name):
    fit = fitted(name)
    own, theirs = side_by_side(fit, SAME_Z[name][0])
    sizes = fit._result.dataset.sizes
    lavaans_sizes = sizes.sum() if name.startswith("ordinal") else sizes
    expected = theirs[SAME_Z[name][1]] * np.sqrt(fit._result.counts / lavaans_sizes)[own["group"] - 1]
    biased = (own["lhs"] == own["rhs"]) & (name in ("GLS", "WLS"))
    assert own["z"].isna().equals(biased)
    compared = ~biased & (theirs["correlation"].abs() > 1e-4)
    np.testing.assert_allclose(own["z"][compared], expected[compared], atol=1e-3)


@pytest.mark.parametrize("estimator", ["ML", "MLR"])
@pytest.mark.parametrize("options", [{}, {"group": "school", "group_equal": ["loadings", "intercepts"]}])
def test_fiml_on_complete_rows_has_the_z_of_ml(estimator, options):
    options = options | {"estimator": estimator, "meanstructure": True}
    fits = (semcore.fit(MODELS["mimic"], table(), missing=missing, **options) for missing in ("fiml", "listwise"))
    np.testing.assert_allclose(*(fit.residuals()["z"] for fit in fits), atol=1e-3)


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
@pytest.mark.parametrize(
    "name",
    [
        "FIML, MCAR",
        "FIML, MAR, fixed predictors",
        "FIML with MLR, MAR",
        "ML, groups with equal intercepts",
        "GLS",
        "WLSMV, ordinal",
    ],
)
def test_every_z_is_standard_normal_under_a_true_model(name):
    z = by_semcore(DESIGNS[name], [DESIGNS[name].sample(seed) for seed in range(50)])
    z = z[:, (np.abs(z) > 0).sum(axis=0) > 40]
    assert z.shape[1] >= 15
    np.testing.assert_allclose(np.sqrt(np.nanmean(z**2, axis=0)), 1, atol=0.4)  # four standard errors
    assert np.nanmax(np.abs(z)) < 4.5


def test_no_z_exceeds_what_the_chi_square_allows():
    data = table()
    generator = np.random.default_rng(1)
    for k in range(1, 7):
        data.loc[generator.random(len(data)) < 0.1, f"x{k}"] = np.nan
    for options in ({}, {"group_equal": ["intercepts"]}):
        fit = semcore.fit(MODELS["constrained"], data, group="school", missing="fiml", **options)
        assert fit.residuals()["z"].abs().max() ** 2 < fit.measures["chisq"]


def apart(model=TWO, **options):
    """A fit to rows that have x1 or x2, and never both."""
    data = table()
    data.loc[::2, "x1"] = data.loc[1::2, "x2"] = np.nan
    with pytest.warns(semcore.SemWarning, match="No row has x1 with x2"):
        return semcore.fit(model, data, missing="fiml", **options)


def test_a_pair_that_no_row_has_is_nan_and_in_no_average():
    fit = apart()
    found = fit.residuals()
    assert row(found, "x1", "~~", "x2")["fitted"] > 0
    assert found[found.isna().any(axis=1)].isna().sum(axis=1).tolist() == [4]
    assert fit.measures["rmr"] == pytest.approx(np.sqrt((found["residual"] ** 2).sum() / 26))
    assert fit.measures["srmr"] == pytest.approx(np.sqrt((found["correlation"] ** 2).sum() / 26))
    assert fit.measures["agfi"] == pytest.approx(1 - 26 / 7 * (1 - fit.measures["gfi"]))


@pytest.mark.parametrize("estimator", ["ML", "MLR"])
def test_nothing_depends_on_the_value_that_em_leaves_for_such_a_pair(estimator, monkeypatch):
    from semcore.estimators.moments import statistics

    def everything():
        fit = apart(estimator=estimator)
        test = fit.bootstrap(5, seed=1).bollen_stine()
        tables = fit.measures, fit.residuals().iloc[:, 4:], fit.scores(), test, fit._result.exact_rows()[0][0]
        return np.concatenate([np.ravel(numbers) for numbers in tables])

    def moved(fiml, em_moments=statistics.em_moments):
        cov, mean, settled = em_moments(fiml)
        return cov + 0.1 * ~fiml.together, mean, settled

    before = everything()
    monkeypatch.setattr(statistics, "em_moments", moved)
    np.testing.assert_allclose(everything(), before, atol=1e-4)


def test_reports_show_no_number_for_such_a_pair(tmp_path):
    fit = apart()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'title="x3, x1:' in page and 'title="x2, x1:' not in page
    fit.save(tmp_path / "fit.json")
    for one in (fit, semcore.load(tmp_path / "fit.json")):
        assert semcore.reliability(one).scales["alpha"].isna().tolist() == [True, False]
    simplis = "Latent Variables: V T\nRelationships:\nx1 - x3 = V\nx4 - x6 = T\nLISREL Output: RS"
    text = apart("Observed Variables: x1 - x6\n" + simplis).summary()
    for title in ("Covariance matrix", "Fitted residuals of covariances", "Standardized residuals of covariances"):
        assert text.partition(title)[2].splitlines()[3].split()[:2] == ["x2", "-"], title
