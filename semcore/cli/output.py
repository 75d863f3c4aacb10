"""JSON on standard output, and the files that flags ask for."""

import json
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from semcore.data.files.write import Run, check_target, real_path, replacing
from semcore.errors import OptionError
from semcore.storage.writing import plain

_SUFFIXES = {
    "scores": (".csv", ".tsv", ".txt", ""),
    "report": (".html", ".htm"),
    "diagram": (".svg", ".dot", ".png", ".pdf"),
    "save": (".json", ""),
}


class Outputs:
    """Each flag's file, checked before any work is done. A second result goes to OUT-2, and so on."""

    def __init__(self, arguments: Namespace, whole: Run) -> None:
        self.paths = {flag: path for flag in _SUFFIXES if (path := getattr(arguments, flag, None)) is not None}
        self.whole = whole
        self.used: Counter[str] = Counter()
        for flag, path in self.paths.items():
            if path.suffix.lower() not in _SUFFIXES[flag]:
                endings = ", ".join(filter(None, _SUFFIXES[flag]))
                raise OptionError(f"--{flag} cannot write {path}: give a name that ends in one of {endings}.")
            if not os.path.isdir(path.parent) or os.path.isdir(path):
                raise OptionError(f"--{flag} cannot write {path}: name a file in a folder that exists.")
            check_target(path, whole.named)
        if len(set(map(real_path, self.paths.values()))) < len(self.paths):
            raise OptionError("Two flags name the same file. Give each its own.")

    def next(self, flag: str) -> Path | None:
        if flag not in self.paths:
            return None
        self.used[flag] += 1
        path, count = self.paths[flag], self.used[flag]
        path = path if count == 1 else path.with_stem(f"{path.stem}-{count}")
        check_target(path, self.whole.named)
        return path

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
