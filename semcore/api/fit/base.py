"""The state of a `Fit`."""

from pathlib import Path

from semcore.api.base import Immutable
from semcore.engine.result import Result
from semcore.syntax.program import Program


class FitBase(Immutable):
    _result: Result
    _program: Program  # without its data
    _printed: str | None  # a loaded command file's output, which cannot be computed again
    _inputs: frozenset[Path]  # the program's, and the file that a loaded fit came from

    def __init__(self, result: Result, program: Program, printed: str | None = None, file: Path | None = None) -> None:
        inputs = program.inputs if file is None else program.inputs | {file}
        self.__dict__.update(_result=result, _program=program, _printed=printed, _inputs=inputs)
