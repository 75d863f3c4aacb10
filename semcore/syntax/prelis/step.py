"""One step of a PRELIS file, as the parser hands it over. Variables are numbered from 0, in order of appearance."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from semcore.errors import Place
from semcore.model.expression import Expression

RANDOM = ("NRAND", "URAND")


class Compute(NamedTuple):
    """NE. A name in the expression is a variable's number, or NRAND or URAND followed by a number of its own."""

    target: int
    expression: Expression
    place: Place


class Recode(NamedTuple):
    """RE. Each rule is the lowest and highest old value, and the new one."""

    variables: list[int]
    rules: list[tuple[float, float, float]]


class Select(NamedTuple):
    """SC, or SD with conditions. Each condition is "<", "=" or ">" and a value, or "odd" or "even"."""

    variables: list[int]  # empty for the case number
    conditions: list[tuple[str, float]]
    place: Place


class Regress(NamedTuple):
    """One equation of RG."""

    outcome: int
    predictors: list[int]
    instruments: list[int]
    residual: int | None
    place: Place


class Save(NamedTuple):
    keyword: str  # a kind of matrix, or ME, SD, AC, SV or RA
    path: Path
    place: Place


@dataclass
class Step:
    title: str = ""
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # the cases as read
    names: list[str] = field(default_factory=list)  # of those variables, and then of the new ones
    kinds: dict[int, str] = field(default_factory=dict)  # "continuous" or "ordinal", where declared
    missing: dict[int, list[tuple[float, float]]] = field(default_factory=dict)  # ranges of codes
    category_labels: dict[int, dict[float, str]] = field(default_factory=dict)
    operations: list[Compute | Recode | Select | Regress] = field(default_factory=list)
    selected: list[int] | None = None  # by SE
    dropped: set[int] = field(default_factory=set)  # by SD
    pairwise: bool = False
    matrix: str | None = None  # "CM", "KM", "PM", "MM" or "AM"
    saves: list[Save] = field(default_factory=list)
    seed: int = 123456
    decimals: int | None = None
    printed_decimals: int | None = None  # for the summary alone
    width: int | None = None  # of a saved raw value
    notes: list[str] = field(default_factory=list)

    @property
    def equations(self) -> list[Regress]:
        return [operation for operation in self.operations if isinstance(operation, Regress)]

    @property
    def kept(self) -> list[int]:
        chosen = range(len(self.names)) if self.selected is None else self.selected
        return [j for j in chosen if j not in self.dropped]
