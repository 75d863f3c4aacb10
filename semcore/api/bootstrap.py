"""The result of `Fit.bootstrap`."""

from concurrent.futures import Executor

import numpy as np
import pandas as pd

from semcore import limits
from semcore.api.base import Immutable
from semcore.engine.contract import Ability
from semcore.engine.result import Result
from semcore.errors import DataError, SemError, warn
from semcore.inference import resampling
from semcore.model.columns import name_columns
from semcore.options import check_level, count_option, seed_sequence
from semcore.parallel import progress_bar
from semcore.report.text.resampling import bootstrap_text


class Bootstrap(Immutable):
    """Of `n` samples, `failed` did not converge and are left out; `improper` had an improper solution and are kept."""

    n: int
    failed: int
    improper: int
    level: float
    warnings: tuple[str, ...]
    _result: Result
    _draws: np.ndarray
    _columns: dict[str, np.ndarray]
    _entropy: int
    _test: dict[str, float]

    @limits.within_memory
    def __init__(
        self,
        result: Result,
        n: int,
        seed: int | None,
        level: float,
        progress: bool | None,
        n_jobs: int,
        executor: Executor | None,
    ) -> None:
        n = count_option("n", n, 2, 10**6)
        level = check_level(level)
        root = seed_sequence(seed)
        if any(sample.acov is not None for sample in result.dataset.samples):
            raise DataError("The bootstrap cannot resample an asymptotic covariance file. Fit the raw data alone.")
        if not result.dataset.has_rows:
            raise DataError(
                f"{result.dataset.without_rows} The bootstrap resamples rows: fit the model to a DataFrame."
            )
        result.require(Ability.REFITS)
        if not result.identified:
            raise SemError("The model is not identified, so its bootstrap would mislead. Mend the model first.")
        limits.check_memory(10 * n * len(result.values), f"{n:,} bootstrap samples", "Draw fewer.")
        for_samples, for_blocks = root.spawn(2)
        blocks = resampling.jackknife_blocks(result, max(n // 3, 20), for_blocks)
        with progress_bar(n + sum(map(len, blocks)), "Bootstrap", progress) as advance:
            workers = resampling.Workers(n_jobs, executor, advance)
            draws = resampling.resample(result, resampling.own_rows(result), n, for_samples, workers)
            skew = resampling.acceleration(result, blocks, workers)
        failed = int((~draws.converged).sum())
        improper = int((draws.converged & ~draws.proper).sum())
        estimates = resampling.raw_and_standardized(result, result.values[None])[0]
        columns = resampling.intervals(estimates, draws.values, skew, level)
        notes = []
        if failed > 0.01 * n:
            notes.append(
                f"{failed} of {n} bootstrap samples failed and are left out, so the intervals may be too narrow."
            )
        self.__dict__.update(n=n, failed=failed, improper=improper, level=level, warnings=tuple(notes))
        self.__dict__.update(_result=result, _draws=draws.values, _columns=columns, _entropy=root.entropy, _test={})
        for note in notes:
            warn(note)

    def _table(self, half: int) -> pd.DataFrame:
        numbers = {name: values.reshape(2, -1)[half] for name, values in self._columns.items()}
        return pd.DataFrame(name_columns(self._result.table) | numbers)

    @property
    def estimates(self) -> pd.DataFrame:
        """Every parameter with `se`, `bias`, its percentile interval (`ci_`) and its BCa interval (`bca_`)."""
        return self._table(0)

    def standardized(self) -> pd.DataFrame:
        """The same for the completely standardized solution."""
        return self._table(1)

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each sample, NaN if it failed, and one column for each row of `estimates`."""
        table = self._result.table
        names = [*map(table.describe, range(len(table.parameters))), *(one.name for one in table.definitions)]
        return pd.DataFrame(self._draws[:, : len(names)], columns=names, copy=True)

    def bollen_stine(
        self, *, progress: bool | None = None, n_jobs: int = 1, executor: Executor | None = None
    ) -> pd.Series:
        """The test of fit from `n` more samples, drawn from rows that fit the model exactly. It is computed once."""
        result = self._result
        result.require(Ability.EXACT_ROWS)
        if not self._test:
            rows, observed = result.exact_rows()
            seed = np.random.SeedSequence(self._entropy).spawn(3)[2]
            with progress_bar(self.n, "Bollen-Stine", progress) as advance:
                workers = resampling.Workers(n_jobs, executor, advance)
                draws = resampling.resample(result, rows, self.n, seed, workers)
            kept = draws.chisq[draws.converged]
            pvalue = ((kept >= observed).sum() + 1) / (len(kept) + 1) if len(kept) else np.nan
            counts = {"failed": self.n - len(kept), "improper": (draws.converged & ~draws.proper).sum()}
            self._test.update(chisq=observed, pvalue=pvalue, n=self.n, **counts)
        return pd.Series(self._test, dtype=float)

    def summary(self, decimals: int = 3) -> str:
        """The counts of samples, the Bollen-Stine test where there is one, and the intervals."""
        decimals = count_option("decimals", decimals, 0, 15)
        test = self.bollen_stine() if self._result.has(Ability.EXACT_ROWS) else None
        tables = {"Estimates": self.estimates, "Standardized estimates": self.standardized()}
        return bootstrap_text(self.warnings, (self.n, self.failed, self.improper), self.level, test, tables, decimals)

    def __repr__(self) -> str:
        return f"<Bootstrap of {self.n} samples: {self.failed} failed, {self.improper} improper>"
