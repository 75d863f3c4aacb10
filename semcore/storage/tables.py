"""A parameter table as lists and dicts, for saving."""

from typing import Any

from semcore.model.expression import Call, Expression, Name, Number
from semcore.model.table import Constraint, Definition, Layout, Parameter, ParameterTable


def _expression_to_plain(expression: Expression) -> Any:
    if isinstance(expression, Call):
        return [expression.function, *map(_expression_to_plain, expression.arguments)]
    return expression.value if isinstance(expression, Number) else expression.label


def _expression_from_plain(plain: Any) -> Expression:
    if not isinstance(plain, list):
        return Name(plain) if isinstance(plain, str) else Number(float(plain))
    if plain[0] not in ("+", "*") and len(plain) != (3 if plain[0] == "^" else 2):
        raise ValueError(f"{plain[0]} has the wrong number of arguments")
    return Call(plain[0], tuple(map(_expression_from_plain, plain[1:])))


def table_to_plain(table: ParameterTable) -> dict[str, Any]:
    """Each row is [lhs, op, rhs, group, free, value, label, first row that it equals, lower, upper]."""
    return {
        "observed": table.observed,
        "latent": table.latent,
        "groups": table.n_groups,
        "parameters": [
            [row.lhs, row.op, row.rhs, row.group, row.free, row.value, row.label, leader, row.lower, row.upper]
            for row, leader in zip(table.parameters, table.leaders)
        ],
        "constraints": [[_expression_to_plain(c.left), c.op, _expression_to_plain(c.right)] for c in table.constraints],
        "definitions": [[one.name, _expression_to_plain(one.expression)] for one in table.definitions],
        "exogenous": table.exogenous,
        "fixed_x": table.fixed_x,
        "products": dict(table.products),
        "layout": table.layout and {role: getattr(table.layout, role) for role in ("y", "x", "eta", "ksi")},
    }


def table_from_plain(plain: dict[str, Any]) -> ParameterTable:
    rows = tuple(Parameter(*row) for row in plain["parameters"])
    if any(not 0 <= row.group <= plain["groups"] for row in rows):
        raise ValueError("a parameter has an unknown group")
    expression = _expression_from_plain
    return ParameterTable(
        observed=tuple(plain["observed"]),
        latent=tuple(plain["latent"]),
        parameters=rows,
        n_groups=plain["groups"],
        constraints=tuple(
            Constraint(expression(left), op, expression(right)) for left, op, right in plain["constraints"]
        ),
        definitions=tuple(Definition(name, expression(body)) for name, body in plain["definitions"]),
        exogenous=tuple(plain["exogenous"]),
        fixed_x=plain["fixed_x"],
        products={name: tuple(pair) for name, pair in plain["products"].items()},
        layout=plain["layout"] and Layout(**{role: tuple(names) for role, names in plain["layout"].items()}),
    )
