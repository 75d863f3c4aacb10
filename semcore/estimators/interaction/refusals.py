"""The models that each method cannot take. A refusal names the methods that can."""

from collections.abc import Iterator

import numpy as np

from semcore.data.dataset import Dataset
from semcore.errors import ModelError, Place
from semcore.estimators.interaction.quadrature import MOST_DIMENSIONS
from semcore.estimators.interaction.split import Split
from semcore.estimators.interaction.system import System
from semcore.model.functions import restrictions_of
from semcore.model.pattern import COV

Obstacles = Iterator[tuple[str, Place | None]]


def check_model(method: str, system: System, dataset: Dataset) -> None:
    for k, (name, pair) in enumerate(zip(system.names, system.pairs)):
        if system.affected[pair, k].any():
            raise ModelError(
                f"{name} has an effect on one of its own components, and no interaction= method can fit such a loop. "
                "Remove a path from the loop.",
                system.table.parameters[int(np.argmax(system.term == k))].place,
            )
    for text, place in _obstacles(method, system, dataset):
        raise ModelError(f"interaction={method!r} {text} {other_methods(method, system, dataset)}", place)


def takes(method: str, system: System, dataset: Dataset) -> bool:
    return not any(_obstacles(method, system, dataset))


def other_methods(method: str, system: System, dataset: Dataset) -> str:
    """A sentence that names the consistent methods, other than this one, that take the model."""
    others = [other for other in ("lms", "corrected", "product") if other != method and takes(other, system, dataset)]
    if not others:
        return "No other interaction= method takes this model."
    listwise = ", with missing='listwise'" * any(sample.incomplete for sample in dataset.samples)
    return f"Use interaction={' or '.join(map(repr, others))}{listwise}."


def _obstacles(method: str, system: System, dataset: Dataset) -> Obstacles:
    if method == "lms":
        yield from _to_lms(system, dataset)
        return
    split = Split(system)
    for r in np.flatnonzero(split.mixed):
        row = system.table.parameters[r]
        yield f"cannot fit {row}, a covariance between a measurement error and a structural variable.", row.place
    yield from _to_product_indicators(split) if method == "product" else _to_two_steps(split)


def _to_lms(system: System, dataset: Dataset) -> Obstacles:
    table = system.table
    pattern = system.pattern
    varies = np.zeros(pattern.n + 1, bool)
    varies[pattern.i[(pattern.kind == COV) & (pattern.i == pattern.j) & system.present]] = True
    for v in np.unique(system.pairs):
        name = table.variables[v]
        exact = system.links[:, v] & ~varies[:-1] & (system.links.sum(axis=1) == 1)
        if v >= pattern.p and exact[: pattern.p].any():
            item = table.observed[exact.argmax()]
            yield f"cannot go on: {item} measures {name} without error. It needs {item} itself in the product.", None
        if v < pattern.p and any(np.isnan(np.asarray(sample.rows)[:, v]).any() for sample in dataset.samples):
            yield f"needs every value of {name}, which is part of a product, so drop the rows that lack it.", None
    if len(system.nonlinear) > MOST_DIMENSIONS:
        yield f"would need numerical integration in more than {MOST_DIMENSIONS} dimensions, which is too slow.", None


def _to_product_indicators(split: Split) -> Obstacles:
    for v in np.unique(split.system.pairs).tolist():
        if not split.indicators(v):
            yield f"needs observed indicators that measure only {split.table.variables[v]}, and it has none.", None


def _to_two_steps(split: Split) -> Obstacles:
    table = split.table
    for restriction in restrictions_of(table):
        yield f"takes fixed values and equal labels, but not the constraint {restriction.text}.", restriction.place
    across_steps = split.system.pattern.free & (split.structural != split.structural[table.leaders])
    for r in np.flatnonzero(across_steps).tolist():
        both = f"{table.describe(r)} and {table.describe(table.leaders[r])}"
        yield f"estimates {both} in different steps, so it cannot hold them equal.", table.parameters[r].place
