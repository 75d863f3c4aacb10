"""A scene as PNG or PDF, drawn by matplotlib."""

import io
import warnings

import numpy as np

from semcore.report.diagram.geometry import DASHES, FILLS, FONTS, INK, LINE_WIDTH, OUTLINE_WIDTH, Scene
from semcore.report.markup import printable
from semcore.report.plots.figures import families_for, new_figure, plain

_PIXELS_PER_INCH, _POINTS_PER_PIXEL = 96, 0.75
_MOST_DOTS = 60e6  # in a PNG; a larger diagram gets a lower resolution


def picture_bytes(scene: Scene, kind: str, dpi: float) -> bytes:
    left, top, width, height = scene.bounds()
    figure = new_figure(width / _PIXELS_PER_INCH, height / _PIXELS_PER_INCH, "none")
    from matplotlib import rc_context
    from matplotlib.patches import Ellipse, PathPatch, Polygon, Rectangle
    from matplotlib.path import Path

    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, left + width), ylim=(top + height, top))
    axes.set_axis_off()
    for arrow in scene.arrows:
        shaft = arrow.shaft
        course = Path(np.vstack([shaft[0, 0], *shaft[:, 1:]]), [Path.MOVETO] + [Path.CURVE4] * 3 * len(shaft))
        style = (0, DASHES) if arrow.dashed else "solid"
        axes.add_artist(PathPatch(course, fill=False, ec=INK, lw=LINE_WIDTH * _POINTS_PER_PIXEL, ls=style))
        for head in arrow.heads:
            axes.add_artist(Polygon(head, fc=INK, lw=0))
    for label in scene.labels:
        axes.add_artist(Rectangle(tuple(label.centre - label.half), label.width, label.height, fc="white", lw=0))
    shapes = scene.shapes + scene.labels
    families = families_for([text for shape in shapes for text, _ in shape.lines], FONTS)
    for shape in shapes:
        if shape.kind != "text":
            patch, anchor = (Ellipse, shape.centre) if shape.round else (Rectangle, shape.centre - shape.half)
            width_in_points = OUTLINE_WIDTH * _POINTS_PER_PIXEL
            axes.add_artist(
                patch(tuple(anchor), shape.width, shape.height, fc=FILLS[shape.kind], ec=INK, lw=width_in_points)
            )
        for text, size, y in shape.baselines():
            style_of_text = {"size": size * _POINTS_PER_PIXEL, "color": shape.ink, "ha": "center", **plain(families)}
            axes.text(shape.x, y, printable(text), **style_of_text)
    stream = io.BytesIO()
    dpi_by_area = _PIXELS_PER_INCH * (_MOST_DOTS / (width * height)) ** 0.5
    dpi_by_side = _PIXELS_PER_INCH * 6e4 / max(width, height)
    dpi = min(dpi, dpi_by_area, dpi_by_side)
    with rc_context({"pdf.fonttype": 42, "savefig.bbox": "standard"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `families_for` has said so, once
        figure.savefig(stream, format=kind, dpi=dpi, facecolor="white", transparent=False)
    return stream.getvalue()
