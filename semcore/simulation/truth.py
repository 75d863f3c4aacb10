"""A population's parameters, on the scales of the model that is fitted to it.

Latent variables and ordinal responses have whatever unit a model gives them. So each gets the factor by which the
population's variable must be multiplied to meet the model's fixed values, and every parameter is rescaled by those.
"""

import numpy as np

from semcore.engine.result import Result
from semcore.model.pattern import COV, MEAN, PATH, SCALE, THRESHOLD
from semcore.simulation.population import Population, response_variances


def true_values(people: Population, template: Result) -> np.ndarray:
    """One for each row of a fit to a large sample, or NaN where the model leaves its scale or origin in doubt."""
    table = template.table
    pattern = template.pattern
    values = _own_values(people, template)
    with np.errstate(all="ignore"):
        values = values * pattern.rescaling(_factors(template, values))
    fixed = ~pattern.free & np.isfinite(pattern.given)
    if (fixed & (pattern.kind == MEAN) & ~np.isclose(values, pattern.stated)).any():  # some origin has moved
        components = {name for pair in table.latent_products.values() for name in pair}
        main_effects = [row.op == "~" and row.rhs in components for row in table.parameters]
        values[np.isin(pattern.kind, (MEAN, THRESHOLD)) | main_effects] = np.nan
    return np.where(fixed, template.values, values)


def _own_values(people: Population, template: Result) -> np.ndarray:
    """In the population's own units. What it lacks is 0, but a product's moments are not among its parameters."""
    table = template.table
    found = np.zeros(len(table.parameters))
    predictors = table.exogenous if table.fixed_x else ()
    variances = [response_variances(model, predictors) for model in people.models]
    for r, row in enumerate(table.parameters):
        unknown = {row.lhs, row.rhs} & set(table.latent) - set(people.table.latent)
        if unknown or row.op in ("~~", "~1") and {row.lhs, row.rhs} & table.products.keys():
            found[r] = np.nan
        elif row.op == "~*~":
            found[r] = variances[row.group - 1][people.position[row.lhs]] ** -0.5
        else:
            lhs, op, rhs = row.cell
            spellings = [rhs, ":".join(table.products[rhs][::-1])] if rhs in table.products else [rhs]
            places = [people.table.row_of.get(((lhs, op, name), row.group)) for name in spellings]
            found[r] = next((people.values[place] for place in places if place is not None), 0.0)
    return found


def _factors(template: Result, values: np.ndarray) -> np.ndarray:
    """(groups, n), NaN where the model's fixed values and equalities set none, or contradict each other."""
    table = template.table
    pattern = template.pattern
    unitless = [table.position[name] for name in (*table.latent, *template.dataset.categories)]
    factors = np.ones((pattern.n_groups, pattern.n))
    factors[:, unitless] = np.nan
    fixed = ~pattern.free & (pattern.stated != 0)
    anchors = [
        (r, pattern.stated[r]) for r in np.flatnonzero(fixed & np.isin(pattern.kind, (PATH, COV, SCALE))).tolist()
    ]
    for _ in range(2 * len(unitless)):
        before = np.isnan(factors).sum()
        for r, wanted in anchors:
            _settle(template, factors, r, wanted / values[r], values)
        if np.isnan(factors).sum() == before:  # the rest can only be set by equalities
            rescaled = values * pattern.rescaling(factors)
            for r, leader in enumerate(table.leaders):
                if leader != r and pattern.kind[r] in (PATH, COV, THRESHOLD) and values[r]:
                    _settle(template, factors, r, rescaled[leader] / values[r], values)
        if not np.isnan(factors).any() or np.isnan(factors).sum() == before:
            break
    rescaled = values * pattern.rescaling(factors)
    for r, wanted in anchors:
        contradicted = np.isfinite(rescaled[r]) and not np.isclose(rescaled[r], wanted)
        if contradicted and pattern.j[r] in unitless:
            factors[pattern.group[r], pattern.j[r]] = np.nan
    return factors


def _settle(template: Result, factors: np.ndarray, r: int, ratio: float, values: np.ndarray) -> None:
    """If row `r` is to be multiplied by `ratio` and that sets one unknown factor, fill it in."""
    pattern = template.pattern
    own = factors[pattern.group[r]]
    kind, i, j = pattern.kind[r], pattern.i[r], pattern.j[r]
    if not np.isfinite(ratio) or not ratio:
        return
    if kind == PATH and np.isnan(own[j]):
        own[j] = own[i] / ratio
    elif kind == PATH and np.isnan(own[i]) and i >= pattern.p:
        own[i] = own[j] * ratio
    elif kind in (SCALE, THRESHOLD) and np.isnan(own[i]) and ratio > 0:
        own[i] = 1 / ratio if kind == SCALE else ratio
    elif kind == COV and i == j and np.isnan(own[i]):
        own[i] = np.sqrt(ratio) * _orientation(template, own, r, values)


def _orientation(template: Result, factors: np.ndarray, r: int, values: np.ndarray) -> float:
    """A variance leaves the sign open, so it is the one that the fit chose. NaN until the indicators' are known."""
    pattern = template.pattern
    if pattern.i[r] < pattern.p:
        return 1.0
    out = (pattern.kind == PATH) & (pattern.j == pattern.i[r]) & (pattern.group == pattern.group[r])
    out &= pattern.loading if (out & pattern.loading).any() else True
    signs = np.where(pattern.i[out] < pattern.p, 1.0, np.sign(factors[pattern.i[out]]))
    return float(np.sign((template.values[out] * values[out]) @ signs))
