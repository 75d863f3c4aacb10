"""What a diagram says, its options and its files."""

import io
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import semcore
from semcore import datasets
from semcore.options import group_number
from tests.report.diagram.diagram_checks import Drawing
from tests.report.diagram.diagram_models import CFA, HOSTILE, fitted, ordinal_fit, unconverged_fit


def links(diagram):
    return Drawing(diagram.svg).links()


def test_democracy_shows_the_published_estimates_on_the_right_arrows():
    """The figures of the lavaan tutorial for Bollen (1989)."""
    raw, standardized = (links(fitted("democracy").diagram(standardized=flag)) for flag in (False, True))
    assert raw["ind60", "dem60", 1] == ("1.48", False)
    assert raw["ind60", "dem65", 1] == ("0.57", False)
    assert raw["dem60", "dem65", 1] == ("0.84", False)
    assert raw["ind60", "x1", 1] == ("1", True)
    assert raw["ind60", "x2", 1] == ("2.18", False)
    assert ("7.37", "y2", 1) in raw and ("3.96", "dem60", 1) in raw
    assert raw["4.95", "7.37", 2] == ("2.15", False)  # the errors of y6 and y2
    assert standardized["ind60", "dem60", 1] == ("0.45", False)
    assert standardized["ind60", "x1", 1] == ("0.92", True)


def test_latent_variables_and_their_products_are_ellipses():
    drawing = Drawing(fitted("interaction").diagram().svg)
    rounded = {" ".join(node["lines"]) for node in drawing.nodes if node["round"]}
    assert rounded == {"visual", "textual", "speed", "visual × textual"}
    assert ("visual × textual", "speed", 1) in drawing.links()


def test_reciprocal_paths_each_have_their_own_estimate():
    fit = fitted("peers")
    found, estimates = links(fit.diagram(decimals=3)), fit.estimates.set_index(["lhs", "op", "rhs"])["est"]
    for a, b in (("RAmbition", "FAmbition"), ("FAmbition", "RAmbition")):
        assert found[a, b, 1][0] == f"{estimates[b, '~', a]:.3f}"


def test_what_is_left_out_is_said():
    assert "covariances of the 6 observed predictors are not drawn" in fitted("peers").diagram().svg
    assert sum(heads == 2 for *_, heads in links(fitted("peers").diagram(covariances=True))) == 15 + 1
    bare = fitted("democracy").diagram(errors=False, covariances=False)
    assert len(links(bare)) == 11 + 3 and "Covariances are not drawn" in bare.svg


def test_without_errors_their_covariances_join_the_variables():
    assert links(fitted("democracy").diagram(errors=False))["y2", "y6", 2] == ("2.15", False)


def test_a_group_is_chosen_by_label_or_number():
    """Loadings from the lavaan tutorial."""
    fit = semcore.fit(CFA, datasets.holzinger(), group="school")
    assert links(fit.diagram())["visual", "x2", 1][0] == "0.39"
    second = fit.diagram(group="Grant-White", intercepts=True)
    assert links(second)["visual", "x2", 1][0] == "0.74"
    assert Drawing(second.svg).node("x1")["lines"] == ["x1", "intercept 4.93"]
    assert "Group 2: Grant-White" in second.svg and second.svg == fit.diagram(group=2, intercepts=True).svg


def test_a_number_that_is_also_another_groups_label_is_refused():
    assert [group_number(group, [0, 1]) for group in (0, "1", 2)] == [1, 2, 2]
    with pytest.raises(semcore.SemError, match="label of one group and the number of another"):
        group_number(1, [0, 1])


def test_ordinal_items_show_thresholds_and_their_errors():
    drawing = Drawing(ordinal_fit().diagram(intercepts=True, standardized=True, decimals=3).svg)
    found = drawing.links()
    error = next(source for source, target, _ in found if target == "x2" and source != "visual")
    assert float(error) == pytest.approx(1 - float(found["visual", "x2", 1][0]) ** 2, abs=0.002)
    assert not found[error, "x2", 1][1]
    assert drawing.node("x2")["lines"][1].startswith("τ −0.5") and drawing.faults() == []


def test_an_unfitted_model_shows_labels_and_fixed_values():
    found = links(semcore.identify("F =~ x1 + a*x2 + -0.5*x3 + x4 + 0*x5").diagram())
    assert [found["F", f"x{k}", 1] for k in range(1, 5)] == [("1", True), ("a", False), ("−0.5", True), ("", False)]
    assert ("F", "x5", 1) not in found


def test_a_fit_that_did_not_converge_says_so():
    diagram = unconverged_fit().diagram(standardized=True)
    assert "did NOT converge" in diagram.svg and "did NOT converge" in diagram.dot


def test_names_stay_text(tmp_path):
    diagram = fitted("cfa").diagram(names={f"x{k}": text for k, text in enumerate(HOSTILE, 1)})
    shown = {"".join(node["lines"]).replace(" ", "") for node in Drawing(diagram.svg).nodes}
    assert {text.replace(" ", "").replace("\x01", "\ufffd") for text in HOSTILE} <= shown
    for statement in diagram.dot.splitlines()[1:-1]:
        assert re.fullmatch(r"[\w \[\],=.>-]+;", re.sub(r'"(?:[^"\\]|\\["\\n])*"', "", statement))
    diagram.save(tmp_path / "names.png", dpi=40)  # as mathtext, one of the names is a syntax error


def test_files_follow_the_suffix(tmp_path):
    diagram = fitted("mediation").diagram()
    for suffix in ("svg", "dot", "PNG", "pdf"):
        diagram.save(tmp_path / f"model.{suffix}", dpi=192)
    assert (tmp_path / "model.svg").read_text(encoding="utf-8") == diagram.svg == diagram._repr_svg_()
    assert 'v3 -> v1 [label="0.37"];' in (tmp_path / "model.dot").read_text(encoding="utf-8")
    assert (tmp_path / "model.pdf").read_bytes().startswith(b"%PDF")
    picture, drawing = Image.open(io.BytesIO((tmp_path / "model.PNG").read_bytes())).convert("L"), Drawing(diagram.svg)
    assert picture.size == pytest.approx(2 * np.array(drawing.view[2:]), abs=1)
    for node in drawing.nodes:  # the SVG's boxes are at the same places in the picture
        x, y = 2 * (node["box"][:2] + node["box"][2:] * [0.5, 1] - drawing.view[:2])
        assert picture.getpixel((int(x), int(y))) < 100 < picture.getpixel((int(x), int(y) - 6))


def test_only_pictures_need_matplotlib(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "semcore.report.plots.notebook_figure", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    fitted("mediation").diagram().save(tmp_path / "model.svg")
    with pytest.raises(semcore.SemError, match=r"\.\[plot\]"):
        fitted("mediation").diagram().save(tmp_path / "model.png")
    assert [path.name for path in tmp_path.iterdir()] == ["model.svg"]


def test_a_letter_that_no_font_has_is_warned_of(tmp_path):
    with pytest.warns(semcore.SemWarning, match="No font"):
        fitted("mediation").diagram(names={"x1": "\U0002b740"}).save(tmp_path / "model.png", dpi=40)


def test_a_diagram_is_picklable_and_repeatable():
    diagram = fitted("mimic").diagram()
    assert diagram.svg == fitted("mimic").diagram().svg == pickle.loads(pickle.dumps(diagram)).svg


@pytest.mark.parametrize(
    "options, message",
    [
        ({"standardised": True}, "Did you mean 'standardized'"),
        ({"standardized": "lv"}, "True or False"),
        ({"group": 2}, "no group 2"),
        ({"decimals": -1}, "decimals must be"),
        ({"names": {"visul": "V"}}, "Did you mean 'visual'"),
        ({"names": ["V"]}, "names must map"),
        ({"intercepts": True}, "meanstructure=True"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(semcore.SemError, match=message):
        fitted("cfa").diagram(**options)


@pytest.mark.parametrize("name, message", [("model.jpg", r"\.svg, \.png"), ("absent/model.svg", "Cannot write")])
def test_bad_paths_are_refused(tmp_path, name, message):
    with pytest.raises(semcore.SemError, match=message):
        fitted("mediation").diagram().save(tmp_path / name)


def test_the_picture_in_the_docs_is_the_democracy_diagram():
    """To renew it, run the first example of docs/reports.md."""
    stored = Path(__file__).parents[3] / "docs" / "images" / "democracy.svg"
    assert Drawing(stored.read_text(encoding="utf-8")).links() == links(fitted("democracy").diagram())
