"""`run`: a command file, with the files beside it."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from semcore.api.fit import Fit
from semcore.api.fitting import OPTIONS, fit_prepared
from semcore.api.preparation import model_text, prepared_program, programs_of, source_of, with_source
from semcore.data.files.write import Run, expanded, real_path, write_file
from semcore.errors import OptionError, SemError, SemWarning, choice, warn
from semcore.options import refuse_unknown
from semcore.syntax.detect import LANGUAGES, language_of
from semcore.syntax.named_inputs import named_inputs


def planned_run(paths: Iterable[Path], syntax: str | None, data: Path | None = None) -> Run:
    """The inputs of some command files, known before the first of them writes anything."""
    whole = Run(read=set() if data is None else {real_path(data)})
    for path in filter(os.path.isfile, paths):  # a pipe can be read only once
        whole.read.add(real_path(path))
        with suppress(SemError), warnings.catch_warnings():  # whatever is wrong with it is said in its turn
            warnings.simplefilter("ignore", SemWarning)
            text, context = model_text(path)
            whole.named |= named_inputs(text, context.folder, syntax)
    whole.named |= whole.read
    return whole


def steps(path: Path, whole: Run, data: Any = None, **options: Any) -> Iterator[Any]:
    """The result of each problem in turn, so that an error in a later one loses no earlier one."""
    text, context = model_text(path)
    whole.next_file()
    if (options.get("syntax") or language_of(text)).lower() == "prelis":
        if data is not None or options:
            raise OptionError("A PRELIS file names its own data and takes no options. Run it by itself.")
        from semcore.api.prelis.steps import run_prelis

        yield from run_prelis(text, context, whole)
        return
    source = source_of(data, options)
    for number, program in enumerate(programs_of(text, with_source(context, source), options), 1):
        if program.syntax != "lavaan":  # LISREL carries on with a model that is not identified
            program = replace(program, options={"unidentified": "warn", **program.options})
        whole.read |= program.inputs
        for _, target, _ in program.output.saves:
            if target not in program.output.appended:
                whole.check(target)
        fit = fit_prepared(prepared_program(program, source, options))
        write_requested(fit, whole, path, number)
        yield fit


def write_requested(fit: Fit, whole: Run, path: Path, number: int) -> None:
    """The files that problem `number` of a command file asks for. A diagram is named after that file."""
    output = fit._program.output
    if output.diagram:
        picture = path.with_name(path.stem + f"-{number}" * (number > 1) + ".svg")
        try:
            write_file(picture, fit.diagram().svg, whole.named)
        except SemError as error:
            warn(f"The path diagram was not written. {error}")
    if output.saves:
        from semcore.api.matrix_files import save_matrices

        save_matrices(fit, output.saves, whole)
    if output.scores_file is not None:
        from semcore.api.prelis.scores_file import append_scores

        append_scores(fit, output.scores_file)


def run(path: str | os.PathLike[str], data: Any = None, **options: Any) -> list[Any]:
    """Run a command file, and return one result for each problem or PRELIS step.

    `data` and the options of `fit` may be given too, and options take precedence over the file's.
    """
    refuse_unknown(options, OPTIONS)
    file = expanded(path)
    syntax = options.get("syntax") and choice("syntax", options["syntax"], LANGUAGES)
    return list(steps(file, planned_run([file], syntax), data, **options))
