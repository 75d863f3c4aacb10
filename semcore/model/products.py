"""Products of observed variables whose components the model explains, as in moderated mediation.

A product covaries with its components, and so with the errors of everything that they depend on. Taken as a fixed
predictor it would be unrelated to those errors: the true model would be rejected, and its standard error far too small.
"""

from dataclasses import replace

from semcore.model.table import Parameter, ParameterTable, cell_of


def modelled_products(table: ParameterTable) -> list[str]:
    """The observed products that are not fixed predictors together with their components."""
    modelled = set(table.variables) - set(table.exogenous)
    return [
        name
        for name, pair in table.products.items()
        if name in table.position and name not in table.dependent and not modelled.isdisjoint((name, *pair))
    ]


def with_product_covariances(table: ParameterTable) -> ParameterTable:
    """The table in which each of `modelled_products` has a free mean, variance and covariances.

    The slopes and their standard errors are then those of least squares, equation by equation.
    """
    products = modelled_products(table)
    if not products:
        return table
    exogenous = tuple(name for name in table.exogenous if name not in products)
    rows = [
        replace(row, free=True, value=None, tie=None) if _is_own_moment(row, products) else row
        for row in table.parameters
    ]
    present = set(table.row_of)
    for group in range(1, table.n_groups + 1):
        for name in products:
            related = _related(table, table.products[name], group) | {*exogenous, *products}
            for other in filter(related.__contains__, table.variables):
                if (cell_of(name, "~~", other), group) not in present:
                    present.add((cell_of(name, "~~", other), group))
                    rows.append(Parameter(name, "~~", other, group))
    rows.sort(key=lambda row: row.group or table.n_groups + 1)
    return replace(table, parameters=tuple(rows), exogenous=exogenous, fixed_x=table.fixed_x and bool(exogenous))


def _is_own_moment(row: Parameter, products: list[str]) -> bool:
    """Whether it is a product's mean, variance or covariance that a default added."""
    return row.op in ("~~", "~1") and row.place is None and (row.lhs in products or row.rhs in products)


def _related(table: ParameterTable, components: tuple[str, str], group: int) -> set[str]:
    """The variables whose errors reach the components or covary with one that does, if those errors vary."""
    cells = [row.cell for row in table.parameters if row.group == group and (row.free or row.value != 0)]
    upstream: set[str] = set()
    reached = set(components)
    while reached:
        upstream |= reached
        parents = {rhs for lhs, op, rhs in cells if op == "~" and lhs in reached}
        reached = {part for name in parents for part in (name, *table.products.get(name, ()))} - upstream
    pairs = [{lhs, rhs} for lhs, op, rhs in cells if op == "~~"]
    return {name for pair in pairs if pair & upstream for name in pair}


def required_variables(table: ParameterTable) -> list[str]:
    """Those that a row must have even under FIML: fixed predictors, and products, which are far from normal."""
    return [*(table.exogenous if table.fixed_x else ()), *modelled_products(table)]
