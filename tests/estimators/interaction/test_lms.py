"""The likelihood against a direct one, which mixes the observed variables' normal density over a fixed grid."""

import autograd
import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semcore
from semcore.estimators.interaction.lms.likelihood import Group, Likelihood, LikelihoodPoint
from semcore.estimators.interaction.quadrature import nonlinear_dimensions
from tests.estimators.interaction.interaction_data import BASIC, column, draw, measured

DATA = draw(300, 1)
SMALL = "X =~ x1 + x2\nZ =~ z1 + z2\n"


def direct_logl(theta, result, rows, given, points):
    """Each row's log-likelihood, in Klein & Moosbrugger's form. `given` must be upstream of every product."""
    table = result.table
    n, p, at = len(table.variables), len(table.observed), table.position
    unit, given = np.eye(n), [at[name] for name in given]
    paths, cov, intercepts, terms = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), []
    for row, k, fixed in zip(table.parameters, table.free_index, result.values):
        (lhs, op, rhs), value = row.cell, theta[k] if k >= 0 else fixed
        if rhs in table.latent_products:
            a, b = sorted((at[part] for part in table.products[rhs]), key=lambda v: v not in given)
            terms.append((given.index(a), value * np.outer(unit[at[lhs]], unit[b])))
        elif op == "~":
            paths = paths + value * np.outer(unit[at[lhs]], unit[at[rhs]])
        elif op == "~~":
            one = np.outer(unit[at[lhs]], unit[at[rhs]])
            cov = cov + value * np.maximum(one, one.T)
        else:
            intercepts = intercepts + value * unit[at[lhs]]
    reach = anp.linalg.inv(unit - paths)[given]
    root = anp.linalg.cholesky(reach @ cov @ reach.T)
    lean = cov @ reach.T @ anp.linalg.inv(root).T
    axis = np.linspace(-6.5, 6.5, points)
    nodes = np.array(np.meshgrid(*[axis] * len(given))).reshape(len(given), -1).T
    log_weights = (stats.norm.logpdf(nodes) + np.log(axis[1] - axis[0])).sum(axis=1)
    u = reach @ intercepts + nodes @ root.T
    total = anp.linalg.inv(unit - paths - sum(u[:, k, None, None] * matrix for k, matrix in terms))[:, :p]
    mean = anp.einsum("qij,qj->qi", total, intercepts + nodes @ lean.T)
    sigma = anp.einsum("qij,qkj->qik", anp.einsum("qij,jk->qik", total, cov - lean @ lean.T), total)
    found = []
    for row in rows:
        seen = np.flatnonzero(~np.isnan(row))
        part, gap = sigma[:, seen][:, :, seen], row[seen] - mean[:, seen]
        form = anp.einsum("qi,qij,qj->q", gap, anp.linalg.inv(part), gap)
        log = log_weights - (form + anp.linalg.slogdet(part)[1] + len(seen) * np.log(2 * np.pi)) / 2
        found.append(anp.log(anp.sum(anp.exp(log))))
    return anp.array(found)


@pytest.mark.parametrize(
    ("model", "given", "holes"),
    [
        (SMALL + "M =~ m1 + m2\nM ~ X + Z + X:Z\nx1 ~~ m1\nx2 ~ 0*1\nX ~ NA*1", ["X"], False),
        (SMALL + "M =~ m1 + m2\nM ~ a*X + a*Z + X:Z", ["X"], True),
        (SMALL + "q1 ~ X + Z + X:X + X:Z + Z:Z", ["X", "Z"], False),
        (SMALL + "M =~ m1 + m2\nM ~ X + Z + X:Z\ny1 ~ M + X + X:M", ["X"], False),
        (SMALL + "V =~ v1 + v2 + v3\nm1 ~ X + Z + V + X:Z + X:V", ["X"], False),
    ],
    ids=["means", "missing", "squares", "dependent", "two linear dimensions"],
)
def test_value_gradient_and_scores_against_autograd(model, given, holes):
    data = DATA.mask(np.random.default_rng(0).random(DATA.shape) < 0.15 * holes)
    fitted = semcore.fit(model, data, missing="fiml")._result
    few = fitted.dataset.samples[0].rows[:5]
    group = Group(fitted.system, 0, few)
    point = LikelihoodPoint(Likelihood(fitted.system, [group], fitted.values, 27), fitted.theta)
    pull_back, rows = autograd.make_vjp(direct_logl)(fitted.theta, fitted, few, given, 81 if len(given) == 1 else 49)
    scores = np.array([pull_back(one) for one in np.eye(5)])
    assert point.value == pytest.approx(rows.sum(), abs=1e-6)
    np.testing.assert_allclose(point.gradient, scores.sum(axis=0), atol=1e-5)
    np.testing.assert_allclose(point.score_squares(), scores.T @ scores, atol=1e-4)
    steps = 1e-5 * np.eye(len(point.theta))
    slopes = [
        (point.moved(point.theta - h, True).gradient - point.moved(point.theta + h, True).gradient) for h in steps
    ]
    np.testing.assert_allclose(point.information(np.eye(len(steps))), np.array(slopes) / 2e-5, rtol=1e-5, atol=1e-4)


def test_a_binary_moderator_is_a_model_of_two_groups():
    """The exact likelihood, its errors and its test equal those of the linear engine."""
    data = DATA.assign(**{f"m{j}": DATA[f"m{j}"] + 0.4 * DATA["half"] * DATA["x1"] for j in (1, 2, 3)})
    fit = semcore.fit(measured("xm") + "M ~ X + half + X:half", data)
    equal = ["loadings", "intercepts", "residuals", "lv_variances"]
    options = {"group": "half", "group_equal": equal, "information": "observed"}
    groups = semcore.fit(measured("xm") + "M ~ c(a, b)*X\nX ~ 0*1\nd := b - a", data, **options)
    alike = semcore.fit(measured("xm") + "M ~ c(a, a)*X\nX ~ 0*1", data, **options)
    for name in ("est", "se"):
        ours, theirs = column(fit, name)[["M~X", "M~X:half"]], column(groups, name)
        np.testing.assert_allclose(ours, [theirs["M~X"], theirs.iloc[-1]], rtol=2e-4)
    assert fit.measures["logl"] == pytest.approx(groups.measures["logl"], abs=1e-5)
    assert fit.measures["lr_chisq"] == pytest.approx(alike.measures["chisq"] - groups.measures["chisq"], abs=1e-4)
    assert "exact" in fit.summary()


@pytest.mark.parametrize("options", [{"information": "observed"}, {"estimator": "MLR"}, {"missing": "fiml"}])
def test_a_product_fixed_at_zero_gives_the_linear_fit(options):
    data = DATA.mask(np.random.default_rng(2).random(DATA.shape) < 0.05 * ("missing" in options))
    fit = semcore.fit(measured("xzm") + "M ~ X + Z + 0*X:Z", data, **options)
    linear = semcore.fit(measured("xzm") + "M ~ X + Z", data, meanstructure=True, **options)
    for name in ("est", "se", "std_all"):
        pd.testing.assert_series_equal(column(fit, name).drop("M~X:Z"), column(linear, name), rtol=2e-4, atol=1e-6)
    assert fit.measures["logl"] == pytest.approx(linear.measures["logl"], abs=1e-5)


def test_the_likelihood_ratio_test():
    fit, linear = semcore.fit(BASIC, DATA), semcore.fit(measured("xzm") + "M ~ X + Z", DATA)
    chisq = 2 * (fit.measures["logl"] - linear.measures["logl"])
    assert fit.measures[["lr_chisq", "lr_df"]].tolist() == pytest.approx([chisq, 1])
    assert fit.measures["lr_pvalue"] == pytest.approx(stats.chi2.sf(chisq, 1))
    assert f"linear model {chisq:.3f} on 1 df" in fit.summary()
    robust = semcore.fit(BASIC, DATA, estimator="MLR")
    plain_se, robust_se = (one.standardized().query("rhs == 'X:Z'")["se"].item() for one in (fit, robust))
    ratio = plain_se / robust_se
    assert robust.measures["lr_chisq_scaled"] == pytest.approx(chisq * ratio**2)
    assert "lr_chisq" not in semcore.fit(measured("xzm") + "M ~ a*X + Z + a*X:Z", DATA).measures


def test_a_strong_square_gets_a_finer_rule():
    rng = np.random.default_rng(4)
    x = rng.normal(size=150)
    data = pd.DataFrame({f"x{j}": x + rng.normal(0, 0.8, 150) for j in (1, 2, 3)})
    fit = semcore.fit("X =~ x1 + x2 + x3\ny ~ X + X:X", data.assign(y=0.7 * x**2 + rng.normal(0, 0.6, 150)))
    assert fit.converged and fit._result.points > 7
    direct = direct_logl(fit._result.theta, fit._result, fit._result.dataset.samples[0].rows, ["X"], 201)
    assert fit.measures["logl"] == pytest.approx(direct.sum(), abs=0.02)


def test_only_the_nonlinear_dimensions_are_integrated():
    assert nonlinear_dimensions([(1, 3), (2, 3), (3, 4)]) == [3]
    assert nonlinear_dimensions([(1, 1), (1, 2), (2, 2)]) == [1, 2]
    assert nonlinear_dimensions([(k, k) for k in range(5)]) == [0, 1, 2, 3, 4]


def test_stopping_early_is_not_convergence():
    with pytest.warns(semcore.SemWarning, match="did NOT converge"):
        fit = semcore.fit(BASIC, DATA, max_iterations=2)
    assert not fit.converged and np.isnan(column(fit, "se")["M~X:Z"]) and np.isnan(fit.measures["logl"])


def test_a_variance_heading_below_zero_is_named_and_can_be_bounded():
    data = DATA.assign(x1=DATA["x2"] + DATA["x3"] + np.random.default_rng(5).normal(0, 0.3, len(DATA)))
    with pytest.warns(semcore.SemWarning, match="did NOT converge.*improper.*x1 ~~ x1"):
        assert not semcore.fit(BASIC, data).converged
    with pytest.warns(semcore.SemWarning, match="boundary of x1 ~~ x1"):
        bounded = semcore.fit(BASIC + "x1 ~~ lower(0.05)*x1", data)
    fixed = semcore.fit(BASIC + "x1 ~~ 0.05*x1", data)
    for name in ("est", "se"):
        np.testing.assert_allclose(column(bounded, name), column(fixed, name), atol=1e-4)
