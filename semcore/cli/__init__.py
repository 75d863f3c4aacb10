"""The command line. Nothing heavy is imported until the arguments have been read."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from semcore.cli.arguments import BAD_INPUT, parser
from semcore.errors import SemError, SemWarning


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Results go to standard output, and warnings and progress to standard error."""
    arguments = parser().parse_args(argv)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # as under pythonw
            setattr(sys, name, io.StringIO())
        elif hasattr(stream, "reconfigure"):  # results that go to a file must keep every name, whatever the code page
            is_kept = name == "stdout" and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if is_kept else None, errors="backslashreplace")
    try:
        from semcore.cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("always", SemWarning)
            warnings.showwarning = _show_warning
            status = int(getattr(commands, arguments.command)(arguments))
        sys.stdout.flush()
        return status
    except SemError as error:
        print(f"error: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except MemoryError:
        print("error: out of memory. Use fewer variables, groups or rows.", file=sys.stderr)
    except Exception as error:
        if os.environ.get("SEMCORE_DEBUG"):
            raise
        print(f"error: a fault in semcore ({type(error).__name__}: {error}).", file=sys.stderr)
        print("Please report it, with the traceback that SEMCORE_DEBUG=1 shows.", file=sys.stderr)
    return BAD_INPUT
