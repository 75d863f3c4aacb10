"""The HTML report and the notebook's view of a fit."""

import re
from html.parser import HTMLParser

import pytest

import semcore
from semcore import datasets
from tests.report.diagram.diagram_models import CFA, HOSTILE, fitted, fixture, ordinal_fit, quietly, unconverged_fit

TAGS = """html head meta title style body h1 h2 h3 nav a section p strong figure div table caption thead tr th td span
    details summary blockquote footer svg rect g path polygon ellipse text"""


class Page(HTMLParser):
    """Fails on a tag that the report does not use, and on one that is not closed in order."""

    def __init__(self, html):
        super().__init__()
        self.open, self.attributes, self.texts, self.rows = [], [], [], []
        self.feed(html)
        assert self.open == []
        self.text = " ".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attrs):
        assert tag in TAGS.split()
        self.attributes += attrs
        self.open += [tag] * (tag != "meta")
        self.rows += [[]] * (tag == "tr")

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        if self.open and data.strip():
            self.texts.append((self.open[-1], data))
            if "tr" in self.open:
                self.rows[-1].append(data)

    def within(self, tag):
        return [text for parent, text in self.texts if parent == tag]

    def row(self, first):
        return next(row[1:] for row in self.rows if row[:1] == [first])


@pytest.fixture
def report(tmp_path):
    def written(fit, **options):
        fit.report(tmp_path / "report.html", **options)
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return written


def test_the_page_has_every_part_with_the_published_figures(report):
    """The figures of the lavaan tutorial for Holzinger & Swineford (1939)."""
    page = report(fitted("cfa"))
    assert page.within("h2") == [
        "Path diagram",
        "Fit",
        "Analysis",
        "Estimates",
        "LISREL matrices",
        "Residuals",
        "Modification indices",
        "Methods",
    ]
    assert page.row("Chi-square")[:2] == ["85.306", "on 24 df, p < 0.001"]
    assert page.row("CFI")[0] == "0.931" and "baseline" in page.row("CFI")[1]
    assert page.row("visual =~ x2")[:2] == ["0.554", "0.100"]
    assert ["x2", "0.554", "0", "0"] in page.rows and ["textual", "0.408", "0.979"] in page.rows
    assert page.row("visual =~ x9")[:3] == ["fixed", "36.41", "0.577"]
    assert ("title", "x7, x2: -0.189") in page.attributes
    assert "0.77" in page.within("text") and "0.55" in report(fitted("cfa"), standardized=False).within("text")
    assert "χ²(24) = 85.31, p < 0.001, CFI = 0.931, TLI = 0.896, RMSEA = 0.092 (90% CI 0.071 to 0.114)" in page.text


def test_names_stay_text_and_nothing_is_fetched_or_run(report):
    data = datasets.holzinger().rename(columns={f"x{k}": name for k, name in enumerate(HOSTILE[:5], 1)})
    data["school"] = data["school"].map({"Pasteur": HOSTILE[1], "Grant-White": HOSTILE[5]})
    a, b, c, d, e = (f"`{name}`" for name in HOSTILE[:5])
    model = f"`<b>F</b>` =~ {a} + `<i>l</i>`*{b} + {c} + {d} + {e}\n{a} ~~ -1*{a}\n`<u>d</u>` := 2*`<i>l</i>`"
    for text in (model.replace("-1*", ""), model.replace("-1*", "-0.01*")):
        fit = quietly(semcore.fit, text, data, group="school")
        for page in (report(fit, title=HOSTILE[0] + HOSTILE[2]), Page(fit._repr_html_())):
            assert f"<b>F</b> =~ {HOSTILE[1]} (<i>l</i>)" in page.text and f"Group 1: {HOSTILE[1]}" in page.text
            assert not any(name.startswith("on") or name == "src" for name, _ in page.attributes)
            assert all(value.startswith("#") for name, value in page.attributes if name == "href")
            assert not re.search(r"url\(|@import", page.within("style")[0])
    assert report(fit, title=HOSTILE[0]).within("h1") == [HOSTILE[0]]


def test_warnings_come_first_and_an_unconverged_fit_claims_nothing(report):
    page = report(unconverged_fit())
    assert page.text.index("Warning.") < page.text.index("Path diagram")
    assert "Last values (not estimates)" in page.within("h2") and page.text.count("Left out.") == 3
    assert "CFI" not in page.text and "no results to report" in page.text
    assert Page(unconverged_fit()._repr_html_()).texts[1] == ("strong", "Warning.")


def test_each_group_has_its_parts(report):
    page = report(semcore.fit(CFA, datasets.holzinger(), group="school", group_equal=["loadings"]))
    assert page.within("summary") == ["Group 1: Pasteur", "Group 2: Grant-White"] * 4
    assert "Pasteur (n = 156) and Grant-White (n = 145). The model had 6 parameters held equal" in page.text
    assert any(re.fullmatch("Equal across all groups: visual =~ x2, .*, speed =~ x9", p) for p in page.within("p"))


def test_a_loaded_fit_has_the_same_diagram_and_estimates(report, tmp_path):
    fitted("cfa").save(tmp_path / "fit.json")
    loaded, original = report(semcore.load(tmp_path / "fit.json")), report(fitted("cfa"))
    assert loaded.within("text") == original.within("text")
    assert loaded.row("speed =~ x9") == original.row("speed =~ x9")


def test_parts_that_a_fit_lacks_are_left_out_with_the_reason(report):
    page = report(fitted("interaction"))
    assert page.text.count("Left out.") == 2 and "no residuals" in page.text
    assert page.row("speed ~ visual:textual") and "latent moderated" in page.within("p")[-1]


def test_an_ordinal_fit(report):
    page = report(ordinal_fit())
    assert page.row("x1 | t1") and "Left out" not in page.text
    assert all(part in page.within("p")[-1] for part in ("WLSMV", "delta parameterization", "variance-adjusted χ²(24)"))


@pytest.mark.parametrize(
    "options, said, unsaid",
    [
        ({}, ["(listwise deletion)", "expected information", "lavaan, with N as"], ["at random", "robust"]),
        ({"missing": "fiml"}, ["full-information", "missing at random", "observed information"], ["listwise"]),
        ({"estimator": "MLM"}, ["Satorra-Bentler scaled χ²", "robust CFI"], ["information"]),
        ({"estimator": "GLS", "convention": "lisrel"}, ["generalized least", "LISREL, with N − 1"], ["likelihood"]),
    ],
)
def test_the_methods_paragraph_follows_the_analysis(report, options, said, unsaid):
    data = fixture("missing")
    page = report(quietly(semcore.fit, CFA, data, **options))
    paragraph, complete = page.within("p")[-1], len(data.filter(regex="^x").dropna())
    assert all(part in paragraph for part in said) and not any(part in paragraph for part in unsaid)
    assert ("size was 301." if "missing" in options else f"analysed {complete}.") in paragraph
    fit_rows = page.rows[1 : page.rows.index(next(row for row in page.rows if row[0] == "Estimator"))]
    assert all(row[-1].endswith(".") for row in fit_rows)  # each index has its line


def test_moments_claim_nothing_about_missing_values(report):
    paragraph = report(fitted("alienation")).within("p")[-1]
    assert "The sample size was 932." in paragraph and "missing" not in paragraph


def test_a_notebook_shows_the_summary_and_styles_nothing_else():
    page = Page(fitted("democracy")._repr_html_())
    assert page.row("Chi-square")[0] == "38.125" and page.row("dem60 ~ ind60")[0] == "1.483"
    selectors = [one for rule in re.findall(r"([^{}]+)\{", page.within("style")[0]) for one in rule.split(",")]
    assert all(selector.strip().startswith(".semcore ") for selector in selectors)


def test_a_report_does_not_replace_a_file_of_another_kind(tmp_path):
    (tmp_path / "data.csv").write_text("kept")
    with pytest.raises(semcore.SemError, match=r"\.html"):
        fitted("cfa").report(tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == "kept"
