"""What the commands print. Only rank 0 does."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from dfn_fenicsx.cli import ranks
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.text import printable

_log: TextIO | None = None
#: The warnings of the command or case that is running, in their order.
warned: list[str] = []


def say(text: str = "") -> None:
    if ranks.is_root():
        _write(_log or sys.stdout, text)


def complain(text: str, any_rank: bool = False) -> None:
    if any_rank:
        _write(sys.stderr, f"dfn: {text}")
    elif ranks.is_root():
        _write(_log or sys.stderr, f"dfn: {text}")


def warn(text: str) -> None:
    """Each is shown once, and goes into the record of the results."""
    if text not in warned:
        warned.append(text)
        complain(f"warning: {text}")


def announce(text: str) -> None:
    """On the screen, also while a case is being logged."""
    _write(sys.stdout, text)


@contextlib.contextmanager
def logging_to(file: Path) -> Iterator[None]:
    """What is said goes to the end of `file`. A full disk loses those lines, and nothing else."""
    global _log
    with contextlib.suppress(OSError):
        _log = file.open("a", encoding="utf-8") if ranks.is_root() else None
    try:
        with plain_warnings():
            yield
    finally:
        with contextlib.suppress(OSError):
            if _log:
                _log.close()
        _log = None


def is_logging() -> bool:
    return _log is not None


def say_notes(heading: str, notes: Iterable[str]) -> None:
    say("\n  ".join([heading, *notes]))


def say_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def say_files(folder: Path, files: Iterable[Path]) -> None:
    names = (file.relative_to(folder).parts for file in files)
    listed = dict.fromkeys(parts[0] + "/" * (len(parts) > 1) for parts in names)
    say_notes(f"Wrote to {folder}:", [", ".join(listed)])


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Warnings about the input become lines of their own."""
    warned.clear()

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            warn(str(message))
        else:
            show_others(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        show_others, warnings.showwarning = warnings.showwarning, show
        yield


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    # A file's text must not steer the terminal, nor fail on one that lacks its letters.
    text = "\n".join(map(printable, text.split("\n")))
    encoding = stream.encoding or "utf-8"
    line = text.encode(encoding, "backslashreplace").decode(encoding) + "\n"
    try:
        stream.write(line)
        stream.flush()
    except OSError:  # As after `| head`, or on a full disk. The run goes on, and writes its files.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
