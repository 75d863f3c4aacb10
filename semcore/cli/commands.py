"""What each command does. Each returns the exit status."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import semcore
from semcore.api.fit import Fit
from semcore.api.fitting import OPTIONS
from semcore.api.identify import Identification
from semcore.api.preparation import model_text, programs_of, source_of, with_source
from semcore.api.running import planned_run, steps
from semcore.cli.arguments import BAD_INPUT, NO_SOLUTION
from semcore.cli.output import Outputs, print_json, result_as_plain, write_scores
from semcore.data.files.read import LARGE
from semcore.errors import OptionError, SemError

_CHUNK_ROWS = 100_000


def _given(arguments: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _reading(arguments: Namespace) -> dict[str, Any]:
    found = _given(
        arguments, ("sep", "decimal", "thousands", "encoding", "sheet", "names", "header_line", "skip_lines")
    )
    if arguments.missing_codes:
        found["missing"] = arguments.missing_codes
    if found and arguments.data is None:
        raise OptionError("The flags for reading data apply to the file of --data, and there is none.")
    return found


def _data(arguments: Namespace) -> Any:
    """A large file is left on disk, to be read in chunks."""
    if not (reading := _reading(arguments)):
        return arguments.data
    large = arguments.data.is_file() and arguments.data.stat().st_size > LARGE
    return semcore.read_data(arguments.data, chunk_rows=_CHUNK_ROWS if large else None, **reading)


def _write_files(fit: Fit, arguments: Namespace, outputs: Outputs) -> None:
    if path := outputs.next("report"):
        fit.report(path)
    if path := outputs.next("diagram"):
        fit.diagram().save(path)
    if path := outputs.next("save"):
        fit.save(path)
    if fit.converged and (path := outputs.next("scores")):
        whole = fit._result.dataset.rows is not None or arguments.data is None
        chunks = [None] if whole else semcore.read_data(arguments.data, chunk_rows=_CHUNK_ROWS, **_reading(arguments))
        write_scores((fit.scores(chunk, arguments.scores_method) for chunk in chunks), path)


def run(arguments: Namespace) -> int:
    """An error in one file does not stop the next."""
    if arguments.scores_method and not arguments.scores:
        raise OptionError("--scores-method needs --scores, the file to write.")
    whole = planned_run(arguments.files, arguments.syntax, arguments.data)
    outputs = Outputs(arguments, whole)
    options = _given(arguments, (*OPTIONS, "growth"))
    data = _data(arguments)
    status = 0
    plain = []
    for file in arguments.files:
        try:
            for result in steps(file, whole, data, **options):
                status = max(status, 0 if result.converged else NO_SOLUTION)
                try:
                    if arguments.json:
                        plain.append({"file": str(file), **result_as_plain(result)})
                    else:
                        banner = f"==> {file} <==\n" if len(arguments.files) > 1 else ""
                        print(banner + result.summary() + "\n")
                finally:  # even if the reader of the output has closed its pipe
                    if isinstance(result, Fit):
                        _write_files(result, arguments, outputs)
        except SemError as error:
            print(f"error: {error}" if file.name in str(error) else f"error: {file}: {error}", file=sys.stderr)
            status = BAD_INPUT
    if arguments.json:
        print_json(plain)
    if status == 0:
        outputs.check_used()
    return status


def check(arguments: Namespace) -> int:
    """A model that is not identified has no solution."""
    outputs = Outputs(arguments, planned_run([arguments.file], arguments.syntax, arguments.data))
    options = _given(arguments, (*OPTIONS, "growth"))
    text, context = model_text(arguments.file)
    if arguments.groups is not None and (arguments.data is not None or not 0 < arguments.groups <= 2000):
        raise OptionError("--groups takes a number from 1 to 2000, and is for checking without --data.")
    context = replace(context, need_data=False, n_groups=arguments.groups)
    context = with_source(context, source_of(_data(arguments), options))
    found = [Identification(program) for program in programs_of(text, context, options)]
    for one in found:
        if path := outputs.next("diagram"):
            one.diagram().save(path)
    if arguments.json:
        names = ("identified", "moments", "parameters", "df", "scales")
        print_json([_given(one, names) | {"trade_offs": [vars(t) for t in one.trade_offs]} for one in found])
    else:
        print("\n\n".join(one.summary() for one in found))
    return 0 if all(one.identified for one in found) else NO_SOLUTION


def sample(arguments: Namespace) -> int:
    outputs = Outputs(arguments, planned_run([arguments.file], arguments.syntax, arguments.data))
    names = ("ordered", "draws", "warmup", "chains", "seed", "scheme", "cutpoints", "n_jobs", "syntax")
    posterior = semcore.sample(arguments.file, _data(arguments), **_given(arguments, names))
    if arguments.json:
        print_json([{"file": str(arguments.file), **result_as_plain(posterior)}])
    else:
        print(posterior.summary())
    if path := outputs.next("scores"):
        write_scores([posterior.scores()], path)
    return 0 if posterior.converged else NO_SOLUTION


def translate(arguments: Namespace) -> int:
    from semcore.api.translate import translate as translated

    print(translated(arguments.file, arguments.to).rstrip("\n"))
    return 0
