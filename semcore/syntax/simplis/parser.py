"""SIMPLIS text to problems: what each header does, and the groups."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from semcore import limits
from semcore.data.files.system_files import read_dsf, read_psf
from semcore.data.moments import Moments
from semcore.data.source import Part, Source
from semcore.errors import DataError, ModelError, Place, listing
from semcore.model.table import ParameterTable
from semcore.syntax.command_files import blocks
from semcore.syntax.command_files.fortran import parse_number
from semcore.syntax.command_files.lines import Line, Lines
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.command_files.output_options import Requests, read_keywords, whole_number
from semcore.syntax.program import Context, Program
from semcore.syntax.simplis import headers
from semcore.syntax.simplis.data import GroupData
from semcore.syntax.simplis.headers import Header, header_of
from semcore.syntax.simplis.sentences import CONST, Statement, Vocabulary, is_sentence, parse_sentence
from semcore.syntax.simplis.table_builder import build_table

_DATA = ("covariance", "correlation", "means", "deviations", "raw", "system", "acov", "avar")
_AS_KEYWORD = {"decimals": "ND", "iterations": "IT", "admissibility": "AD"}


def parse(text: str, context: Context) -> Iterator[Program]:
    """Each problem in the text. A later one is read only when asked for, since it may use files of an earlier one."""
    files = Files(context.folder)
    lines = Lines(text, context.file, notes=files.notes)
    saved: set[Path] = set()
    while True:
        program = _Problem(lines, files, context).read()
        paths = {path for _, path, _ in program.output.saves}
        yield replace(program, output=replace(program.output, appended=frozenset(paths & saved)))
        if not _has_problem(lines):
            return
        saved |= paths
        files.notes.clear()
        files.close_finished()


def _has_problem(lines: Lines) -> bool:
    while (line := lines.peek()) is not None and headers.ends(line):
        lines.take()
    return any(header_of(line) or is_sentence(line) for line in headers.problem_ahead(lines))


class _Problem:
    def __init__(self, lines: Lines, files: Files, context: Context) -> None:
        self.lines = lines
        self.files = files
        self.context = context
        self.notes = files.notes
        self.names = Vocabulary(list(context.columns or ()), notes=files.notes)
        self.requests = Requests()
        self.title: list[str] = []
        self.titles = [""]  # of the groups
        self.statements: list[list[Statement]] = [[]]
        self.data = GroupData((lines.peek() or Line("", Place(1))).place)
        self.parts: list[Part] = []
        self.acovs: list[np.ndarray | None] = []
        self.system_file: tuple[Path, list[Moments]] | None = None  # with the groups that are still unread
        self.missing_code: float | None = None
        self.shadowed: list[str] = []  # columns of the data that have a latent variable's name
        self.robust: Place | None = None
        self.rewinds: list[Line] = []  # the files of this group that are read only at its end
        self.started = False  # whether the current group has anything in it

    def read(self) -> Program:
        self.title = headers.read_title(self.lines, self.names.observed)
        while self.lines.peek() is not None:
            line = self.lines.take()
            header = self.header(line)
            place = line.stripped().place
            if header is not None and header.kind == "end":
                break
            if header is not None and header.kind == "group":
                self.next_group(header.rest.text.strip(), place)
                continue
            if header is not None:
                self.obey(header, place)
            elif is_sentence(line):
                self.statements[-1] += parse_sentence(line, self.names)
            else:
                nearest = headers.nearest_header(line, 0.6)
                hint = f"Did you mean {nearest!r}?" if nearest else "A relationship is one line, such as A B = F."
                raise ModelError(f"This line is not a SIMPLIS header or sentence. {hint}", place)
            self.started = True
        return self.program()

    def header(self, line: Line) -> Header | None:
        """A variable may be called Group or Means, so a relationship that starts with one is no header."""
        word = re.split(r"[\s=-]", line.text.strip(), maxsplit=1)[0]
        header = header_of(line)
        if header is None or word not in self.names or not is_sentence(line) or ":" in line.text.partition("=")[0]:
            return header
        is_setting = header.kind == "method" and headers.method_in(header.rest.text) or header.rest.text.isdigit()
        return header if is_setting else None

    def obey(self, header: Header, place: Place) -> None:
        kind, rest = header
        if kind in ("observed", "latent", "reorder"):
            self.declare(kind, self.content(header), place)
        elif kind in _DATA:
            self.read_data(header, place)
        elif kind == "size":
            self.set_size(whole_number(self.argument(rest).text, "The sample size", place, 2), place)
        elif kind == "missing":
            self.set_missing_code(parse_number(self.argument(rest).text.strip()), place)
        elif kind == "model":
            self.lines.put_back(rest)
        elif kind == "method":
            self.requests.options["estimator"] = headers.method_of(self.argument(rest))
        elif kind == "standardized":
            raise ModelError("Analyze Correlations is not supported. Write Options: SC, or give correlations.", place)
        else:
            self.request_output(header, place)
        if header.rewinds and header.file is not None and self.context.need_data:
            if kind in ("raw", "acov", "avar"):
                self.rewinds.append(header.file)
            else:
                self.rewind(header.file)

    def rewind(self, file: Line) -> None:
        path = self.files.find(file.text, file.place)
        self.files.close(path)
        if self.system_file is not None and self.system_file[0] == path:
            self.system_file = None

    def argument(self, rest: Line) -> Line:
        """What follows a header, on its line or the next."""
        rest = rest.rest(3) if rest.text.lower().startswith("is ") else rest
        following = self.lines.peek()
        return rest if rest.text.strip() or following is None or header_of(following) else self.lines.take()

    def content(self, header: Header) -> Lines:
        """The lines that hold a header's names or numbers."""
        if (file := header.file) is not None:
            return self.files.open(file.text, file.place)
        self.lines.put_back(header.rest)
        return self.lines

    def set_size(self, n: int, place: Place) -> None:
        if self.data.own_n and n != self.data.n:
            raise ModelError("This group already has a sample size. Start another group with a Group line.", place)
        self.data.n, self.data.own_n = n, True

    def set_missing_code(self, code: float | None, place: Place) -> None:
        if code is None or self.missing_code not in (None, code):
            raise ModelError("Missing Value Code takes one number, which holds for all variables and groups.", place)
        self.missing_code = code
        self.requests.options["missing"] = "fiml"

    def request_output(self, header: Header, place: Place) -> None:
        kind, rest = header
        requests = self.requests
        group = len(self.titles)
        if kind in _AS_KEYWORD:
            value = self.argument(rest).stripped()
            if len(value.text.split()) != 1:
                raise ModelError(f"{header.spelling} takes one value.", place)
            keyword = Line(f"{_AS_KEYWORD[kind]}={value.text}", value.at(-3, 0))
            read_keywords(keyword, requests, self.files, group)
        elif kind == "options":
            read_keywords(self.argument(rest), requests, self.files, group)
        elif kind == "matrices":
            requests.output = replace(requests.output, matrices=True)
            read_keywords(rest, requests, self.files, group)
            if not rest.text.strip() and (line := self.lines.peek()) is not None and self.only_keywords(line):
                read_keywords(self.lines.take(), requests, self.files, group)
        elif kind == "sigma":
            name = (header.file or rest).stripped()
            quoted = name.text if name.text[:1] in "'\"" else f"'{name.text}'"
            read_keywords(Line(f"SI={quoted}", name.at(-3, 0)), requests, self.files, group)
        elif kind == "scores":
            name = header.file or rest
            path = self.files.find(name.text, name.place)
            read_psf(path)  # a file that cannot take the scores is refused before the fit
            requests.output = replace(requests.output, scores_file=path)
        elif rest.text.strip(" ."):
            raise ModelError(f"Nothing may follow {header.spelling} on its line.", rest.stripped().place)
        elif kind == "robust":
            self.robust = place
        elif kind == "residuals":
            requests.add_sections("RS")
        elif kind == "diagram":
            requests.output = replace(requests.output, diagram=True)

    def only_keywords(self, line: Line) -> bool:
        """Whether a line, such as SC ND=3, can only be the options of the header above it."""
        first = re.split(r"[\s,=]", line.text.strip())[0]
        return len(first) == 2 and first.isalpha() and first not in self.names

    def ends_labels(self, line: Line, observed: bool) -> bool:
        """A line of names may start with one such as Group or Means, where that cannot be the header."""
        header = header_of(line)
        if header is None or is_sentence(line) or header.file is not None or ":" in line.text:
            return header is not None or is_sentence(line)
        if header.kind == "group":
            return not observed or self.data.given or self.context.columns is not None
        one_word = len(line.text.split()) == len(header.rest.text.split()) + 1
        more_names = header.rest.text[:1].isalpha() and not headers.method_in(header.rest.text)
        return not (one_word and more_names and header.kind not in ("options", "scores", "observed"))

    def declare(self, kind: str, lines: Lines, place: Place) -> None:
        def stops(line: Line) -> bool:
            if not lines.commands:
                return _starts_numbers(line)
            on_header_line = line.place.line == place.line and line.place.column <= place.column + place.length
            return not on_header_line and (self.ends_labels(line, kind == "observed") or _only_numbers(line))

        names = self.names
        if not lines.commands and lines.peek() is None:
            lines.rewind()
        if kind == "reorder":
            order = [names.check(name, place) for name in blocks.read_labels(lines, stops, expand=names.between)]
            names.observed = [name for name in dict.fromkeys([*order, *names.observed]) if name not in names.latent]
            names.latest = ()
            return
        labels = blocks.read_labels(lines, stops)
        self.check_labels(kind, labels, place)
        if kind == "latent":
            names.latent = list(dict.fromkeys([*names.latent, *labels]))
            self.observe(list(names.observed), replacing=True)
        else:
            self.data.labels, self.data.own_labels = labels, True
            self.observe(labels, replacing=len(self.titles) == 1)

    def check_labels(self, kind: str, labels: list[str], place: Place) -> None:
        if not labels:
            raise ModelError("No names follow.", place)
        limits.check(len(labels), limits.VARIABLES, "variables", place)
        if kind == "observed" and (self.data.own_labels or self.data.blocks):
            hint = "Start another group with a Group line, or end the problem with End of Problem."
            raise ModelError(f"The observed variables are named already. {hint}", place)
        declared = self.data.labels if self.data.own_labels else []
        taken = self.names.latent if kind == "observed" else declared
        if twice := [name for name in labels if name in taken or labels.count(name) > 1]:
            raise ModelError(f"{twice[0]!r} is declared twice. Rename one.", place)
        if CONST in labels:
            raise ModelError("CONST stands for the intercept, so no variable can have that name.", place)

    def observe(self, labels: list[str], replacing: bool) -> None:
        """Make these the observed variables, or add them. A column may share a latent variable's name, as scores do."""
        names = self.names
        self.shadowed += [name for name in labels if name in names.latent]
        labels = [name for name in labels if name not in names.latent]
        names.observed = labels if replacing else list(dict.fromkeys([*names.observed, *labels]))
        names.latest = () if replacing else labels

    def read_data(self, header: Header, place: Place) -> None:
        kind, rest = header
        file = header.file
        data = self.data
        if self.context.columns is not None:
            raise DataError("The text has data of its own, and other data were given too. Drop one of them.", place)
        if kind in ("acov", "avar"):
            data.read_weights(file or self.content(header), kind == "avar", place)
            return
        if (file is not None or kind == "system") and data.labels and not self.context.need_data:
            return
        labels = data.labels
        if kind == "system":
            name = file or rest
            data.take_whole(self.next_block(self.files.find(name.text, name.place)), place)
        elif kind != "raw":
            data.read_block(kind, self.content(header), place)
        elif file is None:
            data.read_inline_cases(self.content(header), place)
        else:
            data.open_raw_file(file, self.files, place)
        if data.labels != labels:
            self.observe(data.labels, replacing=False)

    def next_block(self, path: Path) -> Moments:
        """A system file holds one block for each group."""
        if self.system_file is None or self.system_file[0] != path:
            self.system_file = path, read_dsf(path)
        if not self.system_file[1]:
            raise DataError(f"{path.name} has no data left for this group. Name another file.", self.data.place)
        return self.system_file[1].pop(0)

    def next_group(self, title: str, place: Place) -> None:
        if self.started:
            self.finish_group()
            self.data = GroupData(place, self.data.labels, self.data.n)
            self.titles.append("")
            self.statements.append([])
            limits.check(len(self.titles), limits.GROUPS, "groups", place)
            self.title += headers.read_group_title(self.lines)
        else:
            self.title += [f"Group {self.titles[-1]}"] if self.titles[-1] else []
            self.title += headers.read_title(self.lines, self.names.observed)
        self.titles[-1], self.data.place = title, place

    def finish_group(self) -> None:
        data = self.data
        if not self.context.need_data or not (data.given or data.weights or self.parts):
            return
        if len(self.parts) < len(self.titles) - 1:
            raise ModelError("The groups before this one have no data. Give each group its own.", data.place)
        if not data.given and self.system_file is not None:
            data.take_whole(self.next_block(self.system_file[0]), data.place)
        self.parts.append(data.finish(self.notes))
        self.acovs.append(data.acov(self.parts[-1], self.files))
        while self.rewinds:
            self.rewind(self.rewinds.pop())
        if len({None if acov is None else acov.ndim for acov in self.acovs}) > 1:
            raise ModelError("Give every group its asymptotic covariances, or its variances, or none.", data.place)

    def note_unused(self, table: ParameterTable) -> None:
        """What was declared or named, and is not part of the analysis."""
        if idle := [name for name in self.names.latent if name not in table.latent]:
            self.notes.append(f"No sentence names {listing(idle)}, declared under Latent Variables. Check that list.")
        if self.shadowed and self.requests.output.scores_file is None:
            self.notes.append(f"The data's {listing(self.shadowed)} are not used: latent variables have those names.")
        if self.system_file is not None and (left := len(self.system_file[1])):
            self.notes.append(f"{self.system_file[0].name} has {left} more groups, which are not used.")
        if self.context.columns is not None and self.data.n and len(self.titles) > 1:
            self.notes.append("Sample Size is not used, since the data are given apart from the text.")
        if self.context.need_data and not _has_problem(self.lines):
            for lines in self.files.texts:
                if (line := lines.peek()) is not None and blocks.numeric(line):
                    hint = "Check Sample Size and the list of variables."
                    self.notes.append(f"The numbers from {line.place} on are not used. {hint}")

    def source(self) -> Source | None:
        if not self.parts:
            return None
        distinct = all(self.titles) and len(set(self.titles)) == len(self.titles)
        labels = tuple(self.titles if distinct else range(1, len(self.titles) + 1))
        if (acov := self.acovs[0]) is None:
            return Source(tuple(self.parts), labels)
        if "estimator" not in self.requests.options:
            method = "WLS" if acov.ndim == 2 else "DWLS"
            self.requests.options["estimator"] = method
            self.notes.append(
                f"No method is named, so {method} is used with the asymptotic file. Method = ML changes it."
            )
        return Source(tuple(self.parts), labels, acov=tuple(self.acovs))

    def make_robust(self, place: Place) -> None:
        """ML gets robust errors and a scaled test, which DWLS has anyway."""
        method = self.requests.options.get("estimator", "ML")
        if method not in ("ML", "MLM", "DWLS"):
            raise ModelError(f"Robust Estimation goes with ML or DWLS, not with {method}. Drop one.", place)
        self.requests.options["estimator"] = "MLM" if method == "ML" else method

    def program(self) -> Program:
        self.finish_group()
        if self.robust is not None:
            self.make_robust(self.robust)
        if not self.statements[0]:
            raise ModelError("The text has no model. Add relationships such as x1 - x3 = F.", self.data.place)
        wanted = self.context.n_groups or len(self.titles)
        if len(self.titles) not in (1, wanted):
            raise ModelError(f"The text has {len(self.titles)} groups, but the data have {wanted}.", self.data.place)
        table = build_table(self.statements + [[]] * (wanted - len(self.titles)), self.names)
        if self.requests.output.scores_file is not None and (wanted > 1 or not table.latent):
            raise ModelError("PSFfile needs one group, and latent variables to score. For groups, use fit.scores().")
        source = self.source()
        self.note_unused(table)
        return Program(
            table=table,
            syntax="simplis",
            title="\n".join(self.title),
            source=source,
            options=self.requests.options,
            output=self.requests.output,
            notes=tuple(dict.fromkeys(self.notes)),
            missing_code=self.missing_code,
            sample_size=self.data.n if not self.parts and len(self.titles) == 1 else None,
            inputs=self.context.inputs | self.files.opened,
        )


def _starts_numbers(line: Line) -> bool:
    """Whether the labels in a file end here, and its numbers or their format begin."""
    first = re.split(r"[\s,*]", line.text.strip())[0]
    return first[:1] in "(" or parse_number(first) is not None


def _only_numbers(line: Line) -> bool:
    """Labels may be whole numbers, but a line of decimals is data whose header is missing or misspelt."""
    return "." in line.text and all(parse_number(word) is not None for word in line.text.split())
