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
    two_values = regions["lower"].equals(regions["upper"])
    titles = ["Simple slopes", "Slope at each value" if two_values else "Johnson-Neyman region"]
    panels = Panels(titles, [outcome, predictor, moderator, caption], "")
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

    right.axhline(0, color="#888888", linewidth=0.8)
    interval = f"{100 * level:g}% interval"
    handles, names = _bars(right, band, interval) if two_values else _band(right, band, regions, interval)
    panels.label(right, moderator, f"Slope of {outcome} on {predictor}")
    panels.legend(right, handles, names, **below)
    return panels.figure


def _bars(axes: Any, slopes: pd.DataFrame, interval: str) -> tuple[list[Any], list[str]]:
    """An interval at each of a moderator's two values. Returns the legend's handles and names."""
    bars = axes.vlines(slopes["value"], slopes["ci_lower"], slopes["ci_upper"], color=_INK)
    axes.plot(slopes["value"], slopes["est"], "_", color=_INK)
    axes.set_xticks(slopes["value"])
    axes.margins(x=0.5)
    return [bars], [interval]


def _band(axes: Any, band: pd.DataFrame, regions: pd.DataFrame, interval: str) -> tuple[list[Any], list[str]]:
    """The confidence band, with the regions of significance shaded. Returns the legend's handles and names."""
    moderator = band["moderator"].iloc[0]
    low, high = band["value"].iloc[[0, -1]]
    axes.plot(band["value"], band["est"], color=_INK)
    handles = [axes.fill_between(band["value"], band["ci_lower"], band["ci_upper"], color=_INK, alpha=0.18, lw=0)]
    names = [interval]
    for lower, upper, kind in regions[["lower", "upper", "slope"]].itertuples(index=False):
        if kind != "not significant" and lower < high and upper > low:
            handles.append(axes.axvspan(max(lower, low), min(upper, high), color=_SHADE, lw=0, zorder=0))
            ends = [f"{word} {end:z.4g}" for word, end in (("above", lower), ("below", upper)) if np.isfinite(end)]
            names.append(f"{kind} for {moderator} {' and '.join(ends)}" if ends else f"{kind} throughout")
    axes.set_xlim(low, high)
    return handles, names
