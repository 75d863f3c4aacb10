"""A warning for predictors that the model leaves uncorrelated, though they correlate in the data.

A method that fits the whole model at once then credits one predictor with the other's effect. LMS has no chi-square to
show that, and the one of product indicators hides it among many degrees of freedom. The two-step methods take the
predictors' covariances from the measurement model, where all are free.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from semcore.errors import SemError, listing
from semcore.estimators.interaction.result import InteractionResult
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import System
from semcore.estimators.moments.fitting import estimate
from semcore.model.derived import linear_table, with_random_x
from semcore.model.pattern import COV
from semcore.model.table import Parameter, ParameterTable
from semcore.syntax.lavaan.writer import quoted

_LEVEL = 0.005  # of all pairs' tests together
_WORTH_FREEING = 2.0  # standard errors


def uncorrelated_notes(result: InteractionResult) -> list[str]:
    """From Wald tests in the linear model with all such covariances free."""
    table = result.table
    omitted = list(_omitted(result.system))
    if not omitted:
        return []
    try:
        freed = estimate(
            _with_free(table, omitted), result.dataset, replace(result.settings.plain(), unidentified="warn")
        )
    except SemError:
        return []
    if not freed.converged:
        return []
    rows = [freed.table.row_of[row.cell, row.group] for row in omitted]
    with np.errstate(all="ignore"):
        z = np.nan_to_num(np.abs(freed.values[rows]) / np.sqrt(freed.variances[freed.pattern.index[rows]]))
    if z.max() < -ndtri(_LEVEL / 2 / len(z)):
        return []
    worst = omitted[z.argmax()]
    places = [table.position[worst.lhs], table.position[worst.rhs]]
    cov = freed.models[worst.group - 1].error_cov[np.ix_(places, places)]
    correlation = cov[0, 1] / np.sqrt(np.abs(cov[0, 0] * cov[1, 1]))
    beyond = " apart from their own predictors" * bool(result.system.dependent[places].any())
    wanted = [row for row, size in zip(omitted, z) if size > _WORTH_FREEING]
    return [
        f"The model leaves {worst.lhs} and {worst.rhs} uncorrelated{beyond}, but they correlate {correlation:.2f} in "
        f"the data{result.dataset.where(worst.group - 1)}. That biases their effects. {_advice(table, wanted)}"
    ]


def _omitted(system: System) -> Iterator[Parameter]:
    """The covariances that are zero between two predictors or exogenous variables, if neither affects the other."""
    table = system.table
    pattern = system.pattern
    structural = Split(system).variables
    predicts = system.links[structural].any(axis=0) | ~system.dependent
    related = system.reach | system.reach.T
    for g in range(table.n_groups):
        stated = np.zeros((pattern.n, pattern.n), bool)
        rows = (pattern.kind == COV) & (pattern.group == g) & system.present
        stated[pattern.i[rows], pattern.j[rows]] = stated[pattern.j[rows], pattern.i[rows]] = True
        chosen = [v for v in structural[::-1] if predicts[v] and stated[v, v]]
        for a, b in combinations(chosen, 2):
            if not (stated[a, b] or related[a, b]):
                yield Parameter(table.variables[a], "~~", table.variables[b], g + 1)


def _with_free(table: ParameterTable, added: list[Parameter]) -> ParameterTable:
    linear = with_random_x(linear_table(table))
    cells = {(row.cell, row.group) for row in added}
    kept = [row for row in linear.parameters if (row.cell, row.group) not in cells]
    return replace(linear, parameters=(*kept, *added), exogenous=())


def _advice(table: ParameterTable, wanted: list[Parameter]) -> str:
    """An observed predictor that `~~` names is no longer given free moments by default, so those are asked for too."""
    pairs = [(row.lhs, row.rhs) for row in wanted]
    named = {name for pair in pairs for name in pair}
    modelled = table.exogenous if named & set(table.exogenous) else ()
    partners: dict[str, list[str]] = {}
    for a, b in dict.fromkeys([*pairs, *combinations(modelled, 2)]):
        partners.setdefault(quoted(a), []).append(quoted(b))
    lines = [f"{name} ~~ {' + '.join(others)}" for name, others in partners.items()]
    own = [row for row in table.parameters if row.lhs in table.observed and row.rhs in ("", row.lhs)]
    own = [row for row in own if row.lhs not in modelled]  # the other observed variables' intercepts and variances
    if not any(row.op == "~1" and row.free for row in own):  # as in a growth model
        lines += [f"{quoted(name)} ~ 1" for name in modelled]

    steps = []
    if products := sorted(table.products.keys() & {*named, *modelled}):
        steps.append(f"put a column of the data in place of {listing(products)}")
    if {row.cell for row in wanted} & {row.cell for row in table.parameters if row.place}:
        steps.append("remove the line that fixes the covariance at 0")
    tied = {row.op for row in own if row.tie is not None}
    partial = [f"{name} ~ 1" for name in map(quoted, modelled) if "~1" in tied]
    partial += [f"{name} ~~ {name}" for name in map(quoted, modelled) if "~~" in tied]
    if partial:
        steps.append(f"add {partial} to group_partial")
    return f"To mend it, {listing([*steps, 'add this line to the model'])}: {'; '.join(lines)}"
