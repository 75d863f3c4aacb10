"""Direct, indirect and total effects (Bollen 1987), with delta-method standard errors."""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from semcore import limits
from semcore.engine.implied import Implied
from semcore.engine.result import Result
from semcore.errors import OptionError, SemError, suggestion, warn
from semcore.inference.standardize import standardized_values
from semcore.inference.tables import wald_columns
from semcore.model.path_model import reach_of
from semcore.model.pattern import PATH

_MOST_ROUTES = 2_000


class _Effect(NamedTuple):
    kind: str
    group: int
    target: int
    source: int
    via: tuple[int, ...] = ()


def _links(result: Result, g: int) -> np.ndarray:
    pattern = result.pattern
    rows = (pattern.kind == PATH) & (pattern.group == g) & (pattern.free | (result.values != 0))
    link = np.zeros((pattern.n, pattern.n), bool)
    link[pattern.i[rows], pattern.j[rows]] = True
    return link


def stability(result: Result) -> list[tuple[float, float] | None]:
    """For each group with a loop: LISREL's stability index, the largest eigenvalue of BB', and B's spectral radius.

    Effects converge if and only if the radius is below 1. The index is a sufficient test, and depends on units.
    """
    found: list[tuple[float, float] | None] = []
    for g, model in enumerate(result.models):
        link = _links(result, g)
        if not reach_of(link).diagonal().any():
            found.append(None)
            continue
        indicators = result.pattern.i[result.pattern.loading]
        eta = link.any(axis=1) & (link.any(axis=0) | ~np.isin(np.arange(len(link)), indicators))
        beta = model.paths[np.ix_(eta, eta)]
        found.append((float(np.linalg.norm(beta, 2) ** 2), float(np.abs(np.linalg.eigvals(beta)).max())))
    return found


def _routes(link: np.ndarray, reach: np.ndarray, route: tuple[int, ...], target: int) -> Iterator[tuple[int, ...]]:
    """The variables between source and target, on each chain that visits none twice."""
    pending = [route]
    while pending:
        route = pending.pop()
        if link[target, route[-1]] and len(route) > 1:
            yield route[1:]
        onward = np.flatnonzero(link[:, route[-1]] & reach[target]).tolist()
        pending += [(*route, step) for step in reversed(onward) if step != target and step not in route]


def _listed(result: Result, sources: list[int], targets: list[int]) -> list[_Effect]:
    effects = []
    crowded = False
    for g in range(result.pattern.n_groups):
        link = _links(result, g)
        reach = reach_of(link)
        indirect = link.astype(float) @ reach > 0
        room = _MOST_ROUTES
        for target, source in ((t, s) for t in targets for s in sources if reach[t, s]):
            if link[target, source]:
                effects.append(_Effect("direct", g, target, source))
            if indirect[target, source]:
                routes = list(islice(_routes(link, reach, (source,), target), room + 1))
                crowded |= len(routes) > room
                room = max(room - len(routes), 0)
                effects += [_Effect("specific", g, target, source, via) for via in routes]
                looped = reach[target] & reach[:, source] & reach.diagonal()  # on the way, or at either end
                if looped.any():
                    effects.append(_Effect("feedback", g, target, source))
                effects.append(_Effect("indirect", g, target, source))
            effects.append(_Effect("total", g, target, source))
    if crowded:
        warn(
            f"There are over {_MOST_ROUTES} specific indirect effects, so they are left out. Give source= and target=."
        )
    return [effect for effect in effects if not (crowded and effect.kind in ("specific", "feedback"))]


def _values(result: Result, effects: list[_Effect], values: np.ndarray) -> np.ndarray:
    pattern = result.pattern
    implied = Implied(pattern, pattern.cells(values))
    found = np.empty((len(values), len(effects)))
    specific: dict[tuple[int, int, int], np.ndarray] = {}
    for k, (kind, g, target, source, via) in enumerate(effects):
        direct = implied.paths[:, g, target, pattern.column[source]]
        total = implied.total[:, g, target, source] - (target == source)
        if kind == "specific":
            steps = [implied.paths[:, g, b, pattern.column[a]] for a, b in pairwise((source, *via, target))]
            found[:, k] = np.prod(steps, axis=0)
            specific[g, target, source] = specific.get((g, target, source), 0) + found[:, k]
        elif kind == "feedback":
            found[:, k] = total - direct - specific.get((g, target, source), 0)
        elif kind == "direct":
            found[:, k] = direct
        else:
            found[:, k] = total - direct if kind == "indirect" else total
    return found


@limits.within_memory
def effects_table(
    result: Result, source: str | None = None, target: str | None = None, indicators: bool = False, level: float = 0.95
) -> pd.DataFrame:
    """A specific effect is the product along one chain. In a loop, "feedback" is the rest of the indirect effect."""
    table = result.table
    pattern = result.pattern
    names = result.table.variables
    for name in (source, target):
        if not isinstance(name, str | None):
            raise OptionError(f"source and target each take the name of one variable, not {name!r}.")
        if name is not None and name not in table.position:
            raise OptionError(f"The model has no variable {name!r}.{suggestion(name, names)}")
    indices = stability(result)
    for g, index in enumerate(indices):
        if index is not None and index[1] >= 1:
            raise SemError(
                f"The feedback loop{result.dataset.where(g)} is unstable (the largest eigenvalue of B is "
                f"{index[1]:.3g} in size), so total and indirect effects do not exist. Check the reciprocal paths."
            )
    if table.products:
        warn("The model has products, so these effects hold only where the products' components are zero.")
    structural = set(pattern.i[(pattern.kind == PATH) & ~pattern.loading].tolist()) | set(pattern.sources.tolist())
    if target is None:
        targets = [k for k in range(pattern.n) if indicators or k in structural]
    else:
        targets = [table.position[target]]
    sources = [k for k in pattern.sources.tolist() if source in (None, names[k])]
    effects = _listed(result, sources, targets)

    def both(values: np.ndarray) -> np.ndarray:
        return np.hstack([_values(result, effects, each) for each in (values, standardized_values(result, values))])

    (est, std), (se, std_se) = (part.reshape(2, -1) for part in result.delta(both))
    columns = {
        "lhs": [names[effect.target] for effect in effects],
        "rhs": [names[effect.source] for effect in effects],
        "group": np.array([effect.group + 1 for effect in effects], dtype=int),
        "kind": [effect.kind for effect in effects],
        "via": [" -> ".join(names[k] for k in effect.via) for effect in effects],
    }
    found = pd.DataFrame({**columns, **wald_columns(est, se, level), "std_all": std, "std_se": std_se})
    if any(indices):
        by_group = [np.nan if index is None else index[0] for index in indices]
        found["stability_index"] = [by_group[effect.group] for effect in effects]
    return found
