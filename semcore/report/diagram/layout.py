"""From a graph to a scene in which no text overlaps other text or a variable, and no arrow runs through a variable."""

from collections import defaultdict

import numpy as np

from semcore.errors import SemError
from semcore.report.diagram.canvas import CLEARANCE, Canvas, overlapping
from semcore.report.diagram.columns import Plan, plan_of
from semcore.report.diagram.geometry import (
    INK,
    NUMBER_SIZE,
    WARNING_INK,
    Arrow,
    Scene,
    Shape,
    along,
    line,
    text_shape,
    turned,
    unit,
    wrapped,
)
from semcore.report.diagram.graph import Graph, Link
from semcore.report.diagram.labels import Request, place_labels
from semcore.report.diagram.placement import STUB, Placement, error_shape
from semcore.report.diagram.routing import covariance_course, path_course

MOST_VARIABLES, MOST_ARROWS = 250, 400
_SPREADS = (1.0, 1.25, 1.6, 2.2, 3.0)
_TURNS = np.array([0, *(sign * angle for angle in range(15, 180, 15) for sign in (1, -1)), 180], float)
_PATCH = np.array([(i, j) for i in np.linspace(-1, 1, 7) for j in np.linspace(-1, 1, 5)])


def scene_of(graph: Graph) -> Scene:
    """Draw with more and more room, until every number has a place and more room would hardly help."""
    arrows = len(graph.paths) + len(graph.covariances)
    if len(graph.variables) > MOST_VARIABLES or arrows > MOST_ARROWS:
        raise SemError(
            f"With {len(graph.variables)} variables and {arrows} paths and covariances, this model is too large to "
            f"draw: the limits are {MOST_VARIABLES} and {MOST_ARROWS}. Try covariances=False, or save it as DOT."
        )
    plan = plan_of(graph)
    drafts = []
    for spread in _SPREADS:
        drafts.append(_Draft(graph, plan, spread))
        best = min(drafts, key=lambda draft: draft.demerit)
        if not best.lost and (best.hiding <= arrows // 12 or best is not drafts[-1] or spread > 1.5):
            break
    scene = Scene(best.canvas.shapes, best.canvas.arrows)
    missing = [f"There was no room for {best.lost} of the values."] if best.lost else []
    _add_captions(scene, graph.warning, graph.captions + missing)
    return scene


def _add_captions(scene: Scene, warning: str, captions: list[str]) -> None:
    left, top, width, height = scene.bounds(0)
    above = wrapped(warning, NUMBER_SIZE, max(width, 300)) if warning else []
    below = [text for caption in captions for text in wrapped(caption, NUMBER_SIZE, max(width, 300))]
    lines = [(text, top - 20 - 15 * k, WARNING_INK) for k, text in enumerate(reversed(above))]
    for text, y, ink in lines + [(text, top + height + 22 + 15 * k, INK) for k, text in enumerate(below)]:
        shape = text_shape(text)
        shape.x = left + width / 2
        shape.y = y
        shape.ink = ink
        scene.shapes.append(shape)


class _Draft:
    """One attempt at the drawing."""

    def __init__(self, graph: Graph, plan: Plan, spread: float) -> None:
        placement = Placement(graph, plan, spread)
        self.graph = graph
        self.plan = plan
        self.shapes = placement.shapes
        self.shared = placement.shared - placement.hemmed
        self.canvas = Canvas(self.shapes.values())
        self.errors: dict[str, Shape] = {}
        self.outward: dict[str, np.ndarray] = {}  # from each variable to its error
        self.stubs: list[Arrow] = []  # the arrows of errors and variances, which are never moved
        self.drawn: dict[Link, Arrow] = {}
        self.ports = self._ports()
        self.lost = 0

        own = {name: variable.own for name, variable in graph.variables.items() if variable.own}
        for name in [name for name in own if name in plan.home and name not in placement.hemmed]:
            self._attach(own.pop(name), np.array(plan.side[plan.home[name]], float))
        waiting = {name for name, link in own.items() if link.kind == "error"}
        links = graph.paths + sorted(graph.covariances, key=self._span)
        for link in links:
            if link.kind != "covariance" or not waiting & {link.source, link.target}:
                self._draw(link)
        for name, link in own.items():
            self._attach(link, self._wish(name))
        for link in links:
            arrow = self.drawn.get(link)
            if arrow is None or own and self.canvas.blocked(arrow.points, (arrow.source, arrow.target), CLEARANCE - 1):
                self._draw(link)
        requests = [Request(arrow, link.text, self._share(link)) for link, arrow in self.drawn.items() if link.text]
        lost, self.hiding = place_labels(self.canvas, requests)
        self.lost += lost
        self.demerit = 1000 * self.lost + self.hiding + 4 * spread

    def _span(self, link: Link) -> float:
        return float(np.hypot(*(self.shapes[link.source].centre - self.shapes[link.target].centre)))

    def _share(self, link: Link) -> float:
        """Loadings are labelled near their indicators, unless these are shared and the arrows cross there."""
        if link.kind != "loading" or link.target not in self.plan.home:
            return 0.5
        return 0.3 if link.target in self.shared else 0.6

    def _ports(self) -> dict[Link, list[np.ndarray]]:
        """Where each path would best start and end. Paths meet a box on the side that faces them, side by side."""
        plan = self.plan
        pairs = {(path.source, path.target) for path in self.graph.paths}
        ports: dict[Link, list[np.ndarray]] = {}
        sides = defaultdict(list)
        for path in self.graph.paths:
            ends = self.shapes[path.source], self.shapes[path.target]
            direction = unit(ends[1].centre - ends[0].centre)
            ports[path] = [ends[0].outline(direction), ends[1].outline(-direction)]
            if (path.target, path.source) in pairs:
                shift = turned(direction, 90) * max(17, text_shape(path.text).width / 2 + 2)
                facing = ports[path][0] + shift - ends[0].centre, ports[path][1] + shift - ends[1].centre
                ports[path] = [shape.outline(towards) for shape, towards in zip(ends, facing)]
                continue
            for end, towards in enumerate((direction, -direction)):
                axis = 0 if ends[end].name in plan.column else 1
                if ends[end].kind == "box" and abs(towards[axis]) > 1e-6:
                    slope = towards[1 - axis] / abs(towards[axis])
                    sides[ends[end], axis, np.sign(towards[axis])].append((slope, path, end))
        for (box, axis, sign), meeting in sides.items():
            meeting.sort(key=lambda entry: entry[0])
            middle = next((k for k, entry in enumerate(meeting) if abs(entry[0]) < 0.01), (len(meeting) - 1) / 2)
            room = (box.half[1 - axis] - 3) / max(middle, len(meeting) - 1 - middle, 1)
            pitch = min(11, room) if any(end for *_, end in meeting) else 0
            for k, (_, path, end) in enumerate(meeting):
                offset = np.array([sign * box.half[axis], pitch * (k - middle)])
                ports[path][end] = box.centre + (offset[::-1] if axis else offset)
                other = self.shapes[(path.target, path.source)[end]]
                if other.round:
                    ports[path][1 - end] = other.outline(ports[path][end] - other.centre)
        return ports

    def _draw(self, link: Link) -> None:
        if link in self.drawn:
            self.canvas.remove(self.drawn[link])
        names = link.source, link.target
        if link.kind == "covariance":
            source, target = (self.errors.get(name, self.shapes[name]) for name in names)
            outward = unit(self._away(link.source) + self._away(link.target))
            curves = covariance_course(self.canvas, source, target, outward)
        else:
            source, target = (self.shapes[name] for name in names)
            curves = path_course(self.canvas, source, target, *self.ports[link])
        self.drawn[link] = Arrow(curves, source, target, link.kind == "covariance", link.fixed)
        self.canvas.add(self.drawn[link])

    def _away(self, name: str) -> np.ndarray:
        """The direction in which a variable's covariances would best leave it."""
        if name in self.outward:
            return self.outward[name]
        if name in self.plan.home:
            return np.array(self.plan.side[self.plan.home[name]], float)
        x = self.shapes[name].x
        onward = [self.shapes[path.target].x > x for path in self.graph.paths if path.source == name]
        caused = any(path.target == name for path in self.graph.paths)
        return np.array([-1.0 if any(onward) or not caused and not onward else 1.0, 0])

    def _wish(self, name: str) -> np.ndarray:
        """The direction in which a variable's error or variance would best lie."""
        shape = self.shapes[name]
        link = self.graph.variables[name].own
        if name in self.plan.home:
            return np.array([0, -1.0])
        if not any(path.source == name for path in self.graph.paths):
            return np.array([1.0, 0])
        partners = [
            self.shapes[b]
            for one in self.graph.covariances
            for a, b in ((one.source, one.target), (one.target, one.source))
            if a == name and self.shapes[b].x == shape.x
        ]
        if link and link.kind == "error" and len(partners) == 1:
            return turned(np.array([1.0, 0]), 60 * np.sign(partners[0].y - shape.y))
        column = self.plan.columns[self.plan.column[name]]
        if row := self.plan.side.get(name, (0, 0))[1]:
            return unit(np.array([-1, 0.3 * row] if len(column) > 1 else [0, -row], float))
        below = len(column) in (2, 3) and column[-1] == name and name not in self.plan.items
        return np.array([0, 1.0 if below else -1.0])

    def _attach(self, link: Link, wish: np.ndarray) -> None:
        """Draw an error with its arrow, or a variance with its loop, in the least crowded direction near `wish`."""
        canvas = self.canvas
        shape = self.shapes[link.target]
        mark = error_shape(link)
        directions = turned(wish, _TURNS)
        is_error = link.kind == "error"
        taken = np.vstack([np.empty((0, 2))] + [arrow.points for arrow in self.stubs])
        taken = taken[np.abs(taken - shape.centre).max(axis=1) < shape.width + mark.width + 100]
        options = []
        lengths = (STUB, 1.6 * STUB, 2.4 * STUB) if is_error else (STUB + 3, STUB + 9)
        for length in lengths:
            ends = shape.outline(directions)
            tails = ends + length * directions
            centres = tails + mark.reach(directions)
            if is_error:
                curves = np.array([line(tail, end) for tail, end in zip(tails, ends)])
            else:
                across = directions[:, ::-1] * [-1, 1]
                feet = [shape.outline(ends + side * 8 * across - shape.centre) for side in (-1, 1)]
                handles = [ends + 26 * directions + side * 19 * across for side in (-1, 1)]
                curves = np.stack([feet[0], *handles, feet[1]], axis=1)
            points = along(curves)
            fits = ~canvas.blocked(points, (shape,)) & ~canvas.crowds(centres, mark.half)
            fits &= ~overlapping(centres, mark.half + CLEARANCE, taken, 0).any(axis=1)
            if not is_error:
                fits &= ~(np.abs(points - centres[:, None]) < mark.half + 1.5).all(axis=2).any(axis=1)
            on, beside = (canvas.ink(centres[:, None] + _PATCH * (mark.half + gap)).sum(axis=1) for gap in (2, 10))
            costs = 6 * on + 2 * beside
            costs = costs + 60 * canvas.ink(points).mean(axis=1) + np.abs(_TURNS) / 6 + (length - STUB) / 2
            options += [(costs[k], curves[k], centres[k], directions[k]) for k in np.flatnonzero(fits)]
            if fits[0] and costs[0] < 2:
                break
        if not options:
            self.lost += 1
            return
        _, curve, (mark.x, mark.y), direction = min(options, key=lambda option: option[0])
        if is_error:
            self.errors[link.target] = mark
            self.outward[link.target] = direction
        self.stubs.append(Arrow(curve[None], mark if is_error else shape, shape, not is_error, link.fixed))
        canvas.add_shape(mark)
        canvas.add(self.stubs[-1])
