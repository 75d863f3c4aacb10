"""What the public result objects share."""

from typing import Any, NoReturn


class Immutable:
    """Attributes are set once, through `__dict__`, as `functools.cached_property` also does."""

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")
