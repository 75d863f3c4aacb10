"""interaction="lms": full maximum likelihood for normal predictors and errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.admissibility import improper_notes
from semcore.engine.contract import Ability, FitTest
from semcore.engine.contract import Likelihood as MaximizedLikelihood
from semcore.engine.inverse import active_inequalities, rank
from semcore.engine.linalg import diagonal, log_determinant
from semcore.engine.optimization.constraints import Constraints
from semcore.engine.settings import Settings
from semcore.errors import ModelError, listing
from semcore.estimators.interaction.ascent import Ascent, made_definite
from semcore.estimators.interaction.lms_likelihood import LOG_2PI, SINGULAR, Group, Likelihood, LikelihoodPoint
from semcore.estimators.interaction.normality import skewness_notes
from semcore.estimators.interaction.quadrature import MOST_DIMENSIONS, nonlinear_dimensions
from semcore.estimators.interaction.result import NOT_CONVERGED, InteractionResult, fixed_rows
from semcore.estimators.interaction.system import System
from semcore.estimators.moments.fitting import estimate
from semcore.estimators.moments.result import MomentResult
from semcore.model.derived import linear_table
from semcore.model.functions import restrictions_of
from semcore.model.pattern import COV, PATH

_POINTS = (5, 7, 11, 17, 27, 43, 69, 111, 177)  # in each dimension: each rule is checked against the next
_MOST_NODES = 5_000
_ACCURATE = 0.01  # what the next rule may change: the log-likelihood, and the estimates in standard errors
_USELESS = 0.25


class LmsResult(InteractionResult):
    nonlinear: list[int]
    points: int
    logl: float
    inverse: np.ndarray  # of the observed information

    @cached_property
    def linear(self) -> MomentResult:
        return estimate(linear_table(self.system.table), self.dataset, self.settings.plain())

    @cached_property
    def vcov(self) -> np.ndarray:
        if not self.has_errors:
            return self.no_vcov
        return self.inverse if self.settings.se == "standard" else self._sandwich

    @cached_property
    def _sandwich(self) -> np.ndarray:
        return self.inverse @ self.casewise_meat() @ self.inverse

    @cached_property
    def _tested(self) -> np.ndarray:
        """The free parameters whose being zero gives the linear model. None are, if it is not a special case."""
        system, pattern = self.system, self.pattern
        rows = system.is_product & system.present
        tested = np.unique(pattern.index[rows])
        bounded = any((row.lower, row.upper) != (None, None) for row, on in zip(self.table.parameters, rows) if on)
        constrained = len(self.linear.table.constraints) < len(self.table.constraints)
        tied = np.isin(pattern.index[~rows], tested).any()
        return tested[:0] if bounded or constrained or tied or not pattern.free[rows].all() else tested

    @cached_property
    def likelihood(self) -> MaximizedLikelihood | None:
        if not self.converged:
            return None
        robust = self.settings.estimator == "MLR"
        return self.likelihood_at(self.logl, float((self.inverse * self.casewise_meat()).sum()) if robust else None)

    @cached_property
    def linear_test(self) -> FitTest | None:
        """The likelihood ratio against the linear model, where that is a special case."""
        df = len(self._tested) if self.converged else 0
        if not df or self.linear.likelihood is None:
            return None
        chisq = 2 * (self.logl - self.linear.likelihood.logl)
        if chisq < -4 * _ACCURATE:  # only an improper linear fit can be better
            return None
        if self.settings.estimator != "MLR":
            return FitTest("standard", max(chisq, 0.0), df)
        block = np.ix_(self._tested, self._tested)
        mean = float(np.trace(np.linalg.solve(self.inverse[block], self._sandwich[block])))  # Satorra (2000)
        return FitTest("yuan_bentler", max(chisq, 0.0), df, mean / df)

    def indices(self) -> dict[str, float]:
        test = self.linear_test
        if test is None or self.linear.likelihood is None:
            return {}
        found = {f"lr_{name}": value for name, value in test.measures().items() if name != "chisq_scaling_factor"}
        return {"linear_logl": self.linear.likelihood.logl, **found}

    @property
    def methods(self) -> dict[str, str]:
        settings = self.settings
        over = listing(self.table.variables[v] for v in self.nonlinear)
        full = "full-information " if settings.missing == "fiml" else ""
        errors = {"standard": "from the observed information", "none": "not computed"}
        lines = {
            "Estimator": f"{settings.estimator} ({full}maximum likelihood)",
            "Interaction": "lms (latent moderated structural equations), which assumes normal latent predictors",
            "Integration": f"adaptive quadrature over {over}, {self.points} points a dimension" if over else "exact",
            "Standard errors": errors.get(settings.se, "robust sandwich (Huber-White), observed information"),
        }
        if (test := self.linear_test) is not None:
            kind = "scaled likelihood ratio" if test.scaled else "likelihood ratio"
            p = "< 0.001" if test.pvalue < 0.001 else f"= {test.pvalue:.3f}"
            lines["Test"] = f"{kind} against the linear model {test.statistic:.3f} on {test.df} df, p {p}"
        elif self.converged:
            lines["Test"] = "none: the linear model has no proper solution, or is not this one with free products at 0"
        return lines

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {Ability.CASEWISE_SCORES}

    @cached_property
    def row_scores(self) -> list[np.ndarray]:
        likelihood = Likelihood(
            self.system, _groups(self.system, self.dataset, self.nonlinear), self.values, self.points
        )
        with np.errstate(all="ignore"):
            return LikelihoodPoint(likelihood, self.theta).row_scores()

    def casewise_scores(self, g: int) -> np.ndarray:
        self.require(Ability.CASEWISE_SCORES)
        return self.row_scores[g]

    def refit(self, dataset: Dataset) -> "LmsResult":
        return fit_lms(self.system, dataset, self.settings, self.values)


def _groups(system: System, dataset: Dataset, nonlinear: list[int]) -> list[Group]:
    return [Group(system, g, np.asarray(sample.rows), nonlinear) for g, sample in enumerate(dataset.samples)]


def _dimensions(system: System, dataset: Dataset) -> list[int]:
    """The variables to integrate over numerically. Refuses what the likelihood cannot take."""
    table, pattern = system.table, system.pattern
    varies = np.zeros(pattern.n + 1, bool)
    varies[pattern.i[(pattern.kind == COV) & (pattern.i == pattern.j) & system.present]] = True
    for v in np.unique(system.pairs):
        name = table.variables[v]
        exact = system.links[:, v] & ~varies[:-1] & (system.links.sum(axis=1) == 1)
        if v >= pattern.p and exact[: pattern.p].any():
            raise ModelError(
                f"{table.observed[exact.argmax()]} measures {name} without error, and interaction='lms' cannot "
                f"integrate over {name}. Put the observed variable in the product, or use interaction='corrected'."
            )
        if v < pattern.p and any(np.isnan(np.asarray(sample.rows)[:, v]).any() for sample in dataset.samples):
            raise ModelError(
                f"{name} is part of a product and has missing values, which missing='fiml' cannot take. Drop the rows "
                "that lack it, or use missing='listwise'."
            )
    found = nonlinear_dimensions([(a, b) for a, b in system.pairs.tolist() if min(a, b) >= pattern.p])
    if found is None:
        raise ModelError(
            f"These products need numerical integration in more than {MOST_DIMENSIONS} dimensions, which is too slow "
            "for interaction='lms'. Use interaction='corrected'."
        )
    return found


def _first_point(
    likelihood: Likelihood, values: np.ndarray, units: np.ndarray, constraints: Constraints | None
) -> LikelihoodPoint:
    """At `values`, or with larger variances and smaller covariances if they are improper."""
    pattern = likelihood.system.pattern
    theta = pattern.theta(values)
    is_cov = (pattern.kind == COV)[pattern.free_rows]
    variances = is_cov & (pattern.i == pattern.j)[pattern.free_rows]
    theta = np.where(variances, np.maximum(theta, 1e-3 * units), theta)
    for _ in range(12):
        allowed = theta if constraints is None else constraints.project(theta[None], units, 40)[0]
        if np.isfinite((point := LikelihoodPoint(likelihood, allowed)).value):
            return point
        theta = np.where(variances, np.maximum(1.2 * theta, 0.1 * units), np.where(is_cov, 0.7 * theta, theta))
        theta = np.where(theta == 0, 0.01 * units, theta)  # where a curved constraint may have no gradient
    raise ModelError(
        "interaction='lms' found no starting values. Check that the constraints can all hold, and that no fixed value "
        "makes a product's component an exact function of other variables; or use interaction='corrected'."
    )


def _checked(ascent: Ascent[LikelihoodPoint], points: int) -> tuple[LikelihoodPoint, float]:
    """The same point under a finer rule, and how much that changes."""
    here = ascent.point
    finer = LikelihoodPoint(replace(here.likelihood, points=points), here.theta, here)
    shift = ascent.step(finer.gradient) - ascent.step(here.gradient)
    return finer, max(abs(finer.value - here.value), float(np.sqrt(abs(shift @ ascent.metric @ shift))))


def _maximize(ascent: Ascent[LikelihoodPoint], ladder: list[int]) -> tuple[np.ndarray | None, float]:
    """Climb with finer rules until the next changes nothing. Returns `Ascent.confirm`, and the last change."""
    ascent.climb()
    for points in ladder:
        if ascent.point.inflation > SINGULAR / 10:  # it has run into the edge of the proper solutions
            return None, np.inf
        finer, error = _checked(ascent, points)
        if not error > _ACCURATE or ascent.iterations >= ascent.limit or points == ladder[-1]:
            break
        ascent.point = finer
        ascent.climb()
    before = ascent.iterations
    inverse = ascent.confirm()
    # A frozen grid rewards a variance that shrinks onto a node, so any further climbing is checked again.
    return inverse, error if ascent.iterations == before else _checked(ascent, points)[1]


def fit_lms(system: System, dataset: Dataset, settings: Settings, start: np.ndarray | None = None) -> LmsResult:
    """From `start` (values by row), or else from the linear model's solution."""
    settings = replace(settings, likelihood="normal", information="observed")
    pattern = system.pattern
    nonlinear = _dimensions(system, dataset)
    linear = None
    fixed = fixed_rows(system, dataset, 0)
    if start is None:
        linear = estimate(linear_table(system.table), dataset, settings.plain())
        start = fixed.copy()
        start[~system.is_product] = (
            linear.values if linear.converged else linear.row_values(linear.solution.setup.start())[0]
        )
    ladder = [points for points in _POINTS[len(nonlinear) < 3 :] if points ** len(nonlinear) <= _MOST_NODES]
    groups = _groups(system, dataset, nonlinear)
    restrictions = restrictions_of(system.table)
    constraints = Constraints(restrictions, pattern.t) if restrictions else None
    with np.errstate(all="ignore"):  # a trial point may overflow or be indefinite; it is then rejected
        spread = diagonal(system.linear_part(start[None])[0].all_cov[0])
        units = system.units(spread)[pattern.free_rows]
        point = _first_point(Likelihood(system, groups, fixed, ladder[0]), start, units, constraints)
        ascent = Ascent(point, made_definite(point.score_squares()), units, constraints, settings.max_iterations)
        inverse, error = _maximize(ascent, ladder[1:])
    point = ascent.point
    converged = inverse is not None and error < _USELESS
    values = pattern.values(point.theta[None], fixed)[0]
    result = LmsResult(system, dataset, settings, values, converged, ascent.iterations)
    result.nonlinear = nonlinear
    result.points = point.likelihood.points
    result.npar = pattern.t - rank(ascent.normals(equalities_only=True))
    result.logl = point.value - _predictors_logl(system, dataset)
    if linear is not None:
        result.linear = linear
    if inverse is not None:
        result.inverse = inverse
        if settings.estimator == "MLR" or settings.se != "standard":
            result.row_scores = point.row_scores()
    result.notes = _notes(result, ascent, inverse is not None, error)
    return result


def _predictors_logl(system: System, dataset: Dataset) -> float:
    """The fixed predictors' share of the joint log-likelihood, which linear fits also leave out."""
    known = system.pattern.exogenous
    found = 0.0
    if not len(known):
        return found
    for sample in dataset.samples:
        cov = sample.cov[np.ix_(known, known)] * (sample.n - 1) / sample.n
        found -= sample.n * (float(log_determinant(cov)) + len(known) * (1 + LOG_2PI)) / 2
    return found


def _notes(result: LmsResult, ascent: Ascent[LikelihoodPoint], maximum: bool, error: float) -> list[str]:
    table = result.table
    pattern = result.pattern
    theta = result.theta
    rows = pattern.free_rows
    tiny = (pattern.kind == COV)[rows] & (pattern.i == pattern.j)[rows] & (theta < 0.005 * ascent.units)
    if not maximum or tiny.any() and not result.converged:
        with np.errstate(all="ignore"):
            doubt = np.linalg.pinv(ascent.metric * np.outer(ascent.units, ascent.units)).diagonal()
        doubt = doubt * (np.isin(pattern.kind[rows], (PATH, COV)) | result.system.is_product[rows])
        chosen = np.flatnonzero(tiny) if tiny.any() else np.argsort(-doubt)[:3]
        named = listing(f"{table.describe(rows[k])} ({theta[k]:.3g})" for k in chosen)
        cause = (
            f"It was heading for an improper solution, where the likelihood does not exist: see {named}. Bound a "
            "variance a little above zero"
            if tiny.any()
            else f"Least determined: {named}. Check these parameters, raise max_iterations"
        )
        return [f"{NOT_CONVERGED} {cause}, or use interaction='corrected'."]
    notes = []
    if not error <= 5 * _ACCURATE:
        notes.append(
            ("" if result.converged else f"{NOT_CONVERGED} ")
            + f"The quadrature had not settled at {result.points} points a dimension: its last refinement changed the "
            f"log-likelihood, or the estimates in standard errors, by {error:.2g}. Compare interaction='corrected'."
        )
    if ascent.constraints is not None:
        notes += [
            f"The solution lies on the boundary of {text}. Standard errors treat that as an equality, and the "
            "likelihood-ratio test is only approximate."
            for text in active_inequalities(ascent.constraints, theta, ascent.units)
        ]
    return notes + improper_notes(table, pattern, result.values, result.dataset) + skewness_notes(result)
