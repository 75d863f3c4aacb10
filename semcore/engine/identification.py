"""Which parameters cannot be told apart, and what would mend that."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from semcore.engine.inverse import Inverse
from semcore.engine.setup import Setup
from semcore.errors import listing
from semcore.model.table import Parameter, ParameterTable

_POOR = 1e4  # a variance inflation at which a parameter is called poorly identified


@dataclass(frozen=True)
class TradeOff:
    """Parameters that can change together without changing the implied moments."""

    parameters: tuple[str, ...]
    mend: str

    def __str__(self) -> str:
        if len(self.parameters) == 1:
            return f"{self.parameters[0]} has no effect on the implied moments. {self.mend}"
        return f"{listing(self.parameters)} trade off against each other. {self.mend}"


def structural_null(setup: Setup) -> np.ndarray:
    """The null directions (t, d) at random parameter values, where only the model's structure can cause any."""
    problem = setup.problem
    found = None
    for theta in setup.allowed(setup.random_starts(3, 3, signs=False), inequalities=False):
        if np.isfinite(theta).all():
            null = Inverse(problem, theta, problem.at(theta[None]).information(), inequalities=False).null
            found = null if found is None or null.shape[1] < found.shape[1] else found
            if not found.shape[1]:
                break
    return np.zeros((setup.pattern.t, 0)) if found is None else found


def trade_offs(table: ParameterTable, null: np.ndarray) -> list[TradeOff]:
    """Null directions, recombined so that each involves few parameters."""
    if not null.shape[1]:
        return []
    pivots = qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
    found = []
    for direction in np.linalg.solve(null[pivots].T, null.T)[np.argsort(pivots)]:
        rows = [table.free_rows[k] for k in np.flatnonzero(np.abs(direction) > 1e-4 * np.abs(direction).max())]
        found.append(TradeOff(tuple(map(table.describe, rows)), _mend(table, [table.parameters[r] for r in rows])))
    return found


def _mend(table: ParameterTable, rows: list[Parameter]) -> str:
    groups = {row.group for row in rows}
    cells = {row.cell for row in rows}
    present = [row for row in table.parameters if row.group in groups and (row.free or row.value)]
    outgoing = {name: [row for row in present if row.cell[1:] == ("~", name)] for name in table.latent}
    scaled = [name for name in table.latent if (name, "~~", name) in cells]
    for name in scaled:
        if not outgoing[name]:
            return f"{name} has no indicators and predicts nothing: give it indicators, or remove it."
        if all(row.free for row in outgoing[name]):
            return f"{name} has no scale: fix one of its loadings at 1, or its variance at 1."
    for name in table.latent:
        if (name, "~1", "") in cells:
            return f"{name} has no origin: fix its mean at 0 (in one group), or fix one indicator's intercept at 0."
    for name in table.latent:
        indicators = {row.cell[0] for row in outgoing[name]}
        if not any((item, "~~", item) in cells for item in indicators):
            continue
        if len(indicators) == 1:
            return f"{name} has one indicator: fix the error variance of {indicators.pop()}, or add indicators."
        if len(indicators) == 2:
            return f"{name} has only two indicators: add one, hold the two loadings equal, or relate it to a variable."
    paths = {(lhs, rhs) for lhs, op, rhs in cells if op == "~"}
    for a, b in sorted(paths):
        if (b, a) in paths:
            return f"{a} and {b} affect each other: give each a predictor that the other lacks, or drop one path."
    for lhs, op, rhs in sorted(cells):
        if op == "~~" and lhs != rhs and not {lhs, rhs} <= set(table.latent):
            return f"Remove the covariance {lhs} ~~ {rhs}, or fix another of these parameters."
    return "Fix or remove one of them, or hold two of them equal." if len(rows) > 1 else "Fix or remove it."


def describe(found: list[TradeOff], most: int = 4) -> str:
    more = f" There are {len(found) - most} more such sets." if len(found) > most else ""
    return " ".join(map(str, found[:most])) + more


def poorly_identified(setup: Setup, inverse: Inverse) -> list[str]:
    """A warning if some parameters can hardly be told apart in these data."""
    pattern = setup.pattern
    poor = np.flatnonzero(inverse.inflation > _POOR)
    rows = [setup.table.parameters[r] for r in pattern.free_rows[poor]]
    of_products = any(row.op == "~~" and {row.lhs, row.rhs} & setup.table.products.keys() for row in rows)
    of_means = any(row.op in ("~1", "|") for row in rows)
    if not rows or of_products or of_means:  # the last two only show that a predictor's mean is far from 0
        return []
    names = listing(setup.table.describe(pattern.free_rows[k]) for k in poor[np.argsort(-inverse.inflation[poor])])
    return [
        f"These data hardly tell apart {names}: the model is poorly identified, and their estimates are unstable. "
        "A loading or covariance that identifies them may be near zero: choose a stronger marker, or constrain them."
    ]
