"""The methods of a fit that give its solution, and what follows from it."""

from collections.abc import Hashable
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from semcore import limits
from semcore.api.fit.base import FitBase
from semcore.engine.contract import MEASURES
from semcore.errors import choice
from semcore.inference.standardize import r_squared
from semcore.inference.tables import estimate_columns, estimates_table, standardized_table
from semcore.model import lisrel_form

if TYPE_CHECKING:
    from semcore.api.bootstrap import Bootstrap

_MEASURES = pd.Index(MEASURES)


class SolutionMethods(FitBase):
    @property
    def converged(self) -> bool:
        return self._result.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was warned of when the model was fitted."""
        return tuple(self._result.notes)

    @property
    def groups(self) -> tuple[Hashable, ...]:
        """The groups' labels. Group 1 in every table is the first of these."""
        return tuple(self._result.dataset.labels)

    @cached_property
    def _estimate_columns(self) -> dict[str, Any]:
        return estimate_columns(self._result)

    @property
    def estimates(self) -> pd.DataFrame:
        """Every parameter, fixed ones included, with its standard error, test, 95% interval and standardized values."""
        return estimates_table(self._estimate_columns)

    @property
    def measures(self) -> pd.Series:
        """Tests and indices of fit, under lavaan's names. What is undefined is NaN."""
        found = dict.fromkeys(MEASURES, np.nan) | self._result.measures
        return pd.Series(
            np.array(list(found.values()), float), _MEASURES.view() if len(found) == len(_MEASURES) else list(found)
        )

    @property
    def group_measures(self) -> pd.DataFrame:
        """For each group: its label, the rows read and used, and its share of the chi-square."""
        result = self._result
        samples = self._result.dataset.samples
        columns = {"label": self.groups, "n_read": [s.n_read for s in samples], "n": [s.n for s in samples]}
        chisq = np.nan if result.group_chisq is None else result.group_chisq
        return pd.DataFrame({**columns, "chisq": chisq}, pd.RangeIndex(1, len(samples) + 1, name="group"))

    @property
    def r_squared(self) -> pd.DataFrame:
        """The explained share of each dependent variable's variance: `variable group r_squared`."""
        return pd.DataFrame(r_squared(self._result), columns=["variable", "group", "r_squared"])

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariances of the distinct free parameters' estimates."""
        result = self._result
        table = self._result.table
        limits.check_memory(2 * result.pattern.t**2, f"the covariances of {result.pattern.t:,} estimates")
        names = [table.describe(r) for r in table.free_rows]
        known = np.isfinite(result.variances)
        return pd.DataFrame(np.where(np.outer(known, known), result.vcov, np.nan), names, names)

    @property
    def matrices(self) -> list[dict[str, pd.DataFrame]]:
        """For each group, the LISREL matrices by name, whatever the syntax was."""
        table, values = self._result.table, self._result.values
        layout = lisrel_form.layout_of(table)

        def frame(name: str, group: int) -> pd.DataFrame:
            rows, columns = lisrel_form.axes(layout, name)
            return pd.DataFrame(
                lisrel_form.matrix_values(table, layout, name, group, values), list(rows), list(columns)
            )

        return [{name: frame(name, g) for name in lisrel_form.MATRICES} for g in range(1, table.n_groups + 1)]

    def standardized(
        self, kind: Literal["all", "lv"] = "all", metric: Literal["within", "common"] = "within", level: float = 0.95
    ) -> pd.DataFrame:
        """The standardized solution, with delta-method standard errors.

        `kind` says whether all variables or only the latent ones get variance 1. The "common" `metric` uses the
        variances pooled over groups, so that parameters which are equal across groups stay equal.
        """
        common = choice("metric", metric, ("within", "common")) == "common"
        return standardized_table(self._result, choice("kind", kind, ("all", "lv")), common, level)

    def residuals(
        self, matrix: Literal["residual", "correlation", "z", "sample", "fitted"] | None = None
    ) -> pd.DataFrame:
        """Sample against fitted moments: `lhs op rhs group sample fitted residual correlation z`.

        `correlation` is the residual over the sample SDs, and `z` the residual over its standard error. `matrix`
        names one column to return as a square table instead, with the groups stacked.
        """
        from semcore.inference.residuals import as_matrix, residual_table

        found = residual_table(self._result)
        return found if matrix is None else as_matrix(found, choice("matrix", matrix, found.columns[4:]))

    def effects(
        self, source: str | None = None, target: str | None = None, indicators: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """Direct, indirect, specific indirect and total effects of `rhs` on `lhs`, raw and standardized.

        `source` and `target` keep only the effects of, or on, one variable. `indicators` adds effects on indicators.
        """
        from semcore.inference.effects import effects_table

        self._result.require_convergence("effects")
        return effects_table(self._result, source, target, indicators, level)

    def modification_indices(self, minimum: float = 0.0) -> pd.DataFrame:
        """The drop in chi-square (`mi`) and the change (`epc`) expected from freeing each parameter, largest first.

        `kind` is "fixed" for a fixed or absent parameter, and "equality" for one released from those it equals.
        """
        from semcore.inference.modification import modification_table

        found = modification_table(self._result, self._program.output.hidden)
        return found[found["mi"] >= minimum].reset_index(drop=True)

    def mardia(self) -> pd.DataFrame:
        """Mardia's tests of multivariate skewness and kurtosis, for each group's complete rows."""
        from semcore.inference.mardia import mardia_table

        return mardia_table(self._result.dataset)

    def bootstrap(
        self,
        n: int = 1000,
        seed: int | None = None,
        *,
        level: float = 0.95,
        progress: bool | None = None,
        n_jobs: int = 1,
        executor: Executor | None = None,
    ) -> "Bootstrap":
        """Refit the model to `n` samples drawn with replacement within groups.

        A seed gives the same result for any `n_jobs` or `executor`. Progress shows on standard error if that is a
        terminal or a notebook, unless `progress` says otherwise.
        """
        from semcore.api.bootstrap import Bootstrap

        self._result.require_convergence("bootstrap")
        return Bootstrap(self._result, n, seed, level, progress, n_jobs, executor)
