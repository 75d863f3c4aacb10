"""What has been drawn so far, and the questions that placing the next thing asks of it."""

from collections.abc import Iterable

import numpy as np

from semcore.report.diagram.geometry import Arrow, Scene, Shape

CLEARANCE = 3.0  # between an arrow and a shape that it passes
APART = 9.0  # between two shapes, which leaves an arrow room to pass
_CELL = 3.0
_RUN = 32  # points of a line that are ruled out together, by their bounding box
_NEAR = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])


class Canvas(Scene):
    """A scene with a coarse picture of its arrows, to tell how crowded a place is."""

    def __init__(self, shapes: Iterable[Shape]) -> None:
        super().__init__(list(shapes))
        left, top, width, height = self.bounds(300)
        self._origin = np.array([left, top])
        self._cell = max(_CELL, (width * height / 4e6) ** 0.5)
        self._ink = np.zeros((int(width / self._cell), int(height / self._cell)), np.int16)
        self._measure()

    def _measure(self) -> None:
        self.centres = np.array([(shape.x, shape.y) for shape in self.shapes])
        self.halves = np.array([(shape.width / 2, shape.height / 2) for shape in self.shapes])
        self._round = np.array([shape.round for shape in self.shapes])

    def _cells(self, points: np.ndarray) -> np.ndarray:
        return np.clip(((points - self._origin) / self._cell).astype(int), 1, np.array(self._ink.shape) - 2)

    def _stamp(self, arrow: Arrow, sign: int) -> None:
        for points, weight in ((arrow.points, 1), (np.vstack(arrow.heads), 3)):
            cells = self._cells(points)[:, None] + _NEAR
            self._ink[cells[..., 0], cells[..., 1]] += sign * weight

    def add_shape(self, shape: Shape) -> None:
        self.shapes.append(shape)
        self._measure()

    def add(self, arrow: Arrow) -> None:
        self.arrows.append(arrow)
        self._stamp(arrow, 1)

    def remove(self, arrow: Arrow) -> None:
        self.arrows.remove(arrow)
        self._stamp(arrow, -1)

    def ink(self, points: np.ndarray) -> np.ndarray:
        """How many arrows pass close to each point (..., 2). A head counts for several."""
        cells = self._cells(points)
        return self._ink[cells[..., 0], cells[..., 1]]

    def blocked(self, points: np.ndarray, ends: tuple[Shape, ...], clearance: float = CLEARANCE) -> np.ndarray:
        """Whether each line (..., m, 2) comes close to a shape, or enters one of those at its `ends`."""
        flat = points.reshape(-1, 2)
        halves = self.halves + np.array([-0.2 if shape in ends else clearance for shape in self.shapes])[:, None]
        padding = -len(flat) % _RUN  # the last point is repeated to fill the last run
        runs = flat[np.minimum(np.arange(len(flat) + padding), len(flat) - 1)].reshape(-1, _RUN, 2)
        low = runs.min(axis=1)[:, None]
        high = runs.max(axis=1)[:, None]
        run, near = np.nonzero(((self.centres + halves > low) & (self.centres - halves < high)).all(axis=2))
        u, v = (np.abs(runs[run, :, k] - self.centres[near, k, None]) / halves[near, k, None] for k in (0, 1))
        pair, place = np.nonzero(np.where(self._round[near, None], u * u + v * v, np.maximum(u, v)) < 1)
        inside = np.zeros(runs.shape[:2], bool)
        inside[run[pair], place] = True
        return np.asarray(inside.ravel()[: len(flat)].reshape(points.shape[:-1]).any(axis=-1))

    def crowds(self, centres: np.ndarray, half: np.ndarray) -> np.ndarray:
        """Whether a new shape of this half-size would be too close to another, at each centre."""
        return np.asarray(overlapping(centres, half + APART, self.centres, self.halves).any(axis=1))


def overlapping(centres: np.ndarray, half: np.ndarray, others: np.ndarray, halves: np.ndarray | float) -> np.ndarray:
    """Which of one rectangle's possible places (rows) meet which other rectangles or points (columns)."""
    reach = np.broadcast_to(half + halves, others.shape)
    across, down = (np.abs(centres[:, k, None] - others[:, k]) < reach[:, k] for k in (0, 1))
    return across & down


def close_to(points: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
    """The points that have one of `others` within this distance, both across and down."""
    from scipy.spatial import KDTree

    low = others.min(axis=0) - distance
    high = others.max(axis=0) + distance
    points = points[((points > low) & (points < high)).all(axis=1)]
    return points[np.isfinite(KDTree(others).query(points, p=np.inf, distance_upper_bound=distance)[0])]
