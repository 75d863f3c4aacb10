import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semcore
from tests.ordinal_cases import LAVAAN, holzinger

ITEMS = ["A2", "A3", "N1", "N2"]


def sample(name):
    if name == "empty_cell":
        sizes = [20, 15, 25]
        return pd.DataFrame(
            {"a": np.repeat([0, 1, 1], sizes), "b": np.repeat([0, 0, 1], sizes), "c": [0, 1, 2, 1] * 15}
        )
    return semcore.datasets.bfi()[ITEMS][: 60 if name == "few_rows" else 600]


@pytest.mark.parametrize("name", LAVAAN["samples"])
def test_matches_lavaan(name):
    data, theirs = sample(name), LAVAAN["samples"][name]
    found = semcore.polychoric(data, missing="pairwise" if name == "pairwise" else "listwise")
    n, cuts = len(data if name == "pairwise" else data.dropna()), len(theirs["thresholds"])
    assert_allclose(found.correlations, theirs["correlations"], atol=1e-5)
    assert_allclose(found.thresholds.stack().dropna(), theirs["thresholds"], atol=1e-6)
    i, j = np.tril_indices(data.shape[1], -1)
    order = np.r_[:cuts, cuts + np.lexsort((i, j))]  # lavaan's triangle is by columns
    assert_allclose(found.vcov.to_numpy()[np.ix_(order, order)] * n, theirs["gamma"], atol=1e-4)
    assert_allclose(found.standard_errors.to_numpy()[i, j] ** 2, np.diag(found.vcov)[cuts:])


def test_standard_errors_of_every_kind_match_the_spread_over_synthetic_samples():
    generator, n = np.random.default_rng(0), 400
    responses = 0.6**0.5 * generator.normal(size=(150, n, 1)) + 0.4**0.5 * generator.normal(size=(150, n, 5))

    def analysed(z):
        columns = {"a": z[:, 0] > 0.5, "b": z[:, 1] > 0, "c": np.digitize(z[:, 2], [-1, 0.3]), "d": 9 * z[:, 3]}
        return semcore.polychoric(pd.DataFrame(columns | {"e": z[:, 4]}))

    spread = np.std([analysed(z).correlations.to_numpy()[np.tril_indices(5, -1)] for z in responses], axis=0)
    pooled = analysed(responses.reshape(-1, 5)).estimates.query("op == '~~'")
    assert set(pooled.kind) == {"tetrachoric", "polychoric", "biserial", "polyserial", "pearson"}
    assert_allclose(pooled.est, 0.6, atol=0.015)
    assert_allclose(pooled.se * 150**0.5, spread, rtol=0.18)  # three standard errors of an SD from 150 samples


def test_continuous_columns_get_pearsons_correlation_however_high():
    data = holzinger()[["c1", "c2"]].assign(near=holzinger().c1 + holzinger().c3 / 100)
    with pytest.warns(semcore.SemWarning, match="c1 with near"):
        assert_allclose(semcore.polychoric(data).correlations, data.corr(), atol=1e-8)


def test_ordered_and_column_types_decide_what_is_ordinal():
    data = holzinger()[["x1", "x2", "c3", "ageyr"]]
    words = pd.Categorical.from_codes(data.x1 - 1, ["never", "seldom", "often", "always"], ordered=True)
    assert list(semcore.polychoric(data).thresholds.index) == ["x1", "x2", "ageyr"]
    named = semcore.polychoric(data.assign(x1=words), ["x2"])
    assert list(named.thresholds.index) == ["x1", "x2"]
    assert_allclose(named.correlations, semcore.polychoric(data, ["x1", "x2"]).correlations)


def test_an_indefinite_matrix_is_warned_of_first_in_the_summary():
    generator, blocks = np.random.default_rng(0), []
    for names, rho in (("ab", 0.8), ("bc", 0.8), ("ac", -0.8)):
        responses = generator.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 100)
        blocks.append(pd.DataFrame(1.0 * (responses > 0), columns=list(names)))
    with pytest.warns(semcore.SemWarning, match="not positive definite among a, b and c"):
        found = semcore.polychoric(pd.concat(blocks), missing="pairwise")
    assert found.summary().startswith("WARNING") and "a pair has from 100 to 100" in found.summary()
    with pytest.raises(semcore.SemError, match="both a and c"):
        semcore.polychoric(pd.concat(blocks[:2]), missing="pairwise")


def test_the_result_is_immutable_and_picklable():
    found = semcore.polychoric(sample("few_rows"))
    text, table = found.summary(), found.correlations
    table.iloc[1, 0] = 9
    assert pickle.loads(pickle.dumps(found)).summary() == text
    with pytest.raises(AttributeError):
        found.warnings = ()


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (["x1"], {}, "at least two"),
        (["x1", "school"], {}, "school"),
        (["x1", "x2"], {"ordered": ["x3"]}, "no column 'x3'"),
        (["x1", "x2"], {"ordered": 3}, "list of names"),
        (["x1", "c2"], {"ordered": ["c2", "x1"], "missing": "fiml"}, "pairwise"),
        (["x1", "c1"], {"ordered": True}, "c1 has 35 distinct values"),
        (["x1", "x2"], {"mising": "pairwise"}, "Did you mean 'missing'"),
    ],
)
def test_bad_input_is_refused(columns, options, message):
    with pytest.raises(semcore.SemError, match=message):
        semcore.polychoric(holzinger()[columns], **options)
