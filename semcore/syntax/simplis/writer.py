"""A problem as SIMPLIS text, with its data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from semcore.data import frames
from semcore.data.files.system_files import MISSING_CODE
from semcore.data.moments import Moments
from semcore.data.source import Source, names_in
from semcore.errors import ModelError, Place
from semcore.model.expression import Name, Number
from semcore.model.table import Cell, ParameterTable, cell_of
from semcore.syntax.command_files.asymptotic import acov_text
from semcore.syntax.command_files.lines import Line
from semcore.syntax.program import Context, Program
from semcore.syntax.simplis.headers import METHODS, header_of
from semcore.syntax.simplis.parser import parse
from semcore.syntax.simplis.sentences import CONST, is_sentence
from semcore.syntax.translation import Grid, Translation, differences, marker_remark, number_text

_PLAIN = re.compile(r"[^\W\d]\w*")
# Words of the language, as which a name could be read.
_WORDS = re.compile(
    r"(set|let|equal|the|of|to|and|with|from|for|be|at|free|error|between|among|zero|one|covary|(un)?correlated?|in|"
    r"path|raw|sample|observed|latent|unobserved|covariance|correlation|standard|system|missing|end|print|wide|save|"
    r"number|reorder|lisrel|asymptotic|admissibility|[pl]sf|file|na|nan|mo\w*|da\w*)s?",
    re.I,
)
_WIDTH = 100


def _name(name: str) -> str:
    if name == CONST or "'" in name and '"' in name:
        raise ModelError(f"SIMPLIS cannot express a variable called {name}. Rename it.")
    if _PLAIN.fullmatch(name) and not _WORDS.fullmatch(name) and not header_of(Line(name, Place(1))):
        return name
    return f'"{name}"' if "'" in name else f"'{name}'"


def _wrapped(words: Iterable[str]) -> list[str]:
    lines = [""]
    for word in words:
        if lines[-1] and len(lines[-1]) + len(word) >= _WIDTH:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".lstrip()
    return lines


def _declaration(header: str, names: Sequence[str]) -> list[str]:
    words = [_name(name) for name in names]
    if any("=" in word or "->" in word for word in words):  # on a line of their own these would be a sentence
        return [" ".join([header, *words])]
    return _wrapped([header, *words]) if names else []


def _simplified(table: ParameterTable) -> ParameterTable:
    """The table with `a == b` and `a == 1` as an equality and a fixed value. SIMPLIS has no other constraints."""

    def refuse(what: str, place: Place | None) -> ModelError:
        return ModelError(f"SIMPLIS cannot express {what}. Remove it, or keep the model in lavaan syntax.", place)

    rows = list(table.parameters)
    if table.definitions:
        definition = table.definitions[0]
        raise refuse(f"the defined parameter {definition.name}", definition.place)
    for r, row in enumerate(rows):
        if row.op in ("|", "~*~", ":="):
            kind = {"|": "threshold", "~*~": "scale factor", ":=": "additional parameter"}[row.op]
            raise refuse(f"the {kind} {row}", row.place)
        if row.free and (row.lower is not None or row.upper is not None):
            raise refuse(f"the bound on {table.describe(r)}", row.place)
        rows[r] = replace(row, label="", tie=table.leaders[r])
    for constraint in table.constraints:
        name, other = sorted((constraint.left, constraint.right), key=lambda side: not isinstance(side, Name))
        if constraint.op != "==" or not isinstance(name, Name) or not isinstance(other, Name | Number):
            raise refuse(f"the constraint {constraint}", constraint.place)
        r = table.labelled[name.label]
        if isinstance(other, Name):
            old = rows[r].tie
            new = rows[table.labelled[other.label]].tie
            rows = [replace(row, tie=new) if row.tie == old else row for row in rows]
        elif rows[r].free or rows[r].value == other.value:
            rows[r] = replace(rows[r], free=False, value=other.value)
        else:
            raise refuse(f"the contradictory constraint {constraint}", constraint.place)
    return replace(table, parameters=tuple(rows), constraints=())


class _Sentences:
    """Each group's model. The loadings in `markers` are left for SIMPLIS's default scaling to fix."""

    def __init__(self, table: ParameterTable, markers: Sequence[Cell]) -> None:
        self.table, self.markers = table, markers
        self.grid = grid = Grid(table)
        given = table.exogenous if table.fixed_x else ()
        # Predictors stay fixed only if they are the only independent variables, so any other gets a zero path.
        others = [name for name in table.variables if given and name not in given and name not in grid.dependent]
        anchor = next((name for name in given if name not in table.products), "")
        self.zero_paths = [(name, "~", anchor) for name in others]
        self.zero_paths += [(grid.outcome(), "~", name) for name in grid.idle_predictors()]
        self.dependent = {*grid.dependent, *(lhs for lhs, _, _ in self.zero_paths)}
        independent = [name for name in table.variables if name not in self.dependent and name not in given]
        cells = [*grid.paths, *dict.fromkeys(self.zero_paths)]
        cells += [(name, "~1", "") for name in table.variables if table.meanstructure and name not in given]
        cells += [(name, "~~", name) for name in table.variables if name not in given]
        cells += [cell_of(a, "~~", b) for a, b in combinations(independent, 2)]
        cells += [cell for cell in grid.written if cell[1] == "~~" and not grid.is_given(cell)]
        self.cells = list(dict.fromkeys(cells))

    def is_default(self, cell: Cell) -> bool:
        """Whether the first group may leave a cell unstated."""
        lhs, op, rhs = cell
        row = self.grid.row(cell, 1)
        zero = not row.free and row.value == 0
        if op == "~":
            return zero and cell not in self.zero_paths
        if op == "~1":
            return zero and lhs in self.table.latent
        if lhs == rhs:
            return row.free and lhs in self.dependent
        return zero if {lhs, rhs} & self.dependent else row.free

    def is_inherited(self, cell: Cell, group: int) -> bool:
        row = self.grid.row(cell, group)
        before = self.grid.row(cell, group - 1)
        if row.free or before.free:
            return self.grid.leader(cell, group) == self.grid.leader(cell, group - 1)
        return row.value == before.value

    def source(self, cell: Cell) -> str:
        return CONST if cell[1] == "~1" else "*".join(map(_name, self.table.products.get(cell[2], (cell[2],))))

    def subject(self, cell: Cell) -> str:
        lhs, op, rhs = cell
        if op != "~~":
            return f"the Path from {self.source(cell)} to {_name(lhs)}"
        error = "Error " if {lhs, rhs} & self.dependent else ""
        if lhs == rhs:
            return f"the {error}Variance of {_name(lhs)}"
        return f"the {error}Covariance of {_name(lhs)} and {_name(rhs)}"

    def term(self, cell: Cell, group: int) -> str:
        row = self.grid.row(cell, group)
        if row.value is None or cell in self.markers and group == 1:
            return self.source(cell)
        value = f"({number_text(row.value)})" if row.free else number_text(row.value)
        return f"{value}*{self.source(cell)}"

    def lines(self, group: int) -> list[str]:
        own = [cell for cell in self.cells if group == 1 or not self.is_inherited(cell, group)]
        equations: dict[str, list[str]] = {name: [] for name in self.table.variables}
        commands = []
        equal = dict[int | None, list[Cell]]()
        for cell in own:
            row = self.grid.row(cell, group)
            if row.free:
                equal.setdefault(self.grid.leader(cell, group), []).append(cell)
            if group == 1 and self.is_default(cell):
                continue
            if cell[1] == "~~":
                state = "Free" if row.free else f"to {number_text(row.value or 0)}"
                commands.append(f"Set {self.subject(cell)} {state}")
            elif cell[1] == "~1":
                equations[cell[0]].insert(0, self.term(cell, group))
            else:
                equations[cell[0]].append(self.term(cell, group))
        for first, *others in equal.values():
            commands += [f"Set {self.subject(other)} Equal to {self.subject(first)}" for other in others]
        stated = [f"{_name(name)} = {part}" for name, terms in equations.items() if terms for part in _wrapped(terms)]
        return ["Relationships", *stated, *commands] if stated or commands else []


def _markers(table: ParameterTable) -> list[Cell]:
    fixed = [row.cell for row in table.parameters if row.group == 1 and not row.free and row.value == 1]
    return [cell for cell in fixed if cell[1] == "~" and cell[2] in table.unit_variance]


def _columns(table: ParameterTable) -> list[str]:
    """The observed variables, with a product's components in its place."""
    return list(dict.fromkeys(part for name in table.observed for part in table.products.get(name, (name,))))


def _model(table: ParameterTable) -> tuple[list[list[str]], list[str]]:
    """Each group's lines, and remarks. They are read back, to be sure that they mean the same."""
    observed = _declaration("Observed Variables:", _columns(table))
    for markers in (_markers(table), []):
        sentences = _Sentences(table, markers)
        groups = [sentences.lines(group) for group in range(1, table.n_groups + 1)]
        groups[0][:0] = _declaration("Latent Variables:", table.latent)
        text = "\n".join([*observed, "\nGroup\nRelationships\n".join("\n".join(lines) for lines in groups)])
        found = next(parse(text, Context(need_data=False))).table
        problems = [words for _, words in differences(table, found)]
        problems += [f"{name} without a scale" for name in found.unit_variance if name not in table.unit_variance]
        if not problems:
            rescaled = tuple(name for name in table.unit_variance if name not in found.unit_variance)
            return groups, marker_remark(replace(table, unit_variance=rescaled))
    raise ModelError(
        f"SIMPLIS cannot express {problems[0]}. In SIMPLIS a parameter can equal others of its own group, or itself in "
        "the group before, and a dependent latent variable takes its scale in the first group."
    )


def _data_lines(source: Source, g: int, names: list[str]) -> Iterator[str]:
    part = source.parts[g]
    if isinstance(part, Moments):
        chosen = [part.names.index(name) for name in names]
        yield "Covariance Matrix"
        for k, i in enumerate(chosen):
            yield from _wrapped(map(number_text, part.cov[i, chosen[: k + 1]]))
        if part.mean is not None:
            yield from ["Means", *_wrapped(map(number_text, part.mean[chosen]))]
    else:
        yield "Raw Data"
        for case in frames.numeric_values(part, names).tolist():
            yield " ".join("NA" if np.isnan(value) else number_text(value) for value in case)
    yield f"Sample Size = {part.n if isinstance(part, Moments) else len(part)}"
    if source.acov and (acov := source.acov[g]) is not None:
        yield "Asymptotic Covariance Matrix" if acov.ndim == 2 else "Asymptotic Variances"
        yield from acov_text(acov).splitlines()


def _option_lines(program: Program, weighted: bool) -> Iterator[str]:
    options, output = program.options, program.output
    if options.get("missing") == "fiml":
        code = MISSING_CODE if program.missing_code is None else program.missing_code
        yield f"Missing Value Code {number_text(code)}"
    if "estimator" in options or weighted:
        yield f"Method of Estimation: {METHODS[options.get('estimator', 'ML')]}"
    if "max_iterations" in options:
        yield f"Iterations = {options['max_iterations']}"
    if output.decimals is not None:
        yield f"Number of Decimals = {output.decimals}"
    keywords = sorted(output.sections)
    if options.get("extra_df"):
        keywords.append(f"DF={options['extra_df']}")
    if keywords or output.matrices:
        yield " ".join(["LISREL Output:" if output.matrices else "Options:", *keywords]).rstrip(":")
    if output.diagram:
        yield "Path Diagram"


def _title(text: str) -> str:
    """Text that cannot be taken for a command."""
    return " ".join(re.sub(r"[;!~]|/\*", " ", text).split())


def write_simplis(program: Program) -> Translation:
    table = _simplified(program.table)
    groups, remarks = _model(table)
    if any(row.free and row.op == "~~" and row.value is not None for row in table.parameters):
        remarks.append("Starting values of variances and covariances are left out, since SIMPLIS has none.")
    source = program.source and program.source.with_missing(program.missing_code)
    names = _columns(table)
    lines = []
    for line in (Line(_title(text), Place(1)) for text in program.title.splitlines()):
        lines.append(f"! {line.text}" if header_of(line) or is_sentence(line) else line.text)
    for g, model in enumerate(groups):
        if len(groups) > 1:
            lines += ["", f"Group {_title(str(source.labels[g])) if source else g + 1}"]
        before = names if g else None
        names = names_in(source.parts[g]) if source and source.acov else names  # an asymptotic matrix covers them all
        if names != before:
            lines += _declaration("Observed Variables:", names)
        lines += [*(_data_lines(source, g, names) if source else ()), *model]
        if g and not source and not model:
            lines.append("Relationships")
    lines += _option_lines(program, bool(source and source.acov))
    return Translation([*lines, "End of Problem"], remarks)
