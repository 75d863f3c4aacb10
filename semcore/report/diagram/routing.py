"""The course of one arrow: straight if it can be, else an arc, else a detour round whatever is in the way."""

import heapq

import numpy as np

from semcore.report.diagram.canvas import APART, CLEARANCE, Canvas
from semcore.report.diagram.geometry import Shape, along, line, turned, unit

_SIDES = np.array([(1.0, 0), (-1, 0), (0, 1), (0, -1)])


def path_course(canvas: Canvas, source: Shape, target: Shape, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The curves of a one-headed arrow that would best run from `start` to `end`."""
    straight = line(start, end)
    direction = unit(target.centre - source.centre)
    for curve in (straight, line(source.outline(direction), target.outline(-direction))):
        if not canvas.blocked(along(curve), (source, target), CLEARANCE + 2):
            return curve[None]
    angles = np.array([sign * angle for angle in (14, 22, 32, 45, 60, 80) for sign in (1, -1)])
    arcs = [_arcs(source, target, angles, ratio * angles, np.full(len(angles), 0.33)) for ratio in (1, 0.3, 2)]
    pull = np.array([(end[0] - start[0]) / 2, 0])
    curves = np.vstack([*arcs, [[start, start + pull, end - pull, end]]])
    costs = np.concatenate([np.abs(angles) + extra for extra in (0, 10, 25)] + [[30]])
    return _cheapest(canvas, source, target, curves, costs)


def covariance_course(canvas: Canvas, source: Shape, target: Shape, outward: np.ndarray) -> np.ndarray:
    """An arc that would best bulge in the direction `outward`. Longer ones bulge more, so that they nest."""
    chord = target.centre - source.centre
    length = float(np.hypot(*chord))
    in_line = abs(chord @ outward) < 0.1 * length
    errors = in_line and {source.kind, target.kind} <= {"text", "circle"}  # these arch high, to keep labels apart
    if errors:
        best_angle = max(70, 100 - length / 4)
        pull = min(0.58, 2.7 * length**-0.28)
    else:
        steepening = 18 + 96 * (1 - np.exp(-length / 480))  # so that each length has its own place on an ellipse
        best_angle = min(steepening if source.kind == "ellipse" else 62 + length / 10, 98)
        pull = min(0.42, 1.45 * length**-0.27)
    grid = np.meshgrid([1, -1], [0, -14, 14, -28, 28, -42], [1, 0.75, 1.3, 0.5, 1.7], indexing="ij")
    sign, change, depth = (axis.ravel() for axis in grid)
    angles = sign * np.clip(best_angle + change, 15, 100)
    inward = turned(unit(chord), 90.0 * sign) @ outward < -0.1
    costs = (1.5 if errors else 0.9) * np.abs(change) + (90 if errors else 60) * np.abs(np.log(depth)) + 70 * inward
    curves = _arcs(source, target, angles, angles, depth * pull)
    return _cheapest(canvas, source, target, curves, costs)


def _arcs(source: Shape, target: Shape, leaving: np.ndarray, arriving: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Curves (c, 4, 2) at these angles to the line between the centres, with handles a share `pull` of their span."""
    direction = unit(target.centre - source.centre)
    out = turned(direction, leaving)
    back = turned(-direction, -arriving)
    start, end = source.outline(out), target.outline(back)
    handle = np.maximum(pull * np.hypot(*(end - start).T), 0.7 * np.abs(leaving) * pull + 6)[:, None]
    return np.stack([start, start + handle * out, end + handle * back, end], axis=1)


def _cheapest(canvas: Canvas, source: Shape, target: Shape, curves: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Of the curves that are clear, the best by its own cost and by its length on or beside other arrows."""
    points = along(curves)
    steps = np.linalg.norm(np.diff(points, axis=1), axis=2)
    costs = costs + 0.6 * (canvas.ink(points)[:, 1:] * steps).sum(axis=1)
    for k in np.argsort(costs, kind="stable"):
        quick_then_full = points[k, :: 1 + points.shape[1] // 64], points[k]
        if not any(canvas.blocked(some, (source, target), CLEARANCE + 3) for some in quick_then_full):
            return curves[k][None]
    return _detour(canvas, source, target)


def _detour(canvas: Canvas, source: Shape, target: Shape) -> np.ndarray:
    """The shortest way by the corners of the shapes, rounded as far as there is room."""
    corners = _shortest_way(canvas, source, target)
    for radius in (90, 45, 20, 8):
        curves = _rounded(corners, radius)
        if not canvas.blocked(np.vstack([along(curve) for curve in curves]), (source, target), CLEARANCE - 1):
            return curves
    return _rounded(corners, 2)


def _shortest_way(canvas: Canvas, source: Shape, target: Shape) -> np.ndarray:
    """A* over the visibility graph. Shapes are `APART`, so a way that hugs them always exists; it costs extra."""
    tight = APART / 2 - 0.3
    loose = 16.0 + 5 * (len(canvas.arrows) % 4)
    signs = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
    doors = [shape.outline(_SIDES) + gap * _SIDES for shape in (source, target) for gap in (loose, tight)]
    turns = [
        (canvas.centres[:, None] + signs * (canvas.halves[:, None] + gap)).reshape(-1, 2) for gap in (loose, tight)
    ]
    points = np.vstack(doors + turns)
    tolls = np.concatenate([np.full(len(part), 15.0 + 150 * (k % 2)) for k, part in enumerate(doors + turns)])
    tolls += 25 * canvas.ink(points)
    ports = np.vstack([shape.outline(_SIDES) for shape in (source, source, target, target)])
    shut = [k for k in range(16) if canvas.blocked(along(line(ports[k], points[k])), (source, target))]
    tolls[shut] = np.inf
    low = canvas.centres - canvas.halves - CLEARANCE
    high = canvas.centres + canvas.halves + CLEARANCE
    remaining = np.hypot(*(points - target.centre).T)
    cost = np.full(len(points), np.inf)
    previous = np.full(len(points), -1)
    cost[:8] = tolls[:8]
    queue = sorted((cost[k] + remaining[k], k) for k in range(8))
    done = np.zeros(len(points), bool)
    while True:
        _, k = heapq.heappop(queue)
        if 8 <= k < 16:  # points 0 to 7 are the source's doors, and these the target's
            break
        if done[k]:
            continue
        done[k] = True
        reached = cost[k] + np.hypot(*(points - points[k]).T) + tolls
        better = np.flatnonzero((reached < cost) & ~done)
        for other in better[_visible(points[k], points[better], low, high)]:
            cost[other] = reached[other]
            previous[other] = k
            heapq.heappush(queue, (cost[other] + remaining[other], other))
    way = [k]
    while previous[way[-1]] >= 0:
        way.append(previous[way[-1]])
    return np.vstack([ports[way[-1]], points[way[::-1]], ports[k]])


def _visible(origin: np.ndarray, points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether the segment from `origin` to each point misses every rectangle."""
    step = np.where(points == origin, 1e-9, points - origin)
    enter = np.zeros((len(points), len(low)))
    leave = np.ones((len(points), len(low)))
    for k in (0, 1):
        first, second = ((edge[:, k] - origin[k]) / step[:, k, None] for edge in (low, high))
        enter = np.maximum(enter, np.minimum(first, second))
        leave = np.minimum(leave, np.maximum(first, second))
    return np.asarray((enter >= leave).all(axis=1))


def _rounded(corners: np.ndarray, radius: float) -> np.ndarray:
    curves = []
    position = corners[0]
    for before, corner, after in zip(corners, corners[1:], corners[2:]):
        enter, leave = (
            corner + unit(other - corner) * min(radius, np.hypot(*(other - corner)) / 2) for other in (before, after)
        )
        curves += [line(position, enter), [enter, (enter + 2 * corner) / 3, (leave + 2 * corner) / 3, leave]]
        position = leave
    return np.array([*curves, line(position, corners[-1])])
