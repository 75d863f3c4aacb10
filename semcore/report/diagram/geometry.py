"""The parts of a finished drawing, in pixels with y downward, and the sizes of text."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

NAME_SIZE = 13.0
NUMBER_SIZE = 11.0
DETAIL_SIZE = 10.0
LEADING = 1.2
HEAD_LENGTH, HEAD_WIDTH = 8.0, 5.6
STEP = 4.0  # the most that two neighbouring points along an arrow are apart
FONTS = ("Helvetica", "Arial", "Liberation Sans", "DejaVu Sans")
INK, WARNING_INK = "#1a1a1a", "#b3261e"
FILLS = {"box": "#ffffff", "ellipse": "#f2f4f7", "circle": "#ffffff"}
LINE_WIDTH = 1.0
OUTLINE_WIDTH = 1.2
DASHES = (4.0, 3.0)

# In ems, rounded up from the widest of the fonts, so that text fits whichever of them a reader has.
_WIDTHS = {
    **dict.fromkeys(" .,:;'|!ijlIJ", 0.33),
    **dict.fromkeys("frt()[]-/", 0.42),
    **dict.fromkeys("mwMW@%&жшщюыфмЖШЩЮЫФМω", 1.0),
    **dict.fromkeys("−×+<>=#~^", 0.84),
}


def text_width(text: str, size: float) -> float:
    def ems(c: str) -> float:
        if unicodedata.combining(c):
            return 0.0
        if c in _WIDTHS:
            return _WIDTHS[c]
        if unicodedata.east_asian_width(c) in "WF":
            return 1.05
        return 0.78 if c.isupper() else 0.64

    return size * sum(map(ems, text))


def wrapped(text: str, size: float, width: float) -> list[str]:
    """Lines broken at the text's own line ends, and after blanks, hyphens and underscores. A word is never cut."""
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in re.split(r"(?<=[ _-])(?![ _-])", paragraph):
            if lines[-1] and text_width((lines[-1] + word).rstrip(), size) > width:
                lines.append("")
            lines[-1] += word
    return [line.strip() for line in lines]


@dataclass(eq=False)
class Shape:
    """A "box", an "ellipse", an error's small "circle", or bare "text", by its centre."""

    kind: str
    width: float
    height: float
    lines: tuple[tuple[str, float], ...] = ()  # each with its font size
    x: float = 0.0
    y: float = 0.0
    name: str = ""  # of the variable, for a box or an ellipse
    ink: str = INK

    @property
    def centre(self) -> np.ndarray:
        return np.array([self.x, self.y])

    @property
    def half(self) -> np.ndarray:
        return np.array([self.width, self.height]) / 2

    @property
    def round(self) -> bool:
        return self.kind in ("ellipse", "circle")

    def reach(self, direction: np.ndarray) -> np.ndarray:
        """From the centre to the outline, in each direction (..., 2)."""
        scaled = np.abs(direction) / self.half
        return direction / (np.hypot(scaled[..., 0], scaled[..., 1]) if self.round else scaled.max(axis=-1))[..., None]

    def outline(self, direction: np.ndarray) -> np.ndarray:
        return self.centre + self.reach(direction)

    def baselines(self) -> Iterator[tuple[str, float, float]]:
        """Each line, with its size and the y of its baseline."""
        top = self.y - LEADING * sum(size for _, size in self.lines) / 2
        for text, size in self.lines:
            yield text, size, top + 0.95 * size
            top += LEADING * size


def text_shape(text: str, size: float = NUMBER_SIZE) -> Shape:
    return Shape("text", text_width(text, size) + 3, size + 2, ((text, size),))


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.maximum(np.hypot(vector[..., 0], vector[..., 1]), 1e-9)[..., None]


def turned(vector: np.ndarray, degrees: float | np.ndarray) -> np.ndarray:
    """Clockwise on the page, once for each angle."""
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    return np.stack([vector[0] * cos - vector[1] * sin, vector[0] * sin + vector[1] * cos], axis=-1)


def line(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A straight line as a cubic Bézier curve."""
    return start + np.arange(4)[:, None] / 3 * (end - start)


def along(curves: np.ndarray) -> np.ndarray:
    """Points (..., m, 2) at most `STEP` apart on cubic Bézier curves (..., 4, 2)."""
    legs = np.diff(curves, axis=-2)
    t = np.linspace(0, 1, 2 + math.ceil(3 * np.hypot(legs[..., 0], legs[..., 1]).max() / STEP))[:, None]
    return np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ curves


@dataclass(eq=False)
class Arrow:
    curves: np.ndarray  # (pieces, 4, 2): cubic Bézier curves, end to end, from one outline to another
    source: Shape
    target: Shape
    two_headed: bool = False
    dashed: bool = False
    label: Shape | None = None

    @cached_property
    def points(self) -> np.ndarray:
        return np.vstack([along(curve) for curve in self.curves])

    @cached_property
    def lengths(self) -> np.ndarray:
        """The distance of each of `points` from the start, along the arrow."""
        return np.append(0, np.cumsum(np.hypot(*np.diff(self.points, axis=0).T)))

    def at(self, distance: float | np.ndarray) -> np.ndarray:
        return np.stack([np.interp(distance, self.lengths, axis) for axis in self.points.T], axis=-1)

    @cached_property
    def heads(self) -> list[np.ndarray]:
        """Triangles (3, 2), each with its tip first: at the target, then at the source if there are two."""
        ends = [(self.points[-1], self.lengths[-1] - HEAD_LENGTH), (self.points[0], HEAD_LENGTH)]
        found = []
        for tip, behind in ends[: 1 + self.two_headed]:
            back = unit(self.at(behind) - tip)
            base = tip + HEAD_LENGTH * back
            wing = turned(back, 90) * HEAD_WIDTH / 2
            found.append(np.array([tip, base + wing, base - wing]))
        return found

    @property
    def shaft(self) -> np.ndarray:
        """`curves`, ending inside the heads so that their tips stay sharp."""
        curves = self.curves.copy()
        for end, head in zip((-1, 0), self.heads):
            curves[end, end] = head.mean(axis=0)
        return curves


@dataclass
class Scene:
    """Arrows are drawn first, then shapes, then the arrows' labels on white."""

    shapes: list[Shape] = field(default_factory=list)
    arrows: list[Arrow] = field(default_factory=list)

    @property
    def labels(self) -> list[Shape]:
        return [arrow.label for arrow in self.arrows if arrow.label is not None]

    def bounds(self, margin: float = 12.0) -> tuple[float, float, float, float]:
        """Left, top, width and height."""
        corners = [shape.centre + sign * shape.half for shape in self.shapes + self.labels for sign in (-1, 1)]
        points = np.vstack(corners + [arrow.points for arrow in self.arrows])
        low = np.floor(points.min(axis=0) - margin)
        high = np.ceil(points.max(axis=0) + margin)
        return low[0], low[1], high[0] - low[0], high[1] - low[1]
