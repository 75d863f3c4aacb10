"""Tests and standard errors that no other program here gives, checked on samples from a known model."""

import numpy as np
import pytest

import semcore
from tests.support import TWO, row, table

POPULATION = "F =~ 1*a + 2*b + 0.5*c + 3*d + 1*e\nb ~~ 3*b\nc ~~ 0.2*c\nd ~~ 12*d"
MODEL = "F =~ a + b + c + d + e"


@pytest.mark.parametrize("convention", ["lavaan", "lisrel"])
def test_uls_has_valid_errors(convention):
    model = MODEL + "\na ~~ v*a\ne ~~ v*e"  # without an equality the two conventions give the same estimates
    fit = semcore.fit(model, semcore.simulate(POPULATION, 200_000, seed=1), estimator="ULS", convention=convention)
    samples = semcore.simulate(POPULATION, 2000 * 400, seed=2).to_numpy().reshape(2000, 400, 5)
    spread = fit._result.replicate([samples]).values.std(axis=0)
    np.testing.assert_allclose(fit.estimates["se"] * np.sqrt(200_000 / 400), spread, rtol=0.06, atol=1e-12)


def test_uls_has_a_valid_test():
    found = semcore.power(POPULATION, MODEL, n=500, replications=200, seed=1, estimator="ULS")
    assert 0.01 <= found.measures["fit_rejected"] <= 0.1  # 0.05, within three standard errors


def test_the_summary_says_what_uls_uses():
    text = semcore.fit(TWO, table(), estimator="ULS").summary()
    assert "Browne's residual-based" in text and "sandwich under normal theory" in text


@pytest.mark.parametrize(
    ("options", "missing"), [({"group_equal": ["loadings", "intercepts"]}, 0.0), ({"missing": "fiml"}, {"b": 0.3})]
)
def test_standardized_residuals_have_variance_one(options, missing):
    samples = (semcore.simulate(POPULATION, [200, 300], seed, missing=missing) for seed in range(60))
    z = np.array([semcore.fit(MODEL, data, group="group", **options).residuals()["z"] for data in samples])
    varying = z[:, z.std(axis=0) > 0]
    assert np.sqrt((varying**2).mean()) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("options", [{}, {"estimator": "ULS"}, {"missing": "fiml"}, {"estimator": "WLS"}])
def test_a_modification_index_predicts_the_drop_in_chi_square(options):
    data = semcore.simulate(POPULATION + "\na ~~ 0.08*e", 20_000, seed=2)
    fit, freed = (semcore.fit(MODEL + more, data, **options) for more in ("", "\na ~~ e"))
    found = row(fit.modification_indices(), "a", "~~", "e")
    assert found["mi"] == pytest.approx(fit.measures["chisq"] - freed.measures["chisq"], rel=0.03)
    assert found["epc"] == pytest.approx(0.08, abs=0.03)


def test_releasing_an_equality_by_label_or_by_constraint_is_one_test():
    tied = semcore.fit(TWO.replace("x5", "c(a, a)*x5"), table(), group="school").modification_indices()
    held = semcore.fit(TWO.replace("x5", "c(a, b)*x5") + "\na == b", table(), group="school").modification_indices()
    first, second = (row(tied, "textual", "=~", "x5", group) for group in (1, 2))
    constraint = held[held["op"] == "=="].iloc[0]
    assert constraint["mi"] == pytest.approx(first["mi"], rel=1e-5) and first["mi"] == pytest.approx(second["mi"])
    assert constraint["epc"] == pytest.approx(first["epc"] - second["epc"], rel=1e-5)


def test_effects_in_a_loop_add_up_and_carry_the_stability_index():
    fit = semcore.fit("x4 ~ x9 + x5\nx9 ~ x4 + x8", table())
    a, b, g = (row(fit.estimates, *name)["est"] for name in (("x4", "~", "x9"), ("x9", "~", "x4"), ("x4", "~", "x5")))
    found = fit.effects("x5", "x9").set_index("kind")
    assert found["est"].to_dict() == pytest.approx(
        {
            "specific": g * b,
            "feedback": g * b * a * b / (1 - a * b),
            "indirect": g * b / (1 - a * b),
            "total": g * b / (1 - a * b),
        }
    )
    assert found["stability_index"].iloc[0] == pytest.approx(max(a, b, key=abs) ** 2)


def test_an_unstable_loop_has_no_total_effects():
    model = "y ~ start(2)*z + start(1)*a\nz ~ start(0.8)*y + start(1)*b"
    with pytest.raises(semcore.SemError, match="unstable"):
        semcore.fit(model, semcore.simulate(model, 2000, seed=1)).effects()
