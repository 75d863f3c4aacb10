"""What the public result objects share."""

from typing import Any, NoReturn

from semcore.engine.result import Result
from semcore.errors import SemError
from semcore.syntax.program import Program


class Immutable:
    """Attributes are set once, through `__dict__`, as `functools.cached_property` also does."""

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")


class FitBase(Immutable):
    """The state of a `Fit`, whose methods are spread over several classes by topic."""

    _result: Result
    _program: Program  # without its data

    def _require_convergence(self, what: str) -> None:
        if not self._result.converged:
            raise SemError(f"The fit did not converge, so it has no {what}. See its summary for what was drifting.")
