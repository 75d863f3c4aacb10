"""Products of observed variables, against least squares and synthetic samples from a known model."""

import numpy as np
import pandas as pd
import pytest

import semcore
from tests.support import row, table

MODERATED = "x2 ~ x1\nx3 ~ x2 + x4 + x2:x4 + x1"


def least_squares(data, outcome, terms):
    """Slopes and standard errors, with the error variance on N."""
    design = np.column_stack([*(data[term.split(":")].prod(axis=1) for term in terms), np.ones(len(data))])
    slopes, squares = np.linalg.lstsq(design, data[outcome], rcond=None)[:2]
    return np.column_stack([slopes, np.sqrt(np.linalg.inv(design.T @ design).diagonal() * squares / len(data))])[:-1]


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("x2 ~ x1 + x4\nx3 ~ x2 + x4 + x2:x4 + x1", {}),
        ("x2 ~ x1 + x4\nx3 ~ x2 + x4 + x2:x4 + x1", {"fixed_x": False, "meanstructure": True}),
        ("x2 ~ x1 + x4\nx3 ~ x2 + x4 + x2:x4 + x1", {"missing": "fiml"}),
        ("x2 ~ x1\nx3 ~ x2 + x2:x2 + x1", {}),
        ("x2 ~ x1\nx4 ~ x1 + x2\nx3 ~ x1 + x2 + x4 + x2:x4 + x1:x4", {}),
        ("x5 ~ x1\nx2 ~ x5 + x1\nx3 ~ x2 + x1 + x2:x1 + x5", {}),
        ("x3 ~ x2 + x4 + x2:x4\nx2 ~~ x4", {}),
        ("x2 = x1 x4\nx3 = x2 x4 x2:x4 x1", {"syntax": "simplis", "convention": "lavaan"}),
    ],
)
def test_slopes_and_errors_are_those_of_least_squares(model, options):
    fit = semcore.fit(model, table(), **options)
    paths = fit.estimates.query("op == '~'")
    for outcome, own in paths.groupby("lhs"):
        np.testing.assert_allclose(own[["est", "se"]], least_squares(table(), outcome, own["rhs"]), rtol=1e-4)
    assert fit.measures["df"] == 0 and not fit.warnings


def test_groups_keep_their_own_moments_of_the_product():
    options = {"group": "school", "group_equal": ["residuals", "residual_covariances", "intercepts"]}
    estimates = semcore.fit(MODERATED, table(), **options).estimates
    variances = (table()["x2"] * table()["x4"]).groupby(table()["school"], sort=False).var(ddof=0)
    own = [row(estimates, "x2:x4", "~~", "x2:x4", group)["est"] for group in (1, 2)]
    assert own[0] != own[1] and own == pytest.approx(variances.tolist(), rel=0.35)


def test_identify_counts_the_same_df():
    assert semcore.identify(MODERATED).df == semcore.fit(MODERATED, table()).measures["df"] == 1


def test_a_null_product_of_a_mediator_is_rejected_as_often_as_it_should_be():
    """The mediator depends on a factor, and the moderator is far from centred."""
    model = "X =~ a + b + c\nm ~ X\ny ~ m + w + m:w + X\nX ~~ w"
    generator = np.random.default_rng(1)
    pvalues = []
    for _ in range(200):
        x, w, *noise = generator.normal(size=(7, 300))
        m = 0.5 * x + noise[0]
        data = pd.DataFrame({"a": x + noise[1], "b": x + noise[2], "c": x + noise[3], "m": m, "w": 3 + w + 0.3 * x})
        fit = semcore.fit(model, data.assign(y=0.4 * m + 0.2 * w + noise[4]))
        pvalues.append([row(fit.estimates, "y", "~", "m:w")["pvalue"], fit.measures["pvalue"]])
    np.testing.assert_allclose((np.array(pvalues) < 0.05).mean(axis=0), 0.05, atol=0.035)


@pytest.mark.parametrize(
    "model", ["x3 ~ x2 + x4 + x2:x4", "x3 ~ x2 + x2:x4", "x3 ~ x2:x4", "x2 ~ x1 + x4\nx3 ~ x2 + x4 + x1 + x2:x4"]
)
@pytest.mark.parametrize("options", [{}, {"convention": "lisrel"}, {"group": "school"}], ids=str)
def test_one_rule_standardizes_every_product(model, options, tmp_path):
    data = table().assign(x3=lambda frame: frame["x3"].mask(frame.index % 9 == 0))
    own = data.dropna(subset="x3").query("school == 'Pasteur'" if "group" in options else "x1 == x1")
    sd = own[["x2", "x3", "x4"]].std(ddof=1 if "convention" in options else 0)
    semcore.fit(model, data, **options).save(tmp_path / "fit.json")
    for fit in (semcore.fit(model, data, **options), semcore.load(tmp_path / "fit.json")):
        found = row(fit.estimates, "x3", "~", "x2:x4")
        wanted = pytest.approx(found["est"] * sd["x2"] * sd["x4"] / sd["x3"], rel=1e-5)
        assert found["std_all"] == wanted and row(fit.standardized(), "x3", "~", "x2:x4")["est"] == wanted
        with pytest.warns(semcore.SemWarning, match="has products"):
            assert fit.effects("x2:x4", "x3")["std_all"].iloc[0] == wanted


def test_the_expected_change_of_a_product_follows_that_rule():
    found = row(semcore.fit("x3 ~ x2 + x4 + 0*x2:x4", table()).modification_indices(), "x3", "~", "x2:x4")
    sd = table()[["x2", "x3", "x4"]].std(ddof=0)
    assert found["sepc_all"] == pytest.approx(found["epc"] * sd["x2"] * sd["x4"] / sd["x3"])


@pytest.mark.parametrize("centre", [0, 1])
def test_a_product_made_by_hand_is_pointed_out(centre):
    parts = table()[["x2", "x4"]] - centre * table()[["x2", "x4"]].mean()
    data = table().assign(made=parts.prod(axis=1).round(5))
    with pytest.warns(semcore.SemWarning, match="made is the product of x2 and x4.*Write x2:x4"):
        semcore.fit("x2 ~ x1\nx3 ~ x2 + x4 + made", data)
    assert not semcore.fit("x3 ~ x2 + x4 + made", data).warnings


def test_with_ordinal_items_a_modelled_component_is_refused():
    with pytest.raises(semcore.SemError, match="x2:x4 has a component that the model explains"):
        semcore.fit(MODERATED, table().assign(x3=lambda data: data["x3"] > 2), ordered=["x3"])
