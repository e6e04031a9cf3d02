"""The package's log on the terminal."""

import contextlib
import logging
import sys
from collections.abc import Iterator

from dfn_fenicsx.cases.log import LOGGER, write_line


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if stream := sys.stderr if record.levelno > logging.INFO else sys.stdout:
            write_line(stream, record.getMessage())


@contextlib.contextmanager
def printing() -> Iterator[None]:
    """Each line once, whatever logging another library has set up."""
    level, before = LOGGER.level, (LOGGER.handlers, LOGGER.propagate)
    LOGGER.setLevel(logging.INFO)
    LOGGER.handlers, LOGGER.propagate = [_Printer()], False
    try:
        yield
    finally:
        LOGGER.setLevel(level)
        LOGGER.handlers, LOGGER.propagate = before
