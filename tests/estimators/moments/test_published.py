"""The four-group table of "LISREL with mean structures", and closed forms for LISREL's conventions."""

import numpy as np
import pytest

import semcore
from tests.support import row, table

MODEL = """Space =~ VisPerc + Cubes + FormBrd
Verbal =~ GenInfo + SentComp + WordClas
Memory =~ FigRecog + ObjNumb + NumbFig"""


def test_the_common_metric_solution():
    equal = ["loadings", "intercepts", "residuals"]
    fit = semcore.fit(MODEL, semcore.datasets.holzinger_groups(), group_equal=equal, convention="lisrel")
    assert (round(fit.measures["chisq"], 2), fit.measures["df"]) == (230.27, 159)
    common = fit.standardized("lv", "common")
    for group in (1, 4):
        loadings = common.query(f"op == '=~' and group == {group}")["est"]
        np.testing.assert_allclose(loadings, [0.72, 0.42, 0.52, 0.83, 0.78, 0.78, 0.46, 0.55, 0.61], atol=0.01)
    variances = [row(common, "Space", "~~", "Space", group)["est"] for group in (1, 2, 3, 4)]
    np.testing.assert_allclose(variances, [1.37, 0.72, 0.90, 1.02], atol=0.04)
    np.testing.assert_allclose([m["KA"].loc["Verbal", "KA"] for m in fit.matrices], [0, 0.32, 0.70, 1.02], atol=0.01)


def test_lisrels_regression_errors_are_those_of_least_squares():
    data = table()
    fit, ols = semcore.fit("x4 ~ x1 + x2 + x3", data, convention="lisrel"), semcore.regress("x4 ~ x1 + x2 + x3", data)
    design = np.column_stack([np.ones(301), data[["x1", "x2", "x3"]]])
    slopes, squares = np.linalg.lstsq(design, data["x4"], rcond=None)[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 297)
    np.testing.assert_allclose(ols.estimates[["est", "se"]].T, [slopes, errors], rtol=1e-9)
    np.testing.assert_allclose(fit.estimates.query("op == '~'")[["est", "se"]].T, [slopes[1:], errors[1:]], rtol=1e-7)


def test_lisrels_indices_follow_their_formulas():
    fit = semcore.fit("F =~ x1 + x2 + x3 + x4 + x5", table(), convention="lisrel")
    sample, fitted = (fit.residuals(kind).to_numpy() for kind in ("sample", "fitted"))
    ratio, sd, lower = np.linalg.solve(fitted, sample), np.sqrt(np.diag(fitted)), np.tril_indices(5)
    misfit = np.trace((ratio - np.eye(5)) @ (ratio - np.eye(5)))
    expected = {
        "chisq_nt": 300 * misfit / 2,
        "rmsea_nt": np.sqrt((300 * misfit / 2 - 5) / (300 * 5)),
        "gfi": 1 - misfit / np.trace(ratio @ ratio),
        "srmr": np.sqrt((((sample - fitted) / np.outer(sd, sd))[lower] ** 2).mean()),
    }
    assert fit.measures[list(expected)].to_dict() == pytest.approx(expected)


def test_regress_takes_products_and_squares_and_counts_dropped_rows():
    data = table("missing")
    found = semcore.regress("x4 ~ x1 + x1:x2 + x1:x1", data)
    used = data[["x4", "x1", "x2"]].dropna()
    design = np.column_stack([np.ones(len(used)), used.x1, used.x1 * used.x2, used.x1**2])
    np.testing.assert_allclose(found.estimates["est"], np.linalg.lstsq(design, used.x4, rcond=None)[0], rtol=1e-8)
    assert f"301 read, {len(used)} used" in found.summary() and "biased toward zero" in found.summary()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("x4 ~ x11", "Did you mean 'x1'"),
        ("x4 ~ x1*x2", "Write a product as A:B"),
        ("x4 ~ x1 + x2 + total", "linearly dependent"),
    ],
)
def test_regress_refuses(formula, words):
    with pytest.raises(semcore.SemError, match=words):
        semcore.regress(formula, table().eval("total = x1 + x2"))
