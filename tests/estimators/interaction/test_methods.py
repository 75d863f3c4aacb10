"""What all four methods share."""

import pickle

import numpy as np
import pytest

import semcore
from semcore.estimators.interaction.normal_moments import normal_moments
from tests.estimators.interaction.interaction_data import BASIC, CONSISTENT, METHODS, column, draw, measured

DATA, LARGE = draw(300, 6), draw(1500, 7)
SLOPES = ["M~X", "M~Z", "M~X:Z"]
SIMPLIS = "Latent Variables X Z M\nRelationships\nx1 - x3 = X\nz1 - z3 = Z\nm1 - m3 = M\nM = X Z X:Z\n"
every_method = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("method", CONSISTENT)
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (BASIC, {"M~X": 0.5, "M~Z": 0.2, "M~X:Z": 0.3, "M~~M": 0.49, "m1~1": 1}),
        (measured("xzq") + "Q ~ X + Z + X:X + X:Z", {"Q~X": 0.3, "Q~X:X": 0.2, "Q~X:Z": 0.15, "q1~1": 1}),
        (measured("xo") + "O ~ X + w + X:w", {"O~X": 0.3, "O~w": 0.1, "O~X:w": 0.2, "o1~1": 1}),
        ("X =~ x1 + x2\nZ =~ z1 + z2\noutcome ~ X + Z + X:Z", {"outcome~X:Z": 0.3, "outcome~1": 2}),
        (measured("xzvmy") + "M ~ X + Z + X:Z\nY ~ M + V + M:V", {"M~X:Z": 0.3, "Y~V": 0.3, "Y~M:V": 0.25}),
    ],
    ids=["basic", "square", "observed moderator", "observed outcome", "dependent component"],
)
def test_the_generating_model_comes_back(model, truth, method):
    fit = semcore.fit(model, LARGE, interaction=method)
    est, se = (column(fit, name)[list(truth)] for name in ("est", "se"))
    assert fit.converged and not fit.warnings
    assert ((est - list(truth.values())).abs() < 3 * se).all() and (se < 0.09).all()


@every_method
def test_units_and_order_do_not_matter(method):
    fit = semcore.fit(BASIC, DATA, interaction=method)
    data = DATA.assign(x1=1e5 * DATA["x1"], z1=1e-4 * DATA["z1"] + 7, m2=1e3 * DATA["m2"] - 1e5)[::-1]
    other = semcore.fit("M ~ Z:X + Z + X\nM =~ m1 + m3 + m2\n" + measured("zx"), data, interaction=method)
    for name in ("std_all", "z"):
        np.testing.assert_allclose(column(other, name)[["M~X", "M~Z", "M~Z:X"]], column(fit, name)[SLOPES], rtol=1e-3)


@every_method
def test_scalings_and_syntaxes_agree(method):
    marker = semcore.fit(BASIC, DATA, interaction=method)
    std_lv = semcore.fit(BASIC, DATA, interaction=method, std_lv=True)
    simplis = semcore.fit(SIMPLIS, DATA, interaction=method, convention="lavaan")
    expected = marker.standardized().query("op == '~'")[["est", "se"]]
    for fit in (std_lv, simplis):
        np.testing.assert_allclose(column(fit, "std_all")[SLOPES], expected["est"], rtol=2e-4)
        if method != "scores":  # whose least-squares errors take the scale as known
            np.testing.assert_allclose(fit.standardized().query("op == '~'")["se"], expected["se"], rtol=2e-3)
    np.testing.assert_allclose(column(simplis)[SLOPES], expected["est"], rtol=2e-4)
    assert column(std_lv)["M~~M"] == 1


@every_method
@pytest.mark.parametrize("restricted", [False, True])
def test_main_effects_follow_the_origin(method, restricted):
    centred = column(semcore.fit(BASIC, DATA, interaction=method))
    b, mean = centred["M~X:Z"], centred["x1~1"]
    expected = centred[SLOPES] - [0, b * mean, 0]
    slope = f"{expected['M~Z']:.12f}*" * restricted
    model = measured("xzm") + f"M ~ X + {slope}Z + X:Z\nx1 ~ 0*1\nX ~ NA*1"
    np.testing.assert_allclose(column(semcore.fit(model, DATA, interaction=method))[SLOPES], expected, atol=1e-4)


@every_method
def test_a_moderator_far_from_zero(method):
    model = measured("xo") + "O ~ X + w + X:w"
    near, far = (semcore.fit(model, DATA.assign(w=DATA["w"] + shift), interaction=method) for shift in (0, 2000))
    np.testing.assert_allclose(far.simple_slopes()[["est", "se"]], near.simple_slopes()[["est", "se"]], rtol=2e-3)


@every_method
def test_groups_without_equalities_are_separate_fits(method):
    both = semcore.fit(BASIC, DATA, group="half", interaction=method)
    second = semcore.fit(BASIC, DATA[DATA["half"] == 1], interaction=method)
    for name in ("est", "se"):
        ours = column(both, name)[[f"{slope}.2" for slope in SLOPES]]
        np.testing.assert_allclose(ours, column(second, name)[SLOPES], rtol=1e-3)


@every_method
def test_labels_equalities_and_definitions(method):
    model = measured("xzm") + "M ~ X + Z + c(b, b)*X:Z\ntwice := 2*b"
    fit = semcore.fit(model, DATA, group="half", group_equal=["loadings", "intercepts"], interaction=method)
    est, se = column(fit), column(fit, "se")
    assert est["M~X:Z"] == est["M~X:Z.2"] == pytest.approx(est.iloc[-1] / 2)
    assert se.iloc[-1] == pytest.approx(2 * se["M~X:Z"])
    assert est["M~X:Z"] == pytest.approx(column(semcore.fit(BASIC, DATA, interaction=method))["M~X:Z"], abs=0.02)
    assert est["M~1"] == 0 != est["M~1.2"]


@pytest.mark.parametrize("method", ["lms", "product"])
def test_a_constraint_equals_a_shared_label(method):
    labelled = semcore.fit(measured("xzm") + "M ~ X + a*Z + a*X:Z", DATA, interaction=method)
    constrained = semcore.fit(measured("xzm") + "M ~ X + a*Z + b*X:Z\nexp(a) == exp(b)", DATA, interaction=method)
    for name in ("est", "se"):
        np.testing.assert_allclose(column(constrained, name), column(labelled, name), atol=1e-4)
    assert constrained.measures["npar"] == labelled.measures["npar"]


def test_standardization_counts_the_product():
    fit = semcore.fit(BASIC, DATA)
    est = column(fit)
    (a, b, c), (xx, zz, xz) = est[SLOPES], est[["X~~X", "Z~~Z", "X~~Z"]]
    variance = a**2 * xx + b**2 * zz + 2 * a * b * xz + c**2 * (xx * zz + xz**2) + est["M~~M"]
    assert column(fit, "std_all")["M~X:Z"] == pytest.approx(c * np.sqrt(xx * zz / variance))
    assert fit.r_squared.set_index("variable")["r_squared"]["M"] == pytest.approx(1 - est["M~~M"] / variance)


def test_the_moments_of_a_product_of_a_product():
    """M = 1 + X^2 / 2 + e and Y = X M + e, with unit variances and E X^4 = 3, E X^6 = 15."""
    model = measured("xm") + "M ~ X:X\ny1 ~ X:M"
    result = semcore.fit(model, DATA, interaction="corrected")._result
    given = {"M ~ X:X": 0.5, "y1 ~ X:M": 1, "M ~ 1": 1, "X ~~ X": 1, "M ~~ M": 1, "y1 ~~ y1": 1}
    values = np.array([[given.get(str(row), 0.0) for row in result.table.parameters]])
    means, variances = (found[0, 0] for found in normal_moments(result.system, values))
    places = [result.table.position[name] for name in ("M", "y1")]
    np.testing.assert_allclose([means[places], variances[places]], [[1.5, 0], [1.5, 1 + 3 + 15 / 4 + 2]], atol=1e-12)


@every_method
def test_scores_bootstrap_pickle_and_save(method, tmp_path):
    fit = semcore.fit(BASIC, DATA, interaction=method, std_lv=True)
    scores, est = fit.scores(), column(fit)
    assert scores["M"].mean() == pytest.approx(est["M~X:Z"] * est["X~~Z"], abs=1e-5)
    assert scores["M"].std(ddof=0) == pytest.approx(column(fit, "std_lv")["M~~M"] ** -0.5, rel=1e-5)
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    fit.save(tmp_path / "fit.json")
    loaded = semcore.load(tmp_path / "fit.json")
    assert loaded.summary() == fit.summary()
    np.testing.assert_allclose(loaded.scores(DATA), scores)
    np.testing.assert_allclose(loaded.simple_slopes()["se"], fit.simple_slopes()["se"])

    result, chosen = fit._result, np.random.default_rng(0).integers(len(DATA), size=len(DATA))
    again = result.replicate([result.dataset.samples[0].rows[chosen][None]]).values[0]
    fresh = semcore.fit(BASIC, DATA.iloc[chosen], interaction=method, std_lv=True)
    np.testing.assert_allclose(again, column(fresh), atol=2e-4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (BASIC, {"estimator": "GLS"}, "Use 'ML' or 'MLR'"),
        (BASIC, {"estimator": "MLM"}, "interaction='product'"),
        (BASIC, {"interaction": "corrected", "missing": "fiml"}, "use interaction='lms'"),
        (BASIC, {"interaction": "product", "missing": "fiml"}, "use interaction='lms'"),
        (BASIC + "M ~ b*X\nb > 0", {"interaction": "scores"}, "constraint b > 0. Use interaction='lms'"),
        (BASIC + "M ~ b*X\nX =~ b*x2", {"interaction": "corrected"}, "different steps.*interaction='lms'"),
        (BASIC + "M ~~ x2", {"interaction": "corrected"}, "measurement error.*interaction='lms'"),
        (BASIC + "X ~ M", {}, "one of its own components"),
        (measured("xo") + "W =~ w\nO ~ X + W + X:W", {}, "w measures W without error.*interaction='corrected'"),
        (measured("xzvm") + "G =~ X + Z + V\nM ~ G + G:G", {"interaction": "product"}, "measure only G"),
        (measured("xzvqo") + "m1 ~ X:X + Z:Z + V:V + Q:Q + O:O", {}, "dimensions.*interaction='corrected'"),
    ],
)
def test_refusals_name_a_way_forward(model, options, message):
    with pytest.raises(semcore.SemError, match=message):
        semcore.fit(model, DATA, **options)


def test_moments_are_refused():
    with pytest.raises(semcore.SemError, match="needs raw data"):
        semcore.fit(BASIC, semcore.Moments(DATA.cov(), len(DATA), DATA.mean()))
