"""Plausible values, as users see them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from semcore.api.base import Immutable
from semcore.data.source import as_source
from semcore.errors import DataError, OptionError, SemError, warn
from semcore.options import check_level
from semcore.scores.plausible import rubin

_NAMES = ("lhs", "op", "rhs", "group")


class PlausibleValues(Immutable):
    """The result of `fit.plausible_values`: a sequence of DataFrames like those of `fit.scores`, one for each draw."""

    _draws: np.ndarray
    _latent: list[str]
    _observed: pd.DataFrame
    _linear: bool  # whether the model that they were drawn from has no products

    def __init__(self, draws: np.ndarray, latent: Sequence[str], observed: pd.DataFrame, linear: bool = True) -> None:
        self.__dict__.update(_draws=draws, _latent=list(latent), _observed=observed, _linear=linear)

    def __len__(self) -> int:
        return len(self._draws)

    def __getitem__(self, draw: int) -> pd.DataFrame:
        return pd.DataFrame(self._draws[draw], self._observed.index, self._latent, copy=True)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[draw] for draw in range(len(self)))

    def pool(
        self, analysis: str | Callable[[pd.DataFrame], Any], data: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Analyse each draw, and combine the results by Rubin's rules: `... est se t df pvalue ci_lower ci_upper fmi`.

        `analysis` is a formula for `semcore.regress`, or a function from a DataFrame to a table with `est` and `se`
        columns, or to something with such `.estimates`. The DataFrame has the latent variables, and the columns of
        `data` (the same rows), which by default are the model's continuous variables and its grouping column.
        """
        if len(self) < 2:
            raise SemError("Rubin's rules need at least two draws. Ask for more plausible values.")
        if not isinstance(analysis, str) and not callable(analysis):
            raise OptionError(f"analysis must be a formula or a function, not {type(analysis).__name__}.")
        check_level(level)
        others = self._others(data)
        complete_df = np.inf
        frames = (others.assign(**dict(zip(self._latent, draw.T))) for draw in self._draws)
        if isinstance(analysis, str):
            from semcore.api.regress import regress

            fits = [regress(analysis, frame) for frame in frames]
            tables = [one.estimates for one in fits]
            complete_df = fits[0].measures["df"]
            if self._linear and fits[0]._equation.has_products:
                warn("Plausible values come from a linear model, so a product's coefficient is biased toward zero.")
        else:
            tables = [_table(analysis(frame), draw) for draw, frame in enumerate(frames)]
        names = tables[0][[name for name in _NAMES if name in tables[0]]]
        if not all(set(names) <= set(table) and table[names.columns].equals(names) for table in tables):
            raise SemError("The analysis gave different parameters for different draws. It must return the same rows.")
        estimates, errors = (np.array([table[name] for table in tables], float) for name in ("est", "se"))
        pooled = rubin(estimates, errors, complete_df)
        est = pooled["est"]
        se = pooled["se"]
        df = pooled["df"]
        t = est / np.where(se > 0, se, np.nan)
        reach = np.where(se == 0, 0, stdtrit(df, (1 + level) / 2) * se)
        tests = {
            "t": t,
            "df": df,
            "pvalue": 2 * stdtr(df, -np.abs(t)),
            "ci_lower": est - reach,
            "ci_upper": est + reach,
        }
        return names.assign(est=est, se=se, **tests, fmi=pooled["fmi"])

    def _others(self, data: Any) -> pd.DataFrame:
        if data is None:
            return self._observed
        parts = as_source(data).parts
        if (
            len(parts) > 1
            or not isinstance(frame := parts[0], pd.DataFrame)
            or not frame.index.equals(self._observed.index)
        ):
            raise DataError(
                "data must be one DataFrame with the rows that were scored: the same index, in the same order."
            )
        if clash := [name for name in self._latent if name in frame]:
            raise DataError(f"data has a column {clash[0]!r}, which is also a latent variable. Drop or rename it.")
        return frame

    def __repr__(self) -> str:
        return f"<{len(self)} plausible values of {', '.join(self._latent)} for {len(self._observed)} rows>"


def _table(outcome: Any, draw: int) -> pd.DataFrame:
    if not getattr(outcome, "converged", True):
        raise SemError(f"The analysis of draw {draw + 1} did not converge, so the results cannot be pooled.")
    table = getattr(outcome, "estimates", outcome)
    if not isinstance(table, pd.DataFrame) or not {"est", "se"} <= set(table.columns):
        raise SemError("The analysis must return a DataFrame with the columns est and se, or a fit that has one.")
    return table
