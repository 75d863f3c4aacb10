"""A path diagram, as users see it."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from semcore.api.base import Immutable
from semcore.data.files.write import write_file
from semcore.errors import OptionError
from semcore.model.table import ParameterTable
from semcore.options import check_switch, count_option, group_number, refuse_unknown, suffix_of
from semcore.report.diagram.dot import dot_text
from semcore.report.diagram.geometry import Scene
from semcore.report.diagram.graph import Choices, Graph, graph_of
from semcore.report.diagram.layout import scene_of
from semcore.report.diagram.svg import svg_text


class Diagram(Immutable):
    """A path diagram. It displays itself in a notebook."""

    _graph: Graph
    _inputs: frozenset[Path]

    def __init__(self, graph: Graph, inputs: frozenset[Path] = frozenset()) -> None:
        self.__dict__.update(_graph=graph, _inputs=inputs)

    @cached_property
    def _scene(self) -> Scene:
        return scene_of(self._graph)

    @property
    def svg(self) -> str:
        """The drawing as SVG text."""
        return svg_text(self._scene)

    @property
    def dot(self) -> str:
        """The model in Graphviz's DOT language, for Graphviz to lay out."""
        return dot_text(self._graph)

    def save(self, path: str | os.PathLike[str], dpi: int = 300) -> None:
        """Write a .svg, .dot, .png or .pdf file. The last two need matplotlib; `dpi` is a PNG's resolution."""
        kind = suffix_of(path, ("svg", "png", "pdf", "dot", "gv"), "a diagram")
        if kind in ("png", "pdf"):
            from semcore.report.diagram.picture import picture_bytes

            write_file(path, picture_bytes(self._scene, kind, count_option("dpi", dpi, 30, 2400)), self._inputs)
        else:
            write_file(path, self.svg if kind == "svg" else self.dot, self._inputs)

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return f"<Diagram of {len(self._graph.variables)} variables: see .svg, .dot and .save(path)>"


def diagram_of(
    table: ParameterTable,
    *,
    group: int = 1,
    intercepts: bool = False,
    errors: bool = True,
    covariances: bool | None = None,
    names: Mapping[str, str] | None = None,
    **unknown: Any,
) -> Diagram:
    """A model that has not been fitted. Arrows bear their labels and fixed values."""
    refuse_unknown(unknown, tuple(diagram_of.__kwdefaults__ or ()))
    number = group_number(group, range(1, table.n_groups + 1))
    choices = checked_choices(table, number, names, intercepts=intercepts, errors=errors, covariances=covariances)
    graph = graph_of(table, None, choices)
    if table.n_groups > 1:
        graph.captions.insert(0, f"Group {number}")
    return Diagram(graph)


def checked_choices(
    table: ParameterTable, group: int, names: Mapping[str, str] | None, decimals: int = 2, **switches: Any
) -> Choices:
    for option, value in switches.items():
        if value is not None or option != "covariances":
            check_switch(option, value)
    if names is not None and not isinstance(names, Mapping):
        raise OptionError("names must map variables to the text to show, as in names={'x1': 'Visual perception'}.")
    if switches["intercepts"] and not any(row.op in ("~1", "|") for row in table.parameters):
        raise OptionError("This model has no intercepts to draw. Fit it with meanstructure=True.")
    return Choices(group=group, decimals=count_option("decimals", decimals, 0, 12), names=dict(names or {}), **switches)
