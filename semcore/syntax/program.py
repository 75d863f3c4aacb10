"""What a parser is given, and what it hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from semcore.data.source import Source
from semcore.model.table import ParameterTable


@dataclass(frozen=True)
class Context:
    """What is known beside the text."""

    columns: Sequence[str] | None = None  # of data given apart from the text; None if there are none
    n_groups: int | None = None  # in those data
    has_means: bool = True  # whether those data have means
    folder: Path = Path()  # where the files that the text names are looked for
    file: str = ""  # the name of the command file, for messages
    need_data: bool = True  # False when only the model is wanted: data files are then not opened for their numbers
    inputs: frozenset[Path] = frozenset()  # the files that the text and those data came from


@dataclass(frozen=True)
class Output:
    """The output that a command file asks for."""

    decimals: int | None = None
    matrices: bool = False  # print the LISREL matrices
    sections: frozenset[str] = frozenset()  # further output, by OU keyword: "SS", "SC", "EF", "RS", "MI", "FS", ...
    diagram: bool = False
    saves: tuple[tuple[str, Path, int], ...] = ()  # what to save (an OU keyword such as "LX" or "SI"), where, group
    appended: frozenset[Path] = frozenset()  # those of them that an earlier problem of the file has written
    scores_file: Path | None = None  # PSFfile
    hidden: frozenset[tuple[tuple[str, str, str], int]] = frozenset()  # (cell, group): no modification index


@dataclass(frozen=True)
class Program:
    """One problem: a model, with the data and the output that its text describes."""

    table: ParameterTable
    syntax: str  # "lavaan", "simplis" or "lisrel"
    title: str = ""
    source: Source | None = None  # None if the text holds and names no data
    options: Mapping[str, Any] = field(default_factory=dict)  # fields of `engine.settings.Settings`
    output: Output = Output()
    notes: tuple[str, ...] = ()  # warnings about the text
    missing_code: float | None = None  # in raw data, wherever they come from
    sample_size: int | None = None  # stated in a text that has no data of its own
    inputs: frozenset[Path] = frozenset()  # the files of the model and its data, which no result may replace
