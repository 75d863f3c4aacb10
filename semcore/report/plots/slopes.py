"""A picture of an interaction, from tables that others have computed."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semcore.report.markup import printable
from semcore.report.plots.panels import LINES, Panels, colour_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INK, _SHADE = "#222222", "#f6e8c3"


def slopes_figure(
    x: np.ndarray,
    lines: np.ndarray,
    slopes: pd.DataFrame,
    band: pd.DataFrame,
    regions: pd.DataFrame,
    level: float,
    caption: str,
) -> "Figure":
    """`lines` holds the fitted outcome along `x` for each row of `slopes`, and `band` the slope along the moderator."""
    outcome, predictor, moderator = slopes.iloc[0][["lhs", "rhs", "moderator"]]
    panels = Panels(["Simple slopes", "Johnson-Neyman region"], [outcome, predictor, moderator, caption], "")
    panels.figure.set_size_inches(9, 4.4)
    left, right = panels.axes
    if caption:
        panels.figure.suptitle(printable(caption), **panels.style)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "fontsize": 9}

    handles: list[Any] = []
    names = []
    if predictor == moderator:  # one curve, with the probed values marked on it
        left.plot(x, lines[0], color=_INK)
    for k, (line, value, slope) in enumerate(zip(lines, slopes["value"], slopes["est"])):
        if predictor == moderator:
            handles += left.plot(value, np.interp(value, x, line), "o", color=colour_of(k))
        else:
            handles += left.plot(x, line, color=colour_of(k), linestyle=LINES[k % len(LINES)])
        names.append(f"{moderator} = {value:z.4g}: slope {slope:z.3g}")
        right.plot(value, slope, "o", color=colour_of(k), zorder=3)
    panels.label(left, predictor, outcome)
    panels.legend(left, handles, names, **below)

    low, high = band["value"].iloc[[0, -1]]
    right.axhline(0, color="#888888", linewidth=0.8)
    right.plot(band["value"], band["est"], color=_INK)
    handles = [right.fill_between(band["value"], band["ci_lower"], band["ci_upper"], color=_INK, alpha=0.18, lw=0)]
    names = [f"{100 * level:g}% interval"]
    for lower, upper, kind in regions[["lower", "upper", "slope"]].itertuples(index=False):
        if kind != "not significant" and lower < high and upper > low:
            handles.append(right.axvspan(max(lower, low), min(upper, high), color=_SHADE, lw=0, zorder=0))
            ends = [f"{word} {end:z.4g}" for word, end in (("above", lower), ("below", upper)) if np.isfinite(end)]
            names.append(f"{kind} for {moderator} {' and '.join(ends)}" if ends else f"{kind} throughout")
    right.set_xlim(low, high)
    panels.label(right, moderator, f"Slope of {outcome} on {predictor}")
    panels.legend(right, handles, names, **below)
    return panels.figure
