import contextlib
import csv
import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semcore
from semcore import SemError, SemWarning, read_data
from semcore.data.files import delimited
from semcore.data.source import as_source

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "größe,y,town\n1.5,2,Köln\n-0.25,,Bonn\n3,4,Köln\n2.125,5,Bonn\n7,1,Bonn\n"
FRAME = pd.DataFrame(
    {"größe": [1.5, -0.25, 3, 2.125, 7], "y": [2, np.nan, 4, 5, 1], "town": ["Köln", "Bonn", "Köln", "Bonn", "Bonn"]}
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FILLED = CLEAN.replace(",,", ",NA,")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, **options)

    return read


def assert_same(frame, expected=FRAME):
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, check_exact=True)


ORDINARY = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r").strip(),
    "decomposed": CLEAN.replace("ö", "o\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": FILLED.replace(",", "   ").replace("\n", " \n  "),
    "aligned tabs": FILLED.replace(",", "\t").replace("3\t", "3\t\t").replace("7\t", "7 \t\t"),
    "blanks and decimal commas": FILLED.replace(",", " ").replace(".", ","),
    "decimal commas": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Survey of 2024, first wave\n\n" + CLEAN,
    "title of as many fields": "Bonn, Köln, and others\n\n" + CLEAN,
    "title with a quote": '"Survey\n' + CLEAN,
    "padded title": "Survey;;\nCases;5;\n;;\n" + GERMAN,
    "two header rows": "Scores,,Place\n" + CLEAN,
    "empty rows": CLEAN.replace("\n3", "\n\n,,\n  \n3") + ",,\n\n",
    "padding": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("Köln", ' "Köln" '),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": CLEAN.replace("n\n", "n,\n").replace("town,", "town"),
    "trailing separator in header": CLEAN.replace("town", "town,"),
    "point for missing": CLEAN.replace(",,", ", . ,"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "savetxt": "# " + CLEAN,
    "savetxt with blanks": "# " + FILLED.replace(",", " "),
    "pandas index": FRAME.to_csv(),
    "write.csv": FRAME.set_axis(list("12345")).to_csv(quoting=csv.QUOTE_NONNUMERIC, na_rep="NA"),
    "write.table": FRAME.set_axis(list("12345")).to_csv(
        sep=" ", quoting=csv.QUOTE_NONNUMERIC, na_rep="NA", index_label=False
    ),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(read, name):
    assert_same(read(ORDINARY[name]))


def test_a_messy_file_gives_lavaans_fit(tmp_path):
    table = semcore.datasets.holzinger().to_csv(sep=";", decimal=",", na_rep=".", lineterminator="\r\n")
    (path := tmp_path / "pupils.txt").write_bytes(f"Mental tests\r\n\r\n{table}".encode("utf-16"))
    fit = semcore.fit("a =~ x1 + x2 + x3\nb =~ x4 + x5 + x6\nc =~ x7 + x8 + x9", path)
    assert fit.measures["chisq"] == pytest.approx(85.306, abs=5e-4)


@pytest.mark.parametrize(
    ("content", "words", "options", "expected"),
    [
        ("1,2\n3,4\n", r"line 1 holds numbers.*names=", {"names": "a b"}, {"a": [1, 3], "b": [2, 4]}),
        ("1,u,2\n3,v,4\n", "names=", {"names": ["a", "g", "b"]}, {"a": [1, 3], "g": ["u", "v"], "b": [2, 4]}),
        ("2020,2021\n3,4\n", "header_line=1", {"header_line": 1}, {"2020": [3], "2021": [4]}),
        ("a,a\n1,2\n", "columns 1 and 2 .*'a'.*names=", {"names": ["a", "b"]}, {"a": [1], "b": [2]}),
        ("a,b\n1,2\n\n3\n5,6\n", r"line 4 .*'b'.*skip_lines=\[4\]", {"skip_lines": [4]}, {"a": [1, 5], "b": [2, 6]}),
        ("a,b\n1,2\n3,4,5\n5,6\n", "line 3 has 3 fields", {"skip_lines": [3]}, {"a": [1, 5], "b": [2, 6]}),
        ("a;b\n1.234;2\n", "line 2, column 1.*thousands='.'", {"thousands": "."}, {"a": [1234], "b": [2]}),
        ("a\tb\n1\t2,500\n", "line 2, column 2.*decimal=','", {"decimal": ","}, {"a": [1], "b": [2.5]}),
        ("a;b\n1,5;1.234\n", "line 2, column 'b'.*thousands='.'", {"thousands": "."}, {"a": [1.5], "b": [1234]}),
        ("a,b;c\nu,v;w\n", "sep=", {"sep": ";"}, {"a,b": ["u,v"], "c": ["w"]}),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(read, content, words, options, expected):
    with pytest.raises(SemError, match=words):
        read(content)
    assert read(content, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("a,b\n", "no rows"),
        ("a b c\n1 2 3\n4  6\n7 8 9\n", "line 3 has 2 fields"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line"),
        ("a b\n1 2 3\n5 6 7\n", "line 2 has 3 fields"),
        ("a,b\n1.5,2,3\n2.5,4,5\n", "line 2 has 3 fields"),
        ('a,g\n1,"u\n2,"v"\n3,"w"\n', "line 2: a quotation mark"),
        ("a,b\n" + "1,2\n" * 6 + "6,12\n", "line 8 holds the totals"),
        ("1,2,3\n4,5,6\nx,y,9\n1,2,3\n4,5,6\n", "line 1 holds numbers"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "Cannot read"),
    ],
)
def test_a_broken_file_is_refused(read, content, words):
    with pytest.raises(SemError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("cell", "words"),
    [("?", "missing="), ('"1,5"', "decimal=','"), ('"1,500"', "thousands=','"), ("01.05.2024", "date")],
)
def test_text_among_numbers_stops_only_a_model_that_uses_it(read, cell, words):
    with pytest.warns(SemWarning, match=f"line 5, column 'b'.*{words}"):
        frame = read(f"a,b,c\n1.5,2,1\n\n2,4,3\n3,{cell},2\n4,1,7\n")
    assert semcore.fit("a ~ c", frame).converged
    with pytest.raises(SemError, match=f"'b' .* row 3.*{words}"):
        semcore.fit("a ~ b", frame)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("town\n", "town\ncm,kg,\n"), "line 2 has words"),
        (CLEAN + "Total,12,\n", "line 7 is labelled 'Total'"),
        (CLEAN + "Mean,3,\nSD,1.8,\n,,\n", "line [78] is labelled"),
        (FRAME.to_csv(index_label=False), "3 names for 4 columns"),
    ],
)
def test_what_is_left_out_is_announced(read, content, words):
    with pytest.warns(SemWarning, match=words):
        assert_same(read(content))


@pytest.mark.parametrize(
    "cells", ['a,b\n"1,200.5",1\n"3,000",2\n', "a;b\n1.200,5;1\n3.000;2\n", "a;b\n1\xa0200,5;1\n3'000;2"]
)
def test_thousands_that_the_file_proves(read, cells):
    assert read(cells).a.tolist() == [1200.5, 3000]


def test_missing_codes(read):
    content = "a,b,g\n-99,9,None\n9,?,-99\n-99.0,1,u\n1,2,u\n"
    everywhere, by_column = read(content, missing=["-99", "?"]), read(content, missing={"b": [9, "?"]})
    assert everywhere.isna().sum().tolist() == [2, 1, 1] and by_column.isna().sum().tolist() == [0, 2, 0]
    assert by_column.b.dtype == everywhere.b.dtype == float


def test_row_names_become_the_index(read):
    assert read('"","a"\n"Ann",1\n"Bo",2\n').a.to_dict() == {"Ann": 1, "Bo": 2}
    assert read("Title\n,a,b\nAnn,u,v\nBo,w,x\n").a.to_dict() == {"Ann": "u", "Bo": "w"}


def test_one_column_and_logical_columns(read):
    assert read("a\n1,5\n2\n3\n", sep=";").a.tolist() == [1.5, 2, 3]
    assert read("first name\n1.5\n2\n").to_dict("list") == {"first name": [1.5, 2]}
    assert read("a,b\n1,TRUE\n2,NA\n3,FALSE\n").b.fillna(-1).tolist() == [1, -1, 0]


def test_encoding_option(read):
    content = "άγχος,b\n1,2\n".encode("cp1253")
    with pytest.warns(SemWarning, match="line 1.*encoding="):
        read(content)
    assert list(read(content, encoding="cp1253")) == ["άγχος", "b"]
    with pytest.raises(SemError, match="encoding="):
        read(content, encoding="utf-8")


@pytest.mark.parametrize(
    "options",
    [{"sheet": "a"}, {"sep": "ab"}, {"decimal": ";"}, {"encoding": "x"}, {"chunk_rows": 0}, {"header_line": 0}]
    + [{"skip_lines": 2}, {"missing": [None]}, {"names": []}, {"na_values": 9}, {"decimal": ",", "thousands": ","}],
    ids=str,
)
def test_bad_options_are_named(read, options):
    with pytest.raises(SemError, match=list(options)[-1]):
        read(CLEAN, **options)


def test_only_local_files_are_read(tmp_path):
    (path := tmp_path / "data.csv").write_text("a\n1\n")
    for wrong, words in [(path.as_uri(), "only local files"), (tmp_path, "folder"), (tmp_path / "dta.csv", "data.csv")]:
        with pytest.raises(SemError, match=words):
            read_data(wrong)


WORDS = st.sampled_from(["u", "v w", "a,b", "a;b", 'say "x"', "two\nlines", "5'11\"", "é"])
NUMBERS = st.floats(-1e6, 1e6).map(lambda value: value + 0.0) | st.just(np.nan)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(NUMBERS, WORDS, st.integers(-9, 9)), min_size=1, max_size=12),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    st.integers(1, 60),
    st.integers(1, 5),
)
def test_round_trip_in_any_blocks_and_chunks(tmp_path_factory, rows, marks, block, size):
    frame = pd.DataFrame([(0.5, "u", 1), *rows], columns=["x", "g", "k"])
    frame.to_csv(path := tmp_path_factory.getbasetemp() / "trip.csv", sep=marks[0], decimal=marks[1], na_rep="NA")
    if marks[0] == " ":
        path.write_text('""' + path.read_text("utf-8"), "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK", block)
        chunks = list(read_data(path, chunk_rows=size))
    assert {len(chunk) for chunk in chunks[:-1]} <= {size}
    assert_same(pd.concat(chunks), frame)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(',;\t "\n.1aö\0', max_size=4))))
def test_a_mutated_file_is_read_or_refused(tmp_path_factory, edits):
    text = CLEAN
    for place, length, new in edits:
        text = text[:place] + new + text[place + length :]
    (path := tmp_path_factory.getbasetemp() / "mutant.csv").write_text(text, "utf-8")
    with contextlib.suppress(SemError), warnings.catch_warnings():
        warnings.simplefilter("ignore", SemWarning)
        assert 0 < len(read_data(path)) <= text.count("\n")


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return content.getvalue()


def test_a_zipped_table(read, tmp_path):
    assert_same(read(zipped(a_csv=GERMAN.encode("utf-16"), readme_txt="Notes", **{"MACOSX/_a_csv": "?"})))
    assert [len(chunk) for chunk in read(zipped(a_dat=CLEAN), chunk_rows=3)] == [3, 2]
    (tmp_path / "a.zip").write_bytes(zipped(a_csv=CLEAN))
    assert semcore.fit(f"Raw Data from File '{tmp_path / 'a.zip'}'\ny = größe").measures["ntotal"] == 4
    for content, words in [
        (zipped(a_csv=CLEAN, b_csv=CLEAN), "a.csv and b.csv, not one"),
        (zipped(a_sav="$FL2"), "a.sav.*Unpack"),
        (zipped(mimetype="spreadsheet"), "OpenDocument"),
        (zipped(a_csv=CLEAN)[:-30], "Cannot read"),
    ]:
        (tmp_path / "a.zip").write_bytes(content)
        with pytest.raises(SemError, match=words):
            read_data(tmp_path / "a.zip")


@pytest.mark.parametrize(
    ("first", "missing"),
    [("NA NA NA", None), ("* * 3", "*"), ("* * *", dict.fromkeys("abc", "*")), ("m m 3", dict.fromkeys("ab", "m"))],
)
def test_a_first_case_with_few_values_is_no_header(read, first, missing):
    frame = read(f"Title\n{first}\n" + "1 2 3\n4 5 6\n" * 2, names="a b c", missing=missing)
    assert frame.a.fillna(0).tolist() == [0, 1, 4, 1, 4]


@pytest.mark.parametrize(
    ("first", "n", "words"), [("? ? 3", 6, "number"), ("m m 3", 6, "number"), ("x x 3", 5, "header")]
)
def test_undeclared_codes_in_the_first_case_are_announced(read, first, n, words):
    with pytest.warns(SemWarning) as said:
        assert len(read(f"{first}\n1 2 3\n4 5 6\n7 8 9\nm 2 3\n4 5 6\n", names="a b c")) == n
    assert "line 1" in str(said[0].message) and words in str(said[0].message)


def test_names_for_a_table_of_words(read):
    assert read("no,yes\nyes,no\nno,7\nyes,no\nno,no\n", names="a b").a.tolist() == ["no", "yes", "no", "yes", "no"]


ANSWERS = "Agree,Disagree,Agree,1\nDisagree,Agree,Agree,2\n" * 6
QUESTIONS = '"Are you\nwell?",Do you sleep?,Do you eat?,Your age?\n'
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{k}""}}"' for k in range(4)) + "\n"


@pytest.mark.parametrize("extra", [QUESTIONS + IMPORT_IDS, IMPORT_IDS])
def test_a_survey_export_with_words_and_a_repeated_name(read, extra):
    with pytest.warns(SemWarning) as said:
        frame = read(f"Q1,Q5,Q5,age\n{extra}{ANSWERS}")
    assert list(frame) == ["Q1", "Q5_column2", "Q5_column3", "age"] and frame.age.tolist() == [1, 2] * 6
    assert "same name, 'Q5'" in str(said[-1].message)


def test_questions_that_nothing_marks(read):
    with pytest.warns(SemWarning, match=r"line 2 has none of the answers.*skip_lines=\[2\]"):
        read("a,b\nAre you well?,Do you eat?\n" + "yes,no\nno,no\n" * 6)
    with pytest.raises(SemError, match="same name, 'Q5'"), pytest.warns(SemWarning):
        read(f"Q1,Q2,Q5,Q5\n{QUESTIONS}" + "1,2,3,4\n" * 3)


def test_row_names_of_a_subset_from_r(read):
    labels = [9, 2, 30, 4, 15, 6, 71, 8, 19, 100]
    rows = [f"{label} {k} 0.5\n" for k, label in enumerate(labels)]
    with pytest.warns(SemWarning, match="label the rows"):
        assert read("a b\n" + "".join(rows)).a.to_dict() == {label: k for k, label in enumerate(labels)}
    with pytest.raises(SemError, match="row names"):
        read("a b\n" + "".join(rows[:3]))


def test_an_empty_line_in_one_column_is_an_empty_cell(read):
    assert read('a\n\n1\n\n2\n3\n""\n\n \n').a.fillna(0).tolist() == [0, 1, 0, 2, 3, 0]
    assert read("a\n1\n2\n3\n", skip_lines=[3]).a.tolist() == [1, 3]
    with pytest.warns(SemWarning, match="every other line"):
        assert read("a\n\n1\n\n2\n\n3\n").a.tolist() == [1, 2, 3]


@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("01", "1")])
def test_codes_that_are_one_number(read, codes):
    frame = pd.DataFrame({"x": [1.5, 2, 3, 4], "g": codes * 2})
    assert as_source(read(frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)), "g").labels == codes
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL):
        numbers = read(frame.to_csv(index=False, quoting=quoting))
        with pytest.warns(SemWarning, match=f"both {codes[0]} and {codes[1]}"):
            assert len(as_source(numbers, "g").labels) == 1
    with pytest.warns(SemWarning) as said:
        as_source(read(frame.to_csv(index=False) + "5,1a\n"), "g")
    assert f"both {codes[0]} and {codes[1]}" in str(said[-1].message)


def test_groups_take_the_spelling_of_the_file(read, monkeypatch):
    content = "x,g,h\n" + "1,TRUE,01\n2,FALSE,02\n" * 5 + "3,NA,01\n4,TRUE,02\n"
    assert repr(as_source(read(content), "g", ["FALSE", "TRUE"]).labels) == "(False, True)"
    assert as_source(read(content), "h", ["02", "01"]).labels == (2, 1)
    monkeypatch.setattr(delimited, "BLOCK", 20)
    assert as_source(read(content, chunk_rows=5), "g", lazy=True).labels == (True, False)
