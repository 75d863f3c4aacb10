"""Each variable's column and its place in it, after Sugiyama, Tagawa & Toda (1981).

The structural variables are layered from left to right. A factor's indicators stand in the column before or after
it, or in a row above or below the structure.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean

import numpy as np

from semcore.report.diagram.graph import Graph

LEFT = (-1, 0)
RIGHT = (1, 0)
TOP = (0, -1)
BOTTOM = (0, 1)
Side = tuple[int, int]
Slot = str | tuple[int, int]  # a variable, or (path, column): room for a path that passes through a column


@dataclass
class Plan:
    home: dict[str, str] = field(default_factory=dict)  # each indicator's factor
    items: dict[str, list[str]] = field(default_factory=dict)  # each such factor's indicators
    side: dict[str, Side] = field(default_factory=dict)  # and where they stand
    column: dict[Slot, int] = field(default_factory=dict)  # of everything but the indicators in rows
    columns: list[list[Slot]] = field(default_factory=list)  # each from top to bottom
    loop: dict[str, str] = field(default_factory=dict)  # the first variable of each one's feedback loop, or itself
    chains: list[list[Slot]] = field(default_factory=list)  # the slots that each path between columns goes through
    twins: list[tuple[str, str]] = field(default_factory=list)  # factors whose indicators' errors covary


def plan_of(graph: Graph) -> Plan:
    plan = Plan()
    parents: dict[str, list[str]] = {name: [] for name in graph.variables}
    children: dict[str, list[str]] = {name: [] for name in graph.variables}
    for path in graph.paths:
        parents[path.target].append(path.source)
        children[path.source].append(path.target)
    measures: dict[str, list[str]] = defaultdict(list)
    for path in graph.paths:
        if path.kind == "loading" and not graph.variables[path.target].latent and not children[path.target]:
            measures[path.source].append(path.target)
    facing = _facing(graph, parents, children, measures)
    _find_homes(plan, {f: items for f, items in measures.items() if f not in facing}, facing, parents)
    _layer(plan, [name for name in graph.variables if name not in plan.home and name not in facing], children)
    _choose_sides(plan, graph, parents, children)
    for name in facing:
        factor = plan.home[children[name][0]]
        plan.column[name] = plan.column[factor] + 2 * plan.side[factor][0]
    first = min(plan.column.values())
    plan.column = {name: plan.column[name] - first for name in graph.variables if name in plan.column}
    for k, path in enumerate(graph.paths):
        if path.target in plan.column and plan.column[path.source] != plan.column[path.target]:
            left, right = sorted((path.source, path.target), key=plan.column.__getitem__)
            between: dict[Slot, int] = {(k, c): c for c in range(plan.column[left] + 1, plan.column[right])}
            plan.column.update(between)
            plan.chains.append([left, *between, right])
    _order(plan)
    return plan


def _facing(
    graph: Graph, parents: dict[str, list[str]], children: dict[str, list[str]], measures: dict[str, list[str]]
) -> list[str]:
    """What goes on the far side of the indicators: specific and method factors, and time-varying covariates."""
    covary = {frozenset((link.source, link.target)) for link in graph.covariances}
    found: list[str] = []
    for _, name in sorted(enumerate(graph.variables), key=lambda entry: (len(children[entry[1]]), -entry[0])):
        others = [f for f in measures if f != name and f not in found]
        measured = {item for f in others for item in measures[f]}
        if children[name] and not parents[name] and measured.issuperset(children[name]):
            near = [f for f in others if set(measures[f]) & set(children[name])]
            near += [parent for f in near for parent in parents[f]]
            if not any(frozenset((name, other)) in covary for other in near):
                found.append(name)
    return [name for name in graph.variables if name in found]


def _find_homes(plan: Plan, measures: dict[str, list[str]], facing: list[str], parents: dict[str, list[str]]) -> None:
    """An indicator of several factors goes to the one with the fewest, but never to a slope before its intercept."""
    sets = {factor: set(items) for factor, items in measures.items()}
    for factor in sorted(measures, key=lambda f: (any(sets[f] < other for other in sets.values()), len(sets[f]))):
        items = [item for item in measures[factor] if item not in plan.home]
        if items:
            faced = {item: [k for k, name in enumerate(facing) if name in parents[item]][:1] for item in items}
            plan.items[factor] = sorted(items, key=lambda item: faced[item] or [len(facing)])
            plan.home.update(dict.fromkeys(items, factor))


def _layer(plan: Plan, names: list[str], children: dict[str, list[str]]) -> None:
    """Each variable stands one column after its last cause. The variables of a feedback loop share a column."""
    reach = {name: {name, *children[name]} & set(names) for name in names}
    for through in names:
        for name in names:
            if through in reach[name]:
                reach[name] |= reach[through]
    plan.loop = {name: next(o for o in names if o in reach[name] and name in reach[o]) for name in names}
    for name in sorted(names, key=lambda name: -len(reach[name])):
        causes = [other for other in names if name in reach[other] and other not in reach[name]]
        plan.column[name] = 1 + max((plan.column[other] for other in causes), default=-1)


def _choose_sides(plan: Plan, graph: Graph, parents: dict[str, list[str]], children: dict[str, list[str]]) -> None:
    """Indicators stand outside the structure: at its ends if they can, and otherwise above or below it."""
    layer = dict(plan.column)
    last = max(plan.column.values())
    pairs = ((plan.home.get(link.source), plan.home.get(link.target)) for link in graph.covariances)
    plan.twins = list(dict.fromkeys((a, b) for a, b in pairs if a and b and layer[a] != layer[b]))
    taken = set()
    for factor in sorted((name for name in graph.variables if name in plan.items), key=layer.__getitem__):
        items = plan.items[factor]
        twins = [other for pair in plan.twins if factor in pair for other in pair]
        inner = layer[factor] > 0 and any(layer.get(child, 0) > layer[factor] for child in children[factor])
        side = LEFT if layer[factor] == 0 < last else RIGHT
        alone = sum(len(parents[item]) > 1 for item in items) <= len(items) / 2
        if (twins or inner) and alone:
            wishes = [plan.side[other] for other in twins if other in plan.side] + [TOP, BOTTOM]
            side = next((wish for wish in wishes if wish[1] and (layer[factor], wish) not in taken), side)
            taken.add((layer[factor], side))
        plan.side[factor] = side
        if side[0]:
            plan.column.update(dict.fromkeys(items, layer[factor] + side[0]))


def _order(plan: Plan) -> None:
    """Keep the order of the model text, unless sorting by the neighbours' mean position saves crossings."""
    count = max(plan.column.values()) + 1
    steps = [step for chain in plan.chains for step in pairwise(chain)]
    neighbours: dict[Slot, list[Slot]] = defaultdict(list)
    for a, b in steps:
        neighbours[a].append(b)
        neighbours[b].append(a)
    gaps = [[(a, b) for a, b in steps if plan.column[a] == c] for c in range(count)]
    blocks = [_blocks(plan, c) for c in range(count)]

    def pin(block: list[Slot]) -> int:
        return sum(plan.side.get(slot, RIGHT)[1] for slot in block if isinstance(slot, str))

    def positions() -> dict[Slot, float]:
        flat = [[slot for block in column for slot in block] for column in blocks]
        return {slot: (k + 0.5) / len(column) for column in flat for k, slot in enumerate(column)}

    def sort(c: int, by: int) -> None:
        at = positions()

        def key(block: list[Slot]) -> tuple[int, float]:
            near = [at[other] for slot in block for other in neighbours[slot] if plan.column[other] == by]
            factor = plan.home.get(str(block[0]))
            if factor is not None and plan.column[factor] == by:
                near = [at[factor]]
            return pin(block), round(fmean(near or [at[slot] for slot in block]), 9)

        blocks[c].sort(key=key)

    def crossings() -> int:
        """A long path that sets out may cross one that arrives, as in the usual picture of serial mediation."""
        at = positions()
        total = 0
        for gap in filter(None, gaps):
            left, right, leaving = np.array([(at[a], at[b], isinstance(a, str) - isinstance(b, str)) for a, b in gap]).T
            total += ((left[:, None] < left) & (right[:, None] > right) & (leaving[:, None] * leaving >= 0)).sum()
        return total

    item_columns = dict.fromkeys(plan.column[f] + side[0] for f, side in plan.side.items() if side[0])
    best = None
    for sweep in range(9):
        if sweep > 0:
            order = range(count) if sweep % 2 else range(count - 1, -1, -1)
            for before, c in pairwise(order):
                sort(c, before)
        for c in range(count):
            blocks[c].sort(key=pin)
        for c in item_columns:
            factor_follows = any(plan.column[f] == c + 1 and side == LEFT for f, side in plan.side.items())
            sort(c, c + 1 if factor_follows else c - 1)
        found = crossings()
        if best is None or found < best:
            best = found
            plan.columns = [[slot for block in column for slot in block] for column in blocks]
        if not best:
            break


def _blocks(plan: Plan, c: int) -> list[list[Slot]]:
    """The slots of a column that stay together. Passing paths start in the middle, as between two mediators."""
    together: dict[Hashable, list[Slot]] = {}
    passing: list[list[Slot]] = []
    for slot in (slot for slot, column in plan.column.items() if column == c):
        if not isinstance(slot, str):
            passing.append([slot])
        elif slot in plan.home:
            together[plan.home[slot], "items"] = list(plan.items[plan.home[slot]])
        else:
            in_row = plan.side.get(slot, RIGHT)[1]
            together.setdefault((slot, "row") if in_row else plan.loop.get(slot, slot), []).append(slot)
    blocks = list(together.values())
    lengths = {slot: len(chain) for chain in plan.chains for slot in chain}
    passing.sort(key=lambda block: lengths[block[0]])
    middle = (len(blocks) + 1) // 2
    return blocks[:middle] + passing + blocks[middle:]
