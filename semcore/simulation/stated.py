"""The population that model text states."""

from collections import Counter
from dataclasses import replace

import numpy as np

from semcore.data.frames import Categories
from semcore.errors import ModelError, OptionError
from semcore.model.path_model import path_models
from semcore.model.table import Parameter, ParameterTable
from semcore.simulation.population import Population, lone_components, response_variances


def population_of(table: ParameterTable, standardized: bool = False) -> Population:
    """From fixed and starting values. What the text does not state has variance 1, covariance 0 and mean 0.

    An error variance that is not stated makes an item's scale factor the stated one or else, if `standardized`, the
    variable's total variance 1.
    """
    if table.constraints:
        raise ModelError("A population has values, not constraints. Remove this one.", table.constraints[0].place)
    if standardized and table.products:
        raise OptionError("standardized=True is for linear models. With a product, state the error variances.")
    if lone := lone_components(table):
        added = [Parameter(name, "~~", name, g) for g in range(1, table.n_groups + 1) for name in lone]
        table = replace(table, observed=(*table.observed, *lone), parameters=(*table.parameters, *added))
    values, open_variances = _stated_values(table)
    categories = _categories(table, values)
    if standardized:
        _reach(table, values, dict.fromkeys(open_variances, 1.0), given_predictors=False)
    scaled = _scaled_variances(table, values, categories)
    _reach(table, values, {r: wanted for r, wanted in scaled.items() if r in open_variances}, given_predictors=True)
    _check_variances(table, values, open_variances, scaled)
    return Population(table, values, categories)


def _stated_values(table: ParameterTable) -> tuple[np.ndarray, list[int]]:
    """Values by row, and the rows of the variances that the text leaves open."""
    given = {leader: row.value for row, leader in zip(table.parameters, table.leaders) if row.value is not None}
    values = np.zeros(len(table.parameters))
    open_variances = []
    for r, (row, leader) in enumerate(zip(table.parameters, table.leaders)):
        value = given.get(leader) if row.value is None else row.value
        if value is None and row.place is not None:
            raise ModelError(f"{row} has no value to simulate from. Give one, as in 0.7*x or start(0.7)*x.", row.place)
        if value is not None:
            values[r] = value
        elif row.op == "~~" and row.lhs == row.rhs:
            values[r] = 1
            open_variances.append(r)
    return values, open_variances


def _categories(table: ParameterTable, values: np.ndarray) -> Categories:
    thresholds = [row for row in table.parameters if row.op == "|"]
    for row in thresholds:
        number = int(row.rhs[1:])
        below = table.row_of.get(((row.lhs, "|", f"t{number - 1}"), row.group))
        if number > 1 and below is None:
            raise ModelError(f"{row} needs t{number - 1} below it. Number the thresholds from t1.", row.place)
        if below is not None and values[below] >= values[table.row_of[row.cell, row.group]]:
            raise ModelError(f"{row} is at or below t{number - 1}, but thresholds increase. Correct one.", row.place)
    counts = Counter(row.lhs for row in thresholds if row.group == 1)
    return {name: tuple(range(1, count + 2)) for name, count in counts.items()}


def _scaled_variances(table: ParameterTable, values: np.ndarray, categories: Categories) -> dict[int, float]:
    """The variance that each scale factor asks of its response, by the row of that item's error variance."""
    found = {}
    for row, value in zip(table.parameters, values):
        if row.op != "~*~":
            continue
        if row.lhs != row.rhs or row.lhs not in categories or not value > 0:
            raise ModelError("A scale factor is positive, and belongs to one item that has thresholds.", row.place)
        if table.products:
            raise ModelError("With a product in the model, state the error variance, not the scale factor.", row.place)
        found[table.row_of[(row.lhs, "~~", row.lhs), row.group]] = value**-2
    return found


def _reach(table: ParameterTable, values: np.ndarray, wanted: dict[int, float], given_predictors: bool) -> None:
    """Change some error variances, in place, so that their variables have the wanted variances."""
    for g, model in enumerate(path_models(table, values) if wanted else []):
        rows = [r for r in wanted if table.parameters[r].group == g + 1]
        at = [table.position[table.parameters[r].lhs] for r in rows]
        present = response_variances(model, table.exogenous if given_predictors else ())[at]
        values[rows] += np.linalg.solve(model.total[np.ix_(at, at)] ** 2, [wanted[r] for r in rows] - present)


def _check_variances(
    table: ParameterTable, values: np.ndarray, open_variances: list[int], scaled: dict[int, float]
) -> None:
    for r in open_variances:
        if values[r] < -1e-12:
            raise ModelError(f"The paths explain more than all the variance of {table.parameters[r].lhs}. Weaken them.")
    models = path_models(table, values) if scaled else []
    for r, wanted in scaled.items():
        row = table.parameters[r]
        variance = response_variances(models[row.group - 1], table.exogenous)[table.position[row.lhs]]
        if not np.isclose(variance, wanted, rtol=5e-3):
            raise ModelError(
                f"With {row} as stated, the scale factor is {variance**-0.5:.3g}. State only one.", row.place
            )
