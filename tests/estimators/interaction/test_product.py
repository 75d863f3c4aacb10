"""Product indicators: their standard errors, their test, and single indicators."""

import numpy as np
import pytest

import semcore
from semcore.engine.implied import moment_vector
from semcore.estimators.moments.gamma import normal_weight_times
from tests.estimators.interaction.interaction_data import BASIC, column, draw, measured

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

SINGLE_X, SINGLE_Z = (f"{k.upper()} =~ {k}1\n{k}1 ~~ 0.36*{k}1\n" for k in "xz")
EQUAL = {"group": "half", "group_equal": ["loadings", "intercepts", "regressions"]}


def jackknife(result, copies):
    """For each row of each group: the group's number, and a refit to many copies of the data, less that row."""
    tiled = [np.tile(sample.rows, (copies, 1)) for sample in result.dataset.samples]
    for g, sample in enumerate(result.dataset.samples):
        for k in range(sample.n):
            rows = [np.delete(own, k, axis=0) if h == g else own for h, own in enumerate(tiled)]
            yield g, result.refit(result.dataset.with_rows(rows))


@pytest.mark.parametrize(
    ("model", "seed", "options"),
    [
        (SINGLE_X + "outcome ~ X + X:X\nx1 ~ 0*1\nX ~ NA*1", 4, {}),
        (SINGLE_X + SINGLE_Z + "outcome ~ X + Z + X:Z\no1 ~ outcome + w + Z:w", 4, {}),
        (SINGLE_X + "o1 ~ X + w + X:w\nX ~~ w", 8, EQUAL),
    ],
    ids=["square with a mean", "two equations", "groups"],
)
def test_the_sandwich_is_each_rows_influence(model, seed, options):
    result = semcore.fit(model, draw(40, seed), interaction="product", estimator="MLR", **options)._result
    groups, refits = zip(*jackknife(result, 200))
    influences = 200 * np.array([other.theta for other in refits])
    for g in set(groups):
        influences[np.array(groups) == g] -= influences[np.array(groups) == g].mean(axis=0)
    np.testing.assert_allclose(np.sqrt(result.variances), np.linalg.norm(influences, axis=0), rtol=0.01)


@pytest.mark.parametrize("n", [24, 36], ids=["more moments than rows", "fewer"])
def test_the_test_has_the_mean_and_variance_of_the_residuals(n):
    """The residuals' covariances by the jackknife, which agrees with the formula where the model fits exactly."""
    model = SINGLE_X + "o1 + o2 + o3 ~ X + w + X:w\nX ~~ w"
    result = semcore.fit(model, draw(n, 4), interaction="product")._result
    assert result.test.df == 0 and np.isnan(result.test.statistic)
    est = dict(zip(map(str, result.table.parameters), result.values))
    held = f"\no1 ~ {est['o1 ~ X']:.12f}*X + {est['o1 ~ w']:.12f}*w\no2 ~ {est['o2 ~ 1']:.12f}*1"
    result = semcore.fit(model + held, draw(n, 4), interaction="product")._result
    solutions = [other.inner.solution for _, other in jackknife(result, 400)]
    residuals = np.array([moment_vector(*one.sample_moments) - moment_vector(*one.fitted_moments) for one in solutions])
    residuals = 400 * residuals[:, 0]
    weighted = n * normal_weight_times(result.inner.solution.normal_precision[0], residuals.T @ residuals)
    test = result.test
    assert test.df == 3 and test.expectation == pytest.approx(np.trace(weighted), rel=0.01)
    assert test.scaling**2 * test.df == pytest.approx(np.trace(weighted @ weighted), rel=0.02)


@pytest.mark.parametrize("estimator", ["MLM", "MLR"])
def test_a_saturated_model_is_the_two_step_one(estimator):
    """Both methods then solve the same moment equations, by wholly different code."""
    model = SINGLE_X + "o1 ~ X + w + X:w\nX ~~ w"
    product, corrected = (
        semcore.fit(model, draw(300, 5), interaction=method, estimator=estimator) for method in ("product", "corrected")
    )
    for name in ("est", "se"):
        np.testing.assert_allclose(column(product, name), column(corrected, name), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (SINGLE_X + SINGLE_Z + "outcome ~ X + Z + X:Z", {"outcome~X:Z": 0.3, "outcome~~outcome": 0.49}),
        (SINGLE_X + measured("zm") + "M ~ X + Z + X:Z", {"M~X": 0.5, "M~X:Z": 0.3}),
        (SINGLE_X + SINGLE_Z + measured("q") + "Q ~ X + Z + X:X + X:Z", {"Q~X:X": 0.2, "Q~X:Z": 0.15}),
        ("X =~ x1 + x2 + x3\nZ =~ z1 + z2 + z3 + x2 + x3\noutcome ~ X + Z + X:Z", {"outcome~X:Z": 0.3}),
    ],
    ids=["both", "one", "square", "one that is pure"],
)
def test_single_indicators_give_the_generating_model(model, truth):
    fit = semcore.fit(model, draw(20_000, 6, skewed=True), interaction="product")
    est, se = (column(fit, name)[list(truth)] for name in ("est", "se"))
    assert not fit.warnings and (fit.measures["df"] == 0 or fit.measures["pvalue_scaled"] > 0.01)
    assert ((est - list(truth.values())).abs() < 3 * se).all() and (se < 0.02).all()


@pytest.mark.parametrize(
    ("model", "rows", "works"),
    [
        (measured("xm") + "M ~ X + X:X", 300, ["lms", "corrected"]),
        (measured("xm") + "M ~ X + b*X:X\nb < 5", 300, ["lms"]),
        (measured("xzvm") + "G =~ X + Z + V\nM ~ G + b*G:G\nb < 5", 300, ["lms"]),
        (BASIC, 18, ["lms", "corrected"]),
    ],
    ids=["a binary item squared", "and a constraint", "second order and a constraint", "few rows"],
)
def test_a_refusal_names_the_methods_that_work(model, rows, works):
    data = draw(rows, 7).assign(x3=lambda frame: 1.0 * (frame["x3"] > 3))
    with pytest.raises(semcore.SemError) as error:
        semcore.fit(model, data, interaction="product")
    assert str(error.value).endswith(f"Use interaction={' or '.join(map(repr, works))}.")
    for method in works:
        assert len(semcore.fit(model, data, interaction=method).estimates)
