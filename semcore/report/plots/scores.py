"""Plots of people's scores, from tables that others have computed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from semcore.report.plots.panels import Panels, colour_of, line_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHOD_TITLES = {"joreskog": "Jöreskog", "bartlett": "Bartlett", "eap": "EAP", "map": "MAP"}


def _scores_title(method: str) -> str:
    return f"{_METHOD_TITLES.get(method, method.capitalize())} score"


def score_distributions(scores: pd.DataFrame, method: str, groups: Mapping[str, np.ndarray]) -> "Figure":
    """A histogram for each latent variable. `groups` marks each group's rows."""
    panels = Panels(list(scores), groups, "traits=")
    for axes, (_, column) in zip(panels.axes, scores.items()):
        values = column.to_numpy()
        handles = []
        known = np.isfinite(values)
        edges = np.histogram_bin_edges(values[known], min(40, max(8, round(known.sum() ** 0.5))))
        for g, members in enumerate(groups.values()):
            counts = np.histogram(values[known & members], edges)[0]
            density = counts / max(counts.sum(), 1) / np.diff(edges)
            axes.stairs(density, edges, fill=True, color=colour_of(g), alpha=0.25)
            handles.append(axes.stairs(density, edges, color=colour_of(g), lw=1.3, ls=line_of(g)))
        panels.label(axes, _scores_title(method), "Density")
    panels.group_legend(handles, list(groups))
    return panels.figure


def score_comparison(
    scores: Mapping[str, pd.DataFrame], correlations: pd.Series, groups: Mapping[str, np.ndarray]
) -> "Figure":
    """The first method's scores, upward, against the second's."""
    (upward, first), (across, second) = scores.items()
    panels = Panels([f"{name} (r = {r:.3f})" for name, r in correlations.items()], groups, "traits=")
    for axes, name in zip(panels.axes, first):
        handles = [
            axes.scatter(second[name][members], first[name][members], s=12, lw=0, alpha=0.55, color=colour_of(g))
            for g, members in enumerate(groups.values())
        ]
        if "sum" not in scores:  # a sum has a scale of its own
            middle = float(np.nan_to_num(second[name].mean()))
            axes.axline((middle, middle), slope=1, color="#888888", lw=0.8, zorder=0)
        panels.label(axes, _scores_title(across), _scores_title(upward))
    panels.group_legend(handles, list(groups))
    return panels.figure
