"""The groups that a column's values stand for."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames
from semcore.data.notation import Notation
from semcore.data.text import label_key
from semcore.errors import DataError, OptionError, listing, suggestion


def plain_label(value: Any) -> Hashable:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _meaning(label: Any) -> str | float:
    """What a reader of files makes of a label's text: "01" is 1, and so is "TRUE"."""
    key = label_key(label)
    number = {"true": 1.0, "false": 0.0}.get(key.lower(), Notation().number(key))
    return key if number is None else number


def places_of(wanted: Iterable[Any], labels: Sequence[Hashable]) -> list[int | None]:
    """Where each is among the labels: by its text, or else by the number or truth that it spells."""
    by_meaning: dict[str | float, list[int]] = {}
    for g, label in enumerate(labels):
        by_meaning.setdefault(_meaning(label), []).append(g)
    places = []
    for one in wanted:
        alike = by_meaning.get(_meaning(one), [])
        if len(alike) > 1 and isinstance(one, Real):
            texts = listing(repr(labels[g]) for g in alike)
            raise DataError(f"The number {one} could be any of the groups {texts}. Give the group as text.")
        same = [g for g in alike if label_key(labels[g]) == label_key(one)]
        if isinstance(one, str):  # two texts that differ are two groups
            alike = [g for g in alike if not isinstance(labels[g], str)]
        places.append(next(iter(same or alike), None))
    return places


def coded(frame: pd.DataFrame, group: str, found: dict[str, Hashable]) -> np.ndarray:
    """Each row's place in `found`, or -1 if its group is missing. New groups are added to `found`, by key."""
    try:
        codes, uniques = pd.factorize(frames.column(frame, group))
    except (TypeError, NotImplementedError):
        raise DataError(f"The grouping column {group!r} must have one number or word in each cell.") from None
    what = f"groups (the values of {group!r})"
    limits.check(len(uniques), limits.GROUPS, what)
    values = uniques.tolist()
    keys = [label_key(value) for value in values]
    for key, value in zip(keys, values):
        if key:
            found.setdefault(key, plain_label(value))
    limits.check(len(found), limits.GROUPS, what)
    places = {key: g for g, key in enumerate(found)}
    return np.array([*(places.get(key, -1) for key in keys), -1])[codes]


def labelled(values: list[Hashable], frame: pd.DataFrame, group: str) -> list[Hashable]:
    """The value labels of a file in place of a column's values, if each has its own."""
    stored = frame.attrs.get(frames.VALUE_LABELS)
    own = stored.get(group) if isinstance(stored, Mapping) else None
    if not isinstance(own, Mapping):
        return values
    labels = [own.get(value) for value in values]
    return list(labels) if not {None, ""} & set(labels) and len(set(labels)) == len(values) else values


def chosen_groups(
    labels: list[Hashable], group_label: Sequence[Hashable] | None, values: Sequence[Hashable] = ()
) -> list[int]:
    """The places in `labels` of the groups to analyse.

    A label also matches by its text, as on a command line, and by the value that it is the label of.
    """
    if group_label is None:
        return list(range(len(labels)))
    if isinstance(group_label, str) or not hasattr(group_label, "__len__") or not len(group_label):
        raise OptionError("group_label must be a list of the groups in the order wanted.")
    chosen = []
    for label, by_label, by_value in zip(group_label, places_of(group_label, labels), places_of(group_label, values)):
        if (g := by_value if by_label is None else by_label) is None:
            texts = list(map(str, labels))
            raise DataError(f"There is no group {label!r}, only {listing(texts)}.{suggestion(str(label), texts)}")
        chosen.append(g)
    if len(set(chosen)) < len(chosen):
        raise OptionError("group_label names a group twice. List each once.")
    return chosen
