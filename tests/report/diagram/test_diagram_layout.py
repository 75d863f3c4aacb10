"""No label overlaps another or a variable, and no arrow runs through a variable."""

import numpy as np
import pytest

import semcore
from semcore.api.diagram import Diagram
from semcore.report.diagram.canvas import Canvas
from semcore.report.diagram.geometry import Arrow, Scene, Shape, line, text_shape
from semcore.report.diagram.graph import Choices, graph_of
from semcore.report.diagram.routing import path_course
from semcore.report.diagram.svg import svg_text
from tests.report.diagram.diagram_checks import Drawing
from tests.report.diagram.diagram_models import NAMES, fitted, random_table


def assert_complete_and_clear(diagram):
    drawing, graph = Drawing(diagram.svg), diagram._graph
    links, own = graph.paths + graph.covariances, [one.own for one in graph.variables.values() if one.own]
    assert drawing.faults() == []
    assert len(drawing.arrows) == len(links) + len(own)
    assert sorted(text for text, _ in drawing.labels) == sorted(link.text for link in links if link.text)


@pytest.mark.parametrize("name", NAMES)
def test_common_models_are_clear(name):
    assert_complete_and_clear(fitted(name).diagram())


@pytest.mark.parametrize(
    "name, options",
    [
        ("democracy", {"standardized": True, "decimals": 5}),
        ("democracy", {"errors": False}),
        ("peers", {"covariances": True}),
        ("growth_covariates", {"intercepts": True}),
    ],
)
def test_options_keep_them_clear(name, options):
    assert_complete_and_clear(fitted(name).diagram(**options))


@pytest.mark.parametrize("seed", range(25))
def test_random_models_are_clear(seed):
    table, values = random_table(seed)
    choices = Choices(intercepts=seed % 7 == 3, errors=seed % 11 != 4)
    assert_complete_and_clear(Diagram(graph_of(table, values if seed % 5 else None, choices)))


def test_the_check_finds_each_kind_of_fault():
    a, b, c = (
        Shape("box", 40, 30, ((name, 13),), x=x) for name, x in (("a", 0), ("wider than its box", 100), ("c", 200))
    )
    arrow = Arrow(line(np.array([20.0, 0]), np.array([180.0, 0]))[None], a, c, label=text_shape("0.5"))
    arrow.label.x = 110
    assert Drawing(svg_text(Scene([a, b, c], [arrow]))).faults() == [
        "0.5 overlaps ['wider than its box']",
        "an arrow runs through ['wider than its box']",
        "['wider than its box'] spills",
    ]


def test_an_arrow_finds_its_way_round_a_wall():
    source, target = Shape("box", 40, 30, x=0), Shape("ellipse", 60, 40, x=200)
    wall = [Shape("box", 40, 600, x=100), Shape("box", 100, 20, x=20, y=-60), Shape("box", 100, 20, x=20, y=60)]
    canvas = Canvas([source, target, *wall])
    canvas.add(Arrow(path_course(canvas, source, target, np.array([20.0, 0]), np.array([170.0, 0])), source, target))
    assert Drawing(svg_text(canvas)).faults() == []


def positions(name):
    return {node["lines"][0]: node["box"][:2] for node in Drawing(fitted(name).diagram().svg).nodes}


@pytest.mark.parametrize(
    "name, order",
    [
        ("democracy", ["x1", "ind60", "dem60", "dem65"]),
        ("second_order", ["g", "visual", "x1"]),
        ("mimic", ["x1", "verbal", "x4"]),
        ("mediation", ["x1", "x4", "x5"]),
        ("bifactor", ["g", "a1", "A"]),
    ],
)
def test_the_structure_runs_from_left_to_right(name, order):
    at = positions(name)
    assert (np.diff([at[variable][0] for variable in order]) > 50).all()


def test_indicators_stand_in_order_beside_their_factor():
    at = positions("big_five")
    for factor in ("Agreeable", "Conscientious", "Extraverted", "Neurotic", "Open"):
        x, y = np.array([at[f"{factor[0]}{k}"] for k in range(1, 6)]).T
        assert np.ptp(x) == 0 and (np.diff(y) > 0).all()
        assert at[factor][1] == pytest.approx(y.mean(), abs=2)


def test_a_model_too_large_to_draw_still_has_dot():
    diagram = semcore.identify("F =~ " + " + ".join(f"x{k}" for k in range(260))).diagram()
    assert diagram.dot.count("shape=box") == 260
    with pytest.raises(semcore.SemError, match="too large to draw"):
        _ = diagram.svg
