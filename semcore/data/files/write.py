"""Write a file whole or not at all, and never over an input. docs/data.md states the rule."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from semcore.errors import ModelError, OptionError, Place, SemError

FilePath = str | os.PathLike[str]

# A frame can lose the mark of its file, as in a merge, so what this process has read is remembered here too.
_read: set[Path] = set()
_results: set[tuple[int, ...]] = set()  # the stamps of the results that it has written, which it may write again


def expanded(path: FilePath) -> Path:
    """A path as the user gave it, with the home folder for ~."""
    name = os.fsdecode(path) if isinstance(path, str | os.PathLike) else "\0"
    if "\0" in name:
        raise OptionError(f"Give the path of a file, not {repr(path)[:60]}.")
    return Path(os.path.expanduser(name))


def real_path(path: FilePath) -> Path:
    """A spelling that outlasts a change of the working folder."""
    return Path(os.path.realpath(expanded(path)))


def note_input(path: FilePath) -> Path:
    """Every reader of models and data calls this. Returns the real path."""
    file = real_path(path)
    _read.add(file)
    return file


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def _among(path: FilePath, files: Iterable[Path]) -> bool:
    """Whether an existing file is one of these, under any name."""
    target = expanded(path)
    for file in list(files) if os.path.isfile(target) else ():
        with suppress(OSError, ValueError):
            if target.samefile(file):
                return True
    return False


def check_target(path: FilePath, inputs: Iterable[Path] = ()) -> None:
    """Refuse to write a result over its own `inputs`, or over another model or data file that has been read."""
    if _among(path, inputs) or _among(path, _read) and _stamp(expanded(path)) not in _results:
        raise OptionError(f"That would overwrite the input {os.fspath(path)}. Write to another name.")


@contextmanager
def _reported(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SemError(f"Cannot write {os.fspath(path)}: {error.strerror or error}. Check its folder.") from None


@contextmanager
def _scratch(path: FilePath) -> Iterator[Path]:
    target = real_path(path)
    scratch = target.parent / f".{secrets.token_hex(6)}{target.suffix}"
    with _reported(path):
        if target.exists() and not target.is_file():  # a device or a pipe is written to, never replaced
            yield target
            return
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            with suppress(OSError):
                scratch.unlink()


@contextmanager
def replacing(path: FilePath, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A scratch path beside `path`, with its suffix, that takes its place if the block succeeds."""
    check_target(path, inputs)
    with _scratch(path) as scratch:
        yield scratch
        _results.add(_stamp(scratch))


def write_file(path: FilePath, content: str | bytes, inputs: Iterable[Path] = ()) -> None:
    """Text is written as UTF-8. `inputs` are the files that the content was made from."""
    with replacing(path, inputs) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def present_content(path: Path) -> bytes:
    """What a file that is to be written holds now, which may be nothing."""
    with _reported(path):
        return path.read_bytes() if path.is_file() else b""


def _put(path: Path, content: bytes) -> None:
    with _scratch(path) as scratch:
        scratch.write_bytes(content)


def update_file(path: Path, content: bytes) -> None:
    """Replace even an input, after copying it to NAME.bak, or NAME.bak2 and so on, so that no version is lost."""
    old = present_content(path)
    if not content.startswith(old):
        backup = path.with_name(path.name + ".bak")
        number = 1
        while backup.exists() and present_content(backup) != old:
            number += 1
            backup = path.with_name(f"{path.name}.bak{number}")
        _put(backup, old)
    _put(path, content)


@dataclass
class Run:
    """Command files that run together. Their output lines feed later steps, so only this run's inputs bar them."""

    read: set[Path] = field(default_factory=set)  # the command files, and what they have read so far
    named: set[Path] = field(default_factory=set)  # all that they have read or will read
    written: set[Path] = field(default_factory=set)

    def next_file(self) -> None:
        """What one command file made for another, a third may make anew."""
        self.read -= self.written

    def has_read(self, path: Path) -> bool:
        return _among(path, self.read)

    def check(self, path: Path, content: bytes = b"", place: Place | None = None) -> None:
        """An input may only be added to."""
        if self.has_read(path) and not content.startswith(present_content(path)):
            raise ModelError(f"Saving to {path.name} would overwrite an input of this run. Name another file.", place)

    def write(self, path: Path, content: bytes) -> None:
        """A file that a later step reads may be left from an earlier run or be the user's own, so it gets a backup."""
        self.check(path, content)
        if _among(path, self.named) and not _among(path, self.written):
            update_file(path, content)
        else:
            _put(path, content)
        self.written.add(real_path(path))
