"""`load`: a saved fit."""

import os
from pathlib import Path

from semcore.api.fit import Fit
from semcore.data.files.encoding import read_text
from semcore.storage.reading import opened


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. It holds no rows, so give `scores` the data to score."""
    return Fit(*opened(read_text(Path(path)), str(path)))
