"""Full-information marginal ML of the normal-ogive model: the fit, its test of convergence, and its result."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from semcore.data.checks import weakest_direction
from semcore.data.dataset import Dataset
from semcore.engine import search
from semcore.engine.admissibility import improper_notes
from semcore.engine.inverse import Inverse, binding_normals, rank
from semcore.engine.linalg import power
from semcore.engine.optimization.optimizer import minimize
from semcore.engine.optimization.problem import Point
from semcore.engine.result import Result
from semcore.engine.scales import with_positive_signs, with_unit_variances
from semcore.engine.settings import Settings
from semcore.errors import listing
from semcore.estimators.marginal.cubature import LADDERS
from semcore.estimators.marginal.setup import MarginalSetup, refuse_unsupported
from semcore.estimators.moments import fitting as estimate
from semcore.estimators.moments import measures
from semcore.estimators.moments.result import MomentResult
from semcore.model.table import ParameterTable

_STEPS_ON_A_RULE = 40
_NEAR = 0.02  # the relative step after which the Hessian is kept for a few more
_SETTLED = 0.01  # the most that a finer rule may move an estimate, in standard errors
_SETTLED_LOGL = 0.05
_INEXACT = 0.1  # the movement that is warned of when there is no finer rule
_SHARP = (3.0, 4.0, 5.0, 6.0, 9.0)  # discriminations that each call for a finer rule from the start
_STEP_FUNCTION = 20.0  # a discrimination (a standardized loading of 0.9988) that is on its way to infinity
_COLLAPSED = 1e-3  # the traits' least variance in any direction, as a share, that is on its way to zero
_CELL_COUNT = 5  # people for each possible response pattern, below which the table is too sparse to test


@dataclass(frozen=True, eq=False)
class Climb:
    theta: np.ndarray
    level: int  # of the quadrature rule
    converged: bool
    iterations: int
    step: np.ndarray
    logl: float = np.nan  # by the next finer rule
    movement: float = 0.0  # that rule's effect on the estimates, in standard errors


def estimate_mml(table: ParameterTable, dataset: Dataset, settings: Settings) -> Result:
    """Fit a table from `with_thresholds`."""
    refuse_unsupported(table, dataset, settings)
    setup = MarginalSetup(table, dataset)
    null = estimate.check_structure(setup.rough, settings) if setup.pattern.t else None
    for level, start in enumerate(setup.starts()):  # a second start also gets a finer rule
        if (found := _climb(setup, start, level, settings.max_iterations)).converged:
            break
    structure = estimate.unidentified_notes(setup.rough, null)
    if not found.converged:
        result = MarginalResult(setup, dataset, settings, found)
        result.notes = [_unconverged(setup, dataset, found), *structure]
        return result

    pattern = setup.pattern
    notes: list[str] = []
    values = with_positive_signs(table, pattern, setup.rough.row_values(found.theta[None])[0])
    if table.unit_variance:
        table, values, notes = with_unit_variances(table, pattern, values, setup.rough.problem.weights)
        setup = MarginalSetup(table, dataset)
    result = MarginalResult(setup, dataset, settings, replace(found, theta=values[pattern.free_rows]))
    if found.movement > _INEXACT:
        notes.append(
            f"The integration is inexact: the finest rule would move an estimate by {found.movement:.2f} standard "
            "errors. Some items discriminate very sharply: compare with estimator='WLSMV'."
        )
    fitted: Any = result  # it has all that these checks read of a fit to moments
    result.notes = [
        *(structure or estimate.empirical_notes(fitted)),
        *improper_notes(table, pattern, result.values, dataset),
        *estimate.active_bound_notes(fitted),
        *notes,
    ]
    return result


def _climb(setup: MarginalSetup, theta: np.ndarray, level: int, limit: int) -> Climb:
    """Newton steps, each on nodes adapted afresh, and on ever finer rules until the next would change nothing."""
    last = len(LADDERS[len(setup.form.basis)]) - 2
    steps = 0
    step = np.zeros(len(theta))
    size = sum(group.counts.sum() for group in setup.groups)
    kept: list[np.ndarray] = []
    strikes = 0
    for iteration in range(1, limit + 1):
        sharpest = np.max(np.asarray(setup.discriminations(theta)))
        level = min(max(level, int(np.searchsorted(_SHARP, sharpest))), last)
        solution = minimize(setup.problem(theta, level, kept), theta[None], 1, near=True)
        stuck = np.array_equal(solution.theta[0], theta)
        if np.abs(solution.step).max(initial=0) > _NEAR or steps % 4 == 3:
            kept.clear()
        theta = solution.theta[0]
        step = solution.step[0]
        steps = steps + 1
        converged = bool(solution.converged[0])
        strikes = strikes + 1 if _boundary(setup, theta) and not converged else 0
        if strikes == 2:  # one step may only have overshot
            break
        if converged:
            finer = setup.problem(theta, level + 1).at(theta[None])
            logl = -size / 2 * finer.value[0]
            movement = _movement(finer, size)
            if level == last or movement < _SETTLED and abs(logl + size / 2 * solution.value[0]) < _SETTLED_LOGL:
                return Climb(theta, level, True, iteration, step, float(logl), movement)
        if converged or stuck or steps == _STEPS_ON_A_RULE:
            if level == last:
                break
            level = level + 1
            steps = 0
    return Climb(theta, level, False, iteration, step)


def _movement(point: Point, size: float) -> float:
    """The largest part of a scoring step from a point, in standard errors."""
    if not point.theta.size:
        return 0.0
    inverse = Inverse(point.problem, point.theta[0], point.information())
    errors = np.sqrt(np.maximum(2 * inverse.diagonal / size, 1e-20))
    return float(np.abs(inverse.matrix @ point.gradient[0] / errors).max())


def _boundary(setup: MarginalSetup, theta: np.ndarray, dataset: Dataset | None = None) -> str:
    """What is about to leave the model without a likelihood, if anything is. With `dataset`, for a failed fit."""
    names = setup.table.variables
    basis = setup.form.basis
    cov = setup.implied(theta).all_cov[0]
    for g, sizes in enumerate(np.asarray(setup.discriminations(theta))):
        where = "" if dataset is None else dataset.where(g)
        if sizes.max() > _STEP_FUNCTION / (1 if dataset is None else 2):
            sharp = listing(names[j] for j in setup.items.ordinal[sizes > _STEP_FUNCTION / 2])
            return (
                f"The standardized loading of {sharp}{where} is heading for 1, and the discrimination for infinity. "
                "Remove an item that others all but determine, or hold its loading equal to another's."
            )
        smallest, involved = weakest_direction(cov[g][np.ix_(basis, basis)], [names[k] for k in basis])
        if smallest < _COLLAPSED:
            return f"{listing(involved)}{where} are heading for a perfect correlation. Merge them into one trait."
    return ""


def _unconverged(setup: MarginalSetup, dataset: Dataset, found: Climb) -> str:
    attempt = search.Attempt(found.theta, np.nan, False, False, True, found.iterations, np.abs(found.step))
    reason = _boundary(setup, found.theta, dataset) or (
        f"Still drifting: {listing(search.drifting(setup.rough, attempt))}. Check these parameters: a trait may have "
        "too few good items, or max_iterations may be too low."
    )
    return f"The fit did NOT converge, so these values are not estimates. {reason}"


class MarginalResult(Result):
    def __init__(self, marginal: MarginalSetup, dataset: Dataset, settings: Settings, climb: Climb) -> None:
        self.marginal = marginal
        self.setup = marginal.rough
        self.climb = climb
        self.pattern = marginal.pattern
        self.theta = climb.theta
        self.problem = marginal.rough.problem
        values = self.row_values(climb.theta[None])[0]
        super().__init__(marginal.table, dataset, settings, values, climb.converged, climb.iterations)

    active_inequalities = MomentResult.active_inequalities

    def row_values(self, theta: np.ndarray) -> np.ndarray:
        return self.setup.row_values(theta)

    @cached_property
    def _curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian of -2 ln L / N, and its counterpart from the outer products of the people's gradients."""
        point = self.marginal.problem(self.theta, self.climb.level).at(self.theta[None])
        return point.hessian(), point.information()

    @cached_property
    def inverse(self) -> Inverse:
        """Quadrature blurs the Hessian's null directions, so they are taken from the thresholds and correlations."""
        hessian = self._curvatures[0]
        exact = self.problem.at(self.theta[None]).information()
        if self.pattern.t and Inverse(self.problem, self.theta, exact).null.size:
            seen = power(exact, 0.0)
            hessian = seen @ hessian @ seen
        return Inverse(self.problem, self.theta, hessian)

    def estimable(self, jacobian: np.ndarray) -> np.ndarray:
        return self.inverse.estimable(jacobian) if self.converged and self.pattern.t else super().estimable(jacobian)

    @cached_property
    def vcov(self) -> np.ndarray:
        if not self.converged or self.settings.se == "none" or not self.pattern.t:
            return np.full((self.pattern.t, self.pattern.t), np.nan)
        bread = self.inverse.matrix
        if self.settings.se != "standard":
            bread = bread @ self.problem.assembly.dense(self._curvatures[1])[0] @ bread
        return 2 * bread / self.dataset.sizes.sum()

    @cached_property
    def measures(self) -> dict[str, float]:
        n = float(self.dataset.sizes.sum())
        npar = self.pattern.t - rank(binding_normals(self.problem, self.theta, equalities_only=True))
        found = {"npar": npar, "ntotal": n}
        if not self.converged:
            return found
        found |= measures.information_criteria(self.climb.logl, npar, n)
        if cells := self._testable_cells:
            groups = self.marginal.groups
            saturated = float(sum(one.counts @ np.log(one.counts / one.counts.sum()) for one in groups))
            chisq = max(2 * (saturated - self.climb.logl), 0.0)
            df = len(groups) * (cells - 1) - npar
            df += self.settings.extra_df
            found |= {
                "unrestricted_logl": saturated,
                "chisq": chisq,
                "df": df,
                "pvalue": measures.upper_tail(chisq, df),
            }
        return found

    @property
    def _testable_cells(self) -> int:
        """The number of possible response patterns, or 0 if the model cannot be tested against their table."""
        cells = prod(len(levels) for levels in self.dataset.categories.values())
        complete = not self.table.exogenous and not any(sample.incomplete for sample in self.dataset.samples)
        return cells if complete and _CELL_COUNT * cells <= int(self.dataset.sizes.min()) else 0

    @property
    def methods(self) -> dict[str, str]:
        r = len(self.marginal.form.basis)
        settings = self.settings
        errors = {"standard": "from the observed information", "none": "not computed"}
        return {
            "Estimator": "MML (full-information marginal maximum likelihood, normal ogive)",
            "Standard errors": errors.get(settings.se, "robust sandwich (Huber-White), observed information"),
            "Test": "likelihood ratio against the table of response patterns"
            if self._testable_cells
            else "none: that needs a well-filled table of complete response patterns, and no predictors",
            "Ordinal items": f"{len(self.dataset.categories)}, in the {settings.parameterization} parameterization",
            "Integration": f"adaptive Gauss-Hermite, {LADDERS[r][self.climb.level]} points"
            + f" in each of {r} dimensions" * (r > 1),
        }

    def refit(self, dataset: Dataset) -> "MarginalResult":
        setup = MarginalSetup(self.table, dataset)
        found = _climb(setup, self.theta, self.climb.level, self.settings.max_iterations)
        return MarginalResult(setup, dataset, self.settings, found)
