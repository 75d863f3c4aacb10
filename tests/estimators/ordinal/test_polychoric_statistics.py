import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from semcore.estimators.ordinal import bivariate_normal as normal
from semcore.estimators.ordinal.polychoric import ordinal_statistics
from tests.ordinal_cases import holzinger


def rows_of(table):
    return np.repeat(np.argwhere(np.ones(np.shape(table))), np.ravel(table), axis=0)


def best(log_likelihood):
    return minimize_scalar(lambda rho: -log_likelihood(rho), bounds=(-0.99, 0.99), options={"xatol": 1e-9}).x


def test_a_median_split_gives_the_cosine_formula():
    found = ordinal_statistics(rows_of([[40, 10], [10, 40]]), [2, 2])
    assert found.correlations[0, 1] == pytest.approx(-np.cos(2 * np.pi * 0.4))


@pytest.mark.parametrize("seed", range(25))
def test_sparse_tables_reach_the_highest_likelihood_and_have_variances(seed):
    generator = np.random.default_rng(seed)
    table = generator.poisson(0.4, (3, 4)) + np.eye(3, 4, dtype=int) * 10 ** (seed % 4)
    table[2, 3] += 1
    found, (i, j) = ordinal_statistics(rows_of(table), table.shape), np.nonzero(table)
    rho = np.append(found.correlations[0, 1], np.tanh(np.linspace(-3.8, 3.8, 200)))[:, None]
    a, b = (np.tile(np.r_[-normal.FAR, cuts, normal.FAR], (len(rho), 1)) for cuts in found.thresholds)
    cells = normal.rectangle((a[:, i], a[:, i + 1]), (b[:, j], b[:, j + 1]), rho)
    likelihood = np.log(np.maximum(cells, 1e-300)) @ table[i, j]
    assert likelihood[0] > likelihood.max() - 1e-7
    assert np.isfinite(found.gamma).all() and (found.gamma.diagonal() > 1e-6).all()


@pytest.mark.parametrize("table", [[[9, 0], [0, 5]], [[9, 0, 0], [1, 30, 1], [0, 0, 5]], [[50, 40, 0], [0, 40, 50]]])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_table_without_a_discordant_pair_is_at_the_boundary_and_is_named(table, sign):
    found = ordinal_statistics(rows_of(table[::sign]), np.shape(table), names=["a", "b"], where=" in group 2")
    assert found.correlations[0, 1] == 0.999 * sign
    assert f"a with b ({0.999 * sign}) in group 2" in found.notes()[0]
    assert 0 < found.gamma[-1, -1] < np.inf


def test_a_table_whose_rows_have_no_score_gets_no_weight():
    found = ordinal_statistics(rows_of([[0, 1, 0], [1, 5, 1]]), [2, 3])
    assert found.gamma[-1, -1] / found.n == pytest.approx(1)


def test_polyserial_with_covariates_maximizes_its_likelihood():
    """lavaan 0.6-14 ends at 0.995 for this pair."""
    data = holzinger()
    item, score, x = data.x1.to_numpy() - 1, data.c6.to_numpy(), data[["c8", "c9"]].to_numpy()
    found = ordinal_statistics(np.column_stack([item, score]), [4, 0], x)
    z = (score - found.intercepts[1] - x @ found.slopes[1]) / np.sqrt(found.variances[1])
    cuts = np.r_[-np.inf, found.thresholds[0], np.inf]

    def log_likelihood(rho):
        low, high = (ndtr((cuts[item + k] - x @ found.slopes[0] - rho * z) / np.sqrt(1 - rho**2)) for k in (0, 1))
        return np.log(high - low).sum()

    assert found.correlations[0, 1] == pytest.approx(best(log_likelihood), abs=1e-6)


@pytest.mark.parametrize("conditional", [False, True])
def test_chunks_of_rows_add_up(conditional):
    rows = (holzinger()[["x1", "c2", "b3", "c4", "ageyr"]] - [1, 0, 0, 0, 0]).to_numpy(float, copy=True)
    rows[::7, 0], rows[::5, 1] = np.nan, np.nan
    once, often = (
        ordinal_statistics(block[:, :4], [4, 0, 2, 0], block[:, 4:] if conditional else None)
        for block in (rows, np.tile(rows, (70, 1)))
    )
    assert_allclose(often.vector, once.vector, atol=1e-8)
    assert_allclose(often.gamma, once.gamma, atol=1e-6)
    assert_allclose(once.asymptotic(diagonal=True), once.gamma.diagonal())
