"""Plots of scores, item response curves and posterior distributions, from tables that others have computed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semcore.errors import SemError
from semcore.report.markup import printable
from semcore.report.plots.figures import families_for, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 64
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's
LINES = ("-", "--", ":", "-.")
_METHOD_TITLES = {"joreskog": "Jöreskog", "bartlett": "Bartlett", "eap": "EAP", "map": "MAP"}


class Panels:
    """A grid of titled axes. `texts` is everything else that will be written, so that fonts can be found for it."""

    def __init__(self, titles: Sequence[str], texts: Iterable[object], fewer: str) -> None:
        if not titles:
            raise SemError(f"There is nothing to plot. Name at least one variable with {fewer}.")
        if len(titles) > MOST_PANELS:
            raise SemError(
                f"This would make {len(titles)} panels, and the limit is {MOST_PANELS}. Choose with {fewer}."
            )
        columns = len(titles) if len(titles) <= 3 else max(math.ceil(math.sqrt(len(titles))), 3 * (len(titles) > 4))
        rows = math.ceil(len(titles) / columns)
        self.figure = new_figure(0.8 + 3.0 * columns, 0.5 + 2.6 * rows)
        self.style = plain(families_for([*titles, *map(str, texts)]))
        self.axes = [self.figure.add_subplot(rows, columns, k + 1) for k in range(len(titles))]
        for axes, title in zip(self.axes, titles):
            axes.set_title(printable(title), size=11, wrap=False, **self.style)
            axes.spines[["top", "right"]].set_visible(False)

    def label(self, axes: Any, x: str, y: str) -> None:
        axes.set_xlabel(printable(x), **self.style)
        axes.set_ylabel(printable(y), **self.style)

    def legend(self, owner: Any, handles: Sequence[Any], names: Iterable[object], **options: Any) -> None:
        """Names are put in afterwards, since matplotlib drops one that starts with an underscore."""
        legend = owner.legend(handles, ["name"] * len(handles), frameon=False, **options)
        for text, name in zip(legend.get_texts(), names):
            text.set(text=printable(str(name)), **self.style)

    def group_legend(self, handles: Sequence[Any], names: Sequence[str]) -> None:
        if len(names) > 1:
            self.legend(self.figure, handles, names, loc="outside lower center", ncols=min(len(names), 3))


def colour_of(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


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
            handles.append(axes.stairs(density, edges, color=colour_of(g), lw=1.3, ls=LINES[g // len(_COLOURS) % 4]))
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


def response_curves(curves: pd.DataFrame, caption: str) -> "Figure":
    """A panel for each item and trait. A binary item shows only its higher category."""
    parts = dict(list(curves.groupby(["item", "trait"], sort=False)))
    panels = Panels([item for item, _ in parts], [caption, *{*curves["trait"], *curves["category"]}], "items=")
    for axes, ((_, trait), rows) in zip(panels.axes, parts.items()):
        categories = dict(list(rows.groupby("category", sort=False)))
        if len(categories) == 2:
            del categories[next(iter(categories))]
        handles = [
            axes.plot(one["value"], one["probability"], color=colour_of(k), ls=LINES[k // len(_COLOURS) % 4])[0]
            for k, one in enumerate(categories.values())
        ]
        names = [f"{name:g}" if isinstance(name, float) else name for name in categories]
        axes.set(ylim=(0, 1.02), xlim=(rows["value"].min(), rows["value"].max()))
        panels.label(axes, trait, f"Probability of {names[0]}" if len(names) == 1 else "Probability")
        if len(names) > 1:
            panels.legend(axes, handles, names, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, handlelength=1)
    if caption:
        panels.figure.suptitle(printable(caption), **panels.style)
    return panels.figure


def posterior_densities(densities: pd.DataFrame, caption: str) -> "Figure":
    parts = dict(list(densities.groupby("trait", sort=False)))
    panels = Panels(list(parts), [caption], "trait=")
    for axes, rows in zip(panels.axes, parts.values()):
        axes.plot(rows["value"], rows["density"], color=colour_of(0))
        axes.fill_between(rows["value"], rows["density"], color=colour_of(0), alpha=0.2, lw=0)
        axes.set_ylim(bottom=0)
        panels.label(axes, "Value of the trait", "Posterior density")
    panels.figure.suptitle(printable(caption), **panels.style)
    return panels.figure
