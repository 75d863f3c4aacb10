"""Robust covariances and scaled tests.

With Jacobian D, weight matrix W and the moments' asymptotic covariances Gamma, the estimates' covariance matrix is
A^-1 B A^-1 / n, where A = D'WD and the meat B = D'W Gamma W D are summed over groups with their weights. The test
statistic has mean tr(U Gamma) and variance 2 tr[(U Gamma)^2], where U = W - W D A^-1 D'W (Satorra & Bentler 1994).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore import limits
from semcore.data.dataset import Sample
from semcore.engine.casewise import score_products
from semcore.engine.contract import FitTest
from semcore.engine.linalg import inverse_definite
from semcore.estimators.moments import gamma as gammas
from semcore.estimators.moments.fiml import FIML
from semcore.estimators.moments.least_squares import LeastSquares
from semcore.estimators.moments.row_scores import model_scores, row_blocks
from semcore.estimators.moments.solution import MomentSolution


@dataclass(frozen=True, eq=False)
class Sandwich:
    meat: np.ndarray
    trace: float  # tr(W Gamma), summed over groups


class MomentSpace:
    """D, W and Gamma for one group of a fit, as operators on columns."""

    def __init__(self, solution: MomentSolution, g: int, normal: bool) -> None:
        self.solution = solution
        self.g = g
        self.normal = normal
        self.jacobian = solution.jacobian[g]

    def weigh(self, columns: np.ndarray) -> np.ndarray:
        discrepancy = self.solution.statistics.discrepancy
        g = self.g
        if isinstance(discrepancy, LeastSquares):
            own = slice(g, g + 1)
            mean_weight = None if discrepancy.mean_weight is None else discrepancy.mean_weight[:, own]
            alone = LeastSquares(discrepancy.statistics, discrepancy.weight[:, own], mean_weight)
            return alone.weigh(columns[None, None])[0, 0]
        return gammas.normal_weight_times(self.solution.normal_precision[g], columns)

    @cached_property
    def weighted(self) -> np.ndarray:
        return self.weigh(self.jacobian)

    @cached_property
    def gamma(self) -> np.ndarray:
        solution = self.solution
        if solution.statistics.gamma is not None:
            return solution.statistics.gamma[0, self.g]
        return gammas.moment_gamma(solution.pattern, solution.dataset.samples[self.g])

    @cached_property
    def _normal_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariances that normal theory uses, and their part that fixed predictors explain."""
        solution = self.solution
        cov = (solution.point.implied if solution.settings.discrepancy == "ML" else solution.statistics).cov[0, self.g]
        return cov, cov @ gammas.prediction(cov, solution.pattern.exogenous)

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
            gammas.normal_gamma_diagonal(cov, self.solution.pattern.meanstructure) for cov in self._normal_parts
        )
        return whole - part


def sandwich_of(solution: MomentSolution, kind: str) -> Sandwich:
    """`kind` is "robust", "casewise" or "normal", as in `Settings.se`."""
    limits.check_memory(3 * solution.pattern.t**2, f"the sandwich of {solution.pattern.t:,} parameters")
    if kind == "casewise":
        return _casewise(solution)
    given = any(sample.acov is not None for sample in solution.dataset.samples)
    if kind == "robust" and solution.settings.discrepancy in ("ML", "GLS") and not given:
        return _from_rows(solution)
    blocks = []
    trace = 0.0
    for g in range(solution.pattern.n_groups):
        space = MomentSpace(solution, g, kind == "normal")
        blocks.append(space.weighted.T @ space.gamma_times(space.weighted))
        trace += np.nan if space.normal else np.trace(space.weigh(space.gamma))
    return Sandwich(solution.summed(blocks), trace)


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


def predictors_trace(solution: MomentSolution) -> float:
    """The part of the saturated model's trace that belongs to the fixed predictors, which the model does not test."""
    pattern = solution.pattern
    samples = solution.dataset.samples
    return sum(_complete_trace(np.asarray(s.rows)[:, pattern.exogenous], pattern.meanstructure) for s in samples)


def _saturated_trace(solution: MomentSolution) -> float:
    if isinstance(solution.statistics.discrepancy, FIML):
        total = sum((generalized_inverse(a) * b).sum() for a, b in zip(*solution.saturated))
    else:
        total = sum(
            _complete_trace(np.asarray(s.rows), solution.pattern.meanstructure) for s in solution.dataset.samples
        )
    return float(total - predictors_trace(solution))


def _from_rows(solution: MomentSolution) -> Sandwich:
    """For normal-theory weights, row by row, so that Gamma is never formed."""
    samples = solution.dataset.samples
    predictions = [gammas.prediction(sample.cov, solution.pattern.exogenous) for sample in samples]
    blocks = []
    trace = 0.0
    for g, (sample, predict) in enumerate(zip(samples, predictions)):
        blocks.append(
            score_products(_weighted_moments(solution, g, predict), sample.n, sample.design, centred=True) / sample.n
        )
        trace += _weighted_trace(sample, solution.normal_precision[g], predict, solution.pattern.meanstructure)
    return Sandwich(solution.summed(blocks), trace)


def _weighted_moments(solution: MomentSolution, g: int, predict: np.ndarray) -> Iterator[np.ndarray]:
    """D'W times each row's moments, less those of its part that fixed predictors explain."""
    implied = solution.point.implied
    sample = solution.dataset.samples[g]
    weight = solution.normal_precision[g]
    for rows in row_blocks(sample):
        centred = rows - sample.mean
        explained = implied.casewise(g, centred @ predict @ weight) if predict.any() else 0
        yield (implied.casewise(g, centred @ weight) - explained) / 2


def _weighted_trace(sample: Sample, weight: np.ndarray, predict: np.ndarray, means: bool) -> float:
    """tr(W Gamma) for one group."""
    fourth = 0.0
    for rows in row_blocks(sample):
        centred = rows - sample.mean
        predicted = centred @ predict
        z = centred @ weight
        pairs = (z, centred), (z, predicted), (predicted @ weight, predicted)
        whole, mixed, explained = ((a * b).sum(axis=1) ** 2 for a, b in pairs)
        fourth += (whole - 2 * mixed + explained).sum() / sample.n
    left = weight @ (sample.cov - sample.cov @ predict) * (sample.n - 1) / sample.n
    return float(fourth / 2 + np.trace(left) * means - (left * left.T).sum() / 2)


def _casewise(solution: MomentSolution) -> Sandwich:
    """Huber and White's meat, with tr(A^-1 B) of the saturated model as the trace (Yuan & Bentler 2000)."""
    blocks = [
        score_products(model_scores(solution.point.implied, g, sample), sample.n, sample.design) / sample.n
        for g, sample in enumerate(solution.dataset.samples)
    ]
    return Sandwich(solution.summed(blocks), _saturated_trace(solution))


def scaling_of(solution: MomentSolution, sandwich: Sandwich) -> tuple[float, float]:
    """The factor c and the shift b that make chi-square / c + b the robust statistic."""
    kind = solution.settings.test
    df = solution.df
    bread = 2 * (solution.inverse if kind == "yuan_bentler" else solution.expected_inverse).matrix
    explained = bread @ sandwich.meat
    mean = sandwich.trace - np.trace(explained)
    if kind != "scaled_shifted":
        return (float(mean / df), 0.0) if mean > 0 else (np.nan, np.nan)
    spread = (explained * explained.T).sum()
    blocks = []
    for g in range(solution.pattern.n_groups):
        space = MomentSpace(solution, g, normal=False)
        turned = space.weigh(space.gamma)
        moved = space.gamma @ space.weighted
        spread += np.einsum("ij,ji->", turned, turned)
        blocks.append(moved.T @ space.weigh(moved))
    factor = float(np.sqrt((spread - 2 * (bread * solution.summed(blocks)).sum()) / df))
    return factor, float(df - mean / factor)


@limits.within_memory
def fit_test(solution: MomentSolution, sandwich: Callable[[str], Sandwich]) -> FitTest:
    """`sandwich` gives the sandwich of a kind, should the test need one."""
    kind = solution.settings.test
    chisq = float(solution.group_chisq.sum())
    if not solution.settings.scaled:
        return FitTest(kind, chisq, solution.df)
    if solution.df <= 0:
        return FitTest(kind, chisq, solution.df, np.nan, np.nan)
    return FitTest(
        kind, chisq, solution.df, *scaling_of(solution, sandwich("casewise" if kind == "yuan_bentler" else "robust"))
    )
