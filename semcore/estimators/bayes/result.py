"""The summaries of a run, and what is to be warned of."""

from functools import cached_property

import numpy as np
import pandas as pd

from semcore.data.dataset import Dataset
from semcore.errors import listing
from semcore.estimators.bayes.chains import Plan, Run
from semcore.estimators.bayes.diagnostics import diagnose
from semcore.estimators.bayes.predictive import pairwise_correlations
from semcore.estimators.bayes.reported import ReportedValues
from semcore.estimators.bayes.sampler import Sampler
from semcore.model.columns import name_columns
from semcore.model.table import ParameterTable

_RHAT_LIMIT = 1.05  # from which the chains are said not to have converged
_RHAT_DOUBT = 1.03
_FEW_DRAWS = 200  # an effective sample size that leaves a Monte Carlo error of 7% of the posterior SD
_WEAK_MARKER = 3  # posterior SDs between zero and the loading that sets a sign


class Sampled:
    """Everything that a posterior shows."""

    def __init__(self, table: ParameterTable, dataset: Dataset, sampler: Sampler, plan: Plan, run: Run) -> None:
        self.table = table
        self.dataset = dataset
        self.data = sampler.data
        self.design = sampler.design
        self.plan = plan
        self.draws = run.draws
        self.priors = sampler.priors.description
        self.sums = run.sums
        self.plausible = run.plausible
        self.correlations = run.series["correlations"]
        values = ReportedValues(self.design, run.series, sampler.population.covariate_cov)
        reported, standardized = values.of_table(table)
        self.values = reported.reshape(plan.chains, run.draws, -1)
        self.estimates = self._estimates(standardized.mean(axis=0))
        self.notes = [*self.mixing_notes, *self._sign_notes(), *values.notes, *self._undefined_notes()]

    @property
    def complete(self) -> bool:
        return self.draws == self.plan.draws

    @property
    def converged(self) -> bool:
        return bool(self.complete and self.estimates.rhat.max() < _RHAT_LIMIT)

    @cached_property
    def names(self) -> list[str]:
        """Of the rows of `estimates`."""
        return [*map(str, self.table.parameters), *(definition.name for definition in self.table.definitions)]

    @cached_property
    def varying(self) -> np.ndarray:
        """The rows that differ between draws by more than rounding."""
        with np.errstate(invalid="ignore"):
            return ~(np.ptp(self.values, axis=(0, 1)) <= 1e-12 * np.abs(self.values).max(axis=(0, 1)))

    def _estimates(self, standardized: np.ndarray) -> pd.DataFrame:
        columns = name_columns(self.table)
        columns["free"] &= self.varying | (self.values[..., 0].size == 1)
        found = np.full((len(self.varying), 3), np.nan)
        for r in np.flatnonzero(self.varying):
            found[r] = diagnose(self.values[..., r])
        columns |= _summaries(self.values, self.varying) | dict(zip(("rhat", "ess", "ess_tail"), found.T))
        return pd.DataFrame(columns | {"std_all": standardized})

    @cached_property
    def mixing_notes(self) -> list[str]:
        rhat = self.estimates.rhat
        size = self.estimates[["ess", "ess_tail"]].min(axis=1)
        notes = []
        if not self.complete:
            notes.append(
                f"INCOMPLETE: sampling was interrupted after {self.draws:,} of {self.plan.draws:,} draws in each chain."
            )
        if rhat.isna().all():
            return [*notes, "There are too few draws to tell whether the chains have converged. Ask for more."]
        advice = "Ask for more draws."
        if len(high := rhat[rhat >= _RHAT_DOUBT].sort_values(ascending=False)):
            verdict = "have NOT converged" if high.iloc[0] >= _RHAT_LIMIT else "may not have converged"
            named = listing((f"{self.names[r]} ({value:.2f})" for r, value in high.items()), 5)
            notes.append(f"The chains {verdict}: R-hat is high for {named}. {advice}")
        if len(low := size[size < _FEW_DRAWS].sort_values()):
            named = listing((f"{self.names[r]} ({value:.0f})" for r, value in low.items()), 5)
            notes.append(
                f"The effective sample size is under {_FEW_DRAWS} for {named}, so their means and intervals would "
                f"change with the seed. {advice}"
            )
        return notes

    def _sign_notes(self) -> list[str]:
        notes = []
        design = self.design
        for node, marker in design.markers:
            r = self.table.row_of[(design.names[marker], "~", design.names[node]), 1]
            weak = self.estimates.est[r] < _WEAK_MARKER * self.estimates.se[r]
            if weak and self.table.parameters[r].lower is None:
                notes.append(
                    f"{self.names[r]} sets the sign of {design.names[node]} but may be near 0, so the draws may mix "
                    "both signs and their means shrink toward 0. Put a strong indicator first, or write lower(0)* "
                    "before one."
                )
        return notes

    def _undefined_notes(self) -> list[str]:
        undefined = np.flatnonzero(~np.isfinite(self.values).all(axis=(0, 1)))
        return [f"{self.names[r]} is undefined in some draws, so it has no estimate." for r in undefined]

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior means and SDs, (people, latent variables)."""
        count = self.plan.chains * self.draws
        mean = self.sums["scores"].T / count
        square = self.sums["squared_scores"].T / count
        correction = count / (count - 1) if count > 1 else np.nan
        return mean, np.sqrt(np.maximum(square - mean**2, 0) * correction)

    @cached_property
    def latent_correlations(self) -> pd.DataFrame:
        latent = np.array(self.table.latent, object)
        later, earlier = np.tril_indices(len(latent), -1)
        names = {"lhs": latent[earlier], "op": "~~", "rhs": latent[later], "group": 1}
        return pd.DataFrame(names | _summaries(self.correlations, np.ones(len(later), bool)))

    @cached_property
    def _predicted(self) -> np.ndarray:
        return self.sums["predicted"] / np.where(self.sums["predictions"] > 0, self.sums["predictions"], np.nan)

    @cached_property
    def residuals(self) -> np.ndarray:
        """The observed correlations of the responses, less the mean predicted ones."""
        return pairwise_correlations(self.data.responses, self.data.responses, self.data.seen) - self._predicted[:-1]

    @cached_property
    def measures(self) -> dict[str, float]:
        below = pd.Series(self.residuals[np.tril_indices(self.design.responses, -1)])
        return {
            "ntotal": self.data.people,
            "chains": self.plan.chains,
            "draws": self.draws,
            "rhat": self.estimates.rhat.max(),
            "ess": self.estimates.ess.min(),
            "ess_tail": self.estimates.ess_tail.min(),
            "correlation_rmse": (below**2).mean() ** 0.5,
        }

    @cached_property
    def r_squared(self) -> pd.DataFrame:
        nodes = np.flatnonzero(self.design.dependent)
        names = [self.design.names[node] for node in nodes]
        rows = [self.table.row_of[(name, "~~", name), 1] for name in names]
        predictive = np.append(self._predicted[-1], np.full(len(self.table.latent), np.nan))[nodes]
        pseudo = 1 - self.estimates.std_all.to_numpy()[rows]
        return pd.DataFrame({"variable": names, "group": 1, "pseudo": pseudo, "predictive": predictive})


def _summaries(draws: np.ndarray, varying: np.ndarray) -> dict[str, np.ndarray]:
    """Of (chains, draws, values): the means, SDs and central 95% intervals."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1) if draws.size else np.zeros((2, 0))
    flat = np.where(np.isfinite(flat), flat, np.nan)
    sd = np.where(varying, flat.std(axis=0, ddof=1), 0.0) if len(flat) > 1 else np.full(len(varying), np.nan)
    lower, upper = np.quantile(flat, [0.025, 0.975], axis=0)
    return {"est": np.where(varying, flat.mean(axis=0), flat[0]), "se": sd, "ci_lower": lower, "ci_upper": upper}
