import pickle

import numpy as np
import pandas as pd
import pytest

import semcore
from semcore.data.files import delimited, foreign_formats, read
from semcore.data.reduction import prepare
from semcore.data.source import as_source

MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
NAMES = ["x1", "x2", "x3"]


@pytest.fixture(params=["csv", "parquet"])
def saved(request, tmp_path, monkeypatch):
    """Saves a frame as a file that counts as large, and is read in several blocks."""
    monkeypatch.setattr(read, "LARGE", 0)
    monkeypatch.setattr(delimited, "BLOCK", 8000)
    monkeypatch.setattr(foreign_formats, "_BATCH_CELLS", 700)

    def saved(frame, name="big"):
        getattr(frame, f"to_{request.param}")(path := tmp_path / f"{name}.{request.param}", index=False)
        return path

    return saved


@pytest.fixture
def pupils():
    frame = semcore.datasets.holzinger()
    frame.loc[::7, "x2"] = np.nan
    return frame


def test_streamed_groups_have_the_moments_of_their_complete_rows(saved, pupils):
    pupils.loc[[3, 250], "school"] = None
    source = as_source(saved(pupils), "school", ["Grant-White", "Pasteur"], lazy=True)
    dataset = prepare(source, NAMES, moments_only=True)
    assert dataset.rows is None and not dataset.has_rows and "big." in dataset.without_rows
    assert dataset.notes[0].startswith("2 rows are left out")
    for sample in dataset.samples:
        rows = pupils.loc[pupils.school == sample.label, NAMES]
        assert (sample.n_read, sample.n) == (len(rows), len(rows.dropna()))
        np.testing.assert_allclose(sample.cov, rows.dropna().cov(), rtol=1e-12)
        np.testing.assert_allclose(sample.mean, rows.dropna().mean(), rtol=1e-12)


def test_a_huge_mean_costs_no_digits(saved):
    small = np.random.default_rng(0).integers(0, 8, (900, 3))
    source = as_source(saved(pd.DataFrame(small + 10**13, columns=NAMES)), lazy=True)
    np.testing.assert_allclose(prepare(source, NAMES, moments_only=True).samples[0].cov, np.cov(small.T), rtol=1e-11)


def test_fit_and_scores_in_chunks(saved):
    path = saved(frame := semcore.datasets.holzinger())
    fit = pickle.loads(pickle.dumps(semcore.fit(MODEL, path)))
    assert fit.measures["chisq"] == pytest.approx(85.306, abs=5e-4)  # lavaan's
    scores = pd.concat(fit.scores(chunk) for chunk in semcore.read_data(path, chunk_rows=110))
    pd.testing.assert_frame_equal(scores, semcore.fit(MODEL, frame).scores())
    with pytest.raises(semcore.SemError):
        fit.scores()


@pytest.mark.parametrize("options", [{"estimator": "MLM", "group": "school"}, {"missing": "fiml"}, {"group": "sex"}])
def test_any_fit_is_that_of_the_frame(saved, pupils, options):
    found, expected = (semcore.fit(MODEL, data, **options) for data in (saved(pupils), pupils))
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)


def test_chunks_carry_their_reading_options_into_a_fit(saved, pupils):
    chunks = semcore.read_data(saved(pupils.fillna(-7)), missing={"x2": -7}, chunk_rows=100)
    fit = semcore.fit(MODEL, chunks)
    assert fit._result.dataset.rows is None
    pd.testing.assert_frame_equal(pd.concat(map(fit.scores, chunks)), semcore.fit(MODEL, pupils).scores())


def test_products_missing_codes_and_one_file_among_groups(saved, pupils):
    parts = [pupils[:100], saved(pupils[100:].fillna(-7))]
    source = as_source(parts, lazy=True).with_missing(-7)
    sample = prepare(source, ["x1", "x2:x3"], products={"x2:x3": ("x2", "x3")}, moments_only=True).samples[1]
    rows = pd.concat([pupils.x1, pupils.x2 * pupils.x3], axis=1)[100:].dropna()
    np.testing.assert_allclose(sample.cov, rows.cov())
    assert len(source.parts[1]) == 201


@pytest.mark.parametrize(
    "x3",
    [
        lambda d: d.x3.mask(d.id > 340, -999),
        lambda d: (d.id % 5 + 1).mask(d.id % 60 == 0, 9),
        lambda d: d.x3.mask(d.id == 300, np.inf),
        lambda d: d.x3.where(d.school == "Pasteur", 1),
        lambda d: d.x3.where(d.school == "Pasteur"),
        lambda d: d.x3.where(d.x2.isna(), 1),
        lambda d: d.x3.where(d.x2.isna()),
        lambda d: d.x1 * 2,
        lambda d: d.x3.astype(str).mask(d.id == 300, "refused"),
    ],
)
@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
def test_the_same_checks_and_warnings(saved, pupils, x3):
    def said(data):
        try:
            return prepare(as_source(data, "school", lazy=True), NAMES, moments_only=True).notes
        except semcore.SemError as error:
            return [str(error)]

    frame = pupils.assign(x3=x3)
    assert said(saved(frame)) == said(frame) and len(said(frame)) == 1
