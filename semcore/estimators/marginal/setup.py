"""What marginal ML can fit, and where it starts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from semcore import limits
from semcore.data.checks import check_definite
from semcore.data.dataset import Dataset
from semcore.engine.discrepancy import Statistics
from semcore.engine.implied import Implied
from semcore.engine.minimum import Search
from semcore.engine.optimization.problem import Problem
from semcore.engine.settings import Settings
from semcore.errors import DataError, ModelError, listing
from semcore.estimators.marginal.cubature import LADDERS, hermite
from semcore.estimators.marginal.discrepancy import MML
from semcore.estimators.marginal.likelihood import Patterns
from semcore.estimators.marginal.ogive import truncated
from semcore.estimators.marginal.reduced_form import ReducedForm
from semcore.estimators.ordinal.discrepancy import OrdinalLeastSquares
from semcore.estimators.ordinal.items import Items
from semcore.estimators.ordinal.setup import OrdinalSetup
from semcore.model.pattern import COV, PATH, SCALE, Pattern
from semcore.model.table import ParameterTable

_USE_WLSMV = "Use estimator='WLSMV'"
_GENTLE = 4.0  # the largest discrimination to start from


def refuse_unsupported(table: ParameterTable, dataset: Dataset, settings: Settings) -> None:
    """MML needs ordinal items that are independent given the traits and fixed predictors."""
    items = dataset.categories
    covariates = table.exogenous if table.fixed_x else ()
    if others := [name for name in table.observed if name not in items and name not in covariates]:
        raise ModelError(
            f"MML takes only ordinal items and fixed predictors, not the continuous {listing(others)}. {_USE_WLSMV}."
        )
    present = [row for row in table.parameters if row.free or row.value]
    for row in present:
        lhs, op, rhs = row.cell
        if op == "~~" and lhs != rhs and (lhs in items or rhs in items):
            raise ModelError(
                f"MML takes items to be independent given the traits, so it cannot fit {row}. {_USE_WLSMV}, or let "
                "both load on a trait of their own.",
                row.place,
            )
        if op == "~" and rhs in items:
            raise ModelError(f"MML cannot fit {row}, where an ordinal item is a predictor. {_USE_WLSMV}.", row.place)
    if not any(row.cell[0] in items and row.cell[1] == "~" and row.cell[2] in table.latent for row in present):
        raise ModelError(f"MML needs a latent variable that the items measure. {_USE_WLSMV}.")
    if settings.parameterization == "delta":
        return
    for row in table.parameters:
        if row.op == "~~" and row.lhs == row.rhs and row.lhs in items and not row.free and not (row.value or 0) > 0:
            raise ModelError(f"MML needs the error variance {row} to be positive. Fix it at 1 instead.", row.place)


def _rough_moments(items: Items, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Thresholds, and the covariances and means of responses and covariates, good enough to start from.

    Each category becomes the mean of its normal response. Correlations of these, over available pairs, are to first
    order the responses' correlations times the SDs of the means.
    """
    scores = rows - np.nanmean(rows, axis=0)
    cuts = []
    sd = np.nanstd(rows, axis=0)
    mean = np.nanmean(rows, axis=0)
    seen = ~np.isnan(rows)
    for j in items.ordinal:
        codes = rows[seen[:, j], j].astype(int)
        shares = np.bincount(codes) / len(codes)
        cuts.append(ndtri(shares.cumsum()[:-1]))
        centres = truncated(np.append(-np.inf, cuts[-1]), np.append(cuts[-1], np.inf))[0]
        scores[seen[:, j], j] = centres[codes] / (shares @ centres**2)
        sd[j] = 1.0
        mean[j] = 0.0
    scores = np.nan_to_num(scores) / sd
    cor = scores.T @ scores / np.maximum(seen.T.astype(float) @ seen, 1)
    among = np.ix_(items.covariates, items.covariates)
    exact = cor[among]
    cor = np.clip(cor, -0.9, 0.9)
    cor[among] = exact
    np.fill_diagonal(cor, 1.0)
    return np.concatenate(cuts), cor * np.outer(sd, sd), mean


def _rough_statistics(items: Items, dataset: Dataset) -> Statistics:
    """In the form that least squares for ordinal items takes, but for rows with holes and at little cost."""
    x = items.covariates
    y = items.responses
    found = []
    for g, sample in enumerate(dataset.samples):
        rows = np.asarray(sample.rows)
        for j, count in zip(y, np.bincount(items.owner)[y] + 1):
            if len(np.unique(rows[~np.isnan(rows[:, j]), j])) < count:
                raise DataError(f"A category of {dataset.names[j]} is empty{dataset.where(g)}. Merge it with another.")
        if len(x):
            check_definite(sample.cov[np.ix_(x, x)], [dataset.names[j] for j in x], dataset.where(g))
        cuts, cov, mean = _rough_moments(items, rows)
        slopes = np.linalg.solve(cov[np.ix_(x, x)], cov[x]).T
        left = cov - slopes @ cov[x]
        sd = np.sqrt(np.maximum(left.diagonal(), 0.05))
        cuts = (cuts + (slopes @ mean[x])[items.owner]) / sd[items.owner]
        correlations = np.clip((left / np.outer(sd, sd))[items.rows, items.columns], -0.9, 0.9)
        sd[x] = 1
        mean[y] = slopes[y] @ mean[x] / sd[y]
        vector = np.concatenate([cuts, (slopes / sd[:, None])[y].ravel(), correlations])
        seen = (~np.isnan(rows)).astype(float)
        together = (seen.T @ seen > 0)[items.rows, items.columns]  # a pair that nobody has identifies nothing
        weight = np.concatenate([np.ones(len(vector) - len(together)), together])
        if len(x):  # thresholds are compared at the covariates' means, and slopes in their SDs
            limits.check_memory(2 * len(weight) ** 2, f"MML with predictors and {len(y):,} items")
            among = slice(len(cuts), len(cuts) + len(y) * len(x))
            turn = np.diag(weight)
            turn[: len(cuts), among] = np.kron(items.owner[:, None] == y, -mean[x])
            turn[among, among] *= np.tile(cov.diagonal()[x] ** 0.5, len(y))
            weight = turn.T @ turn
        found.append((vector, weight, cov / np.outer(sd, sd), mean))
    vector, weight, cov, mean = (np.array([part]) for part in zip(*found))
    return Statistics(OrdinalLeastSquares(vector, weight, items=items), cov, mean, dataset.sizes)


class MarginalSetup:
    """`rough` is the same model as a least-squares problem, which gives the units, the starts and the structure."""

    def __init__(self, table: ParameterTable, dataset: Dataset) -> None:
        self.table = table
        self.pattern = Pattern(table)
        self.items = items = Items(self.pattern)
        self.rough = OrdinalSetup(table, self.pattern, _rough_statistics(items, dataset))
        rows = [np.asarray(sample.rows) for sample in dataset.samples]
        cuts = np.bincount(items.owner)[items.ordinal]
        self.groups = tuple(Patterns.of(block[:, items.ordinal], block[:, items.covariates], cuts) for block in rows)

    @cached_property
    def form(self) -> ReducedForm:
        """With a basis of the traits that items load on, leaving out any that the model makes a function of others."""
        pattern = self.pattern
        loaded = (pattern.kind == PATH) & (pattern.i < pattern.p) & (pattern.free | (pattern.given != 0))
        theta = self.rough.random_starts(1, 0, signs=False)
        cov = self.implied(theta[0]).all_cov[0, 0]
        basis: list[int] = []
        for k in np.unique(pattern.j[loaded & (pattern.j >= pattern.p)]).tolist():
            if abs(cov[k, k] - cov[k, basis] @ np.linalg.solve(cov[np.ix_(basis, basis)], cov[basis, k])) > 1e-10:
                basis.append(k)
        if not basis:
            raise ModelError(f"MML needs a trait that varies, and every variance here is fixed at 0. {_USE_WLSMV}.")
        if len(basis) > max(LADDERS):
            raise ModelError(
                f"MML integrates over at most {max(LADDERS)} traits, and these items load on {len(basis)}: "
                f"{listing(self.table.variables[k] for k in basis)}. {_USE_WLSMV}."
            )
        return ReducedForm(pattern, self.items, np.array(basis))

    def implied(self, theta: np.ndarray) -> Implied:
        """Given the covariates."""
        return self.items.implied(self.pattern, self.pattern.cells(self.rough.row_values(theta[None])))

    def discriminations(self, theta: np.ndarray) -> np.ndarray | None:
        """The length of each item's slopes (groups, items), or None where the model has no likelihood."""
        with np.errstate(all="ignore"):
            forms = [self.form.checked(cells) for cells in self.implied(theta).cells[0]]
        lengths = [group.discriminations(form) for group, form in zip(self.groups, forms) if form is not None]
        return np.array(lengths) if len(lengths) == len(forms) else None

    def problem(self, theta: np.ndarray, level: int, kept: list[np.ndarray] | None = None) -> Problem:
        """With nodes adapted to each row's posterior at `theta`, from the rule at a level of its ladder."""
        form = self.form
        r = len(self.form.basis)
        cells = self.implied(theta).cells[0]
        near = tuple(group.responses(form(own)).approximation() for group, own in zip(self.groups, cells))
        steepest = 1 + 1.3 * np.max(np.asarray(self.discriminations(theta)))
        rule = hermite(LADDERS[r][level], r)
        discrepancy = MML(form, self.groups, near, rule, [] if kept is None else kept, steepest)
        return replace(self.rough.problem, discrepancy=discrepancy)

    def starts(self) -> Iterator[np.ndarray]:
        """The least-squares solution, then the user's or the automatic starting values, made possible."""
        found = Search(self.rough, Settings(unidentified="warn", max_iterations=60))
        found.run()
        best = found.best
        any_start = False
        for theta in [best.theta] * best.converged + [self.rough.start(given=True)[0]]:
            if (start := self._tamed(theta)) is not None:
                any_start = True
                yield start
        if not any_start:
            raise ModelError(
                "The fixed or constrained values leave MML nowhere to start. They must allow rising thresholds, a "
                "positive error variance for each item, and trait correlations short of 1 in every group."
            )

    def _tamed(self, theta: np.ndarray) -> np.ndarray | None:
        """Shrink the traits' share of the items' variance until the model has a likelihood, with some room."""
        pattern = self.pattern
        problem = self.rough.problem
        paths, variances, covariances = self.rough.kinds
        kind = pattern.kind[pattern.free_rows]
        errors = pattern.i[pattern.free_rows] < pattern.p
        factors = np.select([covariances, paths, variances & (kind == COV) & errors], [0.8, 0.9, 1.2], 1.0)
        factors[(kind == SCALE) | variances & ~errors] = 0.9
        found = None
        for _ in range(30):
            with np.errstate(all="ignore"):
                trial = problem.feasible(theta[None], rounds=40)[0]
            if (sizes := self.discriminations(trial)) is not None:
                if sizes.max() < _GENTLE:
                    return trial
                found = trial if found is None else found
            theta = np.where(variances & (theta <= 0), 0.1 * problem.units, theta * factors)
            theta = self.rough.with_intercepts(theta[None])[0]
        return found
