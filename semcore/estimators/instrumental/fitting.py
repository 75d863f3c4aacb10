"""Instrumental variables and two-stage least squares, equation by equation (Hägglund 1982; Bollen 1996).

`engine.instruments` gives the paths. Variances, covariances and means are then fitted by ML with the paths held there.

Standard errors carry the sample moments' covariances through both steps; those of the paths are the textbook ones.
The test of fit is Browne's (1984) residual-based statistic, which is valid for any consistent estimator.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import Ability, FitTest
from semcore.engine.implied import Implied
from semcore.engine.result import Result
from semcore.engine.scales import with_unit_variances
from semcore.engine.settings import Settings
from semcore.engine.starts.instruments import equations_of, one_at_a_time, with_references
from semcore.errors import IdentificationError, OptionError, listing
from semcore.estimators.moments import gamma
from semcore.estimators.moments.fitting import estimate, solution_at
from semcore.estimators.moments.indices import rmsea_measures
from semcore.estimators.moments.residuals import average_indices
from semcore.estimators.moments.result import TEST_NAMES
from semcore.estimators.moments.solution import MomentSolution
from semcore.model.pattern import PATH, Pattern
from semcore.model.table import ParameterTable

_NAMES = {"TSLS": "two-stage least squares", "IV": "instrumental variables"}


class InstrumentalResult(Result):
    def __init__(
        self, table: ParameterTable, dataset: Dataset, settings: Settings, values: np.ndarray, converged: bool
    ) -> None:
        super().__init__(table, dataset, settings, values, converged)
        self.original = table  # before any latent variable was rescaled
        self.sensitivity = np.zeros((self.pattern.t, 0))  # of each free parameter to its own group's moments

    @cached_property
    def solution(self) -> MomentSolution:
        """These estimates as a point of GLS's discrepancy, for Browne's test."""
        settings = replace(self.settings.plain("GLS"), test="browne")
        return solution_at(self.table, self.dataset, settings, self.theta, self.converged)

    @cached_property
    def vcov(self) -> np.ndarray:
        pattern = self.pattern
        found = np.zeros((self.pattern.t,) * 2)
        if not self.has_errors:
            return self.no_vcov
        sizes = self.counts / self.counts.sum() * self.effective_size
        for g, sample in enumerate(self.dataset.samples):
            own = np.flatnonzero(pattern.group[pattern.free_rows] == g)
            slopes = self.sensitivity[own].T
            if self.settings.se == "robust":
                moved = gamma.moment_gamma(pattern, sample) @ slopes
            else:
                moved = gamma.normal_gamma_times(sample.cov, slopes)
            found[np.ix_(own, own)] = slopes.T @ moved / sizes[g]
        return found

    @property
    def group_chisq(self) -> np.ndarray | None:
        return self.solution.group_chisq if self.converged else None

    @cached_property
    def test(self) -> FitTest | None:
        return FitTest("browne", float(self.solution.group_chisq.sum()), self.solution.df) if self.converged else None

    def indices(self) -> dict[str, float]:
        if self.test is None:
            return {"df": float(self.solution.df)}
        found = rmsea_measures(self.test.chisq, self.test.df, self.effective_size / self.table.n_groups)
        averages = average_indices(self.solution)
        return found | {name: averages[name] for name in ("rmr", "srmr")}

    @property
    def methods(self) -> dict[str, str]:
        name = self.settings.estimator
        errors = {"robust": "from the moments' asymptotic covariances", "none": "not computed"}
        return {
            "Estimator": f"{name} ({_NAMES[name]}; variances by ML given the paths)",
            "Standard errors": errors.get(self.settings.se, "asymptotic, under normal theory"),
            "Test": TEST_NAMES["browne"],
        }

    @property
    def abilities(self) -> set[Ability]:
        return {Ability.REFITS}

    def refit(self, dataset: Dataset) -> "InstrumentalResult":
        return estimate_instrumental(self.original, dataset, self.settings)


def _sensitivity(pattern: Pattern, values: np.ndarray, of_paths: np.ndarray) -> np.ndarray:
    """Complete the paths' derivatives (rows, moments) with those of the rows that ML then fitted."""
    implied = Implied(pattern, pattern.cells(values[None]))
    found = of_paths.copy()
    for g, (jacobian, cov) in enumerate(zip(implied.jacobian()[0], implied.cov[0])):
        own = pattern.free & (pattern.group == g)
        paths = own & (pattern.kind == PATH)
        rest = own & (pattern.kind != PATH)
        moves = jacobian[:, pattern.slot[rest]]
        weighted = gamma.normal_weight_times(np.linalg.inv(cov), moves)
        carry = np.linalg.solve(weighted.T @ moves, weighted.T)
        found[rest] = carry - carry @ jacobian[:, pattern.slot[paths]] @ found[paths]
    return found


def _restored(
    table: ParameterTable, values: np.ndarray, slopes: np.ndarray, swapped: dict[int, int], settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Values and derivatives on the scales that the fixed variances in `swapped` set."""
    pattern = Pattern(table)
    for v in swapped:
        if not values[v] * pattern.given[v] > 0:
            raise OptionError(
                one_at_a_time(
                    settings.estimator,
                    f"{table.describe(v)} came out negative, and cannot be rescaled to its fixed value",
                )
            )
        factors = np.ones((pattern.n_groups, pattern.n))
        factors[pattern.group[v], pattern.i[v]] = 2.0
        powers = np.log2(pattern.rescaling(factors))
        if (clash := np.setdiff1d(np.flatnonzero((powers != 0) & ~pattern.free & (pattern.given != 0)), [v])).size:
            raise OptionError(
                one_at_a_time(
                    settings.estimator, f"it cannot fix both {table.describe(v)} and {table.describe(int(clash[0]))}"
                )
            )
        scale = (pattern.given[v] / values[v]) ** (powers / 2)
        slopes = scale[:, None] * (slopes - np.outer(values * powers / 2, slopes[v] / values[v]))
        values = values * scale
    return values, slopes


def estimate_instrumental(table: ParameterTable, dataset: Dataset, settings: Settings) -> InstrumentalResult:
    """Fit by `settings.estimator`, "TSLS" or "IV"."""
    marked, weights, swapped = with_references(table, settings.estimator)
    pattern = Pattern(marked)
    rows = list(marked.parameters)
    size = pattern.p * (pattern.p + 1) // 2
    slopes = np.zeros((len(rows), size + pattern.p * pattern.meanstructure))
    for equation in equations_of(marked, pattern, weights, settings.estimator):
        try:
            solved = equation.solve(dataset.samples[equation.group].cov, settings.estimator == "TSLS")
        except np.linalg.LinAlgError:
            names = listing(table.describe(r) for r in equation.rows)
            raise IdentificationError(f"In these data the instruments tell nothing about {names}. Use ML.") from None
        slopes[equation.rows, -size:] = solved[1]
        for r, coefficient in zip(equation.rows, solved[0].tolist()):
            rows[r] = replace(rows[r], free=False, value=coefficient)
    by_ml = Settings(convention=settings.convention, likelihood="wishart", max_iterations=settings.max_iterations)
    rest = estimate(replace(marked, parameters=tuple(rows)), dataset, by_ml)
    values = rest.values
    notes = list(rest.notes)
    final = table
    if rest.converged:
        values, slopes = _restored(table, values, _sensitivity(pattern, values, slopes), swapped, settings)
    if rest.converged and table.unit_variance:
        final, scaled, more = with_unit_variances(table, Pattern(table), values, rest.solution.problem.weights)
        slopes *= np.divide(scaled, values, out=np.ones(len(values)), where=values != 0)[:, None]
        values = scaled
        notes = notes + more
    result = InstrumentalResult(final, dataset, settings, values, rest.converged)
    result.original = table
    result.sensitivity = slopes[result.pattern.free_rows]
    result.notes = notes
    return result
