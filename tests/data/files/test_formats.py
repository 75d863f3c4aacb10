import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import semcore
from semcore import SemError, SemWarning, read_data
from semcore.data.files import foreign_formats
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


def test_excel_keeps_text_codes_apart(tmp_path):
    rows = [["x", "g"], [1, "1.1"], [2, "1.10"], [3, "1.1"]]
    assert read_data(workbook(tmp_path / "codes.xlsx", data=rows)).g.tolist() == ["1.1", "1.10", "1.1"]


@pytest.mark.parametrize("suffix", ["dta", "parquet", "sav"])
@pytest.mark.parametrize("code", [-99.9, 99999999])
def test_missing_codes_in_single_precision(tmp_path, suffix, code):
    frame = pd.DataFrame({"x": [1.5, code, 2.25, 4, 3], "y": [1, 2, 5, 3, 3]}, dtype="float32")
    WRITERS[suffix](frame, path := tmp_path / f"d.{suffix}")
    assert read_data(path, missing=code).x.isna().tolist() == [False, True, False, False, False]
    assert semcore.fit(f"DA NI=2 MI={code}\nRA FI='{path}'\nMO NY=1 NX=1\nOU ME=UL").measures["ntotal"] == 4


def test_prelis_matches_a_code_in_single_precision(tmp_path):
    pd.DataFrame({"x": [0.1, -99.9]}, dtype="float32").to_parquet(tmp_path / "d.parquet")
    (tmp_path / "a.pr2").write_text("DA MI=-99.9 NI=1\nRA=d.parquet\nOU")
    np.testing.assert_array_equal(semcore.run(tmp_path / "a.pr2")[0].data.x, [0.1, np.nan])


@pytest.mark.parametrize("kind", [object, "string", "category", pd.CategoricalDtype(ordered=True)], ids=str)
def test_missing_codes_among_text(tmp_path, kind):
    pd.DataFrame({"x": ["1", "-999.0", " -999", "none "]}).astype(kind).to_parquet(path := tmp_path / "d.parquet")
    assert read_data(path, missing=[-999, "none"]).x.isna().tolist() == [False, True, True, True]
    assert read_data(path, missing=[99999999]).x.notna().all()


@pytest.mark.parametrize("levels", [[1, 2, 3], [0.5, 1.5, 2.5]])
def test_parquet_keeps_ordered_numbers(tmp_path, monkeypatch, levels):
    frame = pd.DataFrame({"x": pd.Categorical.from_codes([2, 2, -1, 0, 1], levels, ordered=True), "y": range(5)})
    frame.to_parquet(path := tmp_path / "items.parquet")
    monkeypatch.setattr(foreign_formats, "_BATCH_CELLS", 20)
    for found in (read_data(path), pd.concat(read_data(path, chunk_rows=2))):
        assert ordered_columns(found) == ["x"] and found.x.cat.codes.tolist() == [2, 2, -1, 0, 1]
    assert as_source(read_data(path, chunk_rows=2), lazy=True).ordered_columns == ["x"]


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "utf_8", "utf-8-sig", "mac_roman", "euc_kr", "shift_jis"])
def test_spss_takes_pythons_names_for_encodings(tmp_path, encoding):
    WRITERS["sav"](PUPILS, path := tmp_path / "d.sav")
    assert len(read_data(path, encoding=encoding)) == 40


def test_spss_text_in_another_encoding(tmp_path):
    WRITERS["sav"](pd.DataFrame({"town": ["Koln"]}), path := tmp_path / "d.sav")
    path.write_bytes(path.read_bytes().replace(b"Koln", "Köln".encode("latin-1")))
    assert read_data(path, encoding="latin-1").town[0] == "Köln"
    with pytest.raises(SemError, match="Try encoding="):
        read_data(path)


@pytest.mark.parametrize(("kind", "form", "day"), [("sav", "DATE11", 86400.0 * 137775), ("dta", "%td", 0.0)])
@pytest.mark.parametrize("wild", [1.3e13, -1e15, 1e30])
def test_an_impossible_date_costs_only_its_column(tmp_path, kind, form, day, wild):
    frame = pd.DataFrame({"bad": [wild, day], "good": [day, day]})
    path = str(tmp_path / f"d.{kind}")
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_format=dict.fromkeys(frame, form))
    with pytest.warns(SemWarning, match="'bad' has an impossible date"):
        found = read_data(path)
    assert found.bad[0] == wild and found.good[0] == datetime.date(1960, 1, 1)
