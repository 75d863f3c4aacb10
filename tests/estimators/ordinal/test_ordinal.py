import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semcore
from semcore.model.table import cell_of
from tests.ordinal_cases import LAVAAN, TWO_FACTORS, fitted, holzinger

CASES = LAVAAN["cases"]
CLOSE = {"rtol": 1e-4, "atol": 1e-4}


def key(lhs, op, rhs, group=1):
    return cell_of(lhs, op, "" if op == ":=" else rhs), group


def by_key(frame, columns):
    return dict(zip(map(key, frame.lhs, frame.op, frame.rhs, frame.group), frame[columns].to_numpy(float)))


@pytest.mark.parametrize("name", CASES)
def test_estimates_match_lavaan(name):
    ours = by_key(fitted(name).estimates, ["est", "se", "std_all"])
    theirs = {key(*row[:4]): row[4:] for row in CASES[name]["estimates"]}
    assert ours.keys() == theirs.keys()
    assert_allclose([ours[k] for k in theirs], np.array(list(theirs.values()), float), **CLOSE)


@pytest.mark.parametrize("name", CASES)
def test_measures_match_lavaan(name):
    ours, theirs = fitted(name).measures, pd.Series(CASES[name]["measures"])
    if not theirs["df"]:  # lavaan gives a saturated model perfect indices
        theirs = theirs[["npar", "df", "chisq"]]
    if name == "free_scale" or "group" in CASES[name]["options"]:  # the next two tests hold these
        theirs = theirs[~theirs.index.str.endswith("_robust")]
    assert_allclose(ours[theirs.index], theirs, **CLOSE)


def test_robust_indices_do_not_depend_on_how_the_responses_are_scaled():
    names = ["cfi_robust", "tli_robust", "rmsea_robust"]
    assert_allclose(fitted("free_scale").measures[names], [CASES["theta"]["measures"][k] for k in names], **CLOSE)


def test_two_copies_of_a_sample_have_its_robust_indices():
    names = ["cfi_robust", "tli_robust", "rmsea_robust"]
    twice = semcore.fit(TWO_FACTORS, [holzinger(), holzinger()], ordered=True)
    assert_allclose(twice.measures[names], [CASES["theta"]["measures"][k] for k in names], **CLOSE)
    assert fitted("scalar").measures[names].isna().all()


@pytest.mark.parametrize("name", ["mediator_theta", "item_predicts_factor"])
def test_delta_with_an_ordinal_predictor_is_lavaans_theta_model(name):
    fit, case = fitted(name, parameterization="delta"), CASES[name]
    ours = by_key(fit.estimates, ["std_all"])
    assert_allclose(
        [ours[key(*row[:4])][0] for row in case["estimates"]], [row[6] for row in case["estimates"]], **CLOSE
    )
    assert_allclose(fit.measures["chisq_scaled"], case["measures"]["chisq_scaled"], **CLOSE)


@pytest.mark.parametrize("name", ["delta", "theta", "mixed"])
def test_standardized_errors_and_modification_indices_match_lavaan(name):
    fit, case = fitted(name), CASES[name]
    ours = by_key(fit.standardized(), ["est", "se"])
    rows = case["standardized"]
    assert_allclose([ours[key(*row[:3])] for row in rows], [row[3:] for row in rows], **CLOSE)
    ours, rows = by_key(fit.modification_indices(), ["mi", "epc"]), case["modification"]
    shrunk = np.array([ours[key(*row[:3])] for row in rows]) * 300 / 301  # lavaan's gradient has a factor (N-1)/N
    assert_allclose(shrunk, [row[3:] for row in rows], **CLOSE)


def test_invariance_matches_lavaan():
    found, theirs = semcore.invariance(TWO_FACTORS, holzinger(), "school", ordered=True), LAVAAN["differences"]
    assert_allclose(found.loc[list(theirs), "chisq_diff"], list(theirs.values()), **CLOSE)


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_simplis_gives_lavaans_standardized_solution(parameterization):
    text = "Latent Variables: visual textual\nRelationships:\nx1 - x3 = visual\nx4 - x6 = textual"
    fit = semcore.fit(text, holzinger(), ordered=True, parameterization=parameterization)
    ours, rows = by_key(fit.estimates, ["std_all"]), CASES["theta"]["estimates"]
    assert_allclose([ours[key(*row[:4])][0] for row in rows], [row[6] for row in rows], **CLOSE)


def test_simplis_unit_variance_counts_the_error_of_an_ordinal_predictor():
    text = "Latent Variables: textual\nRelationships:\nx4 - x6 = textual\ntextual = x1\nx1 = sex c9"
    found = by_key(semcore.fit(text, holzinger(), ordered=True).estimates, ["est", "std_lv", "std_all"])
    est, std_lv, std_all = found[key("textual", "=~", "x5")]
    assert est == pytest.approx(std_lv)
    assert std_all == pytest.approx(CASES["item_predicts_factor"]["estimates"][1][6], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_fit_ignores_order_units_and_the_direction_of_items(seed):
    generator, case, data = np.random.default_rng(seed), CASES["mimic_mixed"], holzinger()
    a, b = 10 ** generator.uniform(-4, 4, 2)
    data = data.assign(x1=-(data.x1**2), c3=a * (data.c3 + 50), ageyr=b * (data.ageyr + 2000))
    model = f"f =~ {' + '.join(generator.permutation(['x1', 'b2', 'c3', 'c9']))}\nf ~ ageyr + sex"
    fit, names = semcore.fit(model, data.sample(frac=1, random_state=seed), **case["options"]), ["chisq_scaled", "srmr"]
    assert_allclose(fit.measures[names], [case["measures"][k] for k in names], **CLOSE)


def test_residuals_name_their_statistics():
    table, data = fitted("mimic_mixed").residuals().set_index(["lhs", "op", "rhs"])["sample"], holzinger()
    design = np.column_stack([np.ones(len(data)), data.sex, data.ageyr])
    coefficients, squares = np.linalg.lstsq(design, data.c9, rcond=None)[:2]
    names = [("c9", "~1", ""), ("c9", "~", "sex"), ("c9", "~", "ageyr"), ("c9", "~~", "c9")]
    assert_allclose(table[names], [*coefficients, squares[0] / len(data)])


@pytest.mark.parametrize("name", ["delta", "wls", "scalar_covariate"])
def test_a_batch_of_samples_gives_their_own_fits_and_fails_one_that_lacks_a_category(name):
    result, generator = fitted(name)._result, np.random.default_rng(1)
    rows = [sample.rows[generator.integers(sample.n, size=(2, sample.n))] for sample in result.dataset.samples]
    rows[0][1, :, 0] = np.minimum(rows[0][1, :, 0], 2)
    found = result.replicate(rows)
    assert found.converged.tolist() == [True, False]
    frames = [pd.DataFrame(block[0], columns=result.dataset.names) for block in rows]
    options = {option: value for option, value in CASES[name]["options"].items() if option != "group"}
    assert_allclose(found.values[0], semcore.fit(CASES[name]["model"], frames, **options).estimates.est, atol=1e-5)


def test_a_negative_derived_variance_is_warned_of():
    generator = np.random.default_rng(0)
    responses = generator.multivariate_normal([0] * 3, [[1, 0.7, 0.7], [0.7, 1, 0.3], [0.7, 0.3, 1]], 1000)
    with pytest.warns(semcore.SemWarning, match="a ~~ a is negative"):
        semcore.fit("f =~ a + b + c", pd.DataFrame(1 * (responses > 0), columns=list("abc")), ordered=True)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("b1 ~ c1", "separate the categories of b1"),
        ("b1 ~ rare", "separate the categories of b1"),
        ("b1 ~ c2 + double", "c2 and double are linearly dependent"),
        ("b1 ~~ sex", "sex have no asymptotic covariances"),
    ],
)
def test_data_without_statistics_are_refused(model, message):
    data = holzinger().assign(double=lambda d: 2 * d.c2, rare=lambda d: 1 * ((d.x1 == 4) & (d.sex == 1)))
    with pytest.raises(semcore.SemError, match=message):
        semcore.fit(model, data, ordered=["b1"])
