"""Warnings of what LMS and product indicators assume."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore.estimators.interaction import fitting
from semcore.estimators.interaction.corrected import CorrectedResult
from tests.estimators.interaction.interaction_data import BASIC, column, draw, measured

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

SQUARE = measured("y") + "Y ~ X + b*X:X\n"


def with_items(rng, factors):
    items = {f"{k}{j}": f + rng.normal(0, 0.8, len(f)) for k, f in factors.items() for j in (1, 2, 3)}
    return pd.DataFrame(items)


def linear(skewed, n=1200):
    """Y is linear in X. Its predictor `age` is always skewed, which does LMS no harm."""
    rng = np.random.default_rng(1)
    age = rng.exponential(size=n) - 1
    own = (rng.chisquare(4, n) - 4) / 8**0.5 if skewed else rng.normal(size=n)
    factors = {"x": own, "y": 0.6 * own + rng.normal(0, 0.6, n), "d": own + age}
    factors |= {k: 0.8 * own + rng.normal(0, 0.6, n) for k in "pqr"}
    return with_items(rng, factors).assign(age=age, half=np.arange(n) % 2)


@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (measured("x"), {}, "chance .*for Y ~ X:X.*scores of X are skewed.*Use interaction='corrected' or 'product'"),
        ("X =~ d1 + d2 + d3\nX + Y ~ age", {}, "chance .*scores of X are skewed"),
        (measured("pqr") + "X =~ P + Q + R", {}, r"chance .*scores of X are skewed.*Use interaction='corrected'\."),
        (measured("x"), {"group": "half"}, "chance .*on 1 df.*skewed in group 1"),
        (measured("x") + "b < 5", {}, "chance, fitted without the constraints.*Use interaction='product'"),
        (measured("x"), {"missing": "fiml"}, "chance, fitted on the complete rows.*skewed.*missing='listwise'"),
        (measured("x") + "x1 ~~ Y", {}, "^The scores of X are skewed.*No other"),
    ],
    ids=["exogenous", "dependent", "second order", "groups", "constraint", "missing", "no contrast"],
)
def test_a_false_effect_of_skewness_is_warned_of(model, options, words, skewed):
    data = linear(skewed)
    if "missing" in options:
        data.loc[::5, "x2"] = np.nan
    notes = semcore.fit(SQUARE + model, data, **options).warnings
    assert len(notes) == skewed and all(re.search(words, note) for note in notes)


def test_skewness_is_found_without_a_complete_row_and_with_reversed_items():
    data = linear(True)
    data["x2"] *= -1
    for k in range(3):
        data.loc[k::3, f"x{k + 1}"] = np.nan
    (note,) = semcore.fit(SQUARE + measured("x"), data, missing="fiml").warnings
    assert re.match(r"The scores of X are skewed \(\d", note)


def test_the_influences_in_the_contrast_are_the_jackknifes():
    """Each method is refitted to 100 copies of the data, less one row."""
    data = draw(40, 0, skewed=True)
    fits = [semcore.fit(measured("x") + "m1 ~ X + X:X", data, interaction=way)._result for way in ("lms", "corrected")]
    lms, corrected = fits
    tested = lms.pattern.index[lms.system.is_product]
    rows = np.tile(lms.dataset.samples[0].rows, (100, 1))
    changes = []
    for k in range(4):
        others = (fit.refit(fit.dataset.with_rows([np.delete(rows, k, axis=0)])) for fit in fits)
        changes.append([100 * (fit.theta - other.theta)[tested] for fit, other in zip(fits, others)])
    influences = np.stack([lms.row_scores[0] @ lms.inverse[:, tested], corrected.influences(tested)[0]], axis=1)
    # More rows get a finer quadrature, which moves all the refits alike.
    np.testing.assert_allclose(np.diff(influences[:4], axis=0), np.diff(changes, axis=0), rtol=0.03)


def test_refits_are_not_checked(monkeypatch):
    fit = semcore.fit(BASIC, draw(200, 1))
    monkeypatch.setattr(CorrectedResult, "__init__", lambda *_: pytest.fail("a refit was checked"))
    monkeypatch.setattr(fitting, "uncorrelated_notes", lambda _: pytest.fail("a refit was checked"))
    assert fit._result.replicate([fit._result.dataset.samples[0].rows[None]], errors=True).converged.all()


def confounded(n=2500):
    """w is 0 or 1, and has no effect where X is 0. X, w and age all correlate, and the groups differ in w."""
    rng = np.random.default_rng(2)
    age, half = rng.normal(size=n), np.arange(n) % 2
    w = 1.0 * (rng.normal(size=n) + 0.7 * age + half > 0.5)
    x = 1.2 * (w - 0.5) + 0.2 * age + rng.normal(0, 0.7, n)
    y = 0.6 * x + 0.2 * x * w + 0.1 * age + rng.normal(0, 0.6, n)
    return with_items(rng, {"x": x, "y": y}).assign(**{"w": w, "my age": age + 4, "half": half, "dice": rng.random(n)})


MODERATED = measured("xy") + "Y ~ X + w + `my age` + X:w\n"


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {}),
        ("", {"interaction": "product"}),
        ("X ~~ w", {}),
        ("X ~ `my age`", {}),
        ("", {"group": "half", "group_equal": ["loadings", "intercepts", "regressions"]}),
    ],
    ids=["lms", "product", "one covariance of three", "dependent", "groups"],
)
def test_the_advised_line_mends_a_moderator_left_uncorrelated(extra, options):
    data = confounded()
    note = semcore.fit(MODERATED + extra, data, **options).warnings[0]
    assert note.startswith("The model leaves")
    if partial := re.search(r"\[.*\]", note):
        options = options | {"group_partial": ast.literal_eval(partial[0])}
    fit = semcore.fit(f"{MODERATED}{extra}\n{note.partition('to the model: ')[2]}", data, **options)
    slopes = fit.simple_slopes("X").query("group == 1")
    assert not fit.warnings and (abs(slopes["est"] - [0.6, 0.8]) < 2.5 * slopes["se"]).all()
    assert column(fit)["Y~my age"] == pytest.approx(0.1, abs=0.04)
    if not extra and "group" not in options:  # the origin of X is then its mean, which is 0
        assert abs(column(fit, "z")["Y~w"]) < 2.5


def test_the_warning_gives_the_correlation_and_spares_what_is_not_hurt():
    data = confounded()
    model = measured("xy") + "Y ~ X + w + X:w"
    (note,) = semcore.fit(model, data).warnings
    both = column(semcore.fit(measured("x") + "X ~~ w", data), "std_all")["X~~w"]
    assert float(re.search(r"correlate (\S+) in the data", note)[1]) == pytest.approx(both, abs=0.011)
    assert note.endswith("add this line to the model: X ~~ w")
    assert not semcore.fit(model.replace("w", "dice"), data).warnings
    assert "remove the line" in semcore.fit(model + "\nX ~~ 0*w", data).warnings[0]
    corrected, freed = (semcore.fit(model + line, data, interaction="corrected") for line in ("", "\nX ~~ w"))
    assert not corrected.warnings
    for name in ("est", "se", "std_all"):
        paths = ["Y~X", "Y~w", "Y~X:w"]
        np.testing.assert_allclose(column(corrected, name)[paths], column(freed, name)[paths], rtol=1e-4)


def test_two_dependent_components_are_left_uncorrelated_too():
    (note,) = semcore.fit(BASIC + "X + Z ~ w", draw(600, 1)).warnings
    assert "apart from their own predictors" in note and note.endswith(": Z ~~ X")


def test_the_advice_frees_a_moderators_mean_in_a_growth_model():
    model = "X =~ 1*x1 + 1*x2 + 1*x3\nY =~ 1*y1 + 1*y2 + 1*y3\nY ~ X + w + X:w"
    assert semcore.growth(model, confounded(500)).warnings[0].endswith(": X ~~ w; w ~ 1")
