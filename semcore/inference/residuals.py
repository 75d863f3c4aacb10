"""Residuals and their standard errors.

The residuals are (I - D A^-1 D'W) times the sample's error, so their covariance matrix follows from Gamma: the
empirical one for robust fits, and normal theory's otherwise.
"""

import numpy as np
import pandas as pd

from semcore.engine.implied import moment_vector
from semcore.engine.inverse import Inverse
from semcore.engine.linalg import outer
from semcore.estimators.moments.fiml import FIML
from semcore.estimators.moments.least_squares import Residuals
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.sandwich import MomentSpace, generalized_inverse, summed


def _variances(result: MomentResult) -> np.ndarray:
    """Of each group's residuals, NaN where the model fits a statistic exactly."""
    settings = result.settings
    counts = result.statistics.counts
    parts = []
    robust = settings.se in ("robust", "casewise") or settings.test not in ("standard", "browne")
    if isinstance(result.statistics.discrepancy, FIML):
        for jacobian, weight, first_order in zip(result.point.implied.jacobian()[0], *result.saturated):
            gamma = generalized_inverse(weight)
            gamma = gamma @ first_order @ gamma if robust else gamma
            weighted = weight @ jacobian
            parts.append((jacobian, weighted, gamma @ weighted, gamma.diagonal()))
        blocks = np.array([[jacobian.T @ weighted for jacobian, weighted, _, _ in parts]])
        bread = Inverse(result.problem, result.theta, blocks * result.problem.weights[:, None, None]).matrix
    else:
        for g in range(len(counts)):
            space = MomentSpace(result, g, normal=not robust and settings.discrepancy != "WLS")
            parts.append((space.jacobian, space.weighted, space.gamma_times(space.weighted), space.gamma_diagonal))
        bread = 2 * result.expected_inverse.matrix
    spread = np.pad(bread @ summed(result, [weighted.T @ moved for _, weighted, moved, _ in parts]) @ bread, (0, 1))
    bread = np.pad(bread, (0, 1))
    found = []
    for (jacobian, _, moved, own), index, count in zip(parts, result.pattern.slot_index, counts):
        at = np.ix_(index, index)
        shared = ((jacobian @ spread[at] - 2 * moved @ bread[at]) * jacobian).sum(axis=1)
        variance = own / count + shared / counts.sum()
        found.append(np.where(variance > 1e-7 * np.abs(own) / count, variance, np.nan))
    return np.array(found)


def residual_table(result: MomentResult) -> pd.DataFrame:
    names = result.statistic_names()
    evaluation = result.point.evaluation
    means = result.pattern.meanstructure
    cov, mean = result.sample_moments
    fitted_cov, fitted_mean = result.fitted_moments
    sd = np.sqrt(np.einsum("gii->gi", cov))
    if result.dataset.categories and isinstance(evaluation, Residuals):
        sample = evaluation.sample.statistics[0]
        fitted = evaluation.fitted[0]
        sds = dict(zip(result.table.observed, sd.T)) | dict.fromkeys(result.dataset.categories, np.ones(len(sd)))
        scale = np.array([sds[a] * (sds[b] if op == "~~" else 1 / sds[b] if op == "~" else 1) for a, op, b in names]).T
    else:
        sample, fitted = (moment_vector(c, m if means else None) for c, m in ((cov, mean), (fitted_cov, fitted_mean)))
        scale = moment_vector(outer(sd, sd), sd if means else None)
    residual = sample - fitted
    groups = len(sample)
    variances = _variances(result)
    exact = np.abs(residual / scale) < 1e-7
    columns = {name: list(column) * groups for name, column in zip(("lhs", "op", "rhs"), zip(*names))}
    numbers = {"sample": sample, "fitted": fitted, "residual": residual, "correlation": residual / scale}
    numbers["z"] = np.where(exact, 0.0, residual / np.sqrt(variances))
    group = np.repeat(np.arange(1, groups + 1), len(names))
    return pd.DataFrame({**columns, "group": group, **{name: values.ravel() for name, values in numbers.items()}})


def as_matrix(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of the covariances' rows as a symmetric table. Several groups are stacked under their numbers."""
    table = table[table["op"] == "~~"]
    names = pd.Index(dict.fromkeys(name for pair in zip(table["rhs"], table["lhs"]) for name in pair))
    blocks = {}
    for group, rows in table.groupby("group"):
        square = np.full((len(names),) * 2, np.nan)
        i, j = (names.get_indexer(rows[side]) for side in ("lhs", "rhs"))
        square[i, j] = square[j, i] = rows[column]
        blocks[group] = pd.DataFrame(square, names, names)
    return blocks[1] if len(blocks) == 1 else pd.concat(blocks, names=["group", None])
