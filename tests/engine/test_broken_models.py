"""A wrong model gets an error or a warning that names the cause."""

import numpy as np
import pytest

import semcore
from semcore import Moments, SemError, SemWarning
from tests.support import CFA, CFA_CHISQ, MODELS, TWO, row, table


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("F =~ NA*x1 + x2 + x3 + x4", {}, "not identified.*F has no scale"),
        ("F =~ x1 + x2", {}, "x1 ~~ x1.*only two indicators"),
        ("F =~ x1 + x2 + x3\nF ~ 1", {}, "F has no origin"),
        ("x1 ~ x2\nx2 ~ x1", {}, "affect each other"),
        ("F =~ x1 + x2 + x3\nx1 ~~ x2", {"estimator": "GLS"}, "Remove the covariance x1 ~~ x2"),
        ("F =~ x1 + x2 + x3\nG =~ x4\nx4 ~~ x4", {"missing": "fiml"}, "G has one indicator"),
        ("F =~ x1 + a*x2 + x3\na == 1\na == 2", {}, r"a == 1 \(line 2\) and a == 2 \(line 3\) contradict"),
        (
            "F =~ x1 + a*x2 + b*x3\nb > 0\na > 2\nexp(a) < 1",
            {},
            r"a > 2 \(line 3\) and exp\(a\) < 1 \(line 4\) contradict",
        ),
        ("F =~ a*x1 + x2 + x3\na == 2", {}, "No values satisfy the constraint a == 2"),
        ("F =~ x1 + x2 + x3\nx1 ~~ 0*x1\nx2 ~~ 0*x2", {}, "positive definite covariance matrix for x1 and x2"),
        ("x1 ~ 1*x2\nx2 ~ 1*x1", {}, "loop with no solution"),
        (TWO, {"estimator": "GLS", "missing": "fiml"}, "needs a likelihood"),
        (TWO, {"estimator": "ULS", "se": "standard"}, "not valid for ULS"),
        (TWO, {"estimator": "ULS", "likelihood": "normal"}, "belongs to ML"),
        (TWO, {"estimator": "MLX"}, "Did you mean"),
        (TWO, {"interaction": "lms"}, "needs a product"),
        (TWO, {"parameterization": "theta"}, "for ordinal items"),
        (TWO, {"group_equal": ["loadings"]}, "two groups"),
        (TWO, {"group": "school", "group_equal": ["loading"]}, "Did you mean 'loadings'"),
        (
            TWO,
            {"group": "school", "group_equal": ["loadings"], "group_partial": ["visual =~ x9"]},
            "does not hold equal",
        ),
        (TWO, {"missing": "fiml", "meanstructure": False}, "estimates the means"),
        (TWO, {"std_lv": "yes"}, "True or False"),
        (TWO + "\nx1 | t1", {}, "line 3.*ordered="),
    ],
)
def test_refusals(model, options, words):
    with pytest.raises(SemError, match=words):
        semcore.fit(model, table(), **options)


def test_an_unknown_option_is_a_type_error_too():
    with pytest.raises(TypeError, match="Did you mean 'estimator'") as caught:
        semcore.fit(CFA, table(), estimater="GLS")
    assert isinstance(caught.value, SemError)


@pytest.mark.parametrize(
    "options", [{"estimator": "MLM"}, {"estimator": "WLS"}, {"missing": "fiml"}, {"meanstructure": True}]
)
def test_what_needs_more_than_covariances_is_refused(options):
    with pytest.raises(SemError, match="raw data|no means"):
        semcore.fit("F =~ anomia67 + powerl67 + educ", semcore.datasets.alienation(), **options)


def test_an_unidentified_model_can_be_fitted_anyway():
    with pytest.warns(SemWarning, match="visual has no scale"):
        fit = semcore.fit(CFA.replace("x1", "NA*x1"), table(), unidentified="warn")
    assert fit.summary().startswith("WARNING: The model is not identified")
    assert fit.measures["chisq"] == pytest.approx(CFA_CHISQ, abs=1e-4)
    assert np.isnan(row(fit.estimates, "visual", "=~", "x2")["se"])
    assert row(fit.estimates, "textual", "=~", "x5")["se"] == pytest.approx(0.065420, abs=1e-5)  # lavaan, with a marker
    assert row(fit.standardized(), "visual", "=~", "x1")["se"] == pytest.approx(0.05497, abs=1e-4)


def test_empirical_under_identification():
    """Two indicators identify a factor only if it correlates with something."""
    cov = np.kron(np.eye(2), [[1, 0.5], [0.5, 1]])
    with pytest.raises(SemError, match="not identified by these data.*F =~ x2"):
        semcore.fit("F =~ x1 + x2\nG =~ x3 + x4", Moments(cov, 200))
    with pytest.warns(SemWarning, match="hardly tell apart"):
        semcore.fit("F =~ x1 + x2\nG =~ x3 + x4", Moments(cov + 0.001 * (cov == 0), 200))


def test_a_negative_variance_is_returned_and_named():
    with pytest.warns(SemWarning, match="first ~~ first is negative"):
        fit = semcore.fit("F =~ first + b + c", Moments("1 .8 1 .7 .4 1", 200, names="first b c"), likelihood="wishart")
    found = row(fit.estimates, "first", "~~", "first")
    assert found["est"] == pytest.approx(1 - 0.8 * 0.7 / 0.4) and found["se"] > 0
    assert fit.r_squared["r_squared"].isna().tolist() == [True, False, False]
    assert fit.measures[["pvalue", "tli", "rmsea", "rmsea_ci_upper", "agfi"]].isna().all()


def test_a_factor_correlation_above_one_is_named():
    with pytest.warns(SemWarning, match="F and G .*not positive definite"):
        fit = semcore.fit("F =~ x1 + x2\nG =~ x3 + x4", Moments("1 .3 1 .4 .4 1 .4 .4 .3 1", 200))
    assert row(fit.estimates, "F", "~~", "G")["std_all"] == pytest.approx(0.4 / 0.3)


def test_a_fit_with_no_minimum_says_so_first():
    """With one zero correlation of three, the first loading would have to be infinite."""
    with pytest.warns(SemWarning, match="did NOT converge.*x1 ~~ x1"):
        fit = semcore.fit("F =~ x1 + x2 + x3", Moments("1 .5 1 .5 0 1", 200))
    assert not fit.converged and fit.summary().startswith("WARNING: The fit did NOT converge")
    assert np.isnan(fit.measures["chisq"]) and fit.estimates.query("free")["se"].isna().all()
    for method in (fit.scores, fit.effects, fit.modification_indices, fit.bootstrap):
        with pytest.raises(SemError, match="did not converge"):
            method()


def test_a_minimum_beyond_infinity_is_found():
    """From least-squares starts this loop runs away. Instruments put its minimum at the other sign."""
    data = table("democracy")
    fit = semcore.fit("y1 ~ y5 + x1\ny5 ~ y1 + y8 + y7\ny1 ~~ y5", data)
    z, y = (
        data[names].to_numpy() - data[names].to_numpy().mean(axis=0) for names in (["x1", "y8", "y7"], ["y1", "y5"])
    )
    left = [y - each @ np.linalg.lstsq(each, y, rcond=None)[0] for each in (z[:, :1], z)]
    root = np.linalg.eigvals(np.linalg.solve(left[1].T @ left[1], left[0].T @ left[0])).min()
    assert fit.measures["chisq"] == pytest.approx(75 * np.log(root))  # Anderson and Rubin's closed form for LIML


def test_a_saturated_loop_is_solved_beyond_its_singularity():
    fit = semcore.fit("x1 ~ x2 + x3\nx2 ~ x1 + x4\nx1 ~~ x2", table())
    cov = table()[["x1", "x2", "x3", "x4"]].cov()
    slopes = np.linalg.solve(cov.loc[["x3", "x4"], ["x2", "x3"]], cov.loc[["x3", "x4"], "x1"])  # instruments
    assert fit.measures["chisq"] < 1e-8 and row(fit.estimates, "x1", "~", "x2")["est"] == pytest.approx(slopes[0])


@pytest.mark.parametrize("start", [-5, 0, 1e4])
def test_a_bad_start_does_no_harm(start):
    model = CFA.replace("+ x2", f"+ start({start})*x2") + f"\nvisual ~~ start({start})*visual"
    assert semcore.fit(model, table()).measures["chisq"] == pytest.approx(CFA_CHISQ, abs=1e-4)


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_useless_marker_gives_the_fit_of_a_good_one(seed):
    data = table().assign(noise=np.random.default_rng(seed).normal(size=301))
    weak, strong = (semcore.fit(TWO.replace("x1", terms), data) for terms in ("noise + x1", "x1 + noise"))
    assert weak.measures["chisq"] == pytest.approx(strong.measures["chisq"], abs=1e-5)


def test_a_sign_is_flipped_everywhere_or_nowhere():
    data = table()
    fit = semcore.fit(TWO, data.assign(x1=-data.x1), std_lv=True)
    signs = [
        np.sign(row(fit.estimates, "visual", *rest)["est"]) for rest in (("=~", "x1"), ("=~", "x2"), ("~~", "textual"))
    ]
    assert signs == [1, -1, -1] and fit.scores()["visual"].corr(data.x1) < -0.8


def test_an_active_bound_is_reported_and_equals_the_fixed_model():
    fixed = semcore.fit(TWO.replace("x2", "0.8*x2"), table())
    for model in (TWO.replace("x2", "a*x2") + "\na > 0.8\na < 3", TWO.replace("x2", "lower(0.8)*x2")):
        with pytest.warns(SemWarning, match="> 0.8 is active") as caught:
            fit = semcore.fit(model, table())
        assert len(caught) == 1 and fit.measures["df"] == fixed.measures["df"] - 1
        np.testing.assert_allclose(fit.estimates[["est", "se"]], fixed.estimates[["est", "se"]], atol=1e-6)


def test_a_variance_bounded_at_zero_is_not_improper():
    moments = Moments("1 .8 1 .7 .4 1", 200)
    with pytest.warns(SemWarning, match="is active") as caught:
        fit = semcore.fit("F =~ x1 + x2 + x3\nx1 ~~ v*x1\nv > 0", moments)
    assert len(caught) == 1 and row(fit.estimates, "F", "=~", "x2")["est"] == pytest.approx(0.8)


def test_the_summary_counts_rows_and_lists_equalities():
    text = semcore.fit(MODELS["vectors"], table("missing"), group="school").summary()
    used = table("missing")[[f"x{k}" for k in range(1, 7)]].notna().all(axis=1).sum()
    assert f"301 read, {used} used, {301 - used} dropped" in text
    assert "Equal across all groups: visual =~ x2" in text and "lavaan, with covariances" in text


def test_pairs_never_seen_together_do_not_count_as_moments():
    data = table()
    data.loc[::2, "x2"], data.loc[1::2, "x5"] = np.nan, np.nan
    with pytest.warns(SemWarning, match="No row has x2 with x5"):
        assert semcore.fit(TWO, data, missing="fiml").measures["df"] == 7


def test_a_product_is_standardized_by_its_components():
    data = table()
    found = row(semcore.fit("x4 ~ x1 + x2 + x1:x2", data).estimates, "x4", "~", "x1:x2")
    z = (data[["x1", "x2", "x4"]] - data[["x1", "x2", "x4"]].mean()) / data[["x1", "x2", "x4"]].std(ddof=0)
    slopes = np.linalg.lstsq(np.column_stack([np.ones(301), z.x1, z.x2, z.x1 * z.x2]), z.x4, rcond=None)[0]
    assert found["std_all"] == pytest.approx(slopes[3])


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
@pytest.mark.parametrize("bound", [1.2, 1.5, 3.0])
def test_a_bound_far_from_the_free_solution_converges(bound):
    bounded, fixed = (semcore.fit(CFA.replace("x2", f"{form}*x2"), table()) for form in (f"lower({bound})", bound))
    assert bounded.converged and bounded.measures["chisq"] == pytest.approx(fixed.measures["chisq"], abs=1e-6)


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
@pytest.mark.parametrize("op", ["==", ">"])
def test_a_curved_constraint_far_from_the_free_solution_converges(op):
    fit, cov = semcore.fit(f"x4 ~ a*x1 + b*x7\na^2 + b^2 {op} 4", table()), table()[["x1", "x7", "x4"]].cov().to_numpy()
    angles = np.linspace(0, 2 * np.pi, 200_001)
    circle = np.array([2 * np.cos(angles), 2 * np.sin(angles), np.full(len(angles), -1)])
    least = ((cov @ circle) * circle).sum(axis=0).min()
    assert fit.measures["chisq"] == pytest.approx(301 * np.log(least * np.linalg.inv(cov)[2, 2]), abs=1e-4)


@pytest.mark.parametrize(
    "model", ["F =~ x4 + lower(0)*x5 + x6 + x1", "F =~ x4 + a*x5 + b*x6 + c*x1\na > 0; b > 0; c > 0"]
)
def test_a_sign_constraint_reverses_the_factor(model):
    data = table().assign(x4=lambda frame: -frame.x4)
    fit, free = (semcore.fit(text, data, std_lv=True) for text in (model, "F =~ x4 + x5 + x6 + x1"))
    assert not fit.warnings and fit.measures["chisq"] == pytest.approx(free.measures["chisq"])


def test_group_equal_leaves_modelled_predictors_alone():
    options = {"group": "school", "group_equal": ["loadings", "intercepts", "residuals", "residual_covariances"]}
    given, modelled = (semcore.fit(MODELS["mimic"], table(), fixed_x=fixed, **options) for fixed in (True, False))
    np.testing.assert_allclose(modelled.measures[["chisq", "df"]], given.measures[["chisq", "df"]], atol=1e-6)


def test_a_predictor_far_from_zero_gives_the_same_answers_or_is_refused():
    model, data = "F =~ x1 + x2 + x3 + x9\nF ~ sex", table()
    near, far = (semcore.fit(model, data.assign(sex=data.sex + shift), meanstructure=True) for shift in (0, 4900))
    for name in ("x1", "x2", "x3", "x9"):
        found = [row(fit.modification_indices(), name, "~", "sex")["mi"] for fit in (near, far)]
        assert found[1] == pytest.approx(found[0], rel=1e-3)
    with pytest.raises(SemError, match="predictor sex has mean .* Subtract a constant"):
        semcore.fit(model, data.assign(sex=data.sex + 1e6), missing="fiml")
    assert semcore.fit(model, data.assign(sex=data.sex + 1e6)).measures["chisq"] == pytest.approx(
        near.measures["chisq"]
    )


@pytest.mark.parametrize("estimator", ["DWLS", "WLS"])
@pytest.mark.parametrize("codes", [(0, 1), (0.1, 0.3)])
def test_a_balanced_dummy_is_named(estimator, codes):
    data = table().iloc[:300].assign(arm=np.tile(codes, 150))
    with pytest.raises(SemError, match="arm can take only two values.*fixed_x=True"):
        semcore.fit("F =~ x1 + x2 + x3\nF ~ arm", data, estimator=estimator)
    assert semcore.fit("F =~ x1 + x2 + x3\nF ~ arm", data, estimator=estimator, fixed_x=True).converged


@pytest.mark.parametrize("formula", ["a/b", "log(-a)"])
def test_an_undefined_definition_is_nan_and_named(formula):
    with pytest.warns(SemWarning, match="d := .* has no value"):
        fit = semcore.fit(f"x4 ~ a*x1 + b*x2 + 0*x2\nd := {formula}", table())
    assert (
        fit.estimates.iloc[-1][["est", "se"]].isna().all() and fit.standardized().iloc[-1][["est", "se"]].isna().all()
    )
