"""The common checks of one cell. Every follow-up gives a right answer or a `SemError`, and nothing else."""

import tempfile
from pathlib import Path

import numpy as np

import semcore
from tests.common.answers import Answers
from tests.common.cells import Change

EXACT = ("measures", "standardized", "effects", "residuals", "modification_indices", "compare", "scores", "reliability")
# What is right only up to chance: its value, and how far from that it may be.
BY_CHANCE = {"plausible_values": (0, 0.1), "simulate": (0, 0.15), "report": (1, 0), "power": (0, 2.5)}
TOGETHER = (Change(rows=True, order=True, keying=True, origin=True), Change(units=True))
APART = tuple(Change(**{name: True}) for name in vars(Change()))


def faults(cell, changes=TOGETHER, power=False):
    """What is wrong in a cell, in words; or None if the fit itself is refused."""
    data = cell.data()
    try:
        fit = cell.fit(data)
    except semcore.SemError:
        return None
    plain = Answers(cell, Change(), data, fit)
    expected = {name: plain.of(name) for name in EXACT}
    unbiased = cell.options.get("interaction") != "scores"
    by_chance = [name for name in BY_CHANCE if name != "power" or power and unbiased]
    found = [*_against_the_truth(cell, fit, expected), *_by_chance(plain, by_chance, "as drawn")]
    for change in changes:
        change = Change(**dict.fromkeys(change.names - cell.dependencies, True))
        if change.names:
            found += _changed(cell, change, data, expected)
    return found + list(_loaded(plain, expected))


def _against_the_truth(cell, fit, expected):
    if fit.warnings:
        yield f"a true model is warned of: {fit.warnings[0]}"
    for name in ("measures", "standardized", "effects", "scores", "reliability"):
        if expected[name] is None:
            yield f"{name} is refused"
    if fit.measures[["pvalue", "pvalue_scaled"]].dropna().iloc[-1:].min() < 1e-4:
        yield "a true model is rejected"
    if expected["compare"] is not None and expected["compare"]["chisq_diff"] < 12:
        yield "a false restriction is not rejected"
    if expected["standardized"] is not None:
        est, se = (expected["standardized"][f"{column} a1 ~ A 1"] for column in ("est", "se"))
        if not abs(est - 0.8) < 4 * se < 0.3:
            yield f"a loading of 0.8 is {est:.3f}, with standard error {se:.3f}"


def _by_chance(answers, names, when):
    for name in names:
        right, tolerance = BY_CHANCE[name]
        found = answers.of(name)
        if found is not None and not (np.abs(found - right) <= tolerance).all():
            yield f"{name} is off by {np.abs(found - right).max(skipna=False):.3g}, {when}"


def _changed(cell, change, data, expected):
    when = "after a change of " + ", ".join(sorted(change.names))
    data = change.applied(data, cell.ordinal)
    try:
        answers = Answers(cell, change, data, cell.fit(data, change))
    except semcore.SemError as error:
        yield f"the fit is refused {when}: {error}"
        return
    for name, right in expected.items():
        if name == "reliability" and change.units and not cell.ordinal:  # of a sum, which has other weights then
            continue
        found = answers.of(name)
        if (found is None) != (right is None):
            yield f"{name} is refused only before or only {when}"
        elif gap := _gap(found, right, 3e-3 if _integrates(cell) else 2e-4):
            yield f"{name} differs {when}: {gap}"
    yield from _by_chance(answers, ["plausible_values", "simulate"], when)


def _integrates(cell):
    """Quadrature stops at a hundredth of a standard error."""
    return cell.estimator.name == "MML" or cell.options.get("interaction") == "lms"


def _loaded(plain, expected):
    with tempfile.TemporaryDirectory() as folder:
        plain.fit.save(Path(folder, "fit.json"))
        loaded = Answers(plain.cell, plain.change, plain.data, semcore.load(Path(folder, "fit.json")))
    if loaded.fit.summary() != plain.fit.summary():
        yield "the summary differs after saving"
    for name, right in (expected | {name: plain.of(name) for name in ("plausible_values", "simulate")}).items():
        found = loaded.of(name)
        if found is None and right is not None and name not in ("residuals", "modification_indices", "compare"):
            yield f"{name} is refused after saving"
        elif found is not None and (gap := "it was refused" if right is None else _gap(found, right, 1e-6)):
            yield f"{name} differs after saving: {gap}"
    yield from _by_chance(loaded, ["report"], "after saving")


def _gap(found, right, tolerance):
    """The largest difference beyond the tolerance, in words."""
    if found is None:
        return ""
    if set(found.index) != set(right.index):
        return f"only one has {next(iter(set(found.index) ^ set(right.index)))}"
    found = found[right.index]
    gaps = ((found - right).abs() / (1 + right.abs())).fillna(np.inf).mask(found.isna() & right.isna(), 0)
    if not gaps.max() > tolerance:
        return ""
    return f"{gaps.idxmax()} is {found[gaps.idxmax()]:.5g}, not {right[gaps.idxmax()]:.5g}"
