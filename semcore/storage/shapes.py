"""A small language for the shapes of JSON values, and the check of a value against one.

A shape is `str`, `bool`, `int`, `float` (any number) or `None`; a set of allowed values; a list of one shape, for a
list of any length; a tuple of shapes, for a list of just those; a dict of shapes, for an object with at least those
keys; or one of the classes below.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_NAMES = {str: "text", bool: "true or false", int: "a whole number", float: "a number", None: "null"}
_TYPES: dict[Any, set[type]] = {str: {str}, bool: {bool}, int: {int}, float: {int, float}, None: {type(None)}}


class Either:
    def __init__(self, *shapes: Any) -> None:
        self.shapes = shapes


@dataclass(frozen=True)
class ByName:
    """An object with any keys, whose values have one shape."""

    shape: Any


@dataclass(frozen=True)
class Depending:
    """The shape that a function chooses for the value, which lets a shape contain itself."""

    shape_of: Callable[[Any], Any]


NUMBER_OR_NULL = Either(float, None)


def check(value: Any, shape: Any, where: str = "") -> None:
    """Raise a ValueError that names the first place where `value` departs from `shape`."""
    if isinstance(shape, Depending):
        check(value, shape.shape_of(value), where)
    elif isinstance(shape, Either):
        alike = [one for one in shape.shapes if _is_kind(value, one)]
        check(value, (alike or shape.shapes)[0], where)
    elif not _is_kind(value, shape):
        raise ValueError(f"{where} must be {_described(shape)}, not {repr(value)[:40]}")
    elif isinstance(shape, dict):
        for key, inner in shape.items():
            if key not in value:
                raise ValueError(f"it lacks {key!r}" + (f" in {where}" if where else ""))
            check(value[key], inner, f"{where}.{key}".lstrip("."))
    elif isinstance(shape, ByName):
        for key, item in value.items():
            check(item, shape.shape, f"{where}.{key}")
    elif isinstance(shape, list | tuple) and not _plain_numbers(value, shape):
        for k, item in enumerate(value):
            check(item, shape[k if isinstance(shape, tuple) else 0], f"{where}[{k}]")


def _plain_numbers(value: list[Any], shape: Any) -> bool:
    """The quick way through the long rows of a matrix."""
    return shape == [NUMBER_OR_NULL] and set(map(type, value)) <= {int, float, type(None)}


def _is_kind(value: Any, shape: Any) -> bool:
    if isinstance(shape, dict | ByName):
        return isinstance(value, dict)
    if isinstance(shape, list | tuple):
        return isinstance(value, list) and (isinstance(shape, list) or len(value) == len(shape))
    if isinstance(shape, set):
        return isinstance(value, str | int) and value in shape
    return type(value) in _TYPES[shape]


def _described(shape: Any) -> str:
    if isinstance(shape, dict | ByName):
        return "an object"
    if isinstance(shape, list | tuple):
        return "a list" if isinstance(shape, list) else f"a list of {len(shape)}"
    return f"one of {', '.join(map(str, sorted(shape)))}" if isinstance(shape, set) else _NAMES[shape]
