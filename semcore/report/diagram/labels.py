"""Put each arrow's number on it, clear of everything else."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semcore.report.diagram.canvas import Canvas, close_to, overlapping
from semcore.report.diagram.geometry import HEAD_LENGTH, Arrow, text_shape

_SHARES = np.linspace(0.06, 0.94, 45)


class Request(NamedTuple):
    arrow: Arrow
    text: str
    share: float  # how far along the arrow the label would best be


def place_labels(canvas: Canvas, requests: Sequence[Request]) -> tuple[int, int]:
    """Returns how many labels found no room, and how many hide a stretch of another arrow."""
    if not requests:
        return 0, 0
    points = np.vstack([arrow.points for arrow in canvas.arrows])
    owners = np.repeat(np.arange(len(canvas.arrows)), [len(arrow.points) for arrow in canvas.arrows])
    heads = np.array([head.mean(axis=0) for arrow in canvas.arrows for head in arrow.heads])
    centres = np.vstack([canvas.centres, heads])
    halves = np.vstack([canvas.halves + 1, np.full(heads.shape, HEAD_LENGTH / 2)])
    lost = hiding = 0
    for arrow, text, share in sorted(requests, key=lambda request: request.arrow.lengths[-1]):
        label = text_shape(text)
        shares = np.append(share, _SHARES)
        places = arrow.at(shares * arrow.lengths[-1])
        free = ~overlapping(places, label.half + 1, centres, halves).any(axis=1)
        if not free.any():
            lost += 1
            continue
        places, shares = places[free], shares[free]
        others = close_to(points[owners != canvas.arrows.index(arrow)], places, label.half.max() + 14)
        covered, close, near = (overlapping(places, label.half + gap, others, 0).sum(axis=1) for gap in (0.5, 4, 10))
        crowding = 2.0 * (covered > 0) + 0.1 * covered + 0.02 * np.sqrt(close) + 0.008 * np.sqrt(near)
        # Beside a crossing, a reader cannot tell which of the two arrows a label belongs to.
        crossings = close_to(others, arrow.points, 3)
        crowding += 0.25 * overlapping(places, label.half + (6, 14), crossings, 0).any(axis=1)
        best = np.argmin(crowding + np.abs(shares - share))
        hiding += bool(covered[best])
        label.x, label.y = places[best]
        arrow.label = label
        centres = np.vstack([centres, label.centre])
        halves = np.vstack([halves, label.half + 1])
    return lost, hiding
