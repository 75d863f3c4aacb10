"""Latent scores appended to a PRELIS system file, as PSFfile asks."""

from pathlib import Path

import numpy as np
import pandas as pd

from semcore.api.fit import Fit
from semcore.data.files import system_files
from semcore.errors import DataError, listing, warn

_OTHER_CASES = 0.05  # the relative difference in a variance past which a file's cases are not those of the fit


def append_scores(fit: "Fit", path: Path) -> None:
    """Add the scores of a .psf file's cases to it, in place of any columns of the same names. NAME.bak is a backup."""
    if not fit.converged:
        warn(f"The fit did not converge, so no scores are added to {path.name}.")
        return
    cases = system_files.read_psf(path)
    dataset = fit._result.dataset
    if absent := [name for name in dataset.names if name not in cases and name not in fit._result.table.products]:
        raise DataError(f"{path.name} lacks {listing(absent)}, so its cases cannot be scored. Name the model's data.")
    fitted = pd.Series(dataset.samples[0].cov.diagonal(), dataset.names).filter(list(cases.columns))
    differing = (cases[fitted.index].var() / fitted - 1).abs() > _OTHER_CASES
    if differing.any() and np.allclose(fitted, 1):
        raise DataError(
            f"The model was fitted to correlations, so it cannot score the cases in {path.name}. Use MA=CM."
        )
    if differing.any() and not cases.isna().to_numpy().any():
        warn(f"In {path.name}, the variance of {listing(fitted.index[differing])} is not that of the data fitted.")
    system_files.update_psf(path, fit.scores(cases, method="joreskog"))
