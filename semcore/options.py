"""Checks of the options that many functions take."""

import os
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from semcore.errors import OptionError, UnknownOptionError, listing, suggestion


def count_option(name: str, value: Any, least: int = 1, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise OptionError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    return np.random.SeedSequence(None if seed is None else count_option("seed", seed, 0, 2**128))


def check_level(level: float) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise OptionError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    return level


def refuse_unknown(given: Iterable[str], known: Any) -> None:
    """Raise for the first option that a function with the parameter names `known` does not have."""
    name = next((name for name in given if name not in known), None)
    if name is not None:
        hint = suggestion(name.replace(".", "_"), known) or f" The options are {', '.join(known)}."
        raise UnknownOptionError(f"There is no option {name!r}.{hint}")


def check_switch(option: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{option} must be True or False, not {value!r}.")


def suffix_of(path: str | os.PathLike[str], known: Sequence[str], what: str) -> str:
    """A file name's suffix, without its dot and in lower case."""
    suffix = Path(path).suffix[1:].lower() if isinstance(path, str | os.PathLike) else None
    if suffix is None or suffix not in known:
        endings = ", ".join(f".{one}" for one in known)
        raise OptionError(f"Cannot write {what} to {str(path)!r}. Give a file name that ends in one of {endings}.")
    return suffix


def group_number(group: Hashable, labels: Sequence[Hashable]) -> int:
    """From 1, for a group given by that number or by its label. None is the first."""
    if group is None:
        return 1
    texts = [str(label) for label in labels]
    by_label = next((g for g, label in enumerate(labels, 1) if str(label) == str(group) or label == group), None)
    by_number = None
    if isinstance(group, int | np.integer) and not isinstance(group, bool) and 1 <= group <= len(labels):
        by_number = int(group)
    if by_label and by_number and by_label != by_number:
        raise OptionError(
            f"group={group} is the label of one group and the number of another. Give the label as text: "
            f"group={texts[by_label - 1]!r}, or group={texts[by_number - 1]!r} for group number {by_number}."
        )
    if found := by_label or by_number:
        return found
    raise OptionError(
        f"There is no group {group!r}. Give a number from 1 to {len(labels)}, or a label: {listing(texts)}."
        + suggestion(str(group), texts)
    )
