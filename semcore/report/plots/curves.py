"""Item response curves and posterior densities, from tables that others have computed."""

from typing import TYPE_CHECKING

import pandas as pd

from semcore.report.markup import printable
from semcore.report.plots.panels import Panels, colour_of, line_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def response_curves(curves: pd.DataFrame, caption: str) -> "Figure":
    """A panel for each item and trait. A binary item shows only its higher category."""
    parts = dict(list(curves.groupby(["item", "trait"], sort=False)))
    panels = Panels([item for item, _ in parts], [caption, *{*curves["trait"], *curves["category"]}], "items=")
    for axes, ((_, trait), rows) in zip(panels.axes, parts.items()):
        categories = dict(list(rows.groupby("category", sort=False)))
        if len(categories) == 2:
            del categories[next(iter(categories))]
        handles = [
            axes.plot(one["value"], one["probability"], color=colour_of(k), ls=line_of(k))[0]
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
