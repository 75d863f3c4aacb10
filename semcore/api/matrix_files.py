"""The files that OU asks for: LY=file, SI=file, PV=file and the like."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from semcore.api.fit import Fit
from semcore.data.files.saved_matrix import is_saved_matrix, lower_triangle, matrix_text
from semcore.data.files.write import Run, present_content
from semcore.errors import listing, warn
from semcore.inference.lisrel.blocks import TITLES
from semcore.inference.lisrel.output import LisrelOutput

_OF_ALL_GROUPS = ("PV", "SV", "TV", "EC")


def _values(numbers: LisrelOutput, key: str, g: int) -> np.ndarray:
    result = numbers.result
    if key in TITLES:
        return numbers.matrix(key, g, result.values).stored()
    if key in ("SI", "MA"):
        cov = result.models[g].implied_cov if key == "SI" else result.sample_moments[0][g]
        return numbers.square(key, cov, numbers.observed).stored()
    if key == "RM":
        return numbers.score_weights(g).stored()
    if key == "EC":
        return lower_triangle(numbers.estimate_covariances())
    estimates = result.theta[numbers.order]
    errors = np.sqrt(np.maximum(result.variances[numbers.order], 0))
    return {"PV": estimates, "SV": errors, "TV": estimates / np.where(errors > 0, errors, np.nan)}[key]


def save_matrices(fit: Fit, saves: Iterable[tuple[str, Path, int]], whole: Run) -> None:
    """Whatever is saved under one name follows in the order asked. A file that holds anything else is left alone."""
    result = fit._result
    wanted: dict[Path, dict[tuple[str, int], None]] = {}
    for key, path, group in saves:
        wanted.setdefault(path, {})[key, 0 if key in _OF_ALL_GROUPS else group - 1] = None
    if not result.converged:
        warn(f"The fit did not converge, so nothing is saved in {listing(path.name for path in wanted)}.")
        return
    numbers = LisrelOutput(result)
    for path, items in wanted.items():
        parts = {item: _values(numbers, *item) for item in items}
        if empty := [key for (key, _), values in parts.items() if not values.size or not np.isfinite(values).all()]:
            warn(f"{path.name} is not written: this model has no {empty[0]}, or some of its values are undefined.")
        elif not is_saved_matrix(old := present_content(path)):
            warn(f"{path.name} is not written: it exists, and is not a saved matrix. Remove it, or name another file.")
        else:
            earlier = old if path in fit._program.output.appended else b""
            whole.write(path, earlier + "".join(map(matrix_text, parts.values())).encode())
