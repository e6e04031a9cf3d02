"""The options of `read_measurement`, and their command-line flags."""

from collections.abc import Callable
from typing import Any, NamedTuple


class ReadOption(NamedTuple):
    """A keyword of `read_measurement`. `parse` turns the flag's text into its value."""

    keyword: str
    flag: str
    metavar: str
    help: str
    parse: Callable[[str], Any]


READ_OPTIONS: tuple[ReadOption, ...] = ()
