"""A model's equations among observed variables, each with its instruments (Hägglund 1982; Bollen 1996).

Each latent variable is replaced by its reference variable: an indicator with a fixed loading and no other cause. An
equation then holds among observed variables, with a composite error u. Its instruments z are the observed variables
that the model makes uncorrelated with u, and its coefficients are A s_zy with A = (S_xz W S_zx)^-1 S_xz W. TSLS has
W = S_zz^-1, and IV has W = I.
"""

from dataclasses import dataclass, replace

import numpy as np

from semcore.engine.linalg import triangle
from semcore.engine.setup import Setup
from semcore.errors import IdentificationError, OptionError, SemError, listing
from semcore.model.path_model import PathModel, path_models
from semcore.model.pattern import COV, PATH, Pattern
from semcore.model.table import ParameterTable

_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Equation:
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


def one_at_a_time(estimator: str, reason: str) -> str:
    return f"{estimator} estimates one equation at a time, so {reason}. Use ML, or GLS."


def with_references(table: ParameterTable, estimator: str) -> tuple[ParameterTable, np.ndarray, dict[int, int]]:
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
            stand_ins = [] if ready else np.flatnonzero(usable & pattern.free).tolist()
            for r in stand_ins:
                name = table.variables[pattern.j[r]]
                v = table.row_of.get(((name, "~~", name), g + 1))
                if pattern.j[r] in waiting and v is not None and not rows[v].free and rows[v].value:
                    rows[r], rows[v] = replace(rows[r], free=False, value=1.0), replace(rows[v], free=True, value=None)
                    ready = [r]
                    swapped[v] = r
                    break
            if not ready:
                names = listing(table.variables[k] for k in sorted(waiting))
                reason = f"{names} needs a reference variable: an indicator of it alone, loading 1"
                raise OptionError(one_at_a_time(estimator, reason))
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


def equations_of(table: ParameterTable, pattern: Pattern, weights: np.ndarray, estimator: str) -> list[Equation]:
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
                f"{estimator} cannot estimate {listing(map(table.describe, rows.tolist()))}: too few observed "
                "variables are related to the predictors yet uncorrelated with this equation's errors. Add an "
                "indicator or an exogenous variable, or use ML."
            )
        outcome = error + model.paths[i, pattern.j[rows]] @ predictors
        found.append(Equation(rows, g, outcome, predictors, instruments))
    return found


def instrumental_start(setup: Setup) -> np.ndarray:
    """A start (1, t) with TSLS paths, as LISREL uses, or none (0, t) if there are too few instruments.

    A feedback loop's solution may lie beyond the values at which I - B is singular, where no other start leads.
    """
    pattern = setup.pattern
    values = setup.row_values(setup.start())[0]
    try:
        _, weights, swapped = with_references(setup.table, "TSLS")
        if swapped:
            return np.empty((0, pattern.t))
        for equation in equations_of(setup.table, pattern, weights, "TSLS"):
            values[equation.rows] = equation.solve(setup.statistics.cov[0, equation.group], True)[0]
    except (SemError, np.linalg.LinAlgError):
        return np.empty((0, pattern.t))
    return setup.with_intercepts(pattern.theta(values)[None])
