"""`load`: a saved fit."""

import os

from semcore.api.fit import Fit
from semcore.data.files.encoding import read_text
from semcore.data.files.write import expanded, real_path
from semcore.storage.reading import opened


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. It holds no rows, so give `scores` the data to score."""
    file = real_path(path)
    return Fit(*opened(read_text(expanded(path)), str(path), file.parent), file)
