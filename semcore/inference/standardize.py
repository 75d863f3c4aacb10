"""Standardized solutions and R-squared."""

import numpy as np

from semcore.engine.result import Result
from semcore.model.functions import defined_values
from semcore.model.pattern import COV, PATH, SCALE, Pattern


def standard_deviations(
    result: Result, variances: np.ndarray, kind: str = "all", common: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's SD (..., groups, n), and what a path out of it is multiplied by.

    They differ for a product, whose paths are multiplied by its components' SDs. In the `common` metric variances are
    averaged over groups, with weights N - 1, so that equal parameters stay equal.
    """
    table = result.table
    samples = result.dataset.samples
    weights = result.dataset.sizes - 1

    def root(variances: np.ndarray) -> np.ndarray:
        if common:
            variances = np.broadcast_to((weights @ variances / weights.sum())[..., None, :], variances.shape)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    own = root(variances)
    if kind == "lv":
        own[..., : len(table.observed)] = 1
    if kind == "lv" or not table.products:
        return own, own

    def of_component(name: str) -> np.ndarray:
        if name in table.position:
            return own[..., table.position[name]]
        stated = np.array([sample.component_variances.get(name, np.nan) for sample in samples])
        return root((stated * weights / result.counts)[:, None])[:, 0]

    as_source = own.copy()
    for name, (a, b) in table.products.items():
        if name in table.position:
            as_source[..., table.position[name]] = of_component(a) * of_component(b)
    return own, as_source


def standardizers(pattern: Pattern, own: np.ndarray, as_source: np.ndarray) -> np.ndarray:
    """What each row is multiplied by, from `standard_deviations`. A path out of a constant becomes 0."""
    with np.errstate(all="ignore"):
        found = pattern.rescaling(1 / own)
        if as_source is not own:
            paths = pattern.kind == PATH
            ratio = np.where(as_source == own, 1.0, as_source / own)
            found[..., paths] *= ratio[..., pattern.group[paths], pattern.j[paths]]
    return np.where(np.isinf(found), np.nan, found)


def standardized_values(
    result: Result,
    values: np.ndarray,
    kind: str = "all",
    common: bool = False,
    correlations: bool = True,
    variances: np.ndarray | None = None,
) -> np.ndarray:
    """Values by row (batch, rows) with unit variances for the latent ("lv") or for all ("all") variables.

    With `correlations`, and within groups, an error covariance becomes the errors' correlation, as in lavaan; LISREL
    divides it by the variables' SDs.
    """
    pattern = result.pattern
    with np.errstate(all="ignore"):
        variances = result.total_variances(values) if variances is None else variances
        found = values * standardizers(pattern, *standard_deviations(result, variances, kind, common))
        pairs = (pattern.kind == COV) & (pattern.i != pattern.j)
        if correlations and not common and pairs.any():
            scaled = (pattern.kind == COV) & ~pairs & ((pattern.i >= pattern.p) | (kind == "all"))
            errors = np.ones(variances.shape)
            errors[:, pattern.group[scaled], pattern.i[scaled]] = np.sqrt(values[:, scaled])
            group = pattern.group[pairs]
            spread = errors[:, group, pattern.i[pairs]] * errors[:, group, pattern.j[pairs]]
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
