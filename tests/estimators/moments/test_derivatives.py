"""The engine's derivatives against autograd, on discrepancies written out from their definitions."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest

from semcore.api.preparation import prepared_model
from semcore.engine.optimization.curvature import Arrow, Assembly
from semcore.engine.setup import Setup
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.statistics import statistics_of
from semcore.model.pattern import Pattern
from tests.support import CFA, table

# A loop, a higher-order factor, an observed outcome, a covariate, a latent mean, and equalities in and across groups.
MODEL = """
f =~ x1 + c(a, a)*x2
g =~ x4 + x5
h =~ f + g
f ~ x9; x9 ~ f + ageyr
x1 ~~ x4
x2 ~~ c(v, w)*x2; x5 ~~ c(v, u)*x5
h ~ c(0, NA)*1; x1 ~ c(t, t)*1
"""


def set_up(data="holzinger", **options):
    prepared = prepared_model(MODEL, table(data).iloc[140:175], {"group": "school", **options})
    pattern = Pattern(prepared.table)
    setup = Setup(prepared.table, pattern, statistics_of(pattern, prepared.dataset, prepared.settings))
    return prepared, setup, setup.allowed(setup.random_starts(1, 0, signs=False))


def implied(setup, theta, group):
    model, n, p = setup.table, setup.pattern.n, setup.pattern.p
    paths, errors, intercepts, unit = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), np.eye(n)
    for row, k, fixed in zip(model.parameters, model.free_index, setup.problem.fixed[0]):
        if row.group == group + 1:
            lhs, op, rhs = row.cell
            value, i = fixed if k < 0 else theta[k], unit[model.position[lhs]]
            if op == "~1":
                intercepts = intercepts + value * i
            elif op == "~":
                paths = paths + value * np.outer(i, unit[model.position[rhs]])
            else:
                one = np.outer(i, unit[model.position[rhs]])
                errors = errors + value * np.maximum(one, one.T)
    total = anp.linalg.inv(unit - paths)[:p]
    return total @ errors @ total.T, total @ intercepts


def deviance(rows, cov, mean):
    total = 0
    for seen in np.unique(~np.isnan(rows), axis=0):
        part, gaps = cov[np.ix_(seen, seen)], rows[(~np.isnan(rows) == seen).all(axis=1)][:, seen] - mean[seen]
        total = total + len(gaps) * anp.linalg.slogdet(part)[1] + anp.sum((gaps @ anp.linalg.inv(part)) * gaps)
    return total


def by_definition(kind, sample, cov, mean):
    residual, gap, weight = sample.cov - cov, sample.mean - mean, np.linalg.inv(sample.cov)
    if kind == "GLS":
        return anp.trace(residual @ weight @ residual @ weight) / 2 + gap @ weight @ gap
    if kind == "lisrel":
        return anp.trace(residual @ residual) / 2 + gap @ weight @ gap
    return anp.sum(anp.tril(residual) ** 2) + gap @ gap


@pytest.mark.parametrize(
    ("kind", "data", "options"),
    [
        ("ML", "holzinger", {}),
        ("ML", "missing", {"missing": "fiml"}),
        ("GLS", "holzinger", {"estimator": "GLS"}),
        ("ULS", "holzinger", {"estimator": "ULS"}),
        ("lisrel", "holzinger", {"estimator": "ULS", "convention": "lisrel"}),
    ],
)
def test_gradient_and_hessian(kind, data, options):
    prepared, setup, theta = set_up(data, **options)
    samples, problem = prepared.dataset.samples, setup.problem

    def objective(x):
        if kind == "ML":
            return sum(deviance(s.rows, *implied(setup, x, g)) for g, s in enumerate(samples)) / 35
        return sum((s.n - 1) * by_definition(kind, s, *implied(setup, x, g)) for g, s in enumerate(samples)) / 33

    point, direction = problem.at(theta), np.random.default_rng(0).normal(size=(3, setup.pattern.t))
    np.testing.assert_allclose(point.gradient[0], autograd.grad(objective)(theta[0]), rtol=1e-8, atol=1e-9)
    along, hessian = autograd.make_hvp(objective)(theta[0])[0], problem.assembly.dense(point.hessian())[0]
    np.testing.assert_allclose(direction @ hessian, [along(d) for d in direction], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(hessian, hessian.T, atol=1e-9)


def test_expected_information():
    _, setup, theta = set_up()
    directions, expected = np.random.default_rng(1).normal(size=(4, setup.pattern.t)), 0
    for g, share in enumerate(setup.problem.weights):
        weight = np.linalg.inv(implied(setup, theta[0], g)[0])
        d_cov, d_mean = (
            autograd.jacobian(lambda x, k=k, g=g: implied(setup, x, g)[k])(theta[0]) @ directions.T for k in (0, 1)
        )
        expected += share * (
            np.einsum("ij,jka,kl,lib->ab", weight, d_cov, weight, d_cov) + 2 * d_mean.T @ weight @ d_mean
        )
    found = setup.problem.assembly.dense(setup.problem.at(theta).information())[0]
    np.testing.assert_allclose(directions @ found @ directions.T, expected, rtol=1e-9)


def test_casewise_scores():
    prepared = prepared_model(CFA, table("missing"), {"missing": "fiml"})
    result = estimate(prepared.table, prepared.dataset, prepared.settings)
    rows = prepared.dataset.samples[0].rows[:3]
    found = result.casewise_scores(0)[:3]
    for one, scores in zip(rows, found):
        slope = autograd.grad(lambda x, one=one: deviance(one[None], *implied(result.solution.setup, x, 0)))(
            result.theta
        )
        np.testing.assert_allclose(scores, slope / -2, atol=1e-9)


def test_a_batch_equals_its_members():
    _, setup, _ = set_up()
    starts = setup.allowed(setup.random_starts(3, 1))
    together = setup.problem.at(starts)
    for k in range(3):
        alone = setup.problem.at(starts[k : k + 1])
        np.testing.assert_allclose(together.value[k], alone.value[0], rtol=1e-10)
        np.testing.assert_allclose(together.hessian()[k], alone.hessian()[0], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("equal", [[], ["loadings", "intercepts"]])
def test_the_arrow_form_equals_the_dense_matrix(equal):
    data = table().assign(part=np.arange(301) % 8)
    prepared = prepared_model(
        CFA + "\nx1 ~~ c(0, 0, NA, 0, 0, 0, 0, 0)*x4", data, {"group": "part", "group_equal": equal}
    )
    pattern = Pattern(prepared.table)
    setup = Setup(prepared.table, pattern, statistics_of(pattern, prepared.dataset, prepared.settings))
    point, assembly = setup.problem.at(setup.allowed(setup.random_starts(2, 0, signs=False))), Assembly(pattern)
    arrow, dense, ridge = (
        assembly.matrix(point.information()),
        assembly.dense(point.information()),
        np.full((2, pattern.t), 0.01),
    )
    assert isinstance(arrow, Arrow)
    np.testing.assert_allclose(arrow.inverse(), np.linalg.inv(dense), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(arrow.inverse_diagonal(), np.linalg.inv(dense).diagonal(0, 1, 2), rtol=1e-7)
    expected = np.linalg.solve(dense + 0.01 * np.eye(pattern.t), point.gradient[..., None])[..., 0]
    np.testing.assert_allclose(arrow.solve(point.gradient, ridge), expected, rtol=1e-7, atol=1e-9)
