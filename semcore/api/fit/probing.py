"""The methods of a fit that probe an interaction."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from semcore.api.fit.base import FitBase
from semcore.data.text import normal_name
from semcore.errors import OptionError
from semcore.inference.tables import wald_columns
from semcore.options import check_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semcore.inference.slopes import Probe

Values = float | Sequence[float] | None
_REACH = np.linspace(-2.5, 2.5, 101)  # what a plot covers, in SDs from the mean


class ProbingMethods(FitBase):
    def _probes(self, what: str, *names: str | None) -> list["Probe"]:
        from semcore.inference.slopes import Probe, chosen_product

        self._result.require_convergence(what)
        table = self._result.table
        chosen = chosen_product(table, *(None if name is None else normal_name(name) for name in names))
        return [Probe(self._result, *chosen, g) for g in range(table.n_groups)]

    def simple_slopes(
        self,
        predictor: str | None = None,
        moderator: str | None = None,
        outcome: str | None = None,
        *,
        at: Values = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The slope of `lhs` on `rhs` at values of a moderator: `lhs op rhs group moderator value est se z ...`.

        Names are needed only to tell products apart; in X:Z, Z is the moderator unless told otherwise. `at` is in the
        moderator's units, and by default is its mean and one SD either side, or its two values if it has just two.
        Other moderators stay at their means.
        """
        probes = self._probes("simple slopes", predictor, moderator, outcome)
        return pd.concat([_slopes(probe, _values(probe, at), level) for probe in probes], ignore_index=True)

    def johnson_neyman(
        self,
        predictor: str | None = None,
        moderator: str | None = None,
        outcome: str | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Where the slope differs from zero: `lhs op rhs group moderator lower upper slope`.

        The rows divide the moderator's whole range. `slope` is "negative", "positive" or "not significant". A moderator
        with two values has a row for each, in which `lower` and `upper` are that value.
        """
        probes = self._probes("Johnson-Neyman region", predictor, moderator, outcome)
        return pd.concat([_regions(probe, level) for probe in probes], ignore_index=True)

    def plot_slopes(
        self,
        predictor: str | None = None,
        moderator: str | None = None,
        outcome: str | None = None,
        *,
        at: Values = None,
        level: float = 0.95,
        group: Hashable = None,
    ) -> "Figure":
        """The fitted lines of `simple_slopes`, beside the slope's confidence band and its `johnson_neyman` region.

        `group` is a label, or a number from 1.
        """
        from semcore.options import group_number
        from semcore.report.naming import group_title
        from semcore.report.plots.slopes import slopes_figure

        number = group_number(group, self._result.dataset.labels)
        probe = self._probes("simple slopes", predictor, moderator, outcome)[number - 1]
        values = _values(probe, at)
        along = probe.two_values(probe.moderator)
        if along is None:
            reach = probe.around_mean(probe.moderator, _REACH)
            along = np.linspace(min(reach[0], values.min()), max(reach[-1], values.max()), len(reach))
        x = along if probe.predictor == probe.moderator else probe.two_values(probe.predictor)
        if x is None:
            x = probe.around_mean(probe.predictor, _REACH)
        lines = np.array([probe.predicted(x, value) for value in values])
        caption = group_title(self._result, number) if self._result.table.n_groups > 1 else ""
        tables = _slopes(probe, values, level), _slopes(probe, along, level), _regions(probe, level)
        return slopes_figure(x, lines, *tables, level, caption)


def _values(probe: "Probe", at: Values) -> np.ndarray:
    if at is None:
        two = probe.two_values(probe.moderator)
        return probe.around_mean(probe.moderator, (-1, 0, 1)) if two is None else two
    try:
        values = np.atleast_1d(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise OptionError(f"at takes finite values of {probe.moderator}, such as [-1, 0, 1], not {at!r}.")
    return values


def _names(probe: "Probe") -> dict[str, Any]:
    return {"lhs": probe.outcome, "op": "~", "rhs": probe.predictor, "group": probe.g + 1, "moderator": probe.moderator}


def _slopes(probe: "Probe", at: np.ndarray, level: float) -> pd.DataFrame:
    return pd.DataFrame(_names(probe) | {"value": at} | wald_columns(*probe.slopes(at), level))


def _regions(probe: "Probe", level: float) -> pd.DataFrame:
    critical = float(ndtri((1 + check_level(level)) / 2))
    edges = probe.boundaries(critical)
    lower = np.append(-np.inf, edges)
    upper = np.append(edges, np.inf)
    inside = np.zeros(1)
    if (two := probe.two_values(probe.moderator)) is not None:
        lower = upper = inside = two
    elif len(edges):
        margin = np.ptp(edges) or 1 + abs(edges[0])
        inside = np.concatenate([edges[:1] - margin, (edges[:-1] + edges[1:]) / 2, edges[-1:] + margin])
    est, se = probe.slopes(inside)
    slope = np.where(np.abs(est) > critical * se, np.where(est > 0, "positive", "negative"), "not significant")
    return pd.DataFrame(_names(probe) | {"lower": lower, "upper": upper, "slope": slope})
