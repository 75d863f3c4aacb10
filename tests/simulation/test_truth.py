"""Populations are as their text states, and Monte Carlo's true values are on the scale of the model that is fitted."""

import numpy as np
import pytest
from scipy.special import ndtr

import semcore
from tests.support import TWO, row, table

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

CUTS = "".join(f"{name} | -0.5*t1 + 0.5*t2\n" for name in "abcd")
ORDINAL = "F =~ 1*a + 1*b + 1*c + 1*d\ny ~ 0.4*F\n" + CUTS
PRODUCT = "X =~ 2*a + 2*b + 2*c\nZ =~ -0.5*d + -1*e + -1*f\nY =~ 3*g + 3*h + 3*i\nY ~ 0.4*X + 0.3*Z + 0.2*X:Z"
LEVELS = "A =~ 2*a + 2*b + 2*c\nB =~ 1*d + 1*e + 1*f\nC =~ 1*g + 1*h + 1*i\nG =~ 1*A + 0.8*B + 0.7*C\na ~~ 0.05*d"
THREE = "{} =~ a + b + c\n{} =~ d + e + f\n{} =~ g + h + i\n"
ONE = "F =~ a + b + c + d\ny ~ F"


# By algebra: the responses have variance 2, and a marker passes its scale on to its factor.
@pytest.mark.parametrize(
    ("truth", "model", "options", "parameter", "value"),
    [
        (ORDINAL, ONE, {}, ("y", "~", "F"), 0.4 * 2**0.5),
        (ORDINAL, ONE, {}, ("a", "|", "t2"), 0.5 / 2**0.5),
        (ORDINAL, ONE, {"std_lv": True}, ("F", "=~", "a"), 0.5**0.5),
        (ORDINAL, ONE, {"parameterization": "theta"}, ("F", "~~", "F"), 1),
        (
            ORDINAL + "F ~~ c(1, 2)*F",
            ONE,
            {"group_equal": ["loadings", "thresholds"]},
            ("a", "~*~", "a", 2),
            (2 / 3) ** 0.5,
        ),
        (PRODUCT, THREE.format(*"XZY") + "Y ~ X + Z + X:Z", {"interaction": "corrected"}, ("Y", "~", "X:Z"), -0.6),
        (
            PRODUCT,
            THREE.format(*"XZY") + "Y ~ X + Z + Z:X",
            {"std_lv": True, "interaction": "corrected"},
            ("Y", "~", "Z:X"),
            -0.2,
        ),
        (LEVELS, THREE.format(*"ABC") + "G =~ A + B + C", {}, ("G", "~~", "G"), 4),
    ],
)
def test_true_values_are_on_the_models_scale(truth, model, options, parameter, value):
    found = semcore.power(truth, model, n=2000, replications=4, seed=1, **options).estimates
    assert row(found, *parameter)["true"] == pytest.approx(value)
    assert ((found["bias"] / found["se"]).abs() < 2.5).all()


def test_a_products_own_moments_have_no_true_value():
    model = "m ~ {}x\ny ~ {}m + {}w + {}m:w"
    found = semcore.power(model.format(*["0.3*"] * 4), model.format(*[""] * 4), n=500, replications=4, seed=1).estimates
    assert row(found, "y", "~", "m:w")["true"] == 0.3 and np.isnan(row(found, "m:w", "~~", "m:w")["true"])


@pytest.mark.parametrize("options", [{}, {"estimator": "MLR"}, {"convention": "lisrel"}], ids=str)
def test_missing_values_turn_fiml_on_for_a_fit_as_its_own_model(options):
    study = {"n": 200, "missing_rate": 0.2, "parameter": "visual ~~ textual", "replications": 10, "seed": 1}
    fit = semcore.fit(TWO, table(), **options)
    own, stated = semcore.power(fit, **study), semcore.power(fit, TWO, missing="fiml", **study, **options)
    np.testing.assert_allclose(own.estimates["se"], stated.estimates["se"], rtol=1e-4)


@pytest.mark.parametrize("as_fit", [True, False])
def test_an_estimator_without_fiml_says_that_rows_are_lost(as_fit):
    fit = semcore.fit(TWO, table(), estimator="GLS")
    analysis = {} if as_fit else {"model": TWO, "estimator": "GLS"}
    with pytest.warns(semcore.SemWarning, match="cannot use incomplete rows"):
        semcore.power(fit, n=300, missing_rate=0.05, replications=3, seed=1, **analysis)


@pytest.mark.parametrize("scale", [1, 0.5])
def test_a_scale_factor_sets_the_responses_sd(scale):
    text = "F =~ 0.8*a + 0.8*b\n" + "".join(f"{name} | 1*t1\n{name} ~*~ {scale}*{name}\n" for name in "ab")
    data = semcore.simulate(text, 40_000, seed=1)
    assert semcore.polychoric(data).correlations.loc["a", "b"] == pytest.approx(0.64 * scale**2, abs=0.025)
    assert (data["a"] == 2).mean() == pytest.approx(ndtr(-scale), abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a | 0*t1\na ~*~ 1*a\na ~~ 1*a", "State only one"),
        ("a | 0*t1\na ~*~ 2*a", "more than all the variance"),
        ("a ~*~ 1*a", "item that has thresholds"),
        ("a | 1*t1 + 0*t2", "thresholds increase"),
        ("a | 0*t1 + 1*t3", "needs t2"),
    ],
)
def test_text_that_states_no_population_is_refused(text, words):
    with pytest.raises(semcore.SemError, match=words):
        semcore.simulate("F =~ 0.8*a + 0.8*b\n" + text, 10, seed=1)
