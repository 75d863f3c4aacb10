"""The groups that a column's values stand for."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semcore import limits
from semcore.data import frames
from semcore.data.text import normal_name
from semcore.errors import DataError, OptionError, listing, suggestion


def plain_label(value: Any) -> Hashable:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def group_key(value: Any) -> str:
    """Values with the same key are one group, such as 1, 1.0 and "1", or a word with and without padding."""
    return normal_name(plain_label(value))


def coded(frame: pd.DataFrame, group: str, found: dict[str, Hashable]) -> np.ndarray:
    """Each row's place in `found`, or -1 if its group is missing. New groups are added to `found`, by key."""
    try:
        codes, uniques = pd.factorize(frames.column(frame, group))
    except (TypeError, NotImplementedError):
        raise DataError(f"The grouping column {group!r} must have one number or word in each cell.") from None
    what = f"groups (the values of {group!r})"
    limits.check(len(uniques), limits.GROUPS, what)
    values = uniques.tolist()
    keys = [group_key(value) for value in values]
    for key, value in zip(keys, values):
        if key:
            found.setdefault(key, plain_label(value))
    limits.check(len(found), limits.GROUPS, what)
    places = {key: g for g, key in enumerate(found)}
    return np.array([*(places.get(key, -1) for key in keys), -1])[codes]


def labelled(values: list[Hashable], frame: pd.DataFrame, group: str) -> list[Hashable]:
    """The value labels of an SPSS or Stata file in place of a column's values, if each has its own."""
    stored = frame.attrs.get(frames.VALUE_LABELS)
    own = stored.get(group) if isinstance(stored, Mapping) else None
    if not isinstance(own, Mapping):
        return values
    labels = [own.get(value) for value in values]
    return list(labels) if all(labels) and len(set(labels)) == len(values) else values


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
    texts = [group_key(label) for label in labels]
    chosen = []
    places = {group_key(value): g for g, value in enumerate(values)} | {text: g for g, text in enumerate(texts)}
    for label in group_label:
        if label not in labels and group_key(label) not in places:
            raise DataError(f"There is no group {label!r}, only {listing(texts)}.{suggestion(str(label), texts)}")
        chosen.append(labels.index(label) if label in labels else places[group_key(label)])
    if len(set(chosen)) < len(chosen):
        raise OptionError("group_label names a group twice. List each once.")
    return chosen
