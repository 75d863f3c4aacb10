"""The variances of the residuals, and the indices that sum the residuals up.

The residuals are (I - D A^-1 D'W) times the sample's error, so their covariance matrix follows from Gamma: the
empirical one for robust fits, and normal theory's otherwise.
"""

import numpy as np

from semcore.engine.implied import moment_vector
from semcore.engine.inverse import Inverse
from semcore.engine.linalg import diagonal, outer, times
from semcore.engine.missing_patterns import padded_inverse
from semcore.estimators.moments.fiml import FIML, FIMLEvaluation
from semcore.estimators.moments.least_squares import Residuals
from semcore.estimators.moments.sandwich import MomentSpace, generalized_inverse
from semcore.estimators.moments.solution import MomentSolution


def residual_variances(solution: MomentSolution) -> np.ndarray:
    """Of each group's residuals, NaN where the model fits a statistic exactly."""
    settings = solution.settings
    counts = solution.statistics.counts
    parts = []
    robust = settings.se in ("robust", "casewise") or settings.scaled
    if isinstance(solution.statistics.discrepancy, FIML):
        for jacobian, weight, first_order in zip(solution.point.implied.jacobian()[0], *solution.saturated):
            gamma = generalized_inverse(weight)
            gamma = gamma @ first_order @ gamma if robust else gamma
            weighted = weight @ jacobian
            parts.append((jacobian, weighted, gamma @ weighted, gamma.diagonal()))
        blocks = np.array([[jacobian.T @ weighted for jacobian, weighted, _, _ in parts]])
        bread = Inverse(solution.problem, solution.theta, blocks * solution.problem.weights[:, None, None]).matrix
    else:
        for g in range(len(counts)):
            space = MomentSpace(solution, g, normal=not robust and settings.discrepancy != "WLS")
            parts.append((space.jacobian, space.weighted, space.gamma_times(space.weighted), space.gamma_diagonal))
        bread = 2 * solution.expected_inverse.matrix
    spread = np.pad(bread @ solution.summed([weighted.T @ moved for _, weighted, moved, _ in parts]) @ bread, (0, 1))
    bread = np.pad(bread, (0, 1))
    found = []
    for (jacobian, _, moved, own), index, count in zip(parts, solution.pattern.slot_index, counts):
        at = np.ix_(index, index)
        shared = ((jacobian @ spread[at] - 2 * moved @ bread[at]) * jacobian).sum(axis=1)
        variance = own / count + shared / counts.sum()
        found.append(np.where(variance > 1e-7 * np.abs(own) / count, variance, np.nan))
    return np.array(found)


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
    cov, mean = solution.sample_moments
    fitted, fitted_mean = solution.fitted_moments
    lavaan = solution.settings.convention == "lavaan"
    gap = mean - fitted_mean if lavaan and solution.pattern.meanstructure and mean is not None else None
    sd = np.sqrt(np.abs(diagonal(cov if lavaan else fitted)))
    raw = moment_vector(cov - fitted, gap)
    standard = raw / moment_vector(outer(sd, sd), None if gap is None else sd)
    misfit, whole = _weighted_sums(solution, gap is not None)
    return {"rmr": np.sqrt((raw**2).mean(1)), "srmr": np.sqrt((standard**2).mean(1)), "gfi": 1 - misfit / whole}


def average_indices(solution: MomentSolution) -> dict[str, float]:
    """`group_indices`, weighted by the groups' sizes."""
    sizes = solution.dataset.sizes
    return {name: float(sizes @ values / sizes.sum()) for name, values in group_indices(solution).items()}
