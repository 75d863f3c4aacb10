"""Sizes past which input is refused at once, and the memory that work may take. docs/data.md describes both."""

import ctypes
import functools
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import ParamSpec, TypeVar

from semcore.errors import ModelError, Place, SemError

# Each is well above real use.
VARIABLES = 2_000
GROUPS = 2_000
PARAMETERS = 500_000  # rows of the parameter table, fixed ones included
FREE_PARAMETERS_IN_GROUP = 8_000
RANGE = 10_000  # names or elements that one range stands for
REPEAT = 2_000_000  # values that one repeat count stands for
EXPRESSION_DEPTH = 50
CATEGORIES = 30  # of one ordinal item

_SMALL = 20e6  # bytes that are not worth asking the system about
_UNKNOWN = 1e12  # bytes, where the system does not say how many there are
_ROOT = Path("/")
_SMALLER = "Use fewer variables or groups."

_Arguments = ParamSpec("_Arguments")
_Outcome = TypeVar("_Outcome")


def check(count: int, limit: int, what: str, place: Place | None = None) -> None:
    """Refuse `count` things of a kind before any memory is spent on them."""
    if count > limit:
        raise ModelError(f"This asks for {count:,} {what}, and the limit is {limit:,}. Check for a typing slip.", place)


def check_memory(numbers: float, what: str, advice: str = _SMALLER, error: type[SemError] = SemError) -> None:
    """Refuse work that is about to hold this many more floats at once.

    Count only what it is sure to hold, so that nothing is refused that would fit. benchmarks/memory.py checks that.
    """
    needed = 8 * numbers
    if needed > _SMALL and needed > (left := memory_left()):
        raise error(
            f"There is not enough memory for {what}: that takes at least {_size(needed)}, and this process has "
            f"{_size(left)} left. {advice}"
        )


def within_memory(function: Callable[_Arguments, _Outcome]) -> Callable[_Arguments, _Outcome]:
    """Also refuse work that passes `check_memory`, which errs on the low side, and then just fails to fit."""

    @functools.wraps(function)
    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Outcome:
        try:
            return function(*arguments, **keywords)
        except MemoryError as error:
            reason = str(error) or "It ran out"
        raise SemError(f"There is not enough memory for this work. {reason}. Use fewer variables, groups or rows.")

    return guarded


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def memory_left() -> float:
    """The bytes that this process could still take. What other processes hold may be freed, so it is not counted."""
    held = _held()
    left = [min([_physical_memory(), *_cgroup_limits()]) - held.get("RssAnon", 0)]
    if sys.platform == "linux":  # other systems have no such limits, or do not enforce them
        import resource

        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - held.get(name, 0))
    return max(min(left), 0)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", errors="replace").splitlines()
    except OSError:
        return []


def _held() -> dict[str, int]:
    """Linux's counts of this process's bytes, by name. Elsewhere there are none."""
    fields = (line.split() for line in _lines(_ROOT / "proc/self/status") if line.endswith(" kB"))
    return {name.rstrip(":"): 1024 * int(count) for name, count, *_ in fields if count.isdigit()}


def _physical_memory() -> float:
    found = 0
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        found = status[1]
    else:
        with suppress(ValueError, OSError):
            found = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return found if found > 0 else _UNKNOWN


def _cgroup_limits() -> Iterator[int]:
    """Of a container or a batch job: those of this process's control group and of all above it, in either version."""
    files = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}
    for line in _lines(_ROOT / "proc/self/cgroup"):
        controller, _, path = line.partition(":")[2].partition(":/")
        if controller in files:
            mount, name = files[controller]
            for group in (PurePosixPath(path), *PurePosixPath(path).parents):
                yield from map(int, filter(str.isdigit, _lines(_ROOT / "sys/fs/cgroup" / mount / group / name)))
