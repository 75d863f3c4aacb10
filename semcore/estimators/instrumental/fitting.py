"""Instrumental variables and two-stage least squares, equation by equation (Hägglund 1982; Bollen 1996).

Each latent variable is replaced by its reference variable: an indicator with a fixed loading and no other cause. An
equation then holds among observed variables, with a composite error u. Its instruments z are the observed variables
that the model makes uncorrelated with u, and its coefficients are A s_zy with A = (S_xz W S_zx)^-1 S_xz W. TSLS has
W = S_zz^-1, and IV has W = I. Variances, covariances and means are then fitted by ML with the paths held there.

Standard errors carry the sample moments' covariances through both steps; those of the paths are the textbook ones.
The test of fit is Browne's (1984) residual-based statistic, which is valid for any consistent estimator.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.implied import Implied
from semcore.engine.linalg import triangle
from semcore.engine.result import Result
from semcore.engine.scales import with_unit_variances
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.errors import IdentificationError, OptionError, SemError, listing
from semcore.estimators.moments import gamma, measures
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.statistics import statistics_of
from semcore.model.path_model import PathModel, path_models
from semcore.model.pattern import COV, PATH, Pattern
from semcore.model.table import ParameterTable

_NAMES = {"TSLS": "two-stage least squares", "IV": "instrumental variables"}
_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class _Equation:
    """`outcome` and `predictors` (rows, p) are weights on the observed variables."""

    rows: np.ndarray  # of the table: the free paths
    group: int
    outcome: np.ndarray
    predictors: np.ndarray
    instruments: np.ndarray

    def solve(self, cov: np.ndarray, two_stage: bool) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and their derivatives with respect to the lower triangle of `cov`."""
        between = cov[self.instruments] @ self.predictors.T
        z = self.instruments
        weighted = np.linalg.solve(cov[np.ix_(z, z)], between) if two_stage else between
        carry = np.zeros(self.predictors.shape)
        carry[:, z] = np.linalg.solve(weighted.T @ between, weighted.T)
        coefficients = carry @ cov @ self.outcome
        error = self.outcome - coefficients @ self.predictors
        i, j = triangle(len(cov))
        return coefficients, (carry[:, i] * error[j] + carry[:, j] * error[i]) * np.where(i == j, 0.5, 1.0)


class InstrumentalResult(Result):
    def __init__(
        self, table: ParameterTable, dataset: Dataset, settings: Settings, values: np.ndarray, converged: bool
    ) -> None:
        super().__init__(table, dataset, settings, values, converged)
        self.original = table  # before any latent variable was rescaled
        self.sensitivity = np.zeros((self.pattern.t, 0))  # of each free parameter to its own group's moments

    @cached_property
    def _test(self) -> MomentResult:
        settings = replace(self.settings, estimator="GLS", se="standard", test="browne", information="expected")
        setup = Setup(self.table, self.pattern, statistics_of(self.pattern, self.dataset, settings))
        return MomentResult(setup, self.dataset, settings, self.theta, self.converged)

    @cached_property
    def vcov(self) -> np.ndarray:
        pattern = self.pattern
        found = np.zeros((self.pattern.t,) * 2)
        if not self.converged or self.settings.se == "none":
            return found * np.nan
        sizes = self._test.problem.weights * self._test.effective_size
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
        return self._test.group_chisq

    @cached_property
    def measures(self) -> dict[str, float]:
        test = self._test
        found = {"npar": float(test.npar), "ntotal": float(self.dataset.sizes.sum()), "df": float(test.df)}
        if test.group_chisq is None:
            return found
        chisq = float(test.group_chisq.sum())
        sizes = self.dataset.sizes
        found |= {"chisq": chisq, "pvalue": measures.upper_tail(chisq, test.df)}
        found |= measures.rmsea_measures(chisq, test.df, test.effective_size / len(sizes))
        indices = measures.group_indices(test)
        return found | {name: float(sizes @ indices[name] / sizes.sum()) for name in ("rmr", "srmr")}

    @property
    def methods(self) -> dict[str, str]:
        name = self.settings.estimator
        errors = {"robust": "from the moments' asymptotic covariances", "none": "not computed"}
        return {
            "Estimator": f"{name} ({_NAMES[name]}; variances by ML given the paths)",
            "Standard errors": errors.get(self.settings.se, "asymptotic, under normal theory"),
            "Test": self._test.methods["Test"],
        }

    def refit(self, dataset: Dataset) -> "InstrumentalResult":
        return estimate_instrumental(self.original, dataset, self.settings)


def _refusal(settings: Settings, reason: str) -> OptionError:
    return OptionError(f"{settings.estimator} estimates one equation at a time, so {reason}. Use ML, or GLS.")


def _check(table: ParameterTable, settings: Settings) -> None:
    if table.constraints:
        raise _refusal(settings, f"it cannot honour the constraint {table.constraints[0]}")
    for r, (row, leader) in enumerate(zip(table.parameters, table.leaders)):
        if row.free and leader != r:
            raise _refusal(settings, f"it cannot hold {table.describe(r)} equal to {table.describe(leader)}")
        if row.free and (row.lower is not None or row.upper is not None or row.op == ":="):
            raise _refusal(settings, f"it cannot honour the bounds or constraints on {table.describe(r)}")
    if settings.information == "observed":
        raise _refusal(settings, "it has no observed information")


def _with_references(table: ParameterTable, settings: Settings) -> tuple[ParameterTable, np.ndarray, dict[int, int]]:
    """Find each latent variable's reference variable.

    One whose scale a fixed variance sets has its first pure indicator's loading fixed instead, for the time being.
    Returns that table; each variable's stand-in, as weights (groups, n, p); and those variances' and loadings' rows.
    """
    pattern = Pattern(table)
    rows = list(table.parameters)
    swapped = {}
    paths = (pattern.kind == PATH) & (pattern.free | (pattern.given != 0))
    weights = np.tile(np.eye(pattern.n, pattern.p), (pattern.n_groups, 1, 1))
    for g in range(pattern.n_groups):
        own = paths & (pattern.group == g)
        pure = own & (np.bincount(pattern.i[own], minlength=pattern.n + 1)[pattern.i] == 1)
        waiting = set(pattern.j[own].tolist()) - set(range(pattern.p))
        while waiting:
            usable = pure & np.append(weights[g].any(axis=1), False)[pattern.i]
            ready = [r for r in np.flatnonzero(usable & ~pattern.free).tolist() if pattern.j[r] in waiting]
            for r in np.flatnonzero(usable & pattern.free).tolist() if not ready else ():
                name = table.variables[pattern.j[r]]
                v = table.row_of.get(((name, "~~", name), g + 1))
                if pattern.j[r] in waiting and v is not None and not rows[v].free and rows[v].value:
                    rows[r], rows[v] = replace(rows[r], free=False, value=1.0), replace(rows[v], free=True, value=None)
                    ready = [r]
                    swapped[v] = r
                    break
            if not ready:
                names = listing(table.variables[k] for k in sorted(waiting))
                raise _refusal(settings, f"{names} needs a reference variable: an indicator of it alone, loading 1")
            r = min(ready, key=lambda r: not pattern.loading[r])
            weights[g, pattern.j[r]] = weights[g, pattern.i[r]] / (rows[r].value or 1.0)
            waiting.remove(pattern.j[r])
    return replace(table, parameters=tuple(rows), unit_variance=()), weights, swapped


def _generic_models(table: ParameterTable, pattern: Pattern) -> list[PathModel]:
    """The model at random values, where a covariance is zero only if the model makes it so."""
    values = np.random.default_rng(0).uniform(0.2, 0.6, len(pattern.free))
    values += (pattern.kind == COV) & (pattern.i == pattern.j)
    given = np.where(pattern.kind == PATH, pattern.given, np.where(pattern.given == 0, 0, values))
    return path_models(table, np.where(pattern.free | np.isnan(given), values, given))


def _equations(table: ParameterTable, pattern: Pattern, weights: np.ndarray, settings: Settings) -> list[_Equation]:
    found = []
    models = _generic_models(table, pattern)
    free = (pattern.kind == PATH) & pattern.free
    for g, i in sorted(set(zip(pattern.group[free].tolist(), pattern.i[free].tolist()))):
        rows = np.flatnonzero(free & (pattern.group == g) & (pattern.i == i))
        model = models[g]
        error = weights[g, i] - model.paths[i] @ weights[g]
        predictors = weights[g, pattern.j[rows]]
        cov = model.implied_cov
        instruments = np.flatnonzero(np.abs(cov @ error) <= _ZERO * (np.abs(cov) @ np.abs(error)))
        between = cov[instruments] @ predictors.T
        if not weights[g, i].any() or len(instruments) < len(rows) or np.linalg.matrix_rank(between, _ZERO) < len(rows):
            raise IdentificationError(
                f"{settings.estimator} cannot estimate {listing(map(table.describe, rows.tolist()))}: too few observed "
                "variables are related to the predictors yet uncorrelated with this equation's errors. Add an "
                "indicator or an exogenous variable, or use ML."
            )
        outcome = error + model.paths[i, pattern.j[rows]] @ predictors
        found.append(_Equation(rows, g, outcome, predictors, instruments))
    return found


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
            raise _refusal(
                settings, f"{table.describe(v)} came out negative, and cannot be rescaled to its fixed value"
            )
        factors = np.ones((pattern.n_groups, pattern.n))
        factors[pattern.group[v], pattern.i[v]] = 2.0
        powers = np.log2(pattern.rescaling(factors))
        if (clash := np.setdiff1d(np.flatnonzero((powers != 0) & ~pattern.free & (pattern.given != 0)), [v])).size:
            raise _refusal(settings, f"it cannot fix both {table.describe(v)} and {table.describe(int(clash[0]))}")
        scale = (pattern.given[v] / values[v]) ** (powers / 2)
        slopes = scale[:, None] * (slopes - np.outer(values * powers / 2, slopes[v] / values[v]))
        values = values * scale
    return values, slopes


def instrumental_start(setup: Setup) -> np.ndarray:
    """A start (1, t) with TSLS paths, as LISREL uses, or none (0, t) if there are too few instruments.

    A feedback loop's solution may lie beyond the values at which I - B is singular, where no other start leads.
    """
    settings = Settings("TSLS")
    pattern = setup.pattern
    values = setup.row_values(setup.start())[0]
    try:
        _, weights, swapped = _with_references(setup.table, settings)
        for equation in _equations(setup.table, pattern, weights, settings) if not swapped else ():
            values[equation.rows] = equation.solve(setup.statistics.cov[0, equation.group], True)[0]
    except (SemError, np.linalg.LinAlgError):
        return np.empty((0, pattern.t))
    return np.empty((0, pattern.t)) if swapped else setup.with_intercepts(pattern.theta(values)[None])


def estimate_instrumental(table: ParameterTable, dataset: Dataset, settings: Settings) -> InstrumentalResult:
    """Fit by `settings.estimator`, "TSLS" or "IV"."""
    _check(table, settings)
    marked, weights, swapped = _with_references(table, settings)
    pattern = Pattern(marked)
    rows = list(marked.parameters)
    size = pattern.p * (pattern.p + 1) // 2
    slopes = np.zeros((len(rows), size + pattern.p * pattern.meanstructure))
    for equation in _equations(marked, pattern, weights, settings):
        try:
            solved = equation.solve(dataset.samples[equation.group].cov, settings.estimator == "TSLS")
        except np.linalg.LinAlgError:
            names = listing(table.describe(r) for r in equation.rows)
            raise IdentificationError(f"In these data the instruments tell nothing about {names}. Use ML.") from None
        slopes[equation.rows, -size:] = solved[1]
        for r, coefficient in zip(equation.rows, solved[0].tolist()):
            rows[r] = replace(rows[r], free=False, value=coefficient)
    by_ml = Settings("ML", settings.convention, "wishart", max_iterations=settings.max_iterations)
    rest = estimate(replace(marked, parameters=tuple(rows)), dataset, by_ml)
    values = rest.values
    notes = list(rest.notes)
    final = table
    if rest.converged:
        values, slopes = _restored(table, values, _sensitivity(pattern, values, slopes), swapped, settings)
    if rest.converged and table.unit_variance:
        final, scaled, more = with_unit_variances(table, Pattern(table), values, rest.problem.weights)
        slopes *= np.divide(scaled, values, out=np.ones(len(values)), where=values != 0)[:, None]
        values = scaled
        notes = notes + more
    result = InstrumentalResult(final, dataset, settings, values, rest.converged)
    result.original = table
    result.sensitivity = slopes[result.pattern.free_rows]
    result.notes = notes
    return result
