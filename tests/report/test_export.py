"""Tables as Markdown, LaTeX and Excel."""

import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import semcore
from tests.report.diagram.diagram_models import HOSTILE, fitted, unconverged_fit

SMALL = pd.DataFrame(
    {"df": [24.0, np.nan], "est": [-0.5, 12.3456], "pvalue": [1e-9, 0.25]}, pd.Index(["a_b", "c"], name="model")
)


@pytest.fixture
def fit():
    return fitted("cfa")


def test_markdown(fit):
    assert fit.to_markdown(SMALL, decimals=2).splitlines() == [
        "| model |  df |   est |    pvalue |",
        "| ----- | --: | ----: | --------: |",
        "| a_b   |  24 | -0.50 | &lt;0.001 |",
        "| c     |     | 12.35 |     0.250 |",
    ]


def test_latex(fit):
    assert [" ".join(line.split()) for line in fit.to_latex(SMALL).splitlines()] == [
        r"\begin{tabular}{lrrr}",
        r"\toprule",
        r"model & df & est & pvalue \\",
        r"\midrule",
        r"a\_b & 24 & $-$0.500 & $<$0.001 \\",
        r"c & & 12.346 & 0.250 \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    "text, markdown, latex",
    [
        ("a|b", r"a\|b", r"a\textbar{}b"),
        ("<b>&", "&lt;b&gt;&amp;", r"\textless{}b\textgreater{}\&"),
        ("*a* _b_", r"\*a\* \_b\_", r"{*}a{*} \_b\_"),
        ("[a](b)", r"\[a\](b)", "{[}a{]}(b)"),
        (r"\input{a}", r"\\input{a}", r"\textbackslash{}input\{a\}"),
        ("$5%#^", r"\$5%#^", r"\$5\%\#\textasciicircum{}"),
        ("~~", r"\~\~", r"$\sim$$\sim$"),
        ("a\n\nb--c", "a b--c", "a b-{}-c"),
    ],
)
def test_text_is_escaped_in_cells_and_headings(fit, text, markdown, latex):
    frame = pd.DataFrame({text: [text]})
    assert [line[1:-1].strip() for line in fit.to_markdown(frame).splitlines()[::2]] == [markdown] * 2
    assert [line[:-2].strip() for line in fit.to_latex(frame).splitlines()[2:5:2]] == [latex] * 2


def test_a_workbook_keeps_full_precision(fit, tmp_path):
    fit.export(tmp_path / "fit.xlsx", ["estimates", "measures", SMALL])
    sheets = pd.read_excel(tmp_path / "fit.xlsx", sheet_name=None)
    assert list(sheets) == ["estimates", "measures", "table 3"]
    expected = fit.estimates.drop(columns="label")
    pd.testing.assert_frame_equal(sheets["estimates"].drop(columns="label"), expected, check_dtype=False, rtol=1e-14)
    assert sheets["measures"].set_index("measure")["value"]["chisq"] == pytest.approx(85.306, abs=5e-4)


def test_a_workbook_has_no_formulas(fit, tmp_path):
    texts = [*HOSTILE, "=~", "+1", "-A1", "@SUM(A1)", "#N/A"]
    fit.export(tmp_path / "t.xlsx", {"a/b:[c]" * 9: pd.DataFrame({"=A1": texts, "x": np.inf}), "": SMALL})
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    cells = book.worksheets[0]["A"]
    assert [cell.value for cell in cells] == ["=A1", *(text.replace("\x01", "\ufffd") for text in texts)]
    assert {cell.data_type for cell in cells} == {"s"} and cells[0].quotePrefix
    assert all(0 < len(name) <= 31 for name in book.sheetnames)


@pytest.mark.parametrize(
    "name", ["standardized", "measures", "group_measures", "r_squared", "effects", "residuals", "modification_indices"]
)
def test_every_named_table(name, tmp_path):
    fit = fitted("democracy")
    table = getattr(fit, name)
    table = table() if callable(table) else table.dropna()
    fit.export(tmp_path / "t.md", name)
    fit.export(tmp_path / "t.tex", name)
    assert len((tmp_path / "t.md").read_text().splitlines()) == len(table) + 2
    assert (tmp_path / "t.tex").read_text().count("\\\\\n") == len(table) + 1


def test_an_index_is_kept_unless_it_only_numbers_the_rows(fit):
    def header(frame):
        return [cell.strip() for cell in fit.to_markdown(frame).split("\n")[0].split("|")[1:-1]]

    assert header(fit.estimates.query("op == '~~'"))[0] == "lhs"
    assert header(pd.DataFrame({"a": [1, 2]}, [101, 102])) == ["", "a"]
    nested = pd.concat({"x": pd.concat({1: SMALL}, names=["group"])[["est"]]}, axis=1)
    assert header(nested) == ["group", "model", "x est"]
    assert header(pd.DataFrame([[pd.NA, [1]]], columns=["a", "a"])) == ["a", "a"]
    assert header(SMALL.iloc[:0]) == ["model", "df", "est", "pvalue"]


def test_an_unconverged_fit_says_so_first(tmp_path):
    fit = unconverged_fit()
    fit.export(tmp_path / "t.xlsx")
    first = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A1"].value
    assert all("NOT converge" in text for text in (first, fit.to_markdown()[:40], fit.to_latex().split("toprule")[0]))


@pytest.mark.parametrize(
    "name, table, message",
    [
        ("t.docx", "estimates", r"\.md, \.tex, \.xlsx"),
        ("t.md", "estimate", "Did you mean 'estimates'"),
        ("t.md", 3, "must be a DataFrame"),
        ("t.xlsx", [], "empty"),
        ("t.tex", pd.DataFrame(), "no columns"),
    ],
)
def test_bad_requests_write_nothing(fit, tmp_path, name, table, message):
    with pytest.raises(semcore.SemError, match=message):
        fit.export(tmp_path / name, table)
    assert not list(tmp_path.iterdir())


def test_excel_names_its_extra(fit, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(semcore.SemError, match=r"\.\[io\]"):
        fit.export(tmp_path / "t.xlsx")
