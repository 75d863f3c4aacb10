import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import semcore
from semcore import SemError, SemWarning, read_data
from semcore.data.files.system_files import write_psf
from semcore.data.frames import ordered_columns
from semcore.data.source import as_source

PUPILS = semcore.datasets.holzinger()[["sex", "grade", "x1", "x2", "x3"]].tail(40).reset_index(drop=True)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "psf": lambda frame, path: write_psf(path, frame),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_whole_and_in_chunks(tmp_path, suffix):
    WRITERS[suffix](PUPILS, path := tmp_path / f"pupils.{suffix}")
    pd.testing.assert_frame_equal(read_data(path), PUPILS, check_dtype=False)
    chunks = list(read_data(path, chunk_rows=15, missing={"sex": 2}))
    assert [len(chunk) for chunk in chunks] == [15, 15, 10]
    expected = PUPILS.assign(sex=PUPILS.sex.where(PUPILS.sex == 1))
    pd.testing.assert_frame_equal(pd.concat(chunks), expected, check_dtype=False)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(SemError, match="pupils"):
        read_data(path)


@pytest.mark.parametrize(
    ("suffix", "module"), [("xlsx", "openpyxl"), ("sav", "pyreadstat"), ("parquet", "pyarrow.parquet")]
)
def test_a_missing_extra_gets_the_command(tmp_path, monkeypatch, suffix, module):
    WRITERS[suffix](PUPILS, path := tmp_path / f"pupils.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SemError, match=r'pip install ".\[io\]"'):
        read_data(path)


def test_spss_labels_levels_and_missing_codes(tmp_path):
    labels = {1: "never", 2: "often", 3: "always", 9: "refused"}
    frame = pd.DataFrame({"item": [3, 1, 9, 2], "scale": [1, 9, 3, 2], "sex": [2, 1, 2, 1], "g": ["a", "", "b", "a"]})
    pyreadstat.write_sav(
        frame,
        str(path := tmp_path / "survey.sav"),
        variable_value_labels={"item": labels, "scale": labels, "sex": {1: "boys", 2: "girls"}},
        missing_ranges={"item": [9], "scale": [{"lo": 8, "hi": 9}]},
        variable_measure={"item": "ordinal", "scale": "scale", "sex": "nominal"},
    )
    data = read_data(path)
    assert ordered_columns(data) == ["item"] and data["item"].cat.categories.tolist() == [1, 2, 3]
    assert data.isna().sum().tolist() == [1, 1, 0, 1] and data.scale.sum() == 6
    assert as_source(data, "sex").labels == ("girls", "boys")
    assert as_source(data, "sex", [1, "girls"]).labels == ("boys", "girls")


def test_stata_labels_and_extended_missing_values(tmp_path):
    frame = pd.DataFrame({"x": [1.5, "a", 2.5], "sex": [2, 1, 2]})
    options = {"missing_user_values": {"x": ["a"]}, "variable_value_labels": {"sex": {1: "boys", 2: "girls"}}}
    pyreadstat.write_dta(frame, str(path := tmp_path / "survey.dta"), **options)
    data = read_data(path)
    np.testing.assert_array_equal(data.to_numpy(float), [[1.5, 2], [np.nan, 1], [2.5, 2]])
    assert as_source(data, "sex").labels == ("girls", "boys") and not ordered_columns(data)


def test_parquet_keeps_order_and_index(tmp_path):
    frame = pd.DataFrame({"x": pd.Categorical(list("bab"), list("ba"), ordered=True)}, list("uvw"))
    frame.to_parquet(path := tmp_path / "items.parquet")
    pd.testing.assert_frame_equal(read_data(path), frame)
    pd.testing.assert_frame_equal(pd.concat(read_data(path, chunk_rows=2)), frame)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


TABLE = [["Survey"], [], [None, "a ", "b"], [None, 1.234, "2"], [None, 3, None], [], [None, True, 4]]


def test_excel_finds_the_sheet_and_the_table(tmp_path):
    path = workbook(tmp_path / "one.xlsx", notes=[["Collected in", 2024]], data=TABLE)
    assert read_data(path).fillna(-1).to_dict("list") == {"a": [1.234, 3, 1], "b": [2, -1, 4]}
    assert read_data(path, decimal=",", thousands=".").a[0] == 1.234
    path = workbook(tmp_path / "two.xlsx", first=TABLE, second=[["c"], [5], [6], [7]])
    with pytest.raises(SemError, match="'first' and 'second'.*sheet="):
        read_data(path)
    assert read_data(path, sheet="second").c.tolist() == [5, 6, 7]
    with pytest.raises(SemError, match="Did you mean 'second'"):
        read_data(path, sheet="secnd")


def test_excel_dates_and_uncomputed_formulas(tmp_path):
    with pytest.warns(SemWarning, match="row 8, column 'a'.*date"):
        read_data(workbook(tmp_path / "date.xlsx", data=[*TABLE, [None, datetime.date(2024, 5, 1), 1]]))
    with pytest.raises(SemError, match="cell C8 has a formula"):
        read_data(workbook(tmp_path / "formula.xlsx", data=[*TABLE, [None, 1, "=B8*2"]]))
