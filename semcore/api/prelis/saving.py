"""The files that the steps of a PRELIS run save."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from semcore.data.files import system_files
from semcore.data.files.saved_matrix import is_saved_matrix
from semcore.data.files.write import Run, present_content, real_path, update_file
from semcore.data.moments import Moments
from semcore.errors import DataError, ModelError
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.prelis.step import Save

_RAW_LINE = re.compile(rb"(?: +(?:NA|[-+.0-9e]+))+\s*")  # as `raw_text` writes it


def raw_text(rows: np.ndarray, width: int | None, decimals: int | None) -> str:
    """One case a line, with NA for a missing value. Without `decimals`, every digit is kept."""

    def field(value: float) -> str:
        text = repr(value).removesuffix(".0") if decimals is None else f"{value:.{decimals}f}"
        return f" {'NA' if text == 'nan' else text}".rjust(width or 0)

    return "".join("".join(map(field, row)) + "\n" for row in rows.tolist())


def _check_saved(save: Save) -> None:
    """Text replaces only what a step could have saved: matrices, or cases where cases are saved."""
    lines = present_content(save.path).splitlines(keepends=True)
    others = [line for line in lines if not _RAW_LINE.fullmatch(line)]
    if not is_saved_matrix(b"".join(others)) or lines and not others and save.keyword != "RA":
        what = "a saved matrix" if save.keyword != "RA" else "saved raw data"
        raise DataError(f"{save.path.name} exists, and is not {what}. Remove it, or name another file.", save.place)


class Saver:
    """As in PRELIS, what is saved to a file that this run has already written is added to its end."""

    def __init__(self, files: Files, command_file: str, whole: Run) -> None:
        self.whole = whole
        self.files = files
        self._texts = dict[Path, bytes]()
        self._groups = list[Moments]()
        suffix = ".DSF" if Path(command_file).suffix.isupper() else ".dsf"
        self.system_file = files.locate(Path(command_file or "prelis").stem + suffix)

    def _check(self, save: Save, is_table: bool) -> None:
        path = real_path(save.path)
        suffix = save.path.suffix.lower()
        if suffix == ".lsf" or suffix == ".dsf" or suffix == ".psf" and not is_table:
            hint = "Save raw data as .psf or as text, and anything else as text; the .dsf file is written unasked."
            raise ModelError(f"This cannot be saved as a {suffix} file. {hint}", save.place)
        if not os.path.isdir(path.parent) or os.path.isdir(path):
            raise DataError(f"{save.path} cannot be written. Check its folder.", save.place)
        if is_table:
            system_files.check_replaceable(path)

    def save(self, contents: Sequence[tuple[Save, str | pd.DataFrame]]) -> list[Path]:
        """Nothing is written until all of it has been checked."""
        self.whole.read |= self.files.opened
        ready: dict[Path, bytes] = {}
        texts = dict(self._texts)
        for save, content in contents:
            self._check(save, isinstance(content, pd.DataFrame))
            if isinstance(content, str):
                file = real_path(save.path)
                ready[save.path] = texts[file] = texts.get(file, b"") + content.encode()
                self.whole.check(save.path, texts[file], save.place)
                if file not in self._texts:
                    _check_saved(save)
            else:
                ready[save.path] = system_files.psf_bytes(content)
        for path, new in ready.items():
            updates = path.suffix.lower() == ".psf" and self.whole.has_read(path)
            (update_file if updates else self.whole.write)(path, new)
            self.files.close(path)
        self._texts = texts
        return list(ready)

    def add_group(self, moments: Moments) -> Path:
        """Add a block to the system file that is named after the command file."""
        system_files.check_replaceable(self.system_file)
        self.whole.write(self.system_file, system_files.dsf_bytes([*self._groups, moments]))
        self._groups.append(moments)
        return self.system_file
