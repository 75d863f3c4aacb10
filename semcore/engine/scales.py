"""The scale of latent variables, which can change without changing the fit."""

from dataclasses import replace

import numpy as np

from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal
from semcore.model.expression import names
from semcore.model.pattern import PATH, Pattern
from semcore.model.table import ParameterTable


def restricted_rows(table: ParameterTable) -> list[int]:
    """The rows that a bound or a constraint may hold."""
    held = [r for r, row in enumerate(table.parameters) if row.lower is not None or row.upper is not None]
    if table.constraints:
        sides = [side for constraint in table.constraints for side in (constraint.left, constraint.right)]
        sides += [definition.expression for definition in table.definitions]
        held += [table.labelled[name.label] for side in sides for name in names(side) if name.label in table.labelled]
    return held


def respects(table: ParameterTable, pattern: Pattern, old: np.ndarray, new: np.ndarray, exempt: list[int]) -> bool:
    """Whether new values by row keep every fixed value, equality, bound and constraint."""
    changed = ~np.isclose(new, old, rtol=1e-9, atol=0)
    changed[exempt] = False
    held = restricted_rows(table)
    tied = np.allclose(new[pattern.free], new[pattern.free_rows][pattern.index[pattern.free]], rtol=1e-9, atol=0)
    return tied and not changed[~pattern.free].any() and not changed[held].any()


def with_unit_variances(
    table: ParameterTable,
    pattern: Pattern,
    values: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray | None = None,
) -> tuple[ParameterTable, np.ndarray, list[str]]:
    """Rescale `table.unit_variance` to total variance 1, pooled over groups, as LISREL does after fitting.

    The markers stay fixed, at their rescaled values, so the t-values are those of the fit with markers. A nonlinear
    model gives its own `variances` (groups, n).
    """
    if variances is None:
        variances = diagonal(Implied(pattern, pattern.cells(values[None])).all_cov)[0]
    pooled = weights @ variances
    markers = {}
    notes = []
    for name in table.unit_variance:
        fixed = (pattern.kind == PATH) & (pattern.j == table.position[name]) & ~pattern.free & (values != 0)
        markers[name] = np.flatnonzero(fixed & pattern.loading if (fixed & pattern.loading).any() else fixed).tolist()
    for name in table.unit_variance:
        factors = np.ones((pattern.n_groups, pattern.n))
        k = table.position[name]
        factors[:, k] = pooled[k] ** -0.5 if pooled[k] > 0 else 1.0
        exempt = [r for other in table.unit_variance for r in markers[other]]
        if pooled[k] > 0 and respects(table, pattern, values, scaled := values * pattern.rescaling(factors), exempt):
            values = scaled
        else:
            reason = (
                "its equalities or fixed values forbid" if pooled[k] > 0 else "its variance is not positive, forbidding"
            )
            notes.append(f"{name} keeps the scale of its first indicator: {reason} a total variance of 1.")
    rows = list(table.parameters)
    for r in (r for name in table.unit_variance for r in markers[name]):
        rows[r] = replace(rows[r], value=float(values[r]))
    return replace(table, parameters=tuple(rows), unit_variance=()), values, notes
