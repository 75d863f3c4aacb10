"""The sampler's model as index arrays.

Every variable with a distribution is a *node*: the responses (for an ordinal item, the response behind it), then the
latent variables. Each has an equation, node = weights @ columns + error. The *columns* are the nodes, the covariates,
a constant, and the products, each product less its mean over people. Observed variables are standardized.

The scales of latent variables and ordinal items are not fixed while sampling. Proper priors hold them, and each draw
is rescaled afterwards. This is parameter expansion (Liu & Wu 1999), and it mixes far faster than a fixed scale.
"""

from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from semcore.data.dataset import Dataset
from semcore.data.frames import Categories
from semcore.data.text import normal_name
from semcore.errors import DataError, IdentificationError, ModelError, OptionError, choice, listing, suggestion
from semcore.estimators.bayes.statements import covariates_of, free_paths
from semcore.model.table import Parameter, ParameterTable


@dataclass(frozen=True, eq=False)
class Design:
    names: tuple[str, ...]  # of the columns; the constant's is ""
    responses: int
    nodes: int
    factors: np.ndarray  # (products, 2): the columns that each product multiplies
    location: np.ndarray  # by column: an observed value is location + unit * the sampler's value
    unit: np.ndarray
    outcome: np.ndarray  # by coefficient: its equation
    term: np.ndarray  # by coefficient: its column
    positive: np.ndarray  # by coefficient: whether it is kept above 0
    linked: np.ndarray  # (nodes, nodes): the pairs whose errors covary
    fixed_variance: np.ndarray  # by node; NaN if it is drawn
    scale_of: np.ndarray  # by response: the set of cutpoints that it uses, or -1 if it is continuous
    levels: np.ndarray  # by set of cutpoints: the number of categories
    markers: tuple[tuple[int, int], ...]  # (latent node, the node whose path from it is positive), lower orders first
    conditional: bool  # the paper's scheme

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    @property
    def constant(self) -> int:
        return len(self.names) - len(self.factors) - 1

    @property
    def latent(self) -> slice:
        return slice(self.responses, self.nodes)

    @property
    def covariates(self) -> slice:
        return slice(self.nodes, self.constant)

    @property
    def products(self) -> slice:
        return slice(self.constant + 1, len(self.names))

    @cached_property
    def shift(self) -> np.ndarray:
        """What restores a column's own zero. A product multiplies observed values as they are, not centred."""
        return self.location / self.unit

    @cached_property
    def ordinal(self) -> np.ndarray:
        return np.flatnonzero(self.scale_of >= 0)

    @cached_property
    def floating(self) -> np.ndarray:
        """The nodes whose scale is not given by the data."""
        return np.append(self.ordinal, np.arange(self.responses, self.nodes))

    @cached_property
    def paths(self) -> np.ndarray:
        """(nodes, columns): where there is a coefficient."""
        found = np.zeros((self.nodes, len(self.names)), bool)
        found[self.outcome, self.term] = True
        return found

    @cached_property
    def dependent(self) -> np.ndarray:
        return np.isin(np.arange(self.nodes), self.outcome[self.term != self.constant])

    @cached_property
    def nonlinear(self) -> np.ndarray:
        """The equations that have a product."""
        return np.flatnonzero(self.paths[:, self.products].any(axis=1))

    @cached_property
    def parents(self) -> dict[int, set[int]]:
        """The nodes in each node's equation, alone or in a product."""
        found = {}
        for node, row in enumerate(self.paths):
            columns = {*np.flatnonzero(row).tolist(), *self.factors[row[self.products]].ravel().tolist()}
            found[node] = {column for column in columns if column < self.nodes}
        return found

    @cached_property
    def error_blocks(self) -> list[np.ndarray]:
        """The sets of two or more nodes whose errors are connected."""
        count, block = connected_components(self.linked, directed=False)
        blocks = [np.flatnonzero(block == k) for k in range(count)]
        return [members for members in blocks if len(members) > 1]

    @cached_property
    def error_cells(self) -> tuple[np.ndarray, ...]:
        """The variances, in the nodes' order, and then each covariance once."""
        return tuple(np.append(np.arange(self.nodes), side) for side in np.nonzero(np.triu(self.linked)))

    @cached_property
    def lone_errors(self) -> np.ndarray:
        return np.flatnonzero(~self.linked.any(axis=1) & np.isnan(self.fixed_variance))

    @cached_property
    def squared(self) -> dict[int, int]:
        """The column of each latent node's square, for those that have one."""
        return {int(a): self.constant + 1 + k for k, (a, b) in enumerate(self.factors) if a == b}

    @cached_property
    def latent_blocks(self) -> list[list[int]]:
        """Sets of latent nodes, as large as can be, in which every equation is linear given the other nodes."""
        pairs = {frozenset(pair) for pair in self.factors.tolist()}
        nodes = [node for node in range(self.responses, self.nodes) if node not in self.squared]
        blocks: list[list[int]] = []
        while waiting := [node for node in nodes if not any(node in block for block in blocks)]:
            blocks.append([])
            for node in dict.fromkeys(waiting + nodes):
                if not any(frozenset((node, other)) in pairs for other in blocks[-1]):
                    blocks[-1].append(node)
        return blocks

    def cycle(self, through_latent: bool = True) -> list[int]:
        """Nodes that affect each other in a ring, if there are any. Paths among latent nodes may be left out."""
        graph = {
            node: {k for k in parents if through_latent or min(node, k) < self.responses or k == node}
            for node, parents in self.parents.items()
        }
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            return list(error.args[1][:-1])
        return []


def design_of(table: ParameterTable, dataset: Dataset, cutpoints: Any, conditional: bool) -> Design:
    """For a `scaled_table`. `cutpoints` is the option of `sample`, still unchecked."""
    scales = _cutpoint_sets(cutpoints, dataset.categories)
    covariates = covariates_of(table)
    responses = [name for name in table.observed if name not in covariates]
    paths = free_paths(table)
    products = [name for name in table.latent_products if any(row.cell[2] == name for row in paths)]
    names = (*responses, *table.latent, *covariates, "", *products)
    position = {name: k for k, name in enumerate(names)}
    nodes = len(responses) + len(table.latent)
    for row in paths:
        if ordinal := [name for name in table.products.get(row.rhs, ()) if name in dataset.categories]:
            raise ModelError(f"The ordinal item {ordinal[0]} cannot be in a product. Remove {row}.", row.place)

    location = np.zeros(len(names))
    unit = np.ones(len(names))
    rows = dataset.samples[0].rows
    assert rows is not None
    for name, values in zip(dataset.names, rows.T):
        if name not in dataset.categories:
            location[position[name]] = np.nanmean(values)
            unit[position[name]] = np.nanstd(values)
    factors = np.array([[position[part] for part in table.products[name]] for name in products], int).reshape(-1, 2)
    unit[len(names) - len(products) :] = unit[factors].prod(axis=1)

    scale_of = np.full(len(responses), -1)
    for k, items in enumerate(scales):
        scale_of[[position[name] for name in items]] = k
    sharing = {name for items in scales if len(items) > 1 for name in items}
    cells = [(row.cell[0], row.cell[2]) for row in paths] + [(name, "") for name in responses if name not in sharing]
    linked, fixed_variance = _errors(table, position, nodes)
    design = Design(
        names=names,
        responses=len(responses),
        nodes=nodes,
        factors=factors,
        location=location,
        unit=unit,
        outcome=np.array([position[lhs] for lhs, _ in cells], int),
        term=np.array([position[rhs] for _, rhs in cells], int),
        positive=np.array([row.lower == 0 for row in paths] + [False] * (len(cells) - len(paths))),
        linked=linked,
        fixed_variance=fixed_variance / unit[:nodes] ** 2,
        scale_of=scale_of,
        levels=np.array([len(dataset.categories[items[0]]) for items in scales], int),
        markers=tuple((position[a], position[b]) for a, b in _markers(table, paths, conditional).items()),
        conditional=conditional,
    )
    _refuse_cycles(design, paths)
    return design


def _cutpoint_sets(cutpoints: Any, categories: Categories) -> list[list[str]]:
    """The ordinal items that use each set of cutpoints."""
    if isinstance(cutpoints, str) and choice("cutpoints", cutpoints, ("item", "shared")) == "item":
        return [[name] for name in categories]
    if not categories:
        raise OptionError("cutpoints is for ordinal items, and there are none. Name them with ordered=.")
    if isinstance(cutpoints, str):
        kinds = dict.fromkeys(categories.values())
        return [[name for name in categories if categories[name] == kind] for kind in kinds]
    if not isinstance(cutpoints, list | tuple) or not all(isinstance(one, list | tuple) and one for one in cutpoints):
        raise OptionError("cutpoints takes 'item', 'shared', or lists of items, such as [['a', 'b'], ['c', 'd']].")
    scales = [[normal_name(name) for name in items] for items in cutpoints]
    named = [name for items in scales for name in items]
    for items in scales:
        for name in items:
            if name not in categories:
                raise OptionError(f"cutpoints names {name!r}, which is no ordinal item.{suggestion(name, categories)}")
            if named.count(name) > 1:
                raise OptionError(f"cutpoints names {name!r} twice. List each item once.")
            if categories[name] != categories[items[0]]:
                raise DataError(
                    f"{items[0]} and {name} cannot share cutpoints, since different categories occur in them: "
                    f"{listing(categories[items[0]])}, against {listing(categories[name])}. Merge rare categories."
                )
    return scales + [[name] for name in categories if name not in named]


def _errors(table: ParameterTable, position: dict[str, int], nodes: int) -> tuple[np.ndarray, np.ndarray]:
    linked = np.zeros((nodes, nodes), bool)
    fixed = np.full(nodes, np.nan)
    rows = [row for row in table.parameters if row.op == "~~" and position[row.lhs] < nodes]
    for row in rows:
        if row.free and row.lhs != row.rhs:
            linked[position[row.lhs], position[row.rhs]] = linked[position[row.rhs], position[row.lhs]] = True
    for row in rows:
        if not row.free and row.lhs == row.rhs and row.lhs in table.observed:
            if linked[position[row.lhs]].any():
                raise ModelError(f"sample cannot fix {row} while that error has a covariance. Drop one.", row.place)
            fixed[position[row.lhs]] = row.value
    return linked, fixed


def _markers(table: ParameterTable, paths: list[Parameter], conditional: bool) -> dict[str, str]:
    """The indicator that sets each latent variable's sign: the first with lower(0), or else the first."""
    ranked = sorted(paths, key=lambda row: (row.lower is None, row.op != "=~", row.cell[0] in table.latent))
    markers: dict[str, str] = {}
    while waiting := [name for name in table.latent if name not in markers]:
        signed = {*table.observed, *([] if conditional else markers)}
        for name in waiting:
            if found := [row.cell[0] for row in ranked if row.cell[2] == name and row.cell[0] in signed]:
                markers[name] = found[0]
        if markers.keys().isdisjoint(waiting):
            place = next((row.place for row in table.parameters if row.lhs == waiting[0] and row.place), None)
            if conditional:
                hint = "Give it some, or use the default scheme."
                raise ModelError(f"scheme='conditional' needs observed indicators of {waiting[0]}. {hint}", place)
            raise IdentificationError(f"{waiting[0]} has no indicators. Give it some, or remove it.", place)
    return markers


def _refuse_cycles(design: Design, paths: list[Parameter]) -> None:
    if cycle := design.cycle(through_latent=False):
        hint = "sample runs reciprocal paths only between different latent variables. Drop a path, or use fit."
    elif not design.conditional and (cycle := design.cycle()):
        hint = "The default scheme needs a recursive model: use scheme='conditional', or drop a path."
    else:
        return
    names = [design.names[node] for node in cycle]
    inside = [row for row in paths if row.cell[0] in names and not set(row.cell[2].split(":")).isdisjoint(names)]
    what = "affects itself" if len(names) == 1 else "affect each other"
    raise ModelError(f"{listing(names)} {what}. {hint}", inside[-1].place if inside else None)
