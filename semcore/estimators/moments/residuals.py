"""The variances of the residuals, and the indices that sum the residuals up.

The residuals are (I - D A^-1 D'W) times the sample's error, so their covariance matrix follows from Gamma: the
empirical one for robust fits, and normal theory's otherwise.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from semcore import limits
from semcore.engine.implied import moment_vector
from semcore.engine.inverse import Inverse
from semcore.engine.linalg import diagonal, outer, times
from semcore.engine.missing_patterns import padded_inverse
from semcore.estimators.moments.fiml import FIML, FIMLEvaluation, PatternFit
from semcore.estimators.moments.least_squares import Residuals
from semcore.estimators.moments.ml import ML
from semcore.estimators.moments.replication import rows_that_fit
from semcore.estimators.moments.sandwich import MomentSpace, generalized_inverse
from semcore.estimators.moments.solution import MomentSolution
from semcore.estimators.moments.statistics import varying_moments

_ERRORS = "the residuals' standard errors"
_NEGLIGIBLE = 25  # a ratio of variances, at which the smaller part moves z by about 0.2
_Parts = tuple[np.ndarray, np.ndarray, np.ndarray]  # one group's W D, Gamma W D, and the diagonal of Gamma


def _complete_parts(solution: MomentSolution, robust: bool) -> Iterator[_Parts]:
    for g in range(solution.pattern.n_groups):
        space = MomentSpace(solution, g, normal=not robust and solution.settings.discrepancy != "WLS")
        yield space.weighted, space.gamma_times(space.weighted), space.gamma_diagonal


def _incomplete_parts(solution: MomentSolution, robust: bool) -> Iterator[_Parts]:
    """W is the observed information at the fitted moments, of rows that are turned to fit them.

    The expected information would hold only if values were missing completely at random. That of the saturated model
    is too far from the fit for a residual with little variance. For complete rows this W is ML's own.
    """
    groups, k, _ = solution.jacobian.shape
    limits.check_memory((groups + 7) * k * k, _ERRORS)
    implied = solution.point.implied
    turned = FIML.of([rows[None] for rows in rows_that_fit(solution)])
    weights = PatternFit(turned, implied.cov, implied.mean).curvature(observed=True)[0] / 2
    varying = varying_moments(solution.pattern)
    given_predictors = np.outer(varying, varying)
    for g, (weight, jacobian) in enumerate(zip(weights, solution.jacobian)):
        if robust:
            observed, first_order = (part[g] for part in solution.saturated)
            inverse = generalized_inverse(observed * given_predictors)
            gamma = inverse @ first_order @ inverse
        else:
            gamma = generalized_inverse(weight * given_predictors)
        weighted = weight @ jacobian
        yield weighted, gamma @ weighted, gamma.diagonal().copy()


def residual_variances(solution: MomentSolution) -> np.ndarray:
    """Of each group's residuals. NaN where the model fits a statistic exactly, or so nearly that it is not normal."""
    settings = solution.settings
    counts = solution.statistics.counts
    robust = settings.se in ("robust", "casewise") or settings.scaled
    working = max(2 * solution.jacobian[0].size, 3 * solution.pattern.t**2)
    limits.check_memory(2 * solution.jacobian.size + working, _ERRORS)
    parts_of = _incomplete_parts if settings.missing == "fiml" else _complete_parts
    weighted, moved, own = zip(*parts_of(solution, robust))
    blocks = np.array([[jacobian.T @ columns for jacobian, columns in zip(solution.jacobian, weighted)]])
    bread = Inverse(solution.problem, solution.theta, blocks * solution.problem.weights[:, None, None]).matrix
    spread = np.pad(bread @ solution.summed([a.T @ b for a, b in zip(weighted, moved)]) @ bread, (0, 1))
    bread = np.pad(bread, (0, 1))
    sampling = np.array(own) / counts[:, None]
    variances = sampling.copy()
    for g, (jacobian, index) in enumerate(zip(solution.jacobian, solution.pattern.slot_index)):
        at = np.ix_(index, index)
        variances[g] += ((jacobian @ spread[at] - 2 * moved[g] @ bread[at]) * jacobian).sum(axis=1) / counts.sum()
    least = 1e-7 * np.abs(sampling)
    if settings.discrepancy == "ML" and solution.pattern.meanstructure:
        # ML adds the products of the means' residuals to the covariances that it fits. They must be negligible.
        of_means = variances[:, : solution.pattern.p]
        least += moment_vector(_NEGLIGIBLE * np.abs(outer(of_means, of_means)), np.zeros(of_means.shape))
    if settings.discrepancy in ("GLS", "WLS") and not solution.dataset.categories:
        variances[_exact_under_ml(solution)] = np.nan
    return np.where(variances > least, variances, np.nan)


def _exact_under_ml(solution: MomentSolution) -> np.ndarray:
    """The statistics that ML fits exactly. GLS and WLS miss them by their weights' sampling error, which is a bias."""
    statistics = solution.statistics
    likelihood = ML.of(statistics.cov, statistics.mean if solution.pattern.meanstructure else None)
    setup = replace(solution.setup, statistics=replace(statistics, discrepancy=likelihood))
    by_ml = MomentSolution(setup, solution.dataset, solution.settings.plain(), solution.theta, converged=True)
    if not np.isfinite(by_ml.point.value).all():
        return np.zeros(solution.jacobian.shape[:2], bool)
    return np.isnan(residual_variances(by_ml))


def _weighted_sums(solution: MomentSolution, means: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each group's weighted sums of squares of the residuals and of the statistics, for the GFI."""
    evaluation = solution.point.evaluation
    pattern = solution.pattern
    if isinstance(evaluation, Residuals):
        sample = evaluation.sample
        ordinal = solution.dataset.categories
        kept = slice(pattern.p if pattern.meanstructure and not (means or ordinal) else 0, None)
        pairs = (
            (evaluation.residual, evaluation.pull),
            (sample.statistics, sample.weigh(sample.statistics[..., None])[..., 0]),
        )
        misfit, whole = ((a * b)[0, :, kept].sum(axis=1) for a, b in pairs)
        return misfit, whole
    cov, mean = solution.sample_moments
    fitted, fitted_mean = solution.fitted_moments
    own = cov.copy()
    own_mean = mean.copy() if means and mean is not None else np.zeros(fitted_mean.shape)
    gap = own_mean - fitted_mean * means
    if solution.settings.convention == "lavaan":  # the moments of fixed predictors do not count
        own[:, pattern.exogenous[:, None], pattern.exogenous] = 0
        own_mean[:, pattern.exogenous] = 0
    sums = []
    for matrix, vector in ((cov - fitted, gap), (own, own_mean)):
        if isinstance(evaluation, FIMLEvaluation):  # each pattern weighs the part that it sees
            fiml = evaluation.sample
            weight = padded_inverse(cov[fiml.group], fiml.seen)[0]
            sums.append(fiml.pool(_normal_squares(weight, matrix[fiml.group], vector[fiml.group])[None])[0])
        else:
            sums.append(_normal_squares(solution.normal_precision, matrix, vector))
    return sums[0], sums[1]


def _normal_squares(weight: np.ndarray, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    turned = weight @ matrix
    return np.einsum("gij,gji->g", turned, turned) / 2 + (vector * times(weight, vector)).sum(axis=1)


def group_indices(solution: MomentSolution) -> dict[str, np.ndarray]:
    """RMR, SRMR and GFI for each group. lavaan's include the means, and LISREL's do not."""
    cov, mean = solution.known_moments
    fitted, fitted_mean = solution.fitted_moments
    lavaan = solution.settings.convention == "lavaan"
    gap = mean - fitted_mean if lavaan and solution.pattern.meanstructure and mean is not None else None
    sd = np.sqrt(np.abs(diagonal(cov if lavaan else fitted)))
    raw = moment_vector(cov - fitted, gap)
    standard = raw / moment_vector(outer(sd, sd), None if gap is None else sd)
    misfit, whole = _weighted_sums(solution, gap is not None)
    known = ~np.isnan(raw)
    rmr, srmr = (np.sqrt(np.where(known, gaps**2, 0).sum(axis=1) / known.sum(axis=1)) for gaps in (raw, standard))
    return {"rmr": rmr, "srmr": srmr, "gfi": 1 - misfit / whole}


def average_indices(solution: MomentSolution) -> dict[str, float]:
    """`group_indices`, weighted by the groups' sizes."""
    sizes = solution.dataset.sizes
    return {name: float(sizes @ values / sizes.sum()) for name, values in group_indices(solution).items()}
