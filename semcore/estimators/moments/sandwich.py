"""Robust covariances and scaled tests.

With Jacobian D, weight matrix W and the moments' asymptotic covariances Gamma, the estimates' covariance matrix is
A^-1 B A^-1 / n, where A = D'WD and the meat B = D'W Gamma W D are summed over groups with their weights. The test
statistic has mean tr(U Gamma) and variance 2 tr[(U Gamma)^2], where U = W - W D A^-1 D'W (Satorra & Bentler 1994).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semcore.engine.linalg import inverse_definite, triangle
from semcore.engine.missing_patterns import missing_patterns, padded_inverse, pattern_members
from semcore.estimators.moments import gamma as gammas
from semcore.estimators.moments.fiml import FIML, PatternFit
from semcore.estimators.moments.gls import GLSEvaluation
from semcore.estimators.moments.least_squares import LeastSquares, Residuals
from semcore.estimators.moments.ml import MLEvaluation

if TYPE_CHECKING:
    from semcore.estimators.moments.result import MomentResult

_CHUNK = 20_000  # rows


@dataclass(frozen=True, eq=False)
class Sandwich:
    meat: np.ndarray
    trace: float  # tr(W Gamma), summed over groups


def summed(result: MomentResult, blocks: list[np.ndarray]) -> np.ndarray:
    """Each group's slot-by-slot block, weighted and summed over the free parameters."""
    return result.problem.assembly.dense(np.array([blocks]) * result.problem.weights[:, None, None])[0]


class MomentSpace:
    """D, W and Gamma for one group of a fit, as operators on columns."""

    def __init__(self, result: MomentResult, g: int, normal: bool) -> None:
        self.result = result
        self.g = g
        self.normal = normal
        evaluation = result.point.evaluation
        self.jacobian = (evaluation.jacobian if isinstance(evaluation, Residuals) else evaluation.implied.jacobian())[
            0, g
        ]

    def weigh(self, columns: np.ndarray) -> np.ndarray:
        discrepancy = self.result.statistics.discrepancy
        g = self.g
        if isinstance(discrepancy, LeastSquares):
            own = (None if a is None else a[:, g : g + 1] for a in (discrepancy.weight, discrepancy.mean_weight))
            return LeastSquares(discrepancy.statistics, *own).weigh(columns[None, None])[0, 0]  # type: ignore[arg-type]
        return gammas.normal_weight_times(normal_precision(self.result)[g], columns)

    @cached_property
    def weighted(self) -> np.ndarray:
        return self.weigh(self.jacobian)

    @cached_property
    def gamma(self) -> np.ndarray:
        result = self.result
        if result.statistics.gamma is not None:
            return result.statistics.gamma[0, self.g]
        return gammas.moment_gamma(result.pattern, result.dataset.samples[self.g])

    @cached_property
    def _normal_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariances that normal theory uses, and their part that fixed predictors explain."""
        result = self.result
        cov = (result.point.implied if result.settings.discrepancy == "ML" else result.statistics).cov[0, self.g]
        return cov, cov @ gammas.prediction(cov, result.pattern.exogenous)

    def gamma_times(self, columns: np.ndarray) -> np.ndarray:
        if not self.normal:
            return self.gamma @ columns
        cov, explained = self._normal_parts
        found = gammas.normal_gamma_times(cov, columns)
        return found - gammas.normal_gamma_times(explained, columns) if explained.any() else found

    @property
    def gamma_diagonal(self) -> np.ndarray:
        if not self.normal:
            return self.gamma.diagonal()
        whole, part = (
            gammas.normal_gamma_diagonal(cov, self.result.pattern.meanstructure) for cov in self._normal_parts
        )
        return whole - part


def normal_precision(result: MomentResult) -> np.ndarray:
    """The inverse covariances (groups, p, p) that weigh the residuals of ML and GLS."""
    evaluation = result.point.evaluation
    assert isinstance(evaluation, MLEvaluation | GLSEvaluation)
    return evaluation.weight[0]


def sandwich_of(result: MomentResult, kind: str) -> Sandwich:
    """`kind` is "robust", "casewise" or "normal", as in `Settings.se`."""
    if kind == "casewise":
        return _casewise(result)
    given = any(sample.acov is not None for sample in result.dataset.samples)
    if kind == "robust" and result.settings.discrepancy in ("ML", "GLS") and not given:
        return _from_rows(result)
    blocks = []
    trace = 0.0
    for g in range(result.pattern.n_groups):
        space = MomentSpace(result, g, kind == "normal")
        blocks.append(space.weighted.T @ space.gamma_times(space.weighted))
        trace += np.nan if space.normal else np.trace(space.weigh(space.gamma))
    return Sandwich(summed(result, blocks), trace)


def _from_rows(result: MomentResult) -> Sandwich:
    """For normal-theory weights, row by row, so that Gamma is never formed."""
    implied = result.point.implied
    pattern = result.pattern
    blocks = []
    trace = 0.0
    for g, (sample, weight) in enumerate(zip(result.dataset.samples, normal_precision(result))):
        assert sample.rows is not None
        predict = gammas.prediction(sample.cov, pattern.exogenous)
        n = sample.n
        squares = np.zeros((pattern.q, pattern.q))
        total = np.zeros(pattern.q)
        for block in np.array_split(sample.rows, 1 + n // _CHUNK):
            centred = block - sample.mean
            predicted = centred @ predict
            z, z_predicted = centred @ weight, predicted @ weight
            scores = implied.casewise(g, z) - (implied.casewise(g, z_predicted) if predict.any() else 0)
            squares += scores.T @ scores
            total += scores.sum(axis=0)
            lengths = [(a * b).sum(axis=1) ** 2 for a, b in ((z, centred), (z, predicted), (z_predicted, predicted))]
            trace += (lengths[0] - 2 * lengths[1] + lengths[2]).sum() / (2 * n)
        blocks.append((squares / n - np.outer(total, total) / n**2) / 4)
        left = weight @ (sample.cov - sample.cov @ predict) * (n - 1) / n
        trace += np.trace(left) * pattern.meanstructure - (left * left.T).sum() / 2
    return Sandwich(summed(result, blocks), float(trace))


def _row_slopes(rows: np.ndarray, cov: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W (x - mu) for each row, the padded W of each missing pattern, and each row's pattern."""
    seen, which = missing_patterns(~np.isnan(rows))
    weights = padded_inverse(cov[None], seen)[0]
    z = np.nan_to_num(rows - mean)
    for weight, members in zip(weights, pattern_members(which)):
        z[members] = z[members] @ weight
    return z, weights, which


def casewise_scores(result: MomentResult, g: int, rows: np.ndarray) -> np.ndarray:
    """The derivatives of each row's log-likelihood, by slot."""
    implied = result.point.implied
    pattern = result.pattern
    mean = implied.mean[0, g] if pattern.meanstructure else result.dataset.samples[g].mean
    z, weights, which = _row_slopes(rows, implied.cov[0, g], np.asarray(mean))
    kernel = implied.kernel[0, g]
    traces = np.zeros((len(weights), pattern.q))
    left = kernel[:, pattern.u[: pattern.n_cov]] * 2 * pattern.c
    traces[:, : pattern.n_cov] = ((weights @ kernel[:, pattern.v]) * left).sum(axis=1)
    return (implied.casewise(g, z) - traces[which]) / 2


def _casewise(result: MomentResult) -> Sandwich:
    """Huber and White's meat, with tr(A^-1 B) of the saturated model as the trace (Yuan & Bentler 2000)."""
    blocks = []
    for g, sample in enumerate(result.dataset.samples):
        parts = np.array_split(np.asarray(sample.rows), 1 + sample.n // _CHUNK)
        blocks.append(np.sum([(s := casewise_scores(result, g, part)).T @ s for part in parts], axis=0) / sample.n)
    return Sandwich(summed(result, blocks), _saturated_trace(result))


def saturated_information(result: MomentResult) -> tuple[np.ndarray, np.ndarray]:
    """For incomplete data: the saturated model's observed and first-order information for one row, by group."""
    fiml = result.statistics.discrepancy
    cov, mean = result.sample_moments
    assert isinstance(fiml, FIML) and mean is not None
    observed = PatternFit(fiml, cov[None], mean[None]).curvature(observed=True)[0] / 2
    first_order = np.zeros(observed.shape)
    i, j = triangle(result.pattern.p)
    for g, sample in enumerate(result.dataset.samples):
        for part in np.array_split(np.asarray(sample.rows), 1 + sample.n * len(i) // 4_000_000):
            z, weights, which = _row_slopes(part, cov[g], mean[g])
            scores = np.hstack([z, (z[:, i] * z[:, j] - weights[:, i, j][which]) * np.where(i == j, 0.5, 1.0)])
            first_order[g] += scores.T @ scores / sample.n
    return observed, first_order


def generalized_inverse(information: np.ndarray) -> np.ndarray:
    """The inverse over the moments that have any information, and zero for pairs never seen together."""
    inner = np.ix_(*[information.diagonal() != 0] * 2)
    found = np.zeros(information.shape)
    found[inner] = inverse_definite(information[inner])[0]
    return found


def _complete_trace(rows: np.ndarray, means: bool) -> float:
    centred = rows - rows.mean(axis=0)
    p = rows.shape[1]
    distances = ((centred @ inverse_definite(centred.T @ centred / len(rows))[0]) * centred).sum(axis=1)
    return float(((distances**2).mean() - p) / 2 + p * means)


def predictors_trace(result: MomentResult) -> float:
    """The part of the saturated model's trace that belongs to the fixed predictors, which the model does not test."""
    pattern = result.pattern
    samples = result.dataset.samples
    return sum(_complete_trace(np.asarray(s.rows)[:, pattern.exogenous], pattern.meanstructure) for s in samples)


def _saturated_trace(result: MomentResult) -> float:
    if isinstance(result.statistics.discrepancy, FIML):
        total = sum((generalized_inverse(a) * b).sum() for a, b in zip(*result.saturated))
    else:
        total = sum(_complete_trace(np.asarray(s.rows), result.pattern.meanstructure) for s in result.dataset.samples)
    return float(total - predictors_trace(result))


def scaled_test(result: MomentResult) -> tuple[float, float]:
    """The factor c and the shift b that make chi-square / c + b the robust statistic."""
    settings, df = result.settings, result.df
    if df <= 0:
        return np.nan, np.nan
    kind = "casewise" if settings.test == "yuan_bentler" else "robust"
    sandwich = result.sandwich if settings.se == kind else sandwich_of(result, kind)
    bread = 2 * (result.inverse if kind == "casewise" else result.expected_inverse).matrix
    explained = bread @ sandwich.meat
    mean = sandwich.trace - np.trace(explained)
    if settings.test != "scaled_shifted":
        return (float(mean / df), 0.0) if mean > 0 else (np.nan, np.nan)
    spread = (explained * explained.T).sum()
    blocks = []
    for g in range(result.pattern.n_groups):
        space = MomentSpace(result, g, normal=False)
        turned = space.weigh(space.gamma)
        moved = space.gamma @ space.weighted
        spread += np.einsum("ij,ji->", turned, turned)
        blocks.append(moved.T @ space.weigh(moved))
    factor = float(np.sqrt((spread - 2 * (bread * summed(result, blocks)).sum()) / df))
    return factor, float(df - mean / factor)
