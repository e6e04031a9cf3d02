"""What a case tells as it runs, to the package's logger or to a file. Only rank 0 does."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from dfn_fenicsx.cases import ranks
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.text import aligned, printable

LOGGER = logging.getLogger("dfn_fenicsx")
_file: TextIO | None = None
#: The warnings of the command or case that is running, in their order.
warned: list[str] = []


def say(text: str, level: int = logging.INFO) -> None:
    if _file:
        write_line(_file, text)
    elif ranks.is_root():
        LOGGER.log(level, text)


def caution(text: str) -> None:
    say(f"dfn: warning: {text}", logging.WARNING)


def fail(message: str, status: int, source: str = "") -> None:
    """An error that is this rank's alone ends the job with `status`, or the others would hang."""
    if not ranks.all_arrive():
        LOGGER.error(f"dfn: error: {source}{message}")
        ranks.abort(status)
    say(f"dfn: error: {message}", logging.ERROR)


def warn(text: str) -> None:
    """Each is shown once, and goes into the record of the results."""
    if text not in warned:
        warned.append(text)
        caution(text)


@contextlib.contextmanager
def logging_to(file: Path) -> Iterator[None]:
    """What is said goes to the end of `file`. A full disk loses those lines, and nothing else."""
    global _file
    with contextlib.suppress(OSError):
        _file = file.open("a", encoding="utf-8") if ranks.is_root() else None
    try:
        with plain_warnings():
            yield
    finally:
        with contextlib.suppress(OSError):
            if _file:
                _file.close()
        _file = None


def say_notes(heading: str, notes: Iterable[str]) -> None:
    say("\n  ".join([heading, *notes]))


def say_table(rows: Sequence[Sequence[str]]) -> None:
    for line in aligned(rows):
        say(line)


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


def write_line(stream: TextIO, text: str) -> None:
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
