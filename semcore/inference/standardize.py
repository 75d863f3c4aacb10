"""Standardized solutions and R-squared."""

import numpy as np

from semcore.engine.result import Result
from semcore.model.functions import defined_values
from semcore.model.pattern import COV, PATH, SCALE


def standardized_values(
    result: Result,
    values: np.ndarray,
    kind: str = "all",
    common: bool = False,
    correlations: bool = True,
    variances: np.ndarray | None = None,
) -> np.ndarray:
    """Values by row (batch, rows) with unit variances for the latent ("lv") or for all ("all") variables.

    In the `common` metric the variances are averaged over groups, with weights N - 1, so that equal parameters stay
    equal. With `correlations`, and within groups, an error covariance becomes the errors' correlation, as in lavaan;
    LISREL divides it by the variables' SDs. A product is scaled by the product of its components' SDs.
    """
    table, pattern = result.table, result.pattern
    with np.errstate(all="ignore"):
        variances = result.total_variances(values) if variances is None else variances
        if common:
            weights = result.dataset.sizes - 1
            variances = np.broadcast_to((weights @ variances / weights.sum())[:, None], variances.shape)
        sd = np.sqrt(np.where(variances > 0, variances, np.nan))
        if kind == "lv":
            sd[..., : pattern.p] = 1
        found = values * pattern.rescaling(1 / sd)
        for name, pair in table.products.items():
            if all(part in table.position for part in (name, *pair)):
                own, a, b = (table.position[part] for part in (name, *pair))
                paths = (pattern.kind == PATH) & (pattern.j == own)
                found[:, paths] *= (sd[..., a] * sd[..., b] / sd[..., own])[:, pattern.group[paths]]
        if correlations and not common:
            is_cov = pattern.kind == COV
            i = pattern.i
            j = pattern.j
            scaled = is_cov & (i == j) & ((i >= pattern.p) | (kind == "all"))
            pairs = is_cov & (i != j)
            errors = np.ones(sd.shape)
            errors[:, pattern.group[scaled], i[scaled]] = np.sqrt(values[:, scaled])
            spread = errors[:, pattern.group[pairs], i[pairs]] * errors[:, pattern.group[pairs], j[pairs]]
            found[:, pairs] = values[:, pairs] / np.where(spread > 0, spread, np.nan)
        if kind == "all":
            found[:, pattern.kind == SCALE] = 1
    return np.where(values == 0, 0.0, found)


def with_definitions(result: Result, values: np.ndarray) -> np.ndarray:
    """Values by row followed by the defined parameters: one column for each row of the table of estimates."""
    return np.hstack([values, defined_values(result.table, values)]) if result.table.definitions else values


def r_squared(result: Result) -> list[tuple[str, int, float]]:
    """For each dependent variable and group: 1 less its error variance over its fitted variance."""
    table = result.table
    pattern = result.pattern
    values = result.values
    totals = result.total_variances(values[None])[0]
    products = [table.parameters[r].op == "~" for r in range(len(values))]
    into = ((pattern.kind == PATH) | products) & (pattern.free | (values != 0))
    found = []
    for g, i in sorted(set(zip(pattern.group[into].tolist(), pattern.i[into].tolist()))):
        share = result.models[g].error_cov[i, i] / totals[g, i] if totals[g, i] > 0 else np.nan
        found.append((table.variables[i], g + 1, 1 - float(share) if share >= 0 else np.nan))
    return found
