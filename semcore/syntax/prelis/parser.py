"""PRELIS text to steps: the data, the commands and the output."""

import re
from collections.abc import Iterator
from itertools import takewhile

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames
from semcore.errors import DataError, ModelError, Place
from semcore.syntax.command_files import blocks, raw_files
from semcore.syntax.command_files.lines import Line, Lines, unquoted
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.command_files.output_options import whole_number
from semcore.syntax.detect import opens_data
from semcore.syntax.prelis.step import Save, Step
from semcore.syntax.prelis.variables import VariableCommands, value_ranges

MATRICES = ("CM", "KM", "PM", "MM", "AM")
_WORD = re.compile(r"\s*([A-Za-z]{2}[A-Za-z_-]*)(?![^\s=])")
_KEYWORD = re.compile(r"""([^\s=,]*)\s*=\s*('[^']*'|"[^"]*"|\S*)|[^\s=,]+""")
_SIMULATED_CASES = 10_000_000
_ON_VARIABLES = {
    "CO": VariableCommands.continuous,
    "OR": VariableCommands.ordinal,
    "MI": VariableCommands.missing,
    "CL": VariableCommands.category_labels,
    "NE": VariableCommands.new,
    "RE": VariableCommands.recode,
    "SE": VariableCommands.select,
    "SC": VariableCommands.select_cases,
    "SD": VariableCommands.drop,
    "RG": VariableCommands.regression,
}
_REFUSED = {
    **dict.fromkeys(("CA", "CB", "CE", "CR"), "censored variables"),
    **dict.fromkeys(("EM", "MC", "IM"), "imputation; fit the raw data with Missing Value Code instead"),
    **dict.fromkeys(("ET", "FT"), "constraints on thresholds"),
    **dict.fromkeys(("LO", "PO"), "a transformation; write it with NE, as in NE Y = LOG(X) or NE Y = X**2"),
    **dict.fromkeys(("LR", "PR"), "logistic or probit regression"),
    "EQ": "an equation; write it with RG",
    "FA": "exploratory factor analysis",
    "FI": "fixed covariates",
    "HT": "a homogeneity test",
    "MT": "marginal thresholds",
    "NS": "normal scores",
    "PC": "principal components",
    "WE": "case weights",
}
_REFUSED_MATRICES = {"OM": "optimal scores", "RM": "Spearman correlations", "TM": "Kendall correlations"}
_NOT_PRINTED = {
    "PA": "the asymptotic covariances, which semcore does not print. AC= saves them as text.",
    "PV": "the asymptotic variances, which semcore does not print. SV= saves them as text.",
}
_UNPRINTED = ("XM", "XB", "XT", "XU", "WP")  # they set the page width, or leave out output


def parse(text: str, files: Files, file: str = "") -> Iterator[Step]:
    """Each step in the text. A later one is read only when asked for, since it may use files of an earlier one."""
    lines = Lines(text, file, notes=files.notes)
    yield _Reader(lines, files).read()
    while any(map(opens_data, lines.ahead())):
        files.notes.clear()
        files.close_finished()
        yield _Reader(lines, files).read()


def _keywords(line: Line) -> Iterator[tuple[str, str | None, Place]]:
    """Each keyword's first two letters, its value if it has one, and its place."""
    for match in _KEYWORD.finditer(line.text):
        key = "" if match[1] == "" else match[0][:2].upper()  # a bare "=name" has no keyword
        yield key, match[2], line.at(*match.span())


class _Reader:
    def __init__(self, lines: Lines, files: Files) -> None:
        self.lines = lines
        self.files = files
        self.step = Step()
        self.variables = VariableCommands(self.step)
        self.p = self.n = 0  # as DA gives them
        self.codes: list[tuple[float, float]] = []
        self.labelled = self.has_cases = False
        self.waiting: list[tuple[str, Line]] = []  # commands on variables that RA has yet to name

    def read(self) -> Step:
        title = []
        while (line := self.lines.peek()) is not None and not opens_data(line):
            title.append(self.lines.take().text.strip())
        if line is None:
            raise ModelError("A PRELIS file needs a line such as DA NI=7, or SY=data.psf, after its title.")
        self.step.title = "\n".join(title)
        first = line.stripped().place
        command, rest = self.command()
        if command == "DA":
            self.data(rest)
        else:
            self.system_file(rest)
        while (line := self.lines.peek()) is not None:
            place = line.stripped().place
            command, rest = self.command()
            if command == "OU":
                self.output(rest)
                return self.finish(first)
            self.obey(command, rest, place)
        raise ModelError("This step has no OU line. End it with one.", first)

    def command(self) -> tuple[str, Line]:
        """The next command's first two letters and the rest of it. A final C continues it, unless C is a variable."""
        line = self.lines.take()
        if not (word := _WORD.match(line.text)):
            hint = "There are more cases than NO says." if blocks.numeric(line) else "Expected a PRELIS command."
            raise ModelError(f"This line cannot be read. {hint}", line.stripped().place)
        command = word[1][:2].upper()
        rest = line.rest(word.end())
        while (mark := re.search(r"(?<=[\s+*,-])C$", rest.text, re.I)) and self.lines.peek() is not None:
            if command in _ON_VARIABLES and self.variables.find(mark[0]) is not None:
                break
            rest = rest._replace(text=f"{rest.text[: mark.start()]} {self.lines.take().text.strip()}")
        return command, rest

    def obey(self, command: str, rest: Line, place: Place) -> None:
        if command in _ON_VARIABLES:
            if command == "SE" and not rest.text.strip() and self.lines.peek() is not None:
                rest = self.lines.take()
            self.waiting.append((command, rest))
        elif command == "LA":
            self.labels(rest, place)
        elif command == "RA":
            self.raw_data(rest, place)
        elif command in _REFUSED:
            raise ModelError(f"The PRELIS command {command} ({_REFUSED[command]}) is not supported.", place)
        elif command in ("DA", "SY"):
            raise ModelError("The step before this line has no OU line. End it with one.", place)
        else:
            known = ", ".join(["LA", "RA", *_ON_VARIABLES])
            hint = "A LISREL file needs an MO line with NX= or NY=." if command in (*MATRICES, "MO") else ""
            raise ModelError(f"This is not a PRELIS command. Those are {known} and OU. {hint}".strip(), place)
        while self.waiting and (self.labelled or self.has_cases or not self.cases_follow()):
            command, rest = self.waiting.pop(0)
            _ON_VARIABLES[command](self.variables, rest)

    def cases_follow(self) -> bool:
        words = (line.text.lstrip()[:2].upper() for line in self.lines.ahead())
        return "RA" in takewhile(lambda word: word != "OU", words)

    def data(self, line: Line) -> None:
        for key, value, place in _keywords(line):
            if key == "NI":
                self.p = whole_number(value or "", "NI", place, 0, limits.VARIABLES)
            elif key == "NO":
                self.n = whole_number(value or "", "NO", place)
            elif key == "MI":
                self.codes = value_ranges(Line(value or "", place))
            elif key == "TR" and (value or "")[:2].upper() in ("LI", "PA"):
                self.step.pairwise = (value or "")[:2].upper() == "PA"
            elif (key, value) not in (("RP", "1"), ("NG", "1")):
                hint = "In PRELIS it takes NI=, NO=, MI= and TR=LI or PA; a LISREL file needs an MO line."
                raise ModelError(f"DA does not support this keyword. {hint}", place)
        self.step.names = [f"VAR {j + 1}" for j in range(self.p)]

    def system_file(self, line: Line) -> None:
        name = line.rest(line.text.index("=") + 1).stripped()
        if (table := raw_files.table_in(self.files.find(name.text, name.place))) is None:
            raise DataError("SY takes a .psf file, and nothing else on its line.", name.place)
        self.take_table(table, name.place)

    def take_table(self, table: pd.DataFrame, place: Place) -> None:
        names = frames.column_names(table)
        if self.p not in (0, len(names)) or self.labelled and self.step.names[: self.p] != names:
            raise DataError(f"NI or LA differs from the file's {len(names)} variables, {names[0]} and on.", place)
        self.step.names[: self.p] = names
        self.p = len(names)
        self.labelled = True
        self.has_cases = True
        self.step.values = frames.numeric_values(table, names)[: self.n or None]
        for values in filter(frames.is_single_precision, self.step.values.T):
            values[:] = values.astype(np.float32).astype(str).astype(float)  # as typed, for MI, RE and SC to match
        declared = {names.index(name): kind for name, kind in table.attrs.get("kinds", {}).items()}
        self.step.kinds = declared | self.step.kinds
        if len(table) > self.n > 0:
            self.files.notes.append(f"Only the first {self.n} of the {len(table)} cases are used, as NO says.")

    def source(self, command: str, line: Line) -> tuple[Line | None, bool]:
        """The file that LA or RA names, if any, and whether it is to be rewound."""
        name, rewind = None, False
        for key, value, place in _keywords(line):
            if key in ("", "FI") and value is not None:
                name = Line(value, place)
            elif key == "RE" and value is None:
                rewind = True
            elif key != "FO" or value is not None:
                hint = "Put a file name with blanks in quotes, and data on the next line."
                raise ModelError(f"{command} takes FI=name, FO and RE. {hint}", place)
        return name, rewind

    def labels(self, line: Line, place: Place) -> None:
        def stops(line: Line) -> bool:
            word = line.text.split()[0].upper()
            is_command = lines.position > start and word in (*_ON_VARIABLES, "RA", "OU", "OUTPUT")
            return lines.commands and ("=" in line.text or is_command)

        name, rewind = None, False
        if "=" in line.text or line.text.strip().upper() == "FO":
            name, rewind = self.source("LA", line)
        else:
            self.lines.put_back(line)
        lines = self.lines if name is None else self.files.open(name.text, name.place)
        if name is not None and lines.peek() is None:
            lines.rewind()
        start = lines.position
        labels = blocks.read_labels(lines, stops, self.p)
        if not self.p or len(labels) < self.p and not _ended_early(lines):
            raise ModelError(f"NI is {self.p}, but LA has {len(labels)} labels. Give one for each variable.", place)
        if self.labelled and labels != self.step.names[: len(labels)]:
            raise ModelError("The variables already have other labels. Drop this LA.", place)
        self.step.names[: len(labels)] = labels
        self.labelled = True
        if twice := [label for label in labels if self.step.names.count(label) > 1]:
            raise ModelError(f"{twice[0]!r} is declared twice. Rename one.", place)
        if rewind and name is not None:
            lines.rewind()

    def raw_data(self, line: Line, place: Place) -> None:
        if self.has_cases:
            raise ModelError("This step already has its data. Several files for one step are not supported.", place)
        name, rewind = self.source("RA", line)
        table = name and raw_files.table_in(self.files.find(name.text, name.place), self.step.names[: self.p])
        if table is not None:
            self.take_table(table, place)
            return
        if not self.p:
            raise ModelError("Give the number of variables on the DA line, as in NI=7.", place)
        lines = self.lines if name is None else self.files.open(name.text, name.place)
        layout = None if name is None else blocks.read_format(self.lines)
        if name is not None and layout is None:
            header = raw_files.header_row(lines, self.step.names[: self.p] if self.labelled else [])[: self.p]
            self.step.names[: len(header)] = header
            self.labelled |= bool(header)
        self.step.values = blocks.read_cases(lines, self.p, self.n or None, place, layout)
        self.has_cases = True
        if rewind and name is not None:
            lines.rewind()
        elif name is not None and (left := lines.peek()) and not any(map(opens_data, self.lines.ahead())):
            self.files.notes.append(f"NO is {self.n}, so the cases from {left.place} on are not used.")

    def output(self, line: Line) -> None:
        step = self.step
        for key, value, place in _keywords(line):
            kind = (value or "")[:2].upper()
            if key == "MA" and kind in MATRICES:
                step.matrix = kind
            elif refused := _REFUSED_MATRICES.get(kind if key == "MA" else key):
                raise ModelError(f"This matrix ({refused}) is not supported. Use MA=PM for ordinal variables.", place)
            elif key in (*MATRICES, "SM", "ME", "SD", "AC", "SA", "SV", "RA", "SR") and unquoted(value or ""):
                step.saves.append(Save({"SA": "AC", "SR": "RA"}.get(key, key), self.files.locate(value or ""), place))
            elif key == "IX":
                step.seed = whole_number(value or "", "IX", place)
            elif key == "ND":
                step.decimals = whole_number(value or "", "ND", place, 0, 12)
            elif key == "NP":
                step.printed_decimals = whole_number(value or "", "NP", place, 0, 12)
            elif key in _NOT_PRINTED and value is None:
                self.files.notes.append(f"{place}: {key} asks to print {_NOT_PRINTED[key]}")
            elif key == "WI":
                step.width = whole_number(value or "", "WI", place, 1, 40)
            elif key not in _UNPRINTED or value is not None:
                hint = f"OU takes MA= ({', '.join(MATRICES)}), IX=, ND=, WI=, and files such as SM=, AC= and RA=."
                raise ModelError(f"This output option is not supported, or lacks its value. {hint}", place)
        step.matrix = step.matrix or next((save.keyword for save in step.saves if save.keyword in MATRICES), None)
        for save in step.saves:
            if save.keyword in ("SM", "AC", "SV") and step.matrix is None:
                raise ModelError("Say which matrix this is for, as in MA=CM or MA=PM.", save.place)
        step.saves = [save._replace(keyword=str(step.matrix)) if save.keyword == "SM" else save for save in step.saves]

    def finish(self, place: Place) -> Step:
        step = self.step
        if not self.has_cases and (self.p or not self.n):
            raise ModelError("This step has no data. Add RA FI=name, or give NO= without NI= to simulate.", place)
        if not self.has_cases:
            limits.check(self.n * max(len(step.names) // 10, 1), _SIMULATED_CASES, "simulated cases", place)
            step.values = np.empty((self.n, 0))
        if len(step.values) < self.n:
            self.files.notes.append(f"NO is {self.n}, but there are only {len(step.values)} cases. Those are used.")
        if not step.kept:
            raise ModelError("No variable is left to analyse. Check SD and SE, or make one with NE.", place)
        if self.codes:
            for j in range(self.p):
                step.missing.setdefault(j, []).extend(self.codes)
        step.notes = list(self.files.notes)
        return step


def _ended_early(lines: Lines) -> bool:
    """Whether the line last read ends its list with a slash."""
    last = lines.peek(-1) if lines.position else None
    return last is not None and last.text.endswith("/")
