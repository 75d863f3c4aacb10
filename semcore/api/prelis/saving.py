"""The files that the steps of a PRELIS run save."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from semcore.data.files import system_files
from semcore.data.files.write import write_file
from semcore.data.moments import Moments
from semcore.errors import DataError, ModelError
from semcore.syntax.command_files.named_files import Files
from semcore.syntax.prelis.step import Save


def raw_text(rows: np.ndarray, width: int | None, decimals: int | None) -> str:
    """One case a line, with NA for a missing value. Without `decimals`, every digit is kept."""

    def field(value: float) -> str:
        text = repr(value).removesuffix(".0") if decimals is None else f"{value:.{decimals}f}"
        return f" {'NA' if text == 'nan' else text}".rjust(width or 0)

    return "".join("".join(map(field, row)) + "\n" for row in rows.tolist())


class Saver:
    """As in PRELIS, what is saved to a file that this run has already written is added to its end."""

    def __init__(self, files: Files, command_file: str) -> None:
        self.files = files
        self._texts = dict[Path, str]()
        self._groups = list[Moments]()
        self.command_file = files.folder / command_file
        suffix = ".DSF" if self.command_file.suffix.isupper() else ".dsf"
        self.system_file = files.locate(Path(command_file or "prelis").stem + suffix)

    def _check(self, save: Save, is_table: bool) -> None:
        path = save.path.resolve()
        suffix = save.path.suffix.lower()
        if suffix == ".lsf" or suffix == ".dsf" or suffix == ".psf" and not is_table:
            hint = "Save raw data as .psf or as text, and anything else as text; the .dsf file is written unasked."
            raise ModelError(f"This cannot be saved as a {suffix} file. {hint}", save.place)
        is_input = path in self.files.opened and path not in self._texts
        if path == self.command_file.resolve() or (is_input and not is_table):
            raise ModelError(f"{save.path.name} is an input of this run. Save to another name.", save.place)
        if not path.parent.is_dir() or path.is_dir():
            raise DataError(f"{save.path} cannot be written. Check its folder.", save.place)
        if is_table:
            system_files.check_replaceable(path)

    def save(self, contents: Sequence[tuple[Save, str | pd.DataFrame]]) -> list[Path]:
        """Nothing is written until all of it has been checked."""
        ready: dict[Path, str | bytes] = {}
        texts = dict(self._texts)
        for save, content in contents:
            self._check(save, isinstance(content, pd.DataFrame))
            if isinstance(content, str):
                resolved = save.path.resolve()
                texts[resolved] = texts.get(resolved, "") + content
                ready[save.path] = texts[resolved]
            else:
                ready[save.path] = system_files.psf_bytes(content)
        for path, whole in ready.items():
            if isinstance(whole, bytes) and path.resolve() in self.files.opened:
                system_files.back_up(path)
            write_file(path, whole)
            self.files.close(path)
        self._texts = texts
        return list(ready)

    def add_group(self, moments: Moments) -> Path:
        """Add a block to the system file that is named after the command file."""
        system_files.check_replaceable(self.system_file)
        system_files.write_dsf(self.system_file, [*self._groups, moments])
        self._groups.append(moments)
        return self.system_file
