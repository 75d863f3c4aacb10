"""Modification indices: score tests for freeing one parameter at a time (Sörbom 1989)."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from semcore import limits
from semcore.engine.contract import Ability
from semcore.engine.inverse import Inverse
from semcore.engine.linalg import diagonal
from semcore.engine.optimization.curvature import Assembly
from semcore.engine.optimization.problem import Problem
from semcore.engine.result import Result
from semcore.inference.standardize import standard_deviations, standardizers
from semcore.model.expression import as_text
from semcore.model.pattern import COV, Pattern
from semcore.model.table import Cell, Parameter, ParameterTable, cell_of

_AT_ONCE = 300  # candidates whose information is formed together
_COLUMNS = ["lhs", "op", "rhs", "group", "mi", "epc", "sepc_all", "kind"]


def candidates(table: ParameterTable) -> list[Cell]:
    """Cross-loadings and covariances and, in a model with regressions, paths among the structural variables."""
    indicators = dict.fromkeys(row.rhs for row in table.parameters if row.op == "=~")
    modelled = [name for name in table.observed if name not in table.exogenous]
    structural = [name for name in table.variables if name in table.latent or name not in indicators]
    found = [(factor, "=~", name) for factor in table.latent for name in indicators if name not in table.latent]
    found += [(a, "~~", b) for a, b in combinations(modelled, 2)]
    found += [(a, "~~", b) for a, b in combinations([n for n in structural if n not in table.exogenous], 2)]
    if any(row.op == "~" for row in table.parameters):
        structural += [
            name for row in table.parameters if row.op == "~" for name in (row.lhs, row.rhs) if name in indicators
        ]
        found += [(a, "~", b) for a, b in permutations(dict.fromkeys(structural), 2) if a not in table.exogenous]
        found += [(a, "~", b) for a in indicators for b in table.exogenous if a not in table.latent]
    return list({cell_of(*written): written for written in found}.values())


def _tables(result: Result, absent: bool) -> Iterator[tuple[ParameterTable, list[int]]]:
    """The table with some rows to test: first its own, then candidates fixed at zero."""
    table, pattern = result.table, result.pattern
    tied = np.bincount(pattern.index[pattern.free], minlength=pattern.t + 1)[pattern.index] > 1
    yield table, np.flatnonzero(np.where(pattern.free, tied, np.isfinite(pattern.given))).tolist()
    cells = candidates(table) if absent else []
    groups = range(1, table.n_groups + 1)
    for first in range(0, len(cells), _AT_ONCE):
        rows = (Parameter(*cell, g, False, 0.0) for cell in cells[first : first + _AT_ONCE] for g in groups)
        added = [row for row in rows if (row.cell, row.group) not in table.row_of]
        longer = replace(table, parameters=(*table.parameters, *added))
        yield longer, list(range(len(table.parameters), len(longer.parameters)))


@limits.within_memory
def modification_table(result: Result, hidden: Collection[tuple[Cell, int]] = (), absent: bool = True) -> pd.DataFrame:
    """With gradient g and information h, both given the free parameters, mi = n g^2 / 2h and epc = -g / h.

    `absent` says whether to test the parameters that have no row in the table, too.
    """
    result.require(Ability.SCORE_TESTS)
    problem = result.score_problem()
    theta = result.theta
    n = result.counts.sum()
    here = problem.at(theta[None])
    root = np.pad(Inverse(problem, theta, here.information(), factored=True).root, ((0, 1), (0, 0)))
    unsettled = here.gradient[0] @ root[:-1]
    with np.errstate(invalid="ignore"):
        sd, as_source = standard_deviations(result, result.total_variances(result.values[None])[0])
        error_sd = np.sqrt(np.array([model.error_cov.diagonal() for model in result.models]))
    found = []
    for table, rows in _tables(result, absent):
        pattern = Pattern(table, watched=rows)
        discrepancy = problem.discrepancy.for_pattern(pattern)
        fixed = np.pad(result.values, (0, len(table.parameters) - len(result.values)))[None]
        wider = replace(problem, pattern=pattern, assembly=Assembly(pattern), discrepancy=discrepancy, fixed=fixed)
        point = wider.at(theta[None])
        blocks = point.information()[0]
        index = pattern.slot_index
        gradient = point.slot_gradient[0].copy()
        left = diagonal(blocks).copy()
        own_share = np.zeros(index.shape)
        for g, block in enumerate(blocks):
            shared = block @ root[index[g]]
            gradient[g] -= shared @ unsettled
            left[g] -= (shared**2).sum(axis=1)
            own_share[g] = (shared * root[index[g]]).sum(axis=1)
        with np.errstate(all="ignore"):
            pairs = (pattern.kind == COV) & (pattern.i != pattern.j)
            scale = np.where(pairs, pattern.rescaling(1 / error_sd), standardizers(pattern, sd, as_source))
        # A predictor's mean inflates its paths' information, and free intercepts then take that part away again.
        distance = np.zeros(left.shape)
        sources = pattern.slot_j[: pattern.n_paths]
        distance[:, : pattern.n_paths] = (point.implied.all_mean[0] / np.where(sd > 0, sd, np.inf))[:, sources]
        least = 1e-7 * diagonal(blocks) / np.minimum(1 + distance**2, 1e5)
        for r in rows:
            row = table.parameters[r]
            at = (pattern.group[r], pattern.slot[r])
            if left[at] > least[at] > 0 and (row.cell, row.group) not in hidden:
                change = -gradient[at] / left[at]
                mi = -n * change * gradient[at] / 2
                epc = change * (1 - own_share[at])
                sepc = epc * scale[r] if np.isfinite(scale[r]) else np.nan
                found.append((row.lhs, row.op, row.rhs, row.group, mi, epc, sepc, "equality" if row.free else "fixed"))
    found += _constraint_rows(result, problem, n, float(unsettled @ unsettled))
    return pd.DataFrame(found, columns=_COLUMNS).sort_values("mi", ascending=False, kind="stable", ignore_index=True)


def _constraint_rows(result: Result, problem: Problem, n: float, settled: float) -> Iterator[tuple]:
    """For each `==`: the drop from releasing it, and the gap that is expected between its two sides."""
    if problem.constraints is None:
        return
    theta = result.theta
    every = problem.constraints.restrictions
    point = problem.at(theta[None])
    blocks = point.information()
    gradient = point.gradient[0]
    for constraint, restriction in zip(result.table.constraints, every):
        if restriction.equality:
            released = replace(problem, constraints=problem.constraints.without(restriction))
            step = -Inverse(released, theta, blocks).matrix @ gradient
            mi = n * (-step @ gradient - settled) / 2
            if mi > 1e-8:
                gap = float(restriction.function.gradient(theta[None])[0] @ step)
                yield as_text(constraint.left), "==", as_text(constraint.right), 0, mi, gap, np.nan, "equality"
