"""What a release offered or stored keeps working. `record.py` wrote the fixtures from the release itself."""

import json

import numpy as np
import pandas as pd
import pytest

import semcore
from tests.released import record
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

RELEASE = FIXTURES / "released" / "d694f2f"
LOADED = json.loads((RELEASE / "loaded.json").read_text())


def lost(then, now, path=""):
    """What `then` has and `now` lacks or has changed. Additions are allowed, but a list keeps its order."""
    if isinstance(then, dict):
        for name, part in then.items():
            yield from lost(part, now[name], f"{path}/{name}") if name in now else [f"{path}/{name}"]
        yield from (f"{path}/{name}" for name in now.keys() - then.keys() if str(now[name]).startswith("required"))
    elif then != ([name for name in now if name in then] if isinstance(then, list) else now):
        yield path


def test_public_names_keywords_columns_and_flags_remain():
    assert not list(lost(json.loads((RELEASE / "interface.json").read_text()), record.interface()))


def test_the_comparison_notices_each_kind_of_break():
    then = {"fit": {"se": "None"}, "columns": ["est", "se"]}
    assert not list(lost(then, {"fit": {"se": "None", "new": "0"}, "columns": ["est", "new", "se"]}))
    assert list(lost(then, {"fit": {"new": "required"}, "columns": ["se", "est"]})) == [
        "/fit/se",
        "/fit/new",
        "/columns",
    ]
    assert list(lost(then, then | {"fit": {"se": "'robust'"}})) == ["/fit/se"]


@pytest.mark.parametrize("name", LOADED)
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_saved_fit_opens_whole(name, saved_again, tmp_path):
    loaded = semcore.load(RELEASE / "fits" / f"{name}.json")
    if saved_again:
        loaded.save(tmp_path / "again.json")
        loaded = semcore.load(tmp_path / "again.json")
    assert loaded.summary() == LOADED[name]["summary"]
    tables = record.numbers_of(loaded, name)
    for title, then in LOADED[name]["tables"].items():
        then, now = pd.DataFrame(then, dtype=float), pd.DataFrame(tables[title], dtype=float)
        np.testing.assert_allclose(now.loc[then.index, then.columns], then, atol=1e-5, err_msg=title)


def test_system_files_open_whole():
    rows = record.rows_of("complete")[["x1", "x2", "x3"]].head(20)
    np.testing.assert_allclose(semcore.read_data(RELEASE / "rows.psf"), rows, rtol=1e-6)
    fit = semcore.fit(f"System File from File '{RELEASE / 'rows.dsf'}'\nx3 = x1 x2")
    slopes = fit.estimates.query("op == '~'")["est"]
    np.testing.assert_allclose(slopes, np.linalg.solve(rows.cov().iloc[:2, :2], rows.cov().iloc[:2, 2]), rtol=1e-5)


def test_every_kind_of_result_has_its_class_exported(tmp_path):
    for kind, result in record.results(tmp_path).items():
        assert type(result) is getattr(semcore, kind.partition(",")[0])
    (tmp_path / "model.txt").write_text(record.TWO)
    assert "Relationships" in semcore.translate(tmp_path / "model.txt", "simplis")
