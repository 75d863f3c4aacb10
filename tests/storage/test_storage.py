import json

import numpy as np
import pandas as pd
import pytest

import semcore
from tests.released import record
from tests.support import FIXTURES, MODELS, TWO, table

ORDINAL = pd.read_csv(FIXTURES / "holzinger_ordinal.csv")
SIMPLIS = "A title\nLatent Variables F G\nx1 - x3 = F\nx4 - x6 = G\nG = F\nLISREL Output: SC RS MI ND=4"


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (MODELS["democracy"], table("democracy"), {}),
        (MODELS["constrained"], table("missing"), {"group": "school", "missing": "fiml", "estimator": "MLR"}),
        (MODELS["mimic"], table(), {"group": "grade", "estimator": "ULS"}),
        (SIMPLIS, table(), {}),
        (TWO, ORDINAL, {"ordered": True}),
        ("F =~ Q1 + Q2 + Q3 + Q4 + Q5", table("lsat6"), {"ordered": True, "estimator": "MML"}),
        (TWO + "\nx9 ~ visual + textual + visual:textual", table(), {}),
    ],
    ids=["ML", "FIML", "ULS", "SIMPLIS", "WLSMV", "MML", "LMS"],
)
@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
def test_a_loaded_fit_prints_and_scores_identically(model, data, options, tmp_path):
    fit = semcore.fit(model, data, **options)
    fit.save(tmp_path / "fit.json")
    semcore.load(tmp_path / "fit.json").save(tmp_path / "again.json")
    for loaded in map(semcore.load, (tmp_path / "fit.json", tmp_path / "again.json")):
        assert loaded.summary() == fit.summary()
        pd.testing.assert_frame_equal(loaded.estimates, fit.estimates)
        pd.testing.assert_series_equal(loaded.measures, fit.measures)
        pd.testing.assert_frame_equal(loaded.scores(data.iloc[5:25]), fit.scores(data.iloc[5:25]), rtol=1e-12)


def test_no_rows_are_saved(tmp_path):
    sizes = []
    for n in (300, 30_000):
        semcore.fit(TWO, table().sample(n, replace=True, random_state=1)).save(tmp_path / "fit.json")
        sizes.append((tmp_path / "fit.json").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]
    with pytest.raises(semcore.SemError, match="Give the rows"):
        semcore.load(tmp_path / "fit.json").scores()


def test_the_version_1_file_opens_whole():
    loaded = semcore.load(FIXTURES / "fit_version_1.json")
    fresh = semcore.fit(MODELS["vectors"], table(), group="school")
    assert loaded.groups == fresh.groups and "Chi-square" in loaded.summary()
    for part in (lambda fit: fit.estimates, lambda fit: fit.scores(table()), lambda fit: fit.residuals()):
        np.testing.assert_allclose(part(loaded).select_dtypes(float), part(fresh).select_dtypes(float), atol=1e-5)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:500], "cut short"),
        (lambda text: "[1]", "not a saved fit"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "Upgrade"),
        (lambda text: text.replace('"vcov"', '"other"'), "damaged: it lacks 'vcov'"),
        (lambda text: text.replace('"=~"', '"?"'), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(damage, words, tmp_path):
    (tmp_path / "bad.json").write_text(damage((FIXTURES / "fit_version_1.json").read_text()))
    with pytest.raises(semcore.SemError, match=words):
        semcore.load(tmp_path / "bad.json")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "fit.json").write_text("precious")

    def full_disk(self, content):
        self.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_bytes", full_disk)
    with pytest.raises(semcore.SemError, match="No space left"):
        semcore.fit(TWO, table()).save(path)
    assert path.read_text() == "precious" and list(tmp_path.iterdir()) == [path]


DAYS = pd.date_range("2024-01-01", periods=3)
LABELS = {
    "intervals": list(pd.interval_range(0, 3)),
    "timestamps": list(DAYS),
    "dates": list(DAYS.date),
    "booleans": [False, True],
    "tuples": [(1, "a"), (1, "b"), (2, DAYS[0])],
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
def test_a_loaded_fit_knows_categories_and_groups_of_any_type(kind, tmp_path):
    labels = pd.Index(LABELS[kind], tupleize_cols=False)
    ranks = table()[["x4", "x5", "x6"]].apply(lambda column: pd.qcut(column, len(labels), labels=False))
    ranks["g"] = table().sex - 1
    data = ranks.apply(lambda codes: pd.Categorical.from_codes(codes, labels, ordered=True))
    fit = semcore.fit("F =~ x4 + x5 + x6", data, group="g")
    fit.save(tmp_path / "fit.json")
    expected = semcore.fit("F =~ x4 + x5 + x6", ranks, group="g", ordered=True).scores()
    np.testing.assert_allclose(semcore.load(tmp_path / "fit.json").scores(data[::-1]), expected[::-1], atol=1e-8)


def test_the_intervals_of_a_version_1_file_match():
    loaded = semcore.load(FIXTURES / "released" / "d694f2f" / "fits" / "ordinal_intervals.json")
    rows = record.rows_of("intervals")
    np.testing.assert_allclose(loaded.scores(rows), record.fitted("ordinal_intervals").scores(), atol=1e-4)


def test_a_number_that_spells_two_groups_is_refused():
    data = table().assign(g=np.where(table().sex == 1, "1.1", "1.10"))
    with pytest.raises(semcore.SemError, match="any of the groups '1.1' and '1.10'"):
        semcore.fit(TWO, data, group="g").scores(data.assign(g=1.1))
