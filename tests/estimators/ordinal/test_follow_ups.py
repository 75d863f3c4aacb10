"""What follows an ordinal fit, where covariates, groups or an improper solution are involved."""

import numpy as np
import pytest

import semcore
from tests.ordinal_cases import fitted, holzinger

ITEMS = ["x4", "x5", "x6", "x1"]
FACTOR = "F =~ " + " + ".join(ITEMS)
SCALAR = {"group": "school", "group_equal": ["loadings", "thresholds"]}


@pytest.mark.parametrize("shift", [0, 5, 2000])
@pytest.mark.parametrize("options", [{}, {"parameterization": "theta"}, {"estimator": "ULSMV"}, SCALAR], ids=str)
def test_nothing_depends_on_a_covariates_origin(shift, options, tmp_path):
    """The model holds no intercept of F, so the scores move together."""
    centred = holzinger().assign(ageyr=lambda data: data["ageyr"] - data["ageyr"].mean())
    moved = holzinger().assign(ageyr=lambda data: data["ageyr"] + shift)
    model = FACTOR + " + c9\nF ~ ageyr"
    right, fit = (semcore.fit(model, data, ordered=ITEMS, **options) for data in (centred, moved))
    fit.save(tmp_path / "fit.json")
    for one in (fit, semcore.load(tmp_path / "fit.json")):
        assert one.measures["chisq_scaled"] == pytest.approx(right.measures["chisq_scaled"], rel=1e-4)
        assert (one.scores(moved) - right.scores()).std().item() < 1e-4
        np.testing.assert_allclose(*(semcore.reliability(each).scales["omega"] for each in (one, right)), atol=1e-5)
        np.testing.assert_allclose(
            one.irt_parameters()[["est", "se"]], right.irt_parameters()[["est", "se"]], atol=1e-3
        )
        drawn = semcore.simulate(one, 4000, seed=1)[[*ITEMS, "c9"]].astype(float)
        np.testing.assert_allclose(drawn.mean(), moved[drawn.columns].mean(), atol=0.06)


def test_equal_thresholds_give_lavaans_fit_of_the_centred_covariate():
    fit = semcore.fit("textual =~ x4 + x5 + x6\ntextual ~ sex", holzinger(), ordered=ITEMS[:3], **SCALAR)
    assert fit.measures["chisq_scaled"] == pytest.approx(fitted("scalar_covariate").measures["chisq_scaled"])


def test_equal_thresholds_leave_a_random_predictors_means_free():
    fit = semcore.fit(FACTOR + "\nF ~ ageyr", holzinger(), ordered=ITEMS, fixed_x=False, **SCALAR)
    means = holzinger().groupby("school", sort=False)["ageyr"].mean()
    np.testing.assert_allclose(fit.estimates.query("lhs == 'ageyr' and op == '~1'")["est"], means, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"parameterization": "theta"}, SCALAR], ids=str)
def test_ave_is_the_mean_squared_standardized_loading(options):
    fit = semcore.fit(FACTOR, holzinger(), ordered=True, **options)
    squares = (
        fit.estimates.query("op == '=~'").assign(square=lambda rows: rows["std_all"] ** 2).groupby("group")["square"]
    )
    np.testing.assert_allclose(semcore.reliability(fit).scales["ave"], squares.mean())


@pytest.mark.parametrize("code", [-999, 9])
@pytest.mark.parametrize("options", [{}, {"estimator": "MML"}], ids=str)
def test_a_missing_code_is_not_silently_a_category(code, options):
    data = holzinger().copy()
    data.loc[:9, "x5"] = code
    with pytest.warns(semcore.SemWarning, match=f"x5 has {code} in 10 rows.*missing code"):
        semcore.fit(FACTOR, data, ordered=True, **options)


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
def test_one_improper_scale_costs_no_other_its_omega():
    alone = semcore.reliability(semcore.fit("F =~ x4 + x5 + x6", holzinger(), ordered=True)).scales["omega"].item()
    fit = semcore.fit("F =~ x4 + x5 + x6\nG =~ x7 + x8 + x9\nG ~~ 1.2*G + 0*F", holzinger(), ordered=True)
    omega = semcore.reliability(fit).scales["omega"]
    assert omega[0] == pytest.approx(alone, abs=1e-5) and np.isnan(omega[1])


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
def test_plausible_values_survive_draws_of_impossible_scale_factors():
    data = holzinger()[::3]
    fit = semcore.fit("F =~ x1 + x2 + x3 + x4\nF ~ ageyr + sex", data, ordered=["x1", "x2", "x3", "x4"], **SCALAR)
    assert all(np.isfinite(draw).all().all() for draw in fit.plausible_values(20, seed=1))


def test_repr_shows_the_valid_statistic():
    fit = fitted("theta")
    assert f"scaled chi-square {fit.measures['chisq_scaled']:.2f} on 8 df" in repr(fit)


def test_a_saturated_fit_shows_no_scaled_statistic():
    assert repr(semcore.fit("F =~ x4 + x5 + x6", holzinger(), ordered=True)).endswith("301, chi-square 0.00 on 0 df>")
