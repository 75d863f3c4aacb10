"""Every registered estimator, with each feature at least once. benchmarks/common_checks.py runs all the crossings."""

from dataclasses import replace
from functools import partial

import pytest

import semcore
from tests.common import checks
from tests.common.cells import Cell, some_cells, variants


@pytest.mark.parametrize("cell", some_cells(), ids=str)
def test_every_follow_up_is_right_or_refused(cell):
    check = partial(checks.faults, power=str(cell).startswith(("ML-groups", "ordinal-WLSMV-delta")))
    if cell.estimator.name == "MML" and "groups" in cell.features:  # the slowest by far
        cell = replace(cell, features=cell.features - {"covariates", "constraints"})
    found = check(cell)
    if found is None:  # some estimators take no restrictions
        found = check(replace(cell, features=cell.features - {"equalities", "constraints"}))
    assert found == (None if str(cell).startswith("MLM-lms") else [])


def test_a_wrong_answer_is_found(monkeypatch):
    estimator, own = next(variants())
    scores = semcore.Fit.scores
    monkeypatch.setattr(semcore.Fit, "scores", lambda fit, data, *more: scores(fit, data.abs().assign(group=1), *more))
    assert any("scores differs" in fault for fault in checks.faults(Cell(estimator, own, frozenset())))
