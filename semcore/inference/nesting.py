"""Whether one fitted model is a special case of another (Bentler & Satorra 2010).

The general model is fitted to the moments that the restricted one implies, and must fit them exactly. That needs only
the two tables and their estimates, so it serves every estimator, and loaded fits too.
"""

import numpy as np

from semcore.engine import search
from semcore.engine.discrepancy import Statistics
from semcore.engine.implied import Implied
from semcore.engine.minimum import Search
from semcore.engine.result import Result
from semcore.engine.settings import Settings
from semcore.engine.setup import Setup
from semcore.estimators.moments.ml import ML
from semcore.estimators.ordinal.discrepancy import OrdinalLeastSquares
from semcore.estimators.ordinal.items import Items
from semcore.estimators.ordinal.setup import OrdinalSetup
from semcore.estimators.ordinal.statistics import covariate_means, joint_moments
from semcore.model.derived import linear_table
from semcore.model.pattern import Pattern
from semcore.model.table import ParameterTable, cell_places

_EXACT = 1e-6  # a discrepancy that counts as none
_ITERATIONS = 100


def nested(restricted: Result, general: Result) -> bool:
    """False also where it cannot be shown."""
    if not _products_nested(restricted, general):
        return False
    table = linear_table(general.table)
    setup = (_ordinal_setup if general.dataset.categories else _continuous_setup)(restricted, general, table)
    if setup is None:
        return False
    starts = [setup.pattern.theta(_values_in(table, one)) for one in (restricted, general)]
    found = search.attempts(setup, np.vstack([*starts, setup.start()]), _ITERATIONS)
    if not found or _fits_exactly(found):
        return bool(found)
    thorough = Search(setup, Settings(unidentified="warn", max_iterations=_ITERATIONS))
    thorough.run()
    return _fits_exactly(thorough.attempts)


def _fits_exactly(attempts: list[search.Attempt]) -> bool:
    return any(attempt.value < _EXACT for attempt in attempts)


def _values_in(table: ParameterTable, result: Result) -> np.ndarray:
    """A result's value for each row of another table, or 0 where it has none."""
    rows = [result.table.row_of.get((row.cell, row.group), -1) for row in table.parameters]
    return np.append(result.values, 0.0)[rows]


def _continuous_setup(restricted: Result, general: Result, table: ParameterTable) -> Setup | None:
    pattern = restricted.pattern
    implied = Implied(pattern, pattern.cells(restricted.values[None]))
    order = np.array([restricted.table.position[name] for name in table.observed])
    cov = implied.cov[..., order[:, None], order]
    mean = implied.mean[..., order] if pattern.meanstructure else general.sample_moments[1]
    mean = np.asarray(mean).reshape(cov.shape[:-1]) if table.meanstructure else None
    discrepancy = ML.of(cov, mean)
    if not np.isfinite(discrepancy.logdet).all():
        return None
    return Setup(table, Pattern(table), Statistics(discrepancy, cov, mean, general.counts))


def _ordinal_setup(restricted: Result, general: Result, table: ParameterTable) -> Setup | None:
    own, items = Items(restricted.pattern), Items(general.pattern)
    places = cell_places(items.statistic_names(table.observed), own.statistic_names(restricted.table.observed))
    if places is None:
        return None
    blank = np.zeros((1, table.n_groups, len(places)))
    origin = covariate_means(items, general.dataset)
    own_origin = covariate_means(own, restricted.dataset)
    implied = own.implied(restricted.pattern, restricted.pattern.cells(restricted.values[None]), own_origin)
    vector = OrdinalLeastSquares(blank, blank, items=own).at(implied).fitted[..., places]
    cov, mean = general.sample_moments
    x = items.covariates
    weight = items.statistic_scales(cov)[None] ** -2.0
    moments = joint_moments(items, vector, cov[None, :, x[:, None], x], np.asarray(mean)[None, :, x], origin)
    statistics = Statistics(OrdinalLeastSquares(vector, weight, items=items, origin=origin), *moments, general.counts)
    return OrdinalSetup(table, general.pattern, statistics)


def _products_nested(restricted: Result, general: Result) -> bool:
    """Whether the general model can take the restricted one's latent products, with every path that they pass through.

    Linear models with the same moments can differ once a product is added, so then each path must be in both.
    """
    table = general.table
    wanted = _effects(restricted)
    if any(cell[2] in restricted.table.latent_products for cell, _ in wanted):
        flipped = {(lhs, op, ":".join(rhs.split(":")[::-1]), group) for (lhs, op, rhs), group in _effects(general)}
        available = {(*cell, group) for cell, group in _effects(general)} | flipped
        if not {(*cell, group) for cell, group in wanted} <= available:
            return False
    values = _values_in(table, restricted)
    for r, (row, leader) in enumerate(zip(table.parameters, table.leaders)):
        if row.rhs in table.latent_products:
            allowed = values[leader] if row.free else row.value or 0.0
            if not np.isclose(values[r], allowed):
                return False
    return True


def _effects(result: Result) -> set[tuple[tuple[str, str, str], int]]:
    """The paths and covariances that are not zero."""
    rows = zip(result.table.parameters, result.values)
    return {(row.cell, row.group) for row, value in rows if value and row.op != "~1"}
