"""What can be said of a model's identification without data."""

from dataclasses import dataclass, replace

import numpy as np

from semcore import limits
from semcore.data.dataset import Dataset, Sample
from semcore.engine.identification import TradeOff, structural_null, trade_offs
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.estimators.moments.solution import MomentSolution
from semcore.estimators.moments.statistics import statistics_of
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable


@dataclass(frozen=True)
class Structure:
    moments: int
    parameters: int  # distinct free ones, less the rank of the equality constraints
    scales: dict[str, str]  # what sets each latent variable's unit
    trade_offs: tuple[TradeOff, ...]


@limits.within_memory
def structure_of(table: ParameterTable) -> Structure:
    """The rank of the information matrix at random parameter values. It is local identification, almost everywhere.

    Latent products are left out: they are identified by higher moments if the rest of the model is.
    """
    if table.latent_products:
        rows = (
            replace(row, free=False, value=0.0) if row.rhs in table.latent_products else row for row in table.parameters
        )
        table = replace(table, parameters=tuple(rows))
    generator = np.random.default_rng(0)
    p = len(table.observed)
    limits.check_memory(6 * table.n_groups * p * p, f"the covariances of {p:,} variables")
    samples = []
    for g in range(table.n_groups):
        factors = generator.uniform(0.2, 0.6, (p, 3))
        samples.append(Sample(g + 1, 1000, 1000, factors @ factors.T + np.eye(p) / 2, generator.uniform(0.5, 1.5, p)))
    dataset = Dataset(table.observed, tuple(samples))
    pattern = Pattern(table)
    setup = Setup(table, pattern, statistics_of(pattern, dataset, Settings()))
    points = setup.allowed(setup.random_starts(4, 0, signs=False))
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise setup.impossible()
    counted = MomentSolution(setup, dataset, Settings(), points[0], converged=False)
    found = trade_offs(table, structural_null(setup))
    scales = {name: _scale(table, name, found) for name in table.latent}
    return Structure(counted.n_statistics, counted.npar, scales, tuple(found))


def _scale(table: ParameterTable, name: str, found: list[TradeOff]) -> str:
    if name in table.unit_variance:
        return "its total variance is 1"
    if any(one.mend.startswith(f"{name} has no scale") for one in found):
        return "NOTHING sets it"
    for r, row in enumerate(table.parameters):
        lhs, op, rhs = row.cell
        if not row.free and row.value and rhs == name and (op == "~" or lhs == name):
            return f"{table.describe(r)} is fixed at {row.value:g}"
    return "equalities or constraints set it"
