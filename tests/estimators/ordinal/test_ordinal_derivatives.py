import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import semcore
from tests.ordinal_cases import holzinger

MEASUREMENT = "f =~ x1 + b2 + c3\ng =~ x4 + x5\ng ~ f + sex\nf ~ ageyr\nx1 ~~ x4\nx1 | 0*t1 + 1*t3\nx1 ~ NA*1\n"
MEDIATION = "f =~ x4 + x5 + c6\nf ~ x1 + b2\nb2 ~ x1\nx1 ~ sex + ageyr\nx1 | 0*t1 + 1*t3\nx1 ~ NA*1\n"
FREE_UNIT = {"delta": "x1 ~*~ NA*x1", "theta": "x1 ~~ NA*x1"}


def statistics_function(result):
    """The fitted statistics from their definitions, for autograd."""
    table, at = result.table, result.table.position
    eye, items = np.eye(len(at)), [at[name] for name in result.dataset.categories]

    def statistics(theta):
        paths, errors, intercepts, others = 0 * eye, 0 * eye, np.zeros(len(eye)), {}
        for name in table.exogenous:  # thresholds are taken at the covariates' means
            intercepts[at[name]] = holzinger()[name].mean()
        for row, k in zip(table.parameters, table.free_index):
            (lhs, op, rhs), value = row.cell, theta[k] if row.free else row.value
            if lhs in table.exogenous:
                continue
            if op == "~":
                paths = paths + value * np.outer(eye[at[lhs]], eye[at[rhs]])
            elif op == "~~":
                cell = np.outer(eye[at[lhs]], eye[at[rhs]])
                errors = errors + value * np.maximum(cell, cell.T)
            elif op == "~1":
                intercepts = intercepts + value * eye[at[lhs]]
            else:
                others[row.cell] = value
        total = anp.linalg.inv(eye - paths)
        cov, mean = total @ errors @ total.T, total @ intercepts
        if result.settings.parameterization == "delta":
            wanted = anp.array([others[name, "~*~", name] ** -2.0 for name in result.dataset.categories])
            reach = total @ eye[:, items]
            cov = (
                cov
                + (reach * (anp.linalg.inv((eye[items] @ reach) ** 2) @ (wanted - eye[items] @ anp.diag(cov))))
                @ reach.T
            )
        sd = {name: anp.sqrt(cov[j, j]) if j in items else 1.0 for name, j in at.items()}
        formulas = {
            "|": lambda a, b: others[a, "|", b] - mean[at[a]],
            "~1": lambda a, b: mean[at[a]],
            "~": lambda a, b: total[at[a], at[b]],
            "~~": lambda a, b: cov[at[a], at[b]] / sd[b],
        }
        return anp.array([formulas[op](a, b) / sd[a] for a, op, b in result.statistic_names()])

    return statistics


@pytest.mark.parametrize("parameterization", FREE_UNIT)
@pytest.mark.parametrize("model", [MEASUREMENT, MEDIATION], ids=["measurement", "mediation"])
def test_derivatives_match_autograd(model, parameterization):
    options = {"ordered": ["x1", "b2", "x4", "x5"], "parameterization": parameterization, "estimator": "WLS"}
    result = semcore.fit(model + FREE_UNIT[parameterization], holzinger(), **options)._result.solution
    theta = result.theta + np.random.default_rng(0).normal(0, 0.03, len(result.theta))
    point, statistics, sample = (
        result.problem.at(theta[None]),
        statistics_function(result),
        result.statistics.discrepancy,
    )

    def discrepancy(theta):
        residual = sample.statistics[0, 0] - statistics(theta)
        return residual @ sample.weight[0, 0] @ residual

    by_parameter = result.pattern.slot_index[0][:, None] == np.arange(len(theta))
    assert_allclose(point.evaluation.fitted[0, 0], statistics(theta), atol=1e-12)
    assert_allclose(point.evaluation.jacobian[0, 0] @ by_parameter, autograd.jacobian(statistics)(theta), atol=1e-11)
    hessian, tolerance = result.problem.assembly.dense(point.hessian())[0], 1e-9 if sample.exact_hessian else 1e-3
    assert_allclose(hessian, autograd.hessian(discrepancy)(theta), rtol=tolerance, atol=tolerance)
