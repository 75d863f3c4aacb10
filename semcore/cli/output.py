"""JSON on standard output, and the files that flags ask for."""

import json
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from semcore.data.files.write import replacing
from semcore.errors import OptionError
from semcore.storage.writing import plain

_SUFFIXES = {
    "scores": (".csv", ".tsv", ".txt", ""),
    "report": (".html", ".htm", ""),
    "diagram": (".svg", ".dot", ".png", ".pdf"),
    "save": (".json", ""),
}


class Outputs:
    """Each flag's file, checked before any work is done. A second result goes to OUT-2, and so on."""

    def __init__(self, arguments: Namespace, inputs: Sequence[Path]) -> None:
        self.paths = {flag: path for flag in _SUFFIXES if (path := getattr(arguments, flag, None)) is not None}
        self.inputs = {os.path.realpath(path) for path in (*inputs, arguments.data) if path is not None}
        self.used: Counter[str] = Counter()
        for flag, path in self.paths.items():
            if path.suffix.lower() not in _SUFFIXES[flag]:
                raise OptionError(
                    f"--{flag} writes {', '.join(filter(None, _SUFFIXES[flag]))} files, not {path.suffix}."
                )
            if not path.parent.is_dir() or path.is_dir():
                raise OptionError(f"--{flag} cannot write {path}: name a file in a folder that exists.")
            self._checked(flag, path)

    def _checked(self, flag: str, path: Path) -> Path:
        if os.path.realpath(path) in self.inputs:
            raise OptionError(f"--{flag} would overwrite the input {path}. Choose another name.")
        return path

    def next(self, flag: str) -> Path | None:
        if flag not in self.paths:
            return None
        self.used[flag] += 1
        path, count = self.paths[flag], self.used[flag]
        return self._checked(flag, path if count == 1 else path.with_stem(f"{path.stem}-{count}"))

    def check_used(self) -> None:
        if unused := [flag for flag in self.paths if flag not in self.used]:
            raise OptionError(f"--{unused[0]} needs a fitted model, and these files fit none.")


def result_as_plain(result: Any) -> dict[str, Any]:
    """What a fit, a regression, a PRELIS step or a posterior has of these."""
    found: dict[str, Any] = {"converged": bool(result.converged), "warnings": getattr(result, "warnings", ())}
    if (measures := getattr(result, "measures", None)) is not None:
        found["measures"] = measures.to_dict()
    if (groups := getattr(result, "group_measures", None)) is not None:
        found["groups"] = groups.reset_index().to_dict("records")
    if (estimates := getattr(result, "estimates", None)) is not None:
        found["estimates"] = estimates.to_dict("records")
    return found


def print_json(content: Any) -> None:
    print(json.dumps(plain(content), indent=1, allow_nan=False))


def write_scores(chunks: Iterable[pd.DataFrame], path: Path) -> None:
    """One line for each input row, in order. A name that a spreadsheet would take for a formula gets an apostrophe."""
    separator = "\t" if path.suffix.lower() in (".tsv", ".txt") else ","
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        for k, scores in enumerate(chunks):
            header = ["'" + name if name[:1] in "=+-@" else name for name in scores.columns]
            scores.to_csv(stream, sep=separator, index=False, header=header if k == 0 else False, na_rep="NA")
