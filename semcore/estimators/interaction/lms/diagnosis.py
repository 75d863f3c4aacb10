"""What went wrong in a search for the maximum, in words."""

import numpy as np

from semcore.engine.admissibility import improper_notes
from semcore.engine.inverse import active_inequalities
from semcore.errors import listing
from semcore.estimators.interaction.lms.fitting import ACCURATE, Search
from semcore.estimators.interaction.result import NOT_CONVERGED, InteractionResult
from semcore.model.pattern import COV, PATH


def search_notes(result: InteractionResult, search: Search) -> list[str]:
    ascent = search.ascent
    error = search.error
    table = result.table
    pattern = result.pattern
    theta = result.theta
    rows = pattern.free_rows
    tiny = (pattern.kind == COV)[rows] & (pattern.i == pattern.j)[rows] & (theta < 0.005 * ascent.units)
    if search.inverse is None or tiny.any() and not result.converged:
        with np.errstate(all="ignore"):
            doubt = np.linalg.pinv(ascent.metric * np.outer(ascent.units, ascent.units)).diagonal()
        doubt = doubt * (np.isin(pattern.kind[rows], (PATH, COV)) | result.system.is_product[rows])
        chosen = np.flatnonzero(tiny) if tiny.any() else np.argsort(-doubt)[:3]
        named = listing(f"{table.describe(rows[k])} ({theta[k]:.3g})" for k in chosen)
        cause = (
            f"It was heading for an improper solution, where the likelihood does not exist: see {named}. Bound a "
            "variance a little above zero"
            if tiny.any()
            else f"Least determined: {named}. Check these parameters, raise max_iterations"
        )
        return [f"{NOT_CONVERGED} {cause}, or use interaction='corrected'."]
    notes = []
    if not error <= 5 * ACCURATE:
        notes.append(
            ("" if result.converged else f"{NOT_CONVERGED} ")
            + f"The quadrature had not settled at {ascent.point.likelihood.points} points a dimension: its last "
            f"refinement changed the log-likelihood, or the estimates in standard errors, by {error:.2g}. "
            "Compare interaction='corrected'."
        )
    if ascent.constraints is not None:
        notes += [
            f"The solution lies on the boundary of {text}. Standard errors treat that as an equality, and the "
            "likelihood-ratio test is only approximate."
            for text in active_inequalities(ascent.constraints, theta, ascent.units)
        ]
    return notes + improper_notes(table, pattern, result.values, result.dataset)
