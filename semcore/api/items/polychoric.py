"""`polychoric`: the correlations of the normal responses that underlie ordinal items."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from semcore.api.base import Immutable
from semcore.data import frames
from semcore.data.checks import weakest_direction
from semcore.data.dataset import Dataset
from semcore.data.reduction import prepare
from semcore.data.source import as_source
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, choice, listing, warn
from semcore.estimators.ordinal.polychoric import OrdinalStatistics, ordinal_statistics
from semcore.estimators.ordinal.thresholds import threshold_names
from semcore.inference.tables import wald_columns
from semcore.options import count_option, refuse_unknown
from semcore.report.text.polychoric import polychoric_text

_MOST_CATEGORIES = 15  # of an item that is taken to be ordinal without being named


class Polychoric(Immutable):
    """The result of `semcore.polychoric`. Standard errors and their covariances are computed on first use."""

    _statistics: OrdinalStatistics
    _dataset: Dataset
    _missing: str
    warnings: tuple[str, ...]

    def __init__(self, statistics: OrdinalStatistics, dataset: Dataset, missing: str, notes: Sequence[str]) -> None:
        self.__dict__.update(_statistics=statistics, _dataset=dataset, _missing=missing, warnings=tuple(notes))

    def _square(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, list(self._dataset.names), list(self._dataset.names), copy=True)

    @property
    def correlations(self) -> pd.DataFrame:
        return self._square(self._statistics.correlations)

    @property
    def standard_errors(self) -> pd.DataFrame:
        """Of the correlations, allowing for the thresholds being estimated too."""
        found = np.zeros(self._statistics.cov.shape)
        low = np.tril_indices(len(self._dataset.names), -1)
        found[low] = self._estimates.loc[self._estimates["op"] == "~~", "se"]
        return self._square(found + found.T)

    @property
    def thresholds(self) -> pd.DataFrame:
        """A row for each ordinal item, with the columns t1, t2, ... An item with fewer categories ends in NaN."""
        cuts = {
            name: pd.Series(row, threshold_names(len(row) + 1))
            for name, row in zip(self._dataset.names, self._statistics.thresholds)
            if len(row)
        }
        return pd.DataFrame(cuts, threshold_names(self._statistics.levels.max())).T.copy()

    @cached_property
    def _rows(self) -> tuple[pd.DataFrame, np.ndarray]:
        """`lhs op rhs kind n est` for the thresholds and correlations, and their places among the statistics."""
        statistics = self._statistics
        names = self._dataset.names
        levels = statistics.levels.tolist()
        counts = statistics.pair_counts
        rows = [
            (name, "|", cut, "threshold", counts[j, j], value)
            for j, name in enumerate(names)
            for cut, value in zip(threshold_names(levels[j]), statistics.thresholds[j])
        ]
        pairs = [
            (names[j], "~~", names[i], _kind(levels[i], levels[j]), counts[i, j], statistics.correlations[i, j])
            for i, j in zip(*np.tril_indices(len(names), -1))
        ]
        places = np.r_[: len(rows), len(statistics.vector) - len(pairs) : len(statistics.vector)]
        return pd.DataFrame(rows + pairs, columns=["lhs", "op", "rhs", "kind", "n", "est"]), places

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        rows, places = self._rows
        statistics = self._statistics
        se = np.sqrt(statistics.asymptotic(correlations=True, diagonal=True)[places] / statistics.n)
        columns = wald_columns(rows["est"].to_numpy(), se)
        pairs = (rows["op"] == "~~").to_numpy()
        rho = columns["est"][pairs]
        fisher = wald_columns(np.arctanh(rho), se[pairs] / (1 - rho**2))
        for end in ("ci_lower", "ci_upper"):
            columns[end][pairs] = np.tanh(fisher[end])
        return rows.assign(**columns)

    @property
    def estimates(self) -> pd.DataFrame:
        """`lhs op rhs kind n est se z pvalue ci_lower ci_upper`. A correlation's 95% interval is from Fisher's z."""
        return self._estimates.copy()

    @cached_property
    def _vcov(self) -> np.ndarray:
        places = self._rows[1]
        return self._statistics.asymptotic(correlations=True)[np.ix_(places, places)] / self._statistics.n

    @property
    def vcov(self) -> pd.DataFrame:
        """The asymptotic covariances of `estimates`, in the order of its rows."""
        names = [f"{row.lhs} {row.op} {row.rhs}" for row in self._rows[0].itertuples()]
        return pd.DataFrame(self._vcov, names, names, copy=True)

    def summary(self, decimals: int = 3) -> str:
        """Warnings first, then the rows used, the thresholds, and the correlations with their standard errors."""
        decimals = count_option("decimals", decimals, 0, 15)
        tables = self.thresholds, self.correlations, self.standard_errors
        return polychoric_text(self._dataset, self._missing, self.warnings, self._estimates, *tables, decimals)

    def __repr__(self) -> str:
        count = len(self._dataset.names)
        ordinal = len(self._dataset.categories)
        return f"<Correlations of {count} variables ({ordinal} ordinal), N = {self._statistics.n}>"


def _kind(a: int, b: int) -> str:
    """The name of the correlation of two variables with these numbers of categories."""
    if not min(a, b):
        return {0: "pearson", 2: "biserial"}.get(a + b, "polyserial")
    return "tetrachoric" if a == b == 2 else "polychoric"


def _ordinal_columns(frame: pd.DataFrame, ordered: Any) -> list[str]:
    names = frames.column_names(frame)
    typed = frames.ordered_columns(frame)
    if isinstance(ordered, bool):
        return names if ordered else []
    if ordered is not None:
        if not isinstance(ordered, Iterable):
            raise OptionError(f"ordered takes a list of names, or True, not {ordered!r}.")
        named = [normal_name(name) for name in ([ordered] if isinstance(ordered, str) else ordered)]
        return [names[j] for j in sorted(set(frames.column_positions(frame, [*named, *typed])))]

    def looks_ordinal(name: str) -> bool:
        values = frames.numeric_values(frame, [name])
        values = np.unique(values[~np.isnan(values)])
        return 0 < len(values) <= _MOST_CATEGORIES and bool((values == np.round(values)).all())

    return [name for name in names if name in typed or looks_ordinal(name)]


def polychoric(
    data: Any,
    ordered: Sequence[str] | bool | None = None,
    *,
    missing: Literal["listwise", "pairwise"] = "listwise",
    **unknown: Any,
) -> Polychoric:
    """Thresholds and tetrachoric, polychoric and polyserial correlations of all columns of a DataFrame or a file.

    `ordered` names the ordinal items, or is True for all; the other columns are continuous. By default a column is
    ordinal if its type is ordered, or if it holds at most 15 different whole numbers.
    """
    refuse_unknown(unknown, ("ordered", "missing"))
    pairwise = choice("missing", missing, ("listwise", "pairwise")) == "pairwise"
    source = as_source(data)
    frame = source.parts[0]
    if len(source.parts) > 1 or not isinstance(frame, pd.DataFrame):
        raise DataError("polychoric needs one table of raw data. For several groups, call it for each.")
    names = source.columns
    if len(names) < 2:
        raise DataError(f"Correlations need at least two columns, and the data have {len(names)}.")
    dataset = prepare(source, names, keep_incomplete=pairwise, ordered=_ordinal_columns(frame, ordered), definite=False)
    levels = [len(dataset.categories.get(name, ())) for name in names]
    statistics = ordinal_statistics(np.asarray(dataset.samples[0].rows), levels, names=names)
    notes = statistics.notes()
    smallest, involved = weakest_direction(statistics.correlations, names)
    if smallest < 1e-10:
        notes.append(
            f"The correlations, estimated pair by pair, are not positive definite among {listing(involved)}, so ML "
            "cannot use them. Fit the raw data with ordered=, merge rare categories, or drop one of these variables."
        )
    notes += dataset.notes
    for note in notes:
        warn(note)
    return Polychoric(statistics, dataset, "pairwise" if pairwise else "listwise", notes)
