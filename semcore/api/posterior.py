"""The result of `sample`."""

from typing import Any

import numpy as np
import pandas as pd

from semcore.api.base import Immutable
from semcore.api.plausible import PlausibleValues
from semcore.errors import OptionError, SemError, listing
from semcore.estimators.bayes.result import Sampled
from semcore.options import count_option
from semcore.report.text.posterior import posterior_text
from semcore.syntax.program import Program


class Posterior(Immutable):
    """Draws from the posterior of a path model. Latent variables have mean 0 and variance 1."""

    _sampled: Sampled
    _program: Program
    _used: np.ndarray  # by input row

    def __init__(self, sampled: Sampled, program: Program, used: np.ndarray) -> None:
        self.__dict__.update(_sampled=sampled, _program=program, _used=used)

    @property
    def estimates(self) -> pd.DataFrame:
        """`lhs op rhs group label free est se ci_lower ci_upper rhat ess ess_tail std_all`.

        `est` and `se` are the posterior mean and SD, and the interval is the central 95%.
        """
        return self._sampled.estimates.copy()

    @property
    def complete(self) -> bool:
        """False if sampling was interrupted."""
        return self._sampled.complete

    @property
    def converged(self) -> bool:
        """Whether the run is complete and every R-hat is under 1.05."""
        return self._sampled.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._sampled.notes)

    @property
    def measures(self) -> pd.Series:
        """`ntotal chains draws`, the worst `rhat ess ess_tail`, and `correlation_rmse`."""
        return pd.Series(self._sampled.measures, dtype=float)

    def summary(self, decimals: int | None = None) -> str:
        """A report to print: warnings first, then the run, the estimates and the checks."""
        decimals = self._program.output.decimals if decimals is None else count_option("decimals", decimals, 0, 12)
        return posterior_text(self._sampled, self._program.title, 3 if decimals is None else decimals)

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each (chain, draw), and one column for each row of `estimates`, named as in "Y ~ X"."""
        values = self._sampled.values
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(values.reshape(len(index), -1), index, self._sampled.names, copy=True)

    @property
    def r_squared(self) -> pd.DataFrame:
        """`variable group pseudo predictive`: 1 less the error's share of the variance, and the squared correlation
        of observed with predicted responses."""
        return self._sampled.r_squared.copy()

    def residuals(self) -> pd.DataFrame:
        """The observed correlations of the responses less the predicted ones. Ordinal items count as their codes."""
        names = list(self._sampled.design.names[: self._sampled.design.responses])
        return pd.DataFrame(self._sampled.residuals, names, names, copy=True)

    def latent_correlations(self) -> pd.DataFrame:
        """The correlations over these people of their latent variables: `lhs op rhs group est se ci_lower ci_upper`."""
        return self._sampled.latent_correlations.copy()

    def _by_row(self, values: np.ndarray) -> pd.DataFrame:
        """For (people, latent variables), with NaN for the rows that were dropped."""
        rows = self._sampled.dataset.rows
        latent = list(self._program.table.latent)
        if not latent:
            raise SemError("The model has no latent variables to score.")
        assert rows is not None
        found = np.full((len(self._used), len(latent)), np.nan)
        found[self._used] = values
        return pd.DataFrame(found, rows.index, latent)

    def scores(self) -> pd.DataFrame:
        """Each person's posterior means, with the input's index and order."""
        return self._by_row(self._sampled.scores[0])

    def score_errors(self) -> pd.DataFrame:
        """The posterior SD of each of `scores`, which includes the uncertainty of the parameters."""
        return self._by_row(self._sampled.scores[1])

    def plausible_values(self, n: int | None = None) -> PlausibleValues:
        """`n` of the sets of latent variables that were kept, by default all. `pool` analyses them by Rubin's rules."""
        kept = self._sampled.plausible
        dataset = self._sampled.dataset
        n = len(kept) if n is None else count_option("n", n)
        if n > len(kept):
            plan = self._sampled.plan
            wanted = [f"plausible={n}"] if n > plan.plausible else []
            if not self.complete:
                wanted.append("no interruption")
            if n > plan.chains * plan.draws:
                wanted.append(f"draws={-(-n // plan.chains)} or more")
            raise OptionError(f"Only {len(kept)} sets of plausible values were kept. Sample with {listing(wanted)}.")
        sets = np.array([self._by_row(kept[k * len(kept) // n]) for k in range(n)])
        assert dataset.rows is not None
        observed = pd.DataFrame(dataset.rows.values, dataset.rows.index, list(dataset.names))
        table = self._program.table
        return PlausibleValues(sets, table.latent, observed.drop(columns=list(dataset.categories)), not table.products)

    def to_arviz(self) -> Any:
        """The draws of the free and defined parameters, for `arviz.plot_trace` and the like."""
        try:
            import arviz
        except ImportError:
            raise SemError('to_arviz needs ArviZ: run pip install ".[bayes]" in the checkout.') from None
        sampled = self._sampled
        draws = {sampled.names[r]: sampled.values[..., r].copy() for r in np.flatnonzero(sampled.varying)}
        if int(arviz.__version__.partition(".")[0]) >= 1:
            return arviz.from_dict({"posterior": draws})
        return arviz.from_dict(posterior=draws)

    def __repr__(self) -> str:
        sampled = self._sampled
        fault = ", NOT converged" if self.complete else ", INCOMPLETE"
        state = "" if self.converged else fault
        size = f"{sampled.plan.chains} x {sampled.draws} draws"
        return f"<Posterior of {size}{state}, largest R-hat {sampled.measures['rhat']:.3f}: see summary()>"
