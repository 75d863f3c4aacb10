"""The columns that name each parameter in a table of results."""

from typing import Any

import numpy as np

from semcore.model.expression import as_text
from semcore.model.table import ParameterTable


def name_columns(table: ParameterTable) -> dict[str, Any]:
    """`lhs op rhs group label free`, for the table's rows and then its defined parameters."""
    rows = [(row.lhs, row.op, row.rhs, row.group, row.label, row.free) for row in table.parameters]
    rows += [(one.name, ":=", as_text(one.expression), 0, one.name, False) for one in table.definitions]
    lhs, op, rhs, group, label, free = map(list, zip(*rows))
    return {"lhs": lhs, "op": op, "rhs": rhs, "group": np.array(group), "label": label, "free": np.array(free)}
