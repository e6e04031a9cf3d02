"""The errors and warnings that the package raises on purpose."""

import contextlib
from collections.abc import Iterator
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file or argument, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was usable, but had to be mended, completed or stored in a lesser form."""


class SolverError(RuntimeError):
    """The equations could not be solved.

    Args:
        message: what failed, and when.
        result: the run so far, if there is one. It is kept as `error.result`.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Say where bad input came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
