"""The checked samples of some columns, for functions that take data without a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from semcore.data import frames
from semcore.data.dataset import Dataset
from semcore.data.moments import Moments
from semcore.data.reduction import prepare
from semcore.data.source import Source
from semcore.data.text import normal_name
from semcore.errors import OptionError, warn


def name_list(option: str, names: Any) -> list[str]:
    if not np.iterable(names):
        raise OptionError(f"{option} takes a list of names, not {names!r}.")
    found = [normal_name(name) for name in ([names] if isinstance(names, str) else names)]
    if twice := [name for name in found if found.count(name) > 1]:
        raise OptionError(f"{option} names {twice[0]!r} twice. List it once.")
    return found


def all_variables(source: Source) -> list[str]:
    return [name for name in source.columns if name != source.group]


def item_dataset(source: Source, names: Sequence[str], definite: bool) -> Dataset:
    """The complete rows of the named columns. An ordered categorical is taken as its ranks."""
    first = source.parts[0]
    ordered = [] if isinstance(first, Moments) else [name for name in frames.ordered_columns(first) if name in names]
    dataset = prepare(source, list(names), ordered=ordered, definite=definite)
    for note in dataset.notes:
        warn(note)
    return dataset
