"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from semcore.errors import SemError

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A scratch path beside `path`, with its suffix, that takes its place if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe is written to, never replaced
            yield target
            return
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise SemError(f"Cannot write {os.fspath(path)}: {error.strerror or error}. Check its folder.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_file(path: FilePath, content: str | bytes) -> None:
    """Text is written as UTF-8."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
