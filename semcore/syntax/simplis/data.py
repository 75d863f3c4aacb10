"""The data that one group of a SIMPLIS problem gives."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from semcore.data import frames
from semcore.data.moments import Moments
from semcore.data.source import Part, names_in
from semcore.errors import DataError, ModelError, Place, suggestion
from semcore.syntax.command_files import blocks, raw_files
from semcore.syntax.command_files.asymptotic import Stored, acov_of, read_acov, read_stored
from semcore.syntax.command_files.lines import Line, Lines
from semcore.syntax.command_files.named_files import Files

_MATRICES = {"covariance", "correlation"}
_ANOTHER_GROUP = "Start another group with a Group line."


@dataclass
class GroupData:
    """Labels and the sample size carry over from the previous group; the numbers do not."""

    place: Place
    labels: list[str] = field(default_factory=list)
    n: int | None = None
    own_labels: bool = False
    own_n: bool = False
    blocks: dict[str, np.ndarray] = field(default_factory=dict)  # "covariance", "correlation", "means", "deviations"
    whole: Part | None = None  # inline raw data, or the content of a file that names its variables
    raw_file: tuple[Lines, Place] | None = None  # read at the end, when the sample size is known
    weights: Stored | tuple[Line, bool] | None = None  # inline, or a file and whether it has only variances

    @property
    def given(self) -> bool:
        return bool(self.blocks) or self.whole is not None or self.raw_file is not None

    def _need_labels(self, place: Place) -> int:
        if not self.labels:
            raise ModelError("Name the variables with Observed Variables before their data.", place)
        return len(self.labels)

    def _need_no_data(self, place: Place) -> None:
        if self.whole is not None or self.raw_file is not None:
            raise ModelError(f"This group already has raw data or a system file. {_ANOTHER_GROUP}", place)

    def read_block(self, kind: str, lines: Lines, place: Place) -> None:
        p = self._need_labels(place)
        if kind in self.blocks or kind in _MATRICES and _MATRICES & self.blocks.keys():
            raise ModelError(f"This group already has these data. {_ANOTHER_GROUP}", place)
        if kind in _MATRICES:
            self.blocks[kind] = blocks.read_symmetric(lines, p, f"the {kind} matrix of {p} variables", place)
        else:
            what = "means" if kind == "means" else "standard deviations"
            self.blocks[kind] = blocks.read_numbers(lines, p, f"the {what} of {p} variables", place)
        if lines.commands and (line := lines.peek()) and blocks.numeric(line) and "=" not in line.text:
            raise DataError(f"There are more numbers than {p} variables need. Check the labels.", line.place)

    def read_inline_cases(self, lines: Lines, place: Place) -> None:
        self._need_no_data(place)
        self.whole = pd.DataFrame(blocks.read_cases(lines, self._need_labels(place), None, place), columns=self.labels)

    def open_raw_file(self, name: Line, files: Files, place: Place) -> None:
        self._need_no_data(place)
        if (table := raw_files.table_in(files.find(name.text, name.place), self.labels)) is not None:
            self.take_whole(table, place)
            return
        lines = files.open(name.text, name.place)
        header = raw_files.header_row(lines, self.labels if self.own_labels else [])
        self.labels = self.labels if self.own_labels or not header else header
        self._need_labels(place)
        self.raw_file = lines, place

    def read_weights(self, source: Lines | Line, diagonal: bool, place: Place) -> None:
        """Asymptotic covariances or variances from the next lines, or later from a named file."""
        if self.weights is not None:
            raise ModelError(f"This group already has an asymptotic matrix. {_ANOTHER_GROUP}", place)
        if isinstance(source, Lines):
            self.weights = read_stored(source, self._need_labels(place), diagonal, place)
        else:
            self.weights = source, diagonal

    def take_whole(self, part: Part, place: Place) -> None:
        """Data that name their variables. Any Observed Variables then choose among those by name."""
        self._need_no_data(place)
        self.whole = part
        self.labels = self.labels if self.own_labels else names_in(part)

    def finish(self, notes: list[str]) -> Part:
        if self.raw_file is not None:
            lines, place = self.raw_file
            continued = lines.position > 1
            cases = blocks.read_cases(lines, len(self.labels), self.n if self.own_n or continued else None, place)
            self.whole = pd.DataFrame(cases, columns=self.labels)
        if self.whole is None:
            return self._moments(notes)
        if self.blocks:
            raise ModelError("This group has summary data beside raw data or a system file. Keep one.", self.place)
        columns = names_in(self.whole)
        if absent := [name for name in self.labels if name not in columns]:
            hint = suggestion(absent[0], columns) or " Leave out Observed Variables: the file has the names."
            raise DataError(f"The data file has no variable {absent[0]!r}.{hint}", self.place)
        n = self.whole.n if isinstance(self.whole, Moments) else len(self.whole)
        if self.n is None or self.n == n or not self.own_n:
            return self.whole
        if isinstance(self.whole, Moments):
            notes.append(f"The system file has a sample size of {n}, but the {self.n} of Sample Size is used.")
            return Moments(self.whole.cov, self.n, self.whole.mean, columns)
        notes.append(f"Sample Size is {self.n}, but the raw data have {n} cases. Those {n} are used.")
        return self.whole

    def _moments(self, notes: list[str]) -> Moments:
        matrix = self.blocks.get("covariance", self.blocks.get("correlation"))
        means = self.blocks.get("means")
        if matrix is None:
            raise ModelError(
                "This group has no data. Give a Covariance Matrix, a Correlation Matrix or Raw Data.", self.place
            )
        if self.n is None:
            raise ModelError("The sample size is missing. Add a line such as Sample Size = 200.", self.place)
        if "deviations" in self.blocks:
            return Moments.from_correlations(matrix, self.blocks["deviations"], self.n, means, self.labels)
        if "correlation" in self.blocks and (odd := np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-3)).size:
            notes.append(
                f"In the correlation matrix, {self.labels[odd[0]]} correlates {matrix[odd[0], odd[0]]:g} with itself. "
                "The matrix is analysed as it is: check that its values are in their places."
            )
        return Moments(matrix, self.n, means, self.labels)

    def acov(self, part: Part, files: Files) -> np.ndarray | None:
        """The asymptotic covariances or variances that go with the finished data."""
        if self.weights is None:
            return None
        if not isinstance(part, Moments):
            rows = frames.numeric_values(part, names_in(part))
            rows = rows[~np.isnan(rows).any(axis=1)]
            if len(rows) < 2:
                raise DataError("The raw data have too few complete cases for an asymptotic matrix.", self.place)
            part = Moments(np.atleast_2d(np.cov(rows.T)), len(rows))
        if isinstance(self.weights, Stored):
            return acov_of(self.weights, len(part.names), part, files.notes)
        name, diagonal = self.weights
        return read_acov(files, name.text, name.place, len(part.names), diagonal, part)
