"""The grid of axes, the colours and the line styles that all plots share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from semcore.errors import SemError
from semcore.report.markup import printable
from semcore.report.plots.figures import families_for, new_figure, plain

MOST_PANELS = 64
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's
LINES = ("-", "--", ":", "-.")


class Panels:
    """A grid of titled axes. `texts` is everything else that will be written, so that fonts can be found for it."""

    def __init__(self, titles: Sequence[str], texts: Iterable[object], fewer: str) -> None:
        if not titles:
            raise SemError(f"There is nothing to plot. Name at least one variable with {fewer}.")
        if len(titles) > MOST_PANELS:
            raise SemError(
                f"This would make {len(titles)} panels, and the limit is {MOST_PANELS}. Choose with {fewer}."
            )
        columns = len(titles) if len(titles) <= 3 else math.ceil(math.sqrt(len(titles)))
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


def line_of(k: int) -> str:
    """The style changes each time the colours run out."""
    return LINES[k // len(_COLOURS) % len(LINES)]
