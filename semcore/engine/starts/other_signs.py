"""Starts with latent variables reversed, where the model makes their signs matter.

A latent variable cannot turn round without passing through a very bad fit, so each choice of signs has its own minimum.
"""

from itertools import product

import numpy as np

from semcore.engine.linalg import BATCH_ELEMENTS
from semcore.engine.setup import Setup
from semcore.engine.signs import binding_reversals

_ALL_CHOICES = 5  # reversals, up to which every combination is weighed
_MOST_STARTS = 4
_SWEEPS = 4


def sign_starts(setup: Setup) -> np.ndarray:
    """The most promising starts (count, t) with other signs than the automatic one's. Usually there are none."""
    reversals = binding_reversals(setup.table, setup.pattern)
    if not len(reversals):
        return np.empty((0, setup.pattern.t))
    if len(reversals) <= _ALL_CHOICES:
        choices = np.array(list(product((False, True), repeat=len(reversals))))
    else:
        choices = _descended(setup, reversals)
    starts, values = _weighed(setup, reversals, choices)
    # Choices that only mirror each other have one value.
    distinct = np.unique(values.round(9), return_index=True)[1]
    promising = np.isfinite(values) & (values <= 1.5 * values.min() + 0.1) & choices.any(axis=1)
    return starts[distinct[promising[distinct]][:_MOST_STARTS]]


def _descended(setup: Setup, reversals: np.ndarray) -> np.ndarray:
    """The automatic choice; one that no single reversal brings nearer to the restrictions; and its best neighbours."""
    changes = [setup.pattern.rescaling(one) for one in reversals]
    best = _agreeing(setup, np.array(changes) < 0)
    values = setup.guess[0] * setup.pattern.rescaling(reversals[best].prod(axis=0))
    strains = np.zeros(len(reversals))
    least = _strain(setup, values)
    for _ in range(_SWEEPS):
        before = least
        for k, change in enumerate(changes):
            strains[k] = _strain(setup, values * change)
            if strains[k] < least - 1e-9:
                least = strains[k]
                values = values * change
                best[k] = not best[k]
        if least == before:
            break
    neighbours = best ^ np.eye(len(best), dtype=bool)[np.argsort(strains)[:_MOST_STARTS]]
    return np.vstack([np.zeros(len(best), bool), best, neighbours])


def _agreeing(setup: Setup, reverses: np.ndarray) -> np.ndarray:
    """The choice that gives tied rows one sign and fixed rows their own, with the clearest rows served first.

    `reverses` is (reversals, rows). Each such wish is a linear equation modulo 2, so elimination solves them.
    """
    pattern = setup.pattern
    values = setup.guess[0] / setup.row_units
    leaders = np.where(pattern.free, pattern.free_rows[pattern.index], 0)
    wanted = np.where(pattern.free, values[leaders], pattern.stated / setup.row_units)
    equations = np.vstack([reverses ^ (reverses[:, leaders] & pattern.free), values * wanted < 0]).T
    rows = np.flatnonzero(equations[:, :-1].any(axis=1) & (wanted != 0))
    equations = equations[rows[np.argsort(-np.minimum(np.abs(values), np.abs(wanted))[rows])]]
    solved: dict[int, int] = {}
    while len(open_rows := np.setdiff1d(np.flatnonzero(equations[:, :-1].any(axis=1)), list(solved.values()))):
        clearest = open_rows[0]
        k = int(equations[clearest].argmax())
        others = equations[:, k] & (np.arange(len(equations)) != clearest)
        equations[others] ^= equations[clearest]
        solved[k] = clearest
    return np.array([k in solved and equations[solved[k], -1] for k in range(len(reverses))])


def _strain(setup: Setup, values: np.ndarray) -> float:
    """How far values by row are from the fixed values, equalities and constraints, in their natural units."""
    pattern = setup.pattern
    problem = setup.problem
    theta = pattern.theta(values)[None]
    gaps = (values - pattern.values(theta, problem.fixed)[0]) / setup.row_units
    found = float((gaps[pattern.free | (pattern.stated != 0)] ** 2).sum())
    if problem.constraints is None:
        return found
    with np.errstate(all="ignore"):
        distances = problem.constraints.linearize(theta, problem.units)[0]
    return found + float(np.nan_to_num(distances**2 * problem.constraints.violated(distances), nan=1e3).sum())


def _weighed(setup: Setup, reversals: np.ndarray, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each choice's start and discrepancy, which is infinite if the start is not allowed."""
    pattern = setup.pattern
    guess = setup.guess[0]
    starts = np.array([pattern.theta(guess * pattern.rescaling(reversals[one].prod(axis=0))) for one in choices])
    values = np.full(len(starts), np.inf)
    size = max(1, BATCH_ELEMENTS // (pattern.n_groups * max(pattern.q, pattern.n) ** 2))
    for first in range(0, len(starts), size):
        part = slice(first, first + size)
        starts[part] = setup.allowed(setup.with_intercepts(starts[part]))
        with np.errstate(all="ignore"):
            values[part] = np.nan_to_num(setup.problem.at(starts[part]).value, nan=np.inf)
    return starts, values
