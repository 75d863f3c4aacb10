"""The state of a `Fit`."""

from semcore.api.base import Immutable
from semcore.engine.result import Result
from semcore.syntax.program import Program


class FitBase(Immutable):
    _result: Result
    _program: Program  # without its data
    _printed: str | None  # a loaded command file's output, which cannot be computed again

    def __init__(self, result: Result, program: Program, printed: str | None = None) -> None:
        self.__dict__.update(_result=result, _program=program, _printed=printed)
