"""Satorra's (2000) test of one model against a less restricted one, with its mean and variance adjusted."""

import numpy as np

from semcore import limits
from semcore.engine.contract import Tangents
from semcore.estimators.moments.sandwich import MomentSpace
from semcore.estimators.moments.solution import MomentSolution
from semcore.model.table import cell_places


def _allowed_moves(solution: MomentSolution) -> np.ndarray:
    """A basis (t, d) of the moves that the constraints allow."""
    inverse = solution.expected_inverse
    values, vectors = np.linalg.eigh(inverse.matrix / np.outer(inverse.scale, inverse.scale))
    return vectors[:, values > 1e-6 / max(solution.pattern.t, 1)] * inverse.scale[:, None]


def tangents_of(solution: MomentSolution) -> Tangents:
    limits.check_memory(2 * solution.jacobian[..., 0].size * solution.pattern.t, "the adjusted difference test")
    moves = np.pad(_allowed_moves(solution), ((0, 1), (0, 0)))
    slots = enumerate(solution.pattern.slot_index)
    directions = [MomentSpace(solution, g, normal=False).jacobian @ moves[index] for g, index in slots]
    return Tangents(solution.statistic_names(), np.array(directions))


def adjusted_difference(
    general: MomentSolution, meat: np.ndarray, restricted: Tangents, chisq: float, df: float
) -> float:
    """From the general model's weights and the `meat` of its sandwich. NaN if the two fit different statistics."""
    own = tangents_of(general)
    places = cell_places(own.names, restricted.names)
    if places is None:
        return np.nan
    units = general.statistic_vectors()[2][..., None]  # the two solutions differ, so the projection needs a metric
    wide = np.concatenate(own.directions / units)
    narrow = np.concatenate(restricted.directions[:, places] / units)
    inside = _allowed_moves(general) @ np.linalg.lstsq(wide, narrow, rcond=None)[0]
    information = general.problem.assembly.dense(general.point.information())[0] / 2
    restricted_inverse = inside @ np.linalg.pinv(inside.T @ information @ inside, 1e-12) @ inside.T
    product = (2 * general.expected_inverse.matrix - restricted_inverse) @ meat
    slope = np.sqrt(df / (product * product.T).sum())
    return float(slope * chisq + df - slope * np.trace(product))
