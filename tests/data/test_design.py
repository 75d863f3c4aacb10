"""Weights, clusters and strata, from the columns to the sandwich and the bootstrap. The design here is synthetic."""

from dataclasses import replace

import numpy as np
import pytest

import semcore
from semcore.data.design_columns import DesignColumns
from semcore.data.reduction import prepare
from semcore.data.source import as_source
from semcore.engine.casewise import score_products
from semcore.engine.settings import Settings
from semcore.estimators.moments.fitting import estimate
from semcore.syntax.lavaan.parser import Defaults, parse
from semcore.syntax.program import Context

NAMES = ["x1", "x2", "x3"]
WHOLE = DesignColumns("weight", "class", "school")


def pupils():
    row = np.arange(301)
    data = semcore.datasets.holzinger().assign(weight=1 + row % 4, **{"class": row // 10})
    return data.assign(x2=data["x2"].mask(row % 17 == 0))


def dataset_of(columns, group=None, data=None):
    return prepare(replace(as_source(pupils() if data is None else data, group), design=columns), NAMES)


def regression(columns):
    table = parse("x1 ~ x2 + x3", Context(), Defaults(meanstructure=True)).table
    return estimate(table, dataset_of(columns), Settings(information="observed", se="casewise"))


def test_the_design_follows_the_rows_through_groups_and_deletion():
    for sample in dataset_of(WHOLE, "sex").samples:
        own = pupils().query("sex == @sample.label").dropna(subset="x2")
        assert (sample.n, sample.total_weight) == (len(own), own["weight"].sum())
        np.testing.assert_array_equal(sample.design.weights, own["weight"])
        np.testing.assert_array_equal(sample.design.clusters, own["class"])
        np.testing.assert_array_equal(sample.design.strata, own["school"] != "Pasteur")


def test_whole_weights_give_the_moments_of_repeated_rows():
    (sample,) = dataset_of(WHOLE).samples
    repeated = pupils().loc[pupils().index.repeat(pupils()["weight"]), NAMES].dropna()
    np.testing.assert_allclose(sample.mean, repeated.mean())
    np.testing.assert_allclose(sample.cov * (sample.n - 1) / sample.n, repeated.cov(ddof=0))


# From R's survey: svyglm(x1 ~ x2 + x3) on the complete rows, with nest = TRUE.
@pytest.mark.parametrize(
    ("columns", "errors"),
    [
        (DesignColumns("weight", "class"), [0.05510662136, 0.07168025698]),
        (WHOLE, [0.05610703654, 0.07279078868]),
        (DesignColumns("weight", strata="school"), [0.06643690699, 0.06441964698]),
    ],
)
def test_the_sandwich_is_that_of_a_survey_regression(columns, errors):
    result = regression(columns)
    np.testing.assert_allclose(result.theta[:2], [0.14183969173, 0.40550763251], rtol=1e-6)
    np.testing.assert_allclose(np.sqrt(result.variances[:2]), errors, rtol=1e-6)


@pytest.mark.parametrize("columns", [DesignColumns(), DesignColumns("weight"), WHOLE])
def test_centred_products_depend_on_neither_blocks_nor_origin(columns):
    (sample,) = dataset_of(columns).samples
    whole = score_products([sample.rows - sample.mean], sample.n, sample.design)
    blocks = score_products(np.array_split(sample.rows, 7), sample.n, sample.design, centred=True)
    np.testing.assert_allclose(blocks, whole)


def test_resampling_draws_whole_clusters_within_strata():
    dataset = dataset_of(WHOLE)
    (sample,), (drawn,) = dataset.samples, dataset.resampled(np.random.default_rng(1)).samples

    def clusters(one):
        unit, strata = one.design.units(one.n)
        whole = np.column_stack([one.rows, one.design.weights])
        return [(stratum, whole[unit == k].tobytes()) for k, stratum in enumerate(strata)]

    assert [stratum for stratum, _ in clusters(drawn)] == [stratum for stratum, _ in clusters(sample)]
    assert set(clusters(drawn)) < set(clusters(sample))
    assert clusters(dataset.without(0, np.array([0, 1])).samples[0]) == clusters(sample)[2:]


def test_the_bootstrap_of_clusters_agrees_with_their_sandwich():
    result = regression(WHOLE)
    boot = semcore.Bootstrap(result, 400, 1, 0.95, False, 1, None).estimates
    np.testing.assert_allclose(boot["se"][:2], [0.05610703654, 0.07279078868], rtol=0.15)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("weight", 0, "is 0 in row 5"), ("weight", np.nan, "is nan in row 5"), ("class", np.nan, "missing in row 5")],
)
def test_a_bad_weight_or_code_is_named(column, value, words):
    data = pupils()
    data[column] = data[column].mask(np.arange(301) == 4, value)
    with pytest.raises(semcore.SemError, match=words):
        dataset_of(WHOLE, data=data)
