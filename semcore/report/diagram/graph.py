"""What a path diagram shows: variables and the links between them, with their text but no positions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from semcore.engine.result import Result
from semcore.errors import OptionError, listing, suggestion
from semcore.model.table import Parameter, ParameterTable
from semcore.report.naming import NOT_CONVERGED, group_title
from semcore.report.text.layout import number

MOST_PREDICTORS = 3  # observed predictors whose covariances are drawn unasked


@dataclass(frozen=True)
class Link:
    """A "loading" or "path" from `source` to `target`, a "covariance", or one variable's "error" or "variance"."""

    kind: str
    source: str
    target: str
    text: str = ""
    fixed: bool = False


@dataclass
class Variable:
    title: str
    latent: bool
    details: list[str] = field(default_factory=list)  # small lines under the title: an intercept, thresholds
    own: Link | None = None  # its error or variance, if that is drawn


@dataclass
class Graph:
    variables: dict[str, Variable]
    paths: list[Link]
    covariances: list[Link]
    warning: str = ""  # printed above the drawing
    captions: list[str] = field(default_factory=list)  # printed below it


@dataclass(frozen=True)
class Choices:
    """What the user wants drawn. `group` counts from 1."""

    group: int = 1
    standardized: bool = False
    intercepts: bool = False
    errors: bool = True
    covariances: bool | None = None
    decimals: int = 2
    names: Mapping[str, str] = field(default_factory=dict)


def graph_of(table: ParameterTable, values: Sequence[float] | None, choices: Choices) -> Graph:
    """One group's model. Without `values` by row, links bear their labels and fixed values."""
    # The error variance of an item that has a scale factor is neither free nor fixed: it follows from the rest.
    derived = {(row.lhs, "~~", row.lhs) for row in table.parameters if row.op == "~*~"}
    rows = [
        (row, _text(row, None if values is None else values[r], choices.decimals))
        for r, row in enumerate(table.parameters)
        if row.group == choices.group and (row.free or row.value != 0 or row.cell in derived)
    ]
    graph = Graph(_variables(table, choices.names), [], [])
    dependent = {row.cell[0] for row, _ in rows if row.op in ("~", "=~")}
    predictors = set(table.exogenous)
    crowded = choices.covariances is None and len(predictors) > MOST_PREDICTORS
    left_out = set()
    thresholds: dict[str, list[str]] = {}
    for row, text in rows:
        fixed = not row.free and row.value is not None and row.cell not in derived
        if row.op in ("~", "=~"):
            graph.paths.append(Link("loading" if row.op == "=~" else "path", row.cell[2], row.cell[0], text, fixed))
        elif row.op == "~~" and row.lhs != row.rhs:
            if choices.covariances is False or crowded and {row.lhs, row.rhs} <= predictors:
                left_out |= {row.lhs, row.rhs}
            else:
                graph.covariances.append(Link("covariance", row.lhs, row.rhs, text, fixed))
        elif row.op == "~~" and choices.errors:
            if row.lhs in dependent:
                graph.variables[row.lhs].own = Link("error", row.lhs, row.lhs, text, fixed)
            elif text and not choices.standardized and row.lhs not in predictors:
                graph.variables[row.lhs].own = Link("variance", row.lhs, row.lhs, text, fixed)
        elif row.op == "~1" and choices.intercepts:
            word = "intercept" if row.lhs in dependent else "mean"
            graph.variables[row.lhs].details.append(f"{word} {text}".strip())
        elif row.op == "|" and choices.intercepts:
            thresholds.setdefault(row.lhs, []).append(text or row.rhs)
    for name, cuts in thresholds.items():
        graph.variables[name].details.append("τ " + ", ".join(cuts))
    if crowded and left_out:
        graph.captions.append(f"The covariances of the {len(left_out)} observed predictors are not drawn.")
    elif left_out:
        graph.captions.append("Covariances are not drawn.")
    return graph


def _text(row: Parameter, value: float | None, decimals: int) -> str:
    if value is None and (row.free or row.value is None):
        text = "" if "~" in row.label else row.label
    elif value is None:
        text = f"{row.value:g}"
    elif not row.free and value == row.value and round(value, decimals) == value:
        text = f"{value:g}"
    elif math.isnan(value):
        return "n/a"
    else:
        text = number(value, decimals) if abs(value) >= 1e8 else f"{value:z.{decimals}f}"
    return "−" + text[1:] if text.startswith("-") else text


def _variables(table: ParameterTable, names: Mapping[str, str]) -> dict[str, Variable]:
    known = [*table.variables, *table.latent_products]
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" It has {listing(known)}."
            raise OptionError(f"names= mentions {name!r}, which is not a variable of the model.{hint}")

    def title(name: str) -> str:
        if name in table.products and name not in names:
            return " × ".join(map(title, table.products[name]))
        return str(names.get(name, name))

    observed = set(table.observed)
    return {name: Variable(title(name), name not in observed) for name in known}


def fitted_graph(result: Result, estimates: pd.DataFrame, choices: Choices) -> Graph:
    """One group's model with its estimates, under a warning if they are not to be trusted."""
    graph = graph_of(result.table, estimates["std_all" if choices.standardized else "est"].tolist(), choices)
    if not result.converged:
        graph.warning = NOT_CONVERGED
    if result.table.n_groups > 1:
        graph.captions.insert(0, group_title(result, choices.group))
    return graph
