"""The data that one group of a LISREL problem gives, and the matrix that MA= makes of them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames
from semcore.data.moments import Moments
from semcore.data.source import Part
from semcore.errors import DataError, ModelError, Place, listing, suggestion
from semcore.syntax.command_files import blocks, raw_files
from semcore.syntax.command_files.asymptotic import read_acov
from semcore.syntax.command_files.fortran import parse_number
from semcore.syntax.command_files.lines import Line
from semcore.syntax.command_files.output_options import whole_number
from semcore.syntax.lisrel.commands import Command, Keyword, cannot_be_labels, is_command
from semcore.syntax.lisrel.inputs import Inputs, Reading, reading_of, words_of

CORRELATIONS = {"KM": "Pearson", "PM": "polychoric", "OM": "optimal-score", "RM": "Spearman", "TM": "Kendall"}
MATRIX_KINDS = ("CM", "MM", "AM", *CORRELATIONS)
WEIGHTS = ("AC", "AV", "WM", "DM")
DATA_COMMANDS = (*MATRIX_KINDS, *WEIGHTS, "ME", "SD", "RA")


def distinct(labels: list[str], stem: str, taken: frozenset[str] = frozenset(), mark: str = "") -> list[str]:
    """Empty labels become `VAR 3` and the like, and a label that is in use gets a suffix."""
    found: dict[str, None] = {}
    for k, label in enumerate(labels, 1):
        name = label or f"{stem} {k}"
        if name in taken:
            name += mark
        while name in found or name in taken:
            name += f" ({k})"
        found[name] = None
    return list(found)


@dataclass
class GroupData:
    """NI, NO, MA, the missing code, the labels and the selection carry over to the next group; the numbers do not."""

    place: Place
    p: int | None = None
    n: int | None = None
    kind: str = "CM"
    missing: Keyword | None = None
    labels: list[str] = field(default_factory=list)
    selection: list[tuple[str, Place]] = field(default_factory=list)
    own_p: bool = False  # whether the text states NI
    own_n: bool = False
    given: dict[str, np.ndarray] = field(default_factory=dict)  # one of MATRIX_KINDS, ME, SD
    frame: pd.DataFrame | None = None
    coded: bool = False  # whether the raw data's file marks missing values itself
    weights: tuple[str, Reading] | None = None

    def following(self, place: Place) -> "GroupData":
        return GroupData(place, self.p, self.n, self.kind, self.missing, self.labels, self.selection, self.own_p)

    def set(self, keyword: Keyword) -> None:
        """One keyword of DA."""
        name = keyword.name
        value = keyword.value or ""
        place = keyword.place
        if name == "NI":
            p = whole_number(value, "NI", place, 1, limits.VARIABLES)
            if self.p not in (None, p):
                self.labels, self.selection = [], []
            self.p, self.own_p = p, True
        elif name == "NO":
            self.n = whole_number(value, "NO", place)
            self.own_n = True
        elif name == "MA" and value[:2].upper() in MATRIX_KINDS:
            self.kind = value[:2].upper()
        elif name == "MA":
            raise ModelError(f"MA={value} is no kind of matrix. The kinds are {listing(MATRIX_KINDS)}.", place)
        elif name in ("MI", "XM") and parse_number(value) is not None:
            self.missing = keyword
        else:
            raise ModelError(f"DA takes NI=, NO=, NG=, MA=, MI= and AP=, with values, not {keyword.written!r}.", place)

    @property
    def missing_code(self) -> float | None:
        return None if self.missing is None else parse_number(self.missing.value or "")

    @property
    def missing_keyword(self) -> str | None:
        return None if self.missing is None else self.missing.name

    @property
    def matrix_kind(self) -> str | None:
        return next((kind for kind in self.given if kind in MATRIX_KINDS), None)

    def size(self, place: Place) -> int:
        if self.p is None:
            raise ModelError("The number of variables is missing. Give NI= on the DA line.", place)
        return self.p

    def read(self, command: Command, inputs: Inputs, need_data: bool) -> None:
        """One of `DATA_COMMANDS`."""
        name, place = command.name, command.place
        reading = reading_of(command, ("FO", "RE") if name in ("ME", "SD", "RA") else ("SY", "FU", "FO", "RE"))
        main = (*MATRIX_KINDS, "RA")
        again = name in self.given or name in WEIGHTS and self.weights is not None
        if again or name in main and (self.matrix_kind or self.frame is not None):
            raise ModelError("This group already has these data. End it with OU, and start the next with DA.", place)
        if name in WEIGHTS:
            if reading.file is None or reading.options & {"FU", "FO"}:
                raise ModelError(f"{name} reads a lower triangle from a file with its own format: {name}=file.", place)
            self.weights = name, reading
        elif name == "RA" and raw_files.may_be_table(reading.file or "") and self.read_table(reading, inputs):
            return
        elif reading.file is not None and not need_data:
            inputs.own_format(reading)
        else:
            self.read_numbers(name, reading, inputs)

    def read_numbers(self, name: str, reading: Reading, inputs: Inputs) -> None:
        place = reading.place
        p = self.size(reading.place)
        with inputs.opened(reading) as lines:
            if name == "RA":
                most = self.n if self.own_n and self.n else None
                self.frame = pd.DataFrame(blocks.read_cases(lines, p, most, place))
            elif name in MATRIX_KINDS:
                what = f"the {name} matrix of {p} variables"
                full = "FU" in reading.options
                self.given[name] = blocks.read_symmetric(lines, p, what, place, full)
            else:
                what = f"the {'means' if name == 'ME' else 'standard deviations'} of {p} variables"
                self.given[name] = blocks.read_numbers(lines, p, what, place, default=float(name == "SD"))
        line = inputs.lines.peek()
        if reading.file is None and line is not None and blocks.numeric(line):
            raise DataError(f"There are more numbers than {name} needs. Check NI and NO on DA.", line.place)

    def read_table(self, reading: Reading, inputs: Inputs) -> bool:
        """Raw data in a file that names its variables. False if it turns out to hold only numbers."""
        path = inputs.files.find(reading.file or "", reading.place)
        if (frame := raw_files.table_in(path, self.labels)) is None:
            return False
        self.coded = path.suffix.lower() in raw_files.SYSTEM_FILES
        if self.p not in (None, frame.shape[1]):
            raise DataError(f"NI is {self.p}, but {path.name} has {frame.shape[1]} variables.", reading.place)
        self.p = frame.shape[1]
        self.labels = self.labels or [str(name) for name in frame.columns]
        self.frame = frame.iloc[: self.n] if self.own_n and self.n else frame
        return True

    def take_system(self, moments: Moments) -> None:
        """The contents of a .dsf file, in place of DA and the data commands."""
        self.p = len(moments.names)
        self.n = moments.n
        self.labels = list(moments.names)
        self.given = {"CM": moments.cov} | ({} if moments.mean is None else {"ME": moments.mean})

    def names(self) -> list[str]:
        """Of the input variables, and of the constant that MA=AM adds."""
        labels = self.labels or [""] * self.size(self.place)
        adds_constant = self.kind == "AM" and self.matrix_kind != "AM"
        return distinct([*labels, "CONST"] if adds_constant else labels, "VAR")

    def read_selection(self, command: Command, inputs: Inputs) -> None:
        self.selection = []
        own = command.parts[0]
        reading = reading_of(command) if "=" in own.text else Reading(None, frozenset(), command.place)
        if reading.file is None:
            inputs.lines.put_back(own)
        with inputs.opened(reading, again=True) as lines:
            blocks.read_format(lines)
            while (line := lines.peek()) is not None and not self.ends_selection(line):
                for word, place in words_of(lines.take()):
                    if word is None:
                        return
                    self.selection.append((word, place))
                if len(self.selection) >= len(self.names()):
                    if (last := lines.peek()) is not None and last.text.strip() == "/":
                        lines.take()
                    return
        if not self.selection:
            raise ModelError("SE needs a list of variables on the next line, ending in /.", command.place)

    def ends_selection(self, line: Line) -> bool:
        return cannot_be_labels(line) or is_command(line) and line.text.split()[0] not in self.labels

    def chosen(self, count: int, place: Place) -> list[int]:
        """Where the model's variables, y and then x, are among `names`."""
        names = self.names()
        found = []
        for word, at in self.selection:
            after = at.text[at.column + 1 :].partition("!")[0]
            if word in ("C", "c") and word not in names and not after.strip():  # the mark that continues a line
                continue
            for k in _positions(word, names, at):
                if k in found:
                    raise ModelError(f"SE names {names[k]!r} twice. List each variable once.", at)
                found.append(k)
        found = found or list(range(len(names)))
        if len(found) < count:
            source = "SE selects" if self.selection else "the data have"
            raise ModelError(f"NY and NX make {count} variables, but {source} only {len(found)}.", place)
        return found[:count]

    def finish(self, chosen: list[int], wanted: list[str], notes: list[str]) -> Part:
        """The data to analyse, with the `chosen` variables under the `wanted` names."""
        names = distinct(self.names(), "VAR", frozenset(wanted), " (not used)")
        for k, name in zip(chosen, wanted):
            names[k] = name
        if self.frame is not None:
            if self.given:
                raise ModelError("This group has both raw data and summary data. Keep one.", self.place)
            return self.from_rows(self.frame, names, chosen, notes)
        if (kind := self.matrix_kind) is None:
            raise ModelError("This group has no data. Give CM, KM, MM or RA after its DA line.", self.place)
        if not self.n or self.n == 1 and self.weights is None:
            raise ModelError("The sample size is missing. Give NO= on the DA line.", self.place)
        n = max(self.n, 2)  # LISREL counts NO=1 as 2
        matrix = self.given[kind]
        mean = self.given.get("ME")
        if kind in ("MM", "AM"):
            if self.kind == kind:
                return Moments(matrix, n, None, names)
            if mean is None:
                raise ModelError(f"MA={self.kind} cannot be had from {kind} without ME. Write MA={kind}.", self.place)
            matrix = (matrix - np.outer(mean, mean)) * n / (n - 1)
        elif "SD" in self.given and self.kind not in CORRELATIONS:
            matrix = self.rescaled(matrix, self.given["SD"], n)
        if self.kind in CORRELATIONS and self.kind != "KM" and not np.allclose(matrix.diagonal(), 1, atol=1e-3):
            raise DataError(f"MA={self.kind} needs a matrix of those correlations, with a unit diagonal.", self.place)
        return self.analysed(matrix, n, mean, names)

    def rescaled(self, matrix: np.ndarray, sd: np.ndarray, n: int) -> np.ndarray:
        if np.allclose(matrix.diagonal(), 1, atol=1e-4):
            matrix = matrix.copy()
            np.fill_diagonal(matrix, 1)
            return Moments.from_correlations(matrix, sd, n, names=distinct(self.labels or [""] * len(sd), "VAR")).cov
        if not np.allclose(matrix.diagonal(), sd**2, rtol=0.02):
            raise DataError(
                "SD contradicts the matrix, whose diagonal holds neither ones nor the squares of these standard "
                "deviations. Correct the matrix, or drop SD.",
                self.place,
            )
        return matrix

    def analysed(self, cov: np.ndarray, n: int, mean: np.ndarray | None, names: list[str]) -> Moments:
        if self.kind in CORRELATIONS:
            sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), 1.0))
            return Moments(cov / np.outer(sd, sd), n, mean, names)
        if self.kind == "CM":
            return Moments(cov, n, mean, names)
        if mean is None:
            raise ModelError(f"MA={self.kind} needs the means. Give them with ME.", self.place)
        if self.kind == "AM":
            cov = np.pad(cov, (0, 1))
            mean = np.append(mean, 1.0)
        return Moments(cov * (n - 1) / n + np.outer(mean, mean), n, None, names)

    def from_rows(self, frame: pd.DataFrame, names: list[str], chosen: list[int], notes: list[str]) -> Part:
        if self.own_n and self.n and self.n > len(frame):
            notes.append(f"NO is {self.n}, but the raw data have only {len(frame)} cases. These are used.")
        frame = frame.set_axis(names[: frame.shape[1]], axis=1)
        if self.missing_code is not None:
            frame = frames.with_missing(frame, dict.fromkeys(names, [self.missing_code]))
        used = [k for k in chosen if k < frame.shape[1]]
        holes = frame.iloc[:, used].isna().any(axis=1)
        if holes.any() and self.missing_keyword == "XM":
            notes.append(
                f"XM= marks {holes.sum()} cases as incomplete, and they are left out listwise. Compare this N with "
                "LISREL's, or write MI= for full-information ML."
            )
            frame, holes = frame[~holes], holes[~holes]
        if self.kind == "CM":
            return frame
        if self.kind in CORRELATIONS and self.kind != "KM":
            raise ModelError(
                f"MA={self.kind} ({CORRELATIONS[self.kind]} correlations) is not computed from raw data here, as it "
                "is not in LISREL. Save the matrix with PRELIS, or fit ordinal items with ordered= and MA=CM.",
                self.place,
            )
        if holes.any():
            notes.append(f"{holes.sum()} incomplete cases are left out of the {self.kind} matrix.")
        values = np.zeros((int((~holes).sum()), frame.shape[1]))
        values[:, used] = frame[~holes].iloc[:, used].apply(pd.to_numeric, errors="coerce")
        if len(values) < 2 or not (np.abs(values) < 1e70).all():
            raise DataError(f"MA={self.kind} needs at least two complete cases, all of usable numbers.", self.place)
        return self.analysed(np.atleast_2d(np.cov(values.T)), len(values), values.mean(axis=0), names)

    def acov(self, part: Part, inputs: Inputs) -> np.ndarray | None:
        """What AC or AV gave, as `Source.acov` holds it."""
        if self.weights is None:
            return None
        name, reading = self.weights
        file = reading.file or ""
        place = reading.place
        files = inputs.files
        if name in ("WM", "DM"):
            raise ModelError(
                f"{name} is not supported, since its file does not say whether it holds the weights or their inverse. "
                "Give the asymptotic covariances with AC, or their diagonal with AV.",
                place,
            )
        p = len(self.names())
        moments = part if isinstance(part, Moments) and self.n != 1 else None
        acov = read_acov(files, file, place, p, diagonal=name == "AV", moments=moments)
        if "RE" in reading.options:
            files.open(file, place).rewind()
        return acov


def _positions(word: str, names: list[str], place: Place) -> range:
    """A label, a number or a range of either. A label may differ in letter case, or after its eighth character."""

    def position(text: str) -> int | None:
        for fold in (str, str.casefold, lambda label: label[:8].casefold()):
            alike = [k for k, name in enumerate(names) if fold(name) == fold(text)]
            if len(alike) == 1:
                return alike[0]
        number = text.isascii() and text.isdigit() and len(text) < 9
        return int(text) - 1 if number and 1 <= int(text) <= len(names) else None

    if (k := position(word)) is not None:
        return range(k, k + 1)
    first, last = (position(end) for end in word.partition("-")[::2])
    if first is None or last is None or first > last:
        hint = suggestion(word, names) or f" Give labels, or numbers from 1 to {len(names)}, and end the list with /."
        raise ModelError(f"SE names {word!r}, which is not a variable.{hint}", place)
    return range(first, last + 1)
