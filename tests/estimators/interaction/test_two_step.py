import numpy as np
import pytest

import semcore
from semcore.estimators.interaction.quadrature import hermite_rule
from semcore.estimators.interaction.score_moments import ScoreMoments
from tests.estimators.interaction.interaction_data import BASIC, column, draw, measured

DATA = draw(300, 2, skewed=True)
BEA = "Latent Variables At Be Vl\nRelationships\nAA1 = 1*At\nAA2 AA3 = At\nBE1 = 1*Be\nBE2 = Be\nVL1 = 1*Vl\nVL2 = Vl\n"


@pytest.mark.parametrize("convention", ["lisrel", "lavaan"])
def test_scores_are_the_papers_two_steps(convention):
    data = semcore.datasets.bea_synthetic()
    steps = semcore.regress("At ~ Be + Vl + Be:Vl", semcore.fit(BEA, data, convention=convention).scores()).estimates
    fit = semcore.fit(BEA + "At = Be Vl Be:Vl", data, interaction="scores", convention=convention)
    for name in ("est", "se", "std_all")[: 3 if convention == "lisrel" else 2]:  # regress takes SDs on N-1
        np.testing.assert_allclose(column(fit, name)[["At~Be", "At~Vl", "At~Be:Vl"]], steps[name][1:], rtol=1e-5)
    assert fit.measures[["measurement_chisq", "measurement_df"]].tolist() == pytest.approx([31, 11], abs=0.1)
    assert "biased toward zero" in fit.summary()


def test_corrected_moments_are_unbiased_for_any_true_values():
    """The expectation over normal errors is taken exactly, by quadrature."""
    true, error = np.array([0.7, -1.3, 2.0]), np.array([[0.5, 0.2, 0.1], [0.2, 0.4, -0.1], [0.1, -0.1, 0.3]])
    pairs, (nodes, weights) = np.array([[0, 0], [0, 1], [1, 2]]), hermite_rule(3, 3)
    moments = ScoreMoments((true[:, None] + np.linalg.cholesky(error) @ nodes)[None], error[None], pairs)
    features, extra = moments.casewise()
    each = features[:, :, None] * features[:, None] + extra
    expected = np.concatenate([[1], true, true[pairs].prod(axis=1)])
    np.testing.assert_allclose(np.tensordot(weights, each, 1), np.outer(expected, expected), atol=1e-12)
    np.testing.assert_allclose(moments.squares()[0], each.sum(axis=0), atol=1e-10)


def test_corrected_without_error_is_least_squares_with_whites_errors():
    fit = semcore.fit("X =~ x1\noutcome ~ X + z1 + X:z1\nX ~~ z1", DATA, interaction="corrected")
    x = DATA["x1"] - DATA["x1"].mean()
    design = np.column_stack([np.ones(len(x)), x, DATA["z1"], x * DATA["z1"]])
    weights = np.linalg.pinv(design)
    est = weights @ DATA["outcome"]
    se = np.linalg.norm(weights * (DATA["outcome"] - design @ est).to_numpy(), axis=1)
    np.testing.assert_allclose(column(fit)[["outcome~1", "outcome~X", "outcome~z1", "outcome~X:z1"]], est, rtol=1e-6)
    np.testing.assert_allclose(column(fit, "se")[["outcome~X", "outcome~X:z1"]], se[[1, 3]], rtol=1e-4)


@pytest.mark.parametrize(("method", "std_lv"), [("corrected", False), ("corrected", True), ("scores", False)])
def test_the_sandwich_is_each_rows_influence_through_both_steps(method, std_lv):
    """Influences found by refitting everything to 400 copies of the data, less one row."""
    data = draw(20, 0)
    fit = semcore.fit(measured("xm") + "M ~ X + X:X", data, interaction=method, std_lv=std_lv)
    result = fit._result
    assert not fit.warnings
    rows = np.tile(result.dataset.samples[0].rows, (400, 1))
    changed = [result.refit(result.dataset.with_rows([np.delete(rows, k, axis=0)])).theta for k in range(len(data))]
    influence = 400 * (np.array(changed) - result.theta)
    np.testing.assert_allclose(np.sqrt(result.sandwich.diagonal()), np.linalg.norm(influence, axis=0), rtol=0.01)


def test_corrected_is_consistent_for_skewed_predictors_and_scores_is_not():
    data = draw(40_000, 3, skewed=True)
    corrected, scores = (semcore.fit(BASIC, data, interaction=method) for method in ("corrected", "scores"))
    np.testing.assert_allclose(column(corrected)[["M~X", "M~Z", "M~X:Z"]], [0.5, 0.2, 0.3], atol=0.015)
    assert column(scores)["M~X:Z"] < 0.26
    explained = corrected.r_squared.set_index("variable")["r_squared"]["M"]
    assert explained == pytest.approx(1 - 0.49 / data["outcome"].var(), abs=0.012)


def test_a_structure_that_is_not_identified_is_named():
    with pytest.raises(semcore.SemError, match="not identified.*M ~ X"):
        semcore.fit(BASIC + "M ~~ X", DATA, interaction="corrected")
