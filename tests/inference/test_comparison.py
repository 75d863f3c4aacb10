"""Every pair of fits gets the valid test, or none and the reason. The data with a product are synthetic."""

import numpy as np
import pytest

import semcore
from tests.released.record import rows_of
from tests.support import TWO, table

FACTORS = "X =~ x1 + x2 + x3\nZ =~ z1 + z2 + z3\nY =~ y1 + y2 + y3\n"
LINEAR = FACTORS + "Y ~ X + Z + w"
PRODUCT = LINEAR + " + X:Z"
TRUTH = "X =~ 1*x1+1*x2+1*x3\nZ =~ 1*z1+1*z2+1*z3\nY =~ 1*y1+1*y2+1*y3\nY ~ .4*X + .4*Z + .3*X:Z + .3*w\nX ~~ .3*Z"
DATA = semcore.simulate(TRUTH, 500, seed=1)


def loaded(fit, folder):
    fit.save(folder / "fit.json")
    return semcore.load(folder / "fit.json")


def no_test(words, *fits):
    with pytest.warns(semcore.SemWarning, match=words):
        assert semcore.compare(*fits)["pvalue"].isna().all()


@pytest.mark.parametrize(
    "options", [{}, {"meanstructure": True}, {"estimator": "MLR"}, {"convention": "lisrel"}], ids=str
)
def test_a_linear_fit_against_its_lms_version(options, tmp_path):
    """The z-test of the product is the outside figure: the two agree in large samples."""
    linear, product = (semcore.fit(model, DATA, **options) for model in (LINEAR, PRODUCT))
    z = product.estimates.query("rhs == 'X:Z'")["z"].item()
    own = product.measures["lr_chisq_scaled" if "estimator" in options else "lr_chisq"]
    for fits in ((linear, product), (loaded(product, tmp_path), loaded(linear, tmp_path))):
        found = semcore.compare(*fits)
        assert found["chisq_diff"].iloc[1] == pytest.approx(own) == pytest.approx(z**2, rel=0.25)
        assert found["df_diff"].iloc[1] == 1 == -found["npar"].diff().iloc[1]
        assert found["aic"].diff().iloc[1] == pytest.approx(product.measures["lr_chisq"] - 2)


@pytest.mark.parametrize("estimator", ["ML", "MLR"])
def test_two_lms_fits(estimator):
    general, restricted = (
        semcore.fit(model, DATA, estimator=estimator) for model in (PRODUCT + " + X:X", LINEAR + " + Z:X")
    )
    z = general.estimates.query("rhs == 'X:X'")["z"].item()
    assert semcore.compare(general, restricted)["chisq_diff"].iloc[1] == pytest.approx(z**2, rel=0.3, abs=0.1)


@pytest.mark.parametrize(
    ("general", "restricted"),
    [
        (LINEAR + " + X:X + Z:Z", PRODUCT),
        (PRODUCT + "\nx1 ~~ x2", LINEAR + "\ny1 ~~ z1"),
        (LINEAR + " + 0.3*X:Z\nx1 ~~ x2", LINEAR),
        (LINEAR + " + b*X:Z + b*X:X\nx1 ~~ x2", PRODUCT),
    ],
)
def test_lms_fits_that_are_not_nested(general, restricted):
    no_test("not nested", semcore.fit(general, DATA), semcore.fit(restricted, DATA))


def test_methods_without_a_common_test():
    indicators = semcore.fit(PRODUCT, DATA, interaction="product", estimator="MLM")
    no_test("different product indicators", indicators, semcore.fit(LINEAR, DATA, estimator="MLM"))
    no_test(
        "do not both have a likelihood", semcore.fit(PRODUCT, DATA, interaction="corrected"), semcore.fit(LINEAR, DATA)
    )


def test_product_indicator_fits_with_the_same_indicators():
    fits = [semcore.fit(LINEAR + more, DATA, interaction="product") for more in (" + X:Z", " + 0*X:Z")]
    z = fits[0].estimates.query("rhs == 'X:Z'")["z"].item()
    assert semcore.compare(*fits)["chisq_diff"].iloc[1] == pytest.approx(z**2, rel=0.6)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("complete", {}),
        ("complete", {"estimator": "MLM"}),
        ("complete", {"estimator": "TSLS"}),
        ("incomplete", {"estimator": "MLR", "missing": "fiml"}),
        ("ordinal", {"ordered": True, "estimator": "WLS"}),
        ("ordinal", {"ordered": True, "estimator": "MML"}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
def test_nesting_is_checked_for_every_family_and_after_loading(rows, options, tmp_path):
    models = TWO + " + x3", TWO, "visual =~ x1 + x2 + x6\ntextual =~ x4 + x5 + x3"
    fresh = [semcore.fit(model, rows_of(rows), **options) for model in models]
    saved = [loaded(fit, tmp_path) for fit in fresh]
    pvalues = [semcore.compare(*fits[:2])["pvalue"].iloc[1] for fits in (fresh, saved)]
    assert pvalues[0] == pytest.approx(pvalues[1]) and 0 < pvalues[0] < 1
    for general, _, other in (fresh, saved) if fresh[2].converged else ():
        no_test("not nested", general, other)


def test_a_loaded_wlsmv_fit_has_no_difference_test(tmp_path):
    fits = [semcore.fit(model, rows_of("ordinal"), ordered=True) for model in (TWO, TWO + " + x3")]
    no_test("not saved", loaded(fits[0], tmp_path), fits[1])


@pytest.mark.filterwarnings("ignore:The model is not identified")
def test_a_model_that_is_not_identified_has_no_test():
    loose = semcore.fit("visual =~ NA*x1 + x2 + x3\ntextual =~ x4 + x5 + x6", table(), unidentified="warn")
    no_test("not both identified", loose, semcore.fit(TWO, table(), orthogonal=True))


def test_the_adjusted_difference_does_not_depend_on_units():
    frames = table(), table().assign(x1=lambda data: 100 * data["x1"])
    found = [
        semcore.compare(*(semcore.fit(TWO, one, estimator="WLSMV", orthogonal=apart) for apart in (True, False)))
        for one in frames
    ]
    np.testing.assert_allclose(found[0]["chisq_diff"], found[1]["chisq_diff"], rtol=1e-6)
