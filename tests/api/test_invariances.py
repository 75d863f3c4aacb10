"""What must not change a fit: units, origins, signs, the order of rows and terms, and the form of the data."""

import pickle

import numpy as np
import pytest

import semcore
from tests.support import CFA, CFA_CHISQ, MODELS, by_parameter, table

ITEMS = [f"x{k}" for k in range(1, 10)]


@pytest.mark.parametrize("seed", range(12))
def test_units_signs_and_order(seed):
    generator, data = np.random.default_rng(seed), table()
    factors = 10 ** generator.uniform(-6, 6, 9) * generator.choice([-1, 1], 9)
    data[ITEMS] = (data[ITEMS] + generator.uniform(-1e3, 1e3, 9)) * factors
    lines = [
        f"f{k} =~ " + " + ".join(generator.permutation(ITEMS[3 * k : 3 * k + 3])) for k in generator.permutation(3)
    ]
    fit = semcore.fit(
        "\n".join(lines), data.sample(frac=1, random_state=seed), std_lv=seed % 3 == 0, meanstructure=seed % 2 == 0
    )
    assert fit.measures["chisq"] == pytest.approx(CFA_CHISQ, abs=1e-4)
    assert not fit.warnings


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "GLS"},
        {"estimator": "WLS"},
        {"estimator": "MLM"},
        {"estimator": "WLSMV"},
        {"estimator": "MLR", "missing": "fiml"},
        {"group": "school", "group_equal": ["loadings", "intercepts"], "information": "observed"},
    ],
    ids=str,
)
def test_tests_and_standardized_values_do_not_depend_on_units(options):
    data = table("missing" if "missing" in options else "holzinger")
    scaled = data.assign(x1=data.x1 * 1e5, x3=data.x3 / 1e4, x5=data.x5 * 37, ageyr=data.ageyr / 1e3)
    one, two = (semcore.fit(MODELS["mimic"], frame, **options) for frame in (data, scaled))
    names = ["chisq", "chisq_scaled", "df", "cfi", "rmsea", "srmr", "cfi_robust"]
    np.testing.assert_allclose(one.measures[names], two.measures[names], rtol=1e-5)
    np.testing.assert_allclose(one.estimates[["z", "std_all"]], two.estimates[["z", "std_all"]], rtol=1e-4, atol=1e-5)


def test_moments_give_the_fit_of_their_rows():
    groups = {label: frame[ITEMS] for label, frame in table().groupby("school", sort=False)}
    moments = {label: semcore.Moments(frame.cov(), len(frame), frame.mean()) for label, frame in groups.items()}
    options = {"group_equal": ["loadings", "intercepts"]}
    expected = semcore.fit(CFA, table(), group="school", **options).estimates[["est", "se"]]
    for data in (groups, moments, list(moments.values())):
        np.testing.assert_allclose(semcore.fit(CFA, data, **options).estimates[["est", "se"]], expected, atol=1e-7)


def test_groups_follow_first_appearance_or_group_label():
    backwards = table().iloc[::-1]
    assert semcore.fit(CFA, backwards, group="school").groups == ("Grant-White", "Pasteur")
    chosen = semcore.fit(CFA, backwards, group="school", group_label=["Pasteur", "Grant-White"])
    assert chosen.groups == ("Pasteur", "Grant-White") and "Pasteur (reference)" in chosen.summary()
    assert chosen.group_measures["chisq"].tolist() == pytest.approx([64.309, 51.542], abs=1e-3)  # lavaan


def test_fiml_on_complete_data_is_ml():
    fiml, ml = (
        semcore.fit(CFA, table(), meanstructure=True, information="observed", missing=m) for m in ("fiml", "listwise")
    )
    np.testing.assert_allclose(fiml.estimates[["est", "se"]], ml.estimates[["est", "se"]], atol=1e-7)
    np.testing.assert_allclose(
        fiml.measures[["chisq", "logl", "cfi"]], ml.measures[["chisq", "logl", "cfi"]], atol=1e-6
    )


def test_a_label_an_equal_and_a_constraint_say_the_same():
    forms = [
        "x1 + a*x2 + a*x3",
        'x1 + x2 + equal("visual=~x2")*x3',
        "x1 + a*x2 + b*x3\na == b",
        "x1 + a*x2 + b*x3\nlog(a/b) == 0",
    ]
    fits = [semcore.fit(f"textual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9\nvisual =~ {form}", table()) for form in forms]
    for fit in fits:
        assert (fit.measures["df"], fit.measures["chisq"]) == (25, pytest.approx(87.9705, abs=1e-3))  # lavaan
        np.testing.assert_allclose(fit.estimates[["est", "se"]], fits[0].estimates[["est", "se"]], atol=1e-6)


@pytest.mark.filterwarnings("ignore:A predictor that is named")
@pytest.mark.parametrize("name", ["mimic", "higher", "single", "loop", "formative", "covarying", "modifiers"])
def test_the_lisrel_matrices_imply_the_fitted_moments(name):
    fit = semcore.fit(MODELS[name], table(), meanstructure=True)
    labelled = fit.matrices[0]
    m = {key: frame.to_numpy() for key, frame in labelled.items()}
    reduced = m["LY"] @ np.linalg.inv(np.eye(len(m["BE"])) - m["BE"])
    yy = reduced @ (m["GA"] @ m["PH"] @ m["GA"].T + m["PS"]) @ reduced.T + m["TE"]
    xy = m["LX"] @ m["PH"] @ m["GA"].T @ reduced.T + m["TH"]
    cov = np.block([[yy, xy.T], [xy, m["LX"] @ m["PH"] @ m["LX"].T + m["TD"]]])
    mean = np.vstack([m["TY"] + reduced @ (m["AL"] + m["GA"] @ m["KA"]), m["TX"] + m["LX"] @ m["KA"]])[:, 0]
    names, fitted = [*labelled["LY"].index, *labelled["LX"].index], by_parameter(fit.residuals())
    np.testing.assert_allclose(cov, fit.residuals("fitted").loc[names, names], atol=1e-10)
    np.testing.assert_allclose(mean, [fitted[(name, "~1", ""), 1]["fitted"] for name in names], atol=1e-10)


def test_a_fit_is_immutable_and_picklable():
    fit = semcore.fit(MODELS["constrained"], table(), group="school")
    before, estimates = fit.summary(), fit.estimates
    estimates.loc[:, "est"] = 0.0
    estimates.loc[0, "lhs"] = "changed"
    with pytest.raises(AttributeError):
        fit.converged = False
    assert fit.summary() == before == pickle.loads(pickle.dumps(fit)).summary()
    assert fit.estimates.loc[0, "lhs"] == "visual"
