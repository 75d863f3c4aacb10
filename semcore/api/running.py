"""`run`: a command file, with the files beside it."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from semcore.api.fit import Fit
from semcore.api.fitting import OPTIONS, fit_prepared
from semcore.api.preparation import model_text, prepared_program, programs_of, source_of, with_source
from semcore.errors import OptionError, SemError, warn
from semcore.options import refuse_unknown
from semcore.syntax.detect import language_of
from semcore.syntax.program import Output


def steps(path: str | os.PathLike[str], data: Any = None, **options: Any) -> Iterator[Any]:
    """The result of each problem in turn, so that an error in a later one loses no earlier one."""
    text, context = model_text(Path(path))
    if (options.get("syntax") or language_of(text)).lower() == "prelis":
        if data is not None or options:
            raise OptionError("A PRELIS file names its own data and takes no options. Run it by itself.")
        from semcore.api.prelis.steps import run_prelis

        yield from run_prelis(text, context)
        return
    source = source_of(data, options)
    for number, program in enumerate(programs_of(text, with_source(context, source), options), 1):
        if program.syntax != "lavaan":  # LISREL carries on with a model that is not identified
            program = replace(program, options={"unidentified": "warn", **program.options})
        fit = fit_prepared(prepared_program(program, source, options))
        write_requested(fit, program.output, Path(path), number)
        yield fit


def write_requested(fit: Fit, output: Output, path: Path, number: int) -> None:
    """The files that problem `number` of a command file asks for. A diagram is named after that file."""
    if output.diagram:
        try:
            fit.diagram().save(path.with_name(path.stem + f"-{number}" * (number > 1) + ".svg"))
        except SemError as error:
            warn(f"The path diagram was not written. {error}")
    if output.saves:
        from semcore.api.matrix_files import save_matrices

        save_matrices(fit, output.saves)
    if output.scores_file is not None:
        from semcore.api.prelis.scores_file import append_scores

        append_scores(fit, output.scores_file)


def run(path: str | os.PathLike[str], data: Any = None, **options: Any) -> list[Any]:
    """Run a command file, and return one result for each problem or PRELIS step.

    `data` and the options of `fit` may be given too, and options take precedence over the file's.
    """
    refuse_unknown(options, OPTIONS)
    return list(steps(path, data, **options))
