"""The LISREL matrix language to problems: its groups, the order of its commands, and stacked problems."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data.files.system_files import read_dsf
from semcore.data.moments import Moments
from semcore.data.source import Part, Source
from semcore.errors import DataError, ModelError, Place, listing
from semcore.syntax.command_files.lines import Lines
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.command_files.output_options import Requests, read_keywords, whole_number
from semcore.syntax.lisrel import commands
from semcore.syntax.lisrel.commands import Command, keywords, name_of, take_command, take_title, title_length
from semcore.syntax.lisrel.data import DATA_COMMANDS, GroupData
from semcore.syntax.lisrel.editor import EDIT_COMMANDS, Editor
from semcore.syntax.lisrel.inputs import Inputs, Reading, read_labels, reading_of
from semcore.syntax.lisrel.matrices import Model
from semcore.syntax.lisrel.table_builder import Builder
from semcore.syntax.program import Context, Output, Program

_KNOWN = ("DA", "SY", "LA", "SE", *DATA_COMMANDS, "MO", "LE", "LK", *EDIT_COMMANDS, "PD", "OU")


def parse(text: str, context: Context) -> Iterator[Program]:
    """Each problem in the text. A later one is read only when asked for, since it may use files of an earlier one."""
    files = Files(context.folder)
    lines = Lines(text, context.file, notes=files.notes)
    apart = context.columns is not None or not context.need_data
    saved = set[Path]()
    if title_length(lines, apart) is None:
        raise ModelError("The text has no DA line and no MO line. A LISREL file needs DA, data, MO and OU.")
    while True:
        files.notes.clear()
        program = _Problem(Inputs(lines, files), context).read()
        paths = {path for _, path, _ in program.output.saves}
        yield replace(program, output=replace(program.output, appended=frozenset(paths & saved)))
        saved |= paths
        if title_length(lines, apart) is None:
            return


class _Problem:
    def __init__(self, inputs: Inputs, context: Context) -> None:
        self.inputs = inputs
        self.lines = inputs.lines
        self.context = context
        self.apart = context.columns is not None or not context.need_data
        self.notes: list[str] = []
        self.model = Model(context.n_groups or 1)
        self.editor = Editor(self.model, self.notes)
        self.requests = Requests(output=Output(decimals=2, matrices=True))
        self.data = GroupData(Place(1), None if context.columns is None else len(context.columns))
        self.stated_groups: int | None = None
        self.titles: list[str] = []
        self.observed: list[str] = []
        self.labels: dict[str, list[str]] = {}
        self.parts: list[Part] = []
        self.acov: list[np.ndarray | None] = []
        self.system: dict[Path, list[Moments]] = {}  # the blocks of each .dsf file that no group has taken yet
        self.incomplete = False

    def read(self) -> Program:
        while len(self.titles) < self.model.n_groups:
            if (length := title_length(self.lines, self.apart)) is not None:
                self.read_group(take_title(self.lines, length))
            elif self.stated_groups is None and len(self.titles) == 1:
                while len(self.model.groups) < self.model.n_groups:
                    self.model.add_group(Command("MO", (), self.model.place))
                    self.editor.end_group()
                break
            else:
                raise ModelError(
                    f"There are {self.model.n_groups} groups, but the text ends after {len(self.titles)}. Give each "
                    "its DA, data, MO and OU lines, or correct NG.",
                    self.data.place,
                )
        self.skip_surplus()
        self.note_leftovers()
        return self.program()

    def read_group(self, title: str) -> None:
        self.titles.append(title)
        group = len(self.titles)
        start = self.lines.position
        first = self.lines.peek()
        self.data = self.data.following(first.stripped().place if first else self.data.place)
        while self.lines.peek() is not None:
            opening = self.lines.position == start
            command = take_command(self.lines)
            if command.name == "OU":
                self.read_output(command)
                break
            starts_group = command.name == "SY" or (command.name == "DA" and len(self.model.groups) == group)
            if starts_group and not opening:
                raise ModelError("The group before this line has not ended. Add an OU line to it.", command.place)
            self.obey(command)
        if len(self.model.groups) < group:
            raise ModelError("This group has no MO line. Add one; in a later group MO alone will do.", self.data.place)
        self.editor.end_group()
        self.finish_data()

    def obey(self, command: Command) -> None:
        name = command.name
        place = command.place
        has_model = len(self.model.groups) == len(self.titles)
        if name in (*DATA_COMMANDS, "SY") and self.context.columns is not None:
            raise DataError("The text has data of its own, and other data were given too. Drop one of them.", place)
        if name == "DA":
            self.describe_data(command)
        elif name == "SY":
            self.read_system(reading_of(command, ("RE",)))
        elif name in DATA_COMMANDS:
            self.data.read(command, self.inputs, self.context.need_data)
        elif name in ("LA", "LE", "LK"):
            self.read_labels(command)
        elif name == "SE":
            if not self.data.labels and self.context.columns is not None:
                self.data.labels = list(self.context.columns)
            self.data.read_selection(command, self.inputs)
        elif name == "MO" and not has_model:
            self.model.add_group(command)
        elif name == "MO":
            raise ModelError("This group already has an MO line. End a line with C to continue it.", place)
        elif name in EDIT_COMMANDS and has_model:
            self.editor.obey(command, self.inputs)
        elif name in EDIT_COMMANDS:
            raise ModelError(f"{name} must come after the group's MO line.", place)
        elif name == "PD":
            commands.no_arguments(command)
            self.requests.output = replace(self.requests.output, diagram=True)
        elif name == "PL":
            raise ModelError("PL (a plot of the fit function) is not supported. Remove the line.", place)
        else:
            hint = "If it continues the line above, end that with C. The commands are"
            raise ModelError(f"This line is not a LISREL command. {hint} {' '.join(_KNOWN)}.", place)

    def describe_data(self, command: Command) -> None:
        for keyword in keywords(command):
            if keyword.name == "AP":
                self.model.add_parameters(keyword)
            elif keyword.name == "NG":
                count = whole_number(keyword.value or "", "NG", keyword.place, 1, limits.GROUPS)
                if len(self.titles) > 1 and count != self.model.n_groups:
                    raise ModelError(f"NG is {self.model.n_groups} in the first group. Give it once.", keyword.place)
                if self.context.n_groups not in (None, count):
                    raise ModelError(f"NG is {count}, but the data have {self.context.n_groups} groups.", keyword.place)
                self.stated_groups = self.model.n_groups = count
            else:
                self.data.set(keyword)

    def read_system(self, reading: Reading) -> None:
        """Each SY takes the file's next group."""
        name = reading.file or ""
        if counted := re.search(r"\s+ng\w*\s*=\s*(\S+)\s*$", name, re.I):
            name = name[: counted.start()]
            self.stated_groups = self.model.n_groups = whole_number(counted[1], "NG", reading.place, 1, limits.GROUPS)
        path = self.inputs.files.find(name, reading.place)
        if path.suffix.lower() in (".psf", ".lsf"):
            self.data.read_table(replace(reading, file=name), self.inputs)
            return
        if path not in self.system:
            self.system[path] = read_dsf(path)
            if len(self.titles) == 1 and self.stated_groups is None:
                self.stated_groups = self.model.n_groups = len(self.system[path])
        if not self.system[path]:
            raise DataError(f"Earlier groups have used all the data in {path.name}.", reading.place)
        self.data.take_system(self.system[path].pop(0))

    def read_labels(self, command: Command) -> None:
        own = command.parts[0]
        place = command.place
        role = {"LE": "eta", "LK": "ksi"}.get(command.name)
        options = "=" in own.text or own.text.strip().upper() in ("FO", "RE")
        reading = reading_of(command) if options else Reading(None, frozenset(), place)
        if not options:
            self.lines.put_back(own)
        if role is None:
            count = self.data.p if self.data.own_p or self.context.columns is None else None
        else:
            count = (self.model.size(role) or None) if self.model.groups else None
        with self.inputs.opened(reading, again=True) as lines:
            labels = read_labels(lines, count, command.name, place)
        if role is not None:
            self.labels.setdefault(role, labels)
        elif labels:
            limits.check(len(labels), limits.VARIABLES, "variables", place)
            self.data.labels = labels
            self.data.p = len(labels)

    def read_output(self, command: Command) -> None:
        before = self.requests.options.get("estimator")
        for part in command.parts:
            read_keywords(part, self.requests, self.inputs.files, len(self.titles))
        if before not in (None, self.requests.options.get("estimator")):
            raise ModelError(f"An earlier group asks for {before}. All groups must use one method.", command.place)

    def finish_data(self) -> None:
        data = self.data
        context = self.context
        count = self.model.sizes["y"] + self.model.sizes["x"]
        if context.columns is not None:
            if data.kind != "CM":
                raise ModelError(f"MA={data.kind} is for data in the text. Drop it, or give Moments.", data.place)
            data.labels = data.labels or list(context.columns)[: data.p]
        elif not context.need_data:
            data.p = data.p or count
        names = data.names()
        chosen = data.chosen(count, self.model.place)
        own = [names[k] for k in chosen]
        self.observed = self.observed or own
        if own != self.observed and context.columns is not None:
            raise ModelError("With data given apart, every group must select the same variables.", data.place)
        if own != self.observed and set(own) == set(self.observed):
            self.notes.append(
                f"Group {len(self.titles)} lists the variables in another order than group 1. As in LISREL, they are "
                "matched by position, not by label. Add an SE command if that is wrong."
            )
        if context.columns is None and context.need_data:
            part = data.finish(chosen, self.observed, self.notes)
            self.parts.append(part)
            self.acov.append(data.acov(part, self.inputs))
            if isinstance(part, pd.DataFrame) and (data.coded or data.missing is not None):
                self.incomplete |= bool(part[self.observed].isna().any(axis=None))

    def skip_surplus(self) -> None:
        """LISREL does not run the groups after the NG-th. They are known by needing an earlier group."""
        skipped = 0
        while (ahead := self.surplus_length()) is not None:
            skipped += 1
            for _ in range(ahead):
                self.lines.take()
        if skipped:
            count = self.model.n_groups
            self.notes.append(
                f"NG is {count}, but the text has {count + skipped} groups. As in LISREL, those after group {count} "
                f"are not analysed. To include them, write NG={count + skipped} on the first DA line."
            )

    def note_leftovers(self) -> None:
        """Text after the last OU may be remarks, but a command there was meant to do something."""
        if title_length(self.lines, data_apart=True) is not None:
            return
        if line := next(filter(commands.is_command, self.lines.ahead()), None):
            self.notes.append(f"{line.place}: a command after the last OU has no effect. Move it above OU.")

    def surplus_length(self) -> int | None:
        """The lines up to the next OU, if they are a group that cannot start a problem."""
        ahead = 0
        model = None
        opened = False
        while (line := self.lines.peek(ahead)) is not None:
            ahead += 1
            if commands.opens_data(line):
                opened = True
            elif model is None and (opened or self.apart) and commands.opens_model(line):
                model = line.text
                while re.search(r"\sc$", model, re.I) and (more := self.lines.peek(ahead)) is not None:
                    model = f"{model[:-1]} {more.text}"
                    ahead = ahead + 1
            elif model is not None and name_of(line) == "OU" and commands.is_command(line):
                break
        return ahead if model is not None and commands.needs_earlier_group(model) else None

    def options(self) -> dict[str, object]:
        options = dict(self.requests.options)
        given = [acov for acov in self.acov if acov is not None]
        if given:
            if len(given) < len(self.acov) or len({acov.ndim for acov in given}) > 1:
                raise ModelError("Give every group an AC, or every group an AV, or none.", self.data.place)
            options.setdefault("estimator", "WLS" if given[0].ndim == 2 else "DWLS")
        coded = self.incomplete or self.context.columns is not None and self.data.missing_keyword == "MI"
        if coded and options.get("estimator", "ML") == "ML" and not any(isinstance(p, Moments) for p in self.parts):
            options["missing"] = "fiml"
        return options

    def program(self) -> Program:
        context = self.context
        options = self.options()
        files = self.inputs.files
        weighted = any(acov is not None for acov in self.acov)
        source = None
        if self.parts:
            titles = [title.split("\n")[0] for title in self.titles]
            named = len(titles) > 1 and all(titles) and len(set(titles)) == len(titles)
            labels = tuple(titles) if named else tuple(range(1, len(titles) + 1))
            source = Source(tuple(self.parts), labels, acov=tuple(self.acov) if weighted else ())
        builder = Builder(
            self.editor,
            self.observed,
            self.labels,
            has_means=context.has_means if source is None else source.has_means,
            intercepts=source is not None and source.has_rows and not weighted,
        )
        table = builder.table(random_x=weighted or "missing" in options)
        if doubtful := self.model.doubtful_invariance():
            self.notes.append(
                f"IN ties {listing(doubtful)} to the first group, although the group before has its own value. To tie "
                "them to that group instead, use EQ."
            )
        if read := self.model.by_one_index:
            self.notes.append(
                f"{next(iter(read.values()))}: one index is ambiguous in a square matrix that is not diagonal. semcore "
                f"reads {listing(read)}. If that is wrong, give the row and the column."
            )
        alone = source is None and len(self.model.groups) == 1
        return Program(
            table=table,
            syntax="lisrel",
            title=self.titles[0],
            source=source,
            options=options,
            output=replace(self.requests.output, hidden=builder.hidden(self.editor.hidden)),
            notes=(*self.notes, *files.notes),
            missing_code=self.data.missing_code if source is None else None,
            sample_size=self.data.n if alone and self.data.n else None,
            inputs=context.inputs | files.opened,
        )
