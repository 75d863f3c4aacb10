"""`translate`: a model file in another language."""

import os
import textwrap
from dataclasses import replace

from semcore.api.preparation import model_text, programs_of
from semcore.data.files.write import expanded
from semcore.data.moments import Moments
from semcore.errors import DataError, ModelError, choice, listing, warn
from semcore.syntax.detect import language_of
from semcore.syntax.lavaan.writer import write_lavaan
from semcore.syntax.program import Program
from semcore.syntax.simplis.writer import write_simplis

_WIDTH = 110


def translate(path: str | os.PathLike[str], to: str) -> str:
    """The model of a file in `to` ("lavaan" or "simplis"). A leading comment has the options to fit it with."""
    to = choice("to", to, ("lavaan", "simplis"))
    text, context = model_text(expanded(path))
    if language_of(text) == "prelis":
        raise ModelError(f"{context.file} has no model to translate: it is a PRELIS file, or lacks its MO line.")
    unread = []
    try:
        programs = list(programs_of(text, context, {}))
    except DataError as error:
        if to == "simplis":
            raise
        programs = list(programs_of(text, replace(context, need_data=False), {}))
        unread = [f"The data could not be read, so options that depend on them may be missing here. {error}"]
    for note in dict.fromkeys([*unread, *(note for program in programs for note in program.notes)]):
        warn(note)
    origin = f"Translated from {context.file} by semcore."
    if to == "simplis":
        return "\n\n".join("\n".join(_as_simplis(program, origin)) for program in programs) + "\n"
    if programs[0].syntax == "lavaan":
        return text
    lines = _as_lavaan(programs[0], [origin, *unread])
    for number, program in enumerate(programs[1:], 2):
        heading = f"Problem {number} is commented out, since a text holds one model. Move it to a file of its own."
        lines += ["", f"# {heading}", *(f"# {line}".rstrip() for line in _as_lavaan(program, []))]
    return "\n".join(lines) + "\n"


def _comment(mark: str, remarks: list[str], options: dict[str, object]) -> list[str]:
    lines = [f"{mark} {line}" for remark in remarks for line in textwrap.wrap(remark, _WIDTH)]
    spelt = ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in options.items())
    return [*lines, f"{mark} Options: {spelt}"] if options else lines


def _unsaved(program: Program) -> list[str]:
    names = [path.name for _, path, _ in program.output.saves]
    names += [] if program.output.scores_file is None else [program.output.scores_file.name]
    return [f"The original also writes to {listing(dict.fromkeys(names))}. This text does not."] if names else []


def _data_remarks(program: Program) -> list[str]:
    table = program.table
    source = program.source
    remarks = []
    if source is not None:
        sizes = [part.n if isinstance(part, Moments) else len(part) for part in source.parts]
        unit = all(isinstance(part, Moments) and abs(part.cov.diagonal() - 1).max() < 1e-6 for part in source.parts)
        summary = "correlations" if unit else "moments"
        kind = "raw data" if source.has_rows else summary
        remarks.append(f"The original analyses {kind} with N = {listing(sizes, len(sizes))}. Give the same, by name.")
    if table.n_groups > 1:
        remarks.append(f"Give the {table.n_groups} groups in the original's order.")
    if program.missing_code is not None:
        remarks.append(f"In the data, replace the missing code {program.missing_code:g} by NaN.")
    if source is not None and source.acov:
        remarks.append("The original reads an asymptotic matrix. Give the raw data that it was computed from.")
    return remarks


def _as_lavaan(program: Program, remarks: list[str]) -> list[str]:
    options = {"convention": "lisrel", **program.options}
    if extra := options.pop("extra_df", 0):
        raise ModelError(f"lavaan syntax cannot express DF={extra}, which changes the degrees of freedom. Remove it.")
    if program.source is not None and program.source.acov and options.get("estimator", "ML") == "ML":
        options["estimator"] = "MLM"
    if program.table.n_groups > 1 and not program.table.meanstructure and options.get("missing") != "fiml":
        options["meanstructure"] = False
    lines, own = write_lavaan(program.table)
    remarks = [*program.title.splitlines(), *remarks, *_data_remarks(program), *own, *_unsaved(program)]
    return [*_comment("#", remarks, options), *lines]


def _as_simplis(program: Program, origin: str) -> list[str]:
    lines, remarks = write_simplis(program)
    if program.source is None:
        remarks.append("The original has no data. Give them apart, or add them to this text.")
    if program.syntax == "lavaan" and program.table.n_groups == 1:
        remarks.append("This is for one group: with several, SIMPLIS would hold every parameter equal across them.")
    options: dict[str, object] = {"convention": "lavaan"} if program.syntax == "lavaan" else {}
    return [*_comment("!", [origin, *remarks, *_unsaved(program)], options), *lines]
