"""A moment structure fitted to many samples at once, and rows that it fits exactly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from semcore.engine.admissibility import proper
from semcore.engine.contract import Replications
from semcore.engine.linalg import BATCH_ELEMENTS, inverse_definite, power
from semcore.engine.missing_patterns import missing_patterns, pattern_members
from semcore.engine.optimization.optimizer import minimize
from semcore.engine.search import runaway
from semcore.engine.setup import fixed_values
from semcore.estimators.moments.fiml import FIML
from semcore.estimators.moments.solution import MomentSolution


def batch_size(solution: MomentSolution) -> int:
    pattern = solution.pattern
    each = pattern.n_groups * max(pattern.q, pattern.n) ** 2
    if solution.settings.discrepancy not in ("ML", "GLS") or solution.settings.missing == "fiml":
        each = max(each, solution.n_statistics**2 // pattern.n_groups // 4)
    cells = int(solution.dataset.sizes.sum()) * pattern.p
    if isinstance(fiml := solution.statistics.discrepancy, FIML):
        cells = max(cells, fiml.cov.size)
    return int(np.clip(min(BATCH_ELEMENTS // 4 // each, 10 * BATCH_ELEMENTS // cells), 1, 250))


def replicate(solution: MomentSolution, rows: Sequence[np.ndarray], errors: bool) -> Replications:
    """All samples at once, from these estimates. The `errors` and tests are normal theory's, without constraints."""
    settings = solution.settings
    pattern = solution.pattern
    statistics = solution.statistics_for(solution.dataset, rows)
    counts = statistics.counts
    fixed = fixed_values(pattern, statistics)
    problem = replace(solution.problem, discrepancy=statistics.discrepancy, fixed=fixed, weights=counts / counts.sum())
    ends = minimize(problem, np.tile(solution.theta, (len(rows[0]), 1)), min(settings.max_iterations, 100))
    values = solution.setup.row_values(ends.theta, fixed)
    possible = proper(pattern, values)
    converged = ends.converged.copy()
    converged[~possible] &= ~runaway(pattern, values[~possible])
    values[~converged] = np.nan
    chisq = np.where(converged, ends.value * counts.sum(), np.nan)
    found = Replications(values, converged, converged & possible, chisq)
    if errors:
        point = problem.at(ends.theta)
        blocks = point.information() if settings.information == "expected" else point.hessian()
        size = settings.effective_size(counts, len(pattern.exogenous))
        found.vcov = 2 * inverse_definite(problem.assembly.dense(blocks))[0] / size
        found.vcov[~converged] = np.nan
        found.pvalue = chdtrc(solution.df, np.maximum(chisq, 0)) if solution.df > 0 else np.full(len(chisq), np.nan)
    return found


def rows_that_fit(solution: MomentSolution) -> list[np.ndarray]:
    """Each group's rows, turned so that the model holds exactly (Bollen & Stine 1992).

    Incomplete rows are turned pattern by pattern, from EM's moments to the fitted ones (Savalei & Yuan 2009).
    """
    covs, means = solution.sample_moments
    fitted_covs, fitted_means = solution.fitted_moments
    assert means is not None
    own = [np.asarray(sample.rows) for sample in solution.dataset.samples]
    targets = fitted_means if solution.pattern.meanstructure else means
    found = []
    for rows, cov, mean, fitted, target in zip(own, covs, means, fitted_covs, targets):
        sd = np.sqrt(cov.diagonal())
        turned = rows.copy()
        patterns, which = missing_patterns(~np.isnan(rows))
        for seen, members in zip(patterns, pattern_members(which)):
            inner = np.ix_(seen, seen)
            at = np.ix_(members, seen)
            turn = power((cov / np.outer(sd, sd))[inner], -0.5) @ power((fitted / np.outer(sd, sd))[inner], 0.5)
            turned[at] = (rows[at] - mean[seen]) / sd[seen] @ turn * sd[seen] + target[seen]
        found.append(turned)
    return found
