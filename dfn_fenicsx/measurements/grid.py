"""What every kind of file is turned into: numbered rows of text cells."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

type Row = tuple[int, list[str]]


class Grid(NamedTuple):
    """One way to see a file: a sheet, a set of named arrays, or text cut at one separator."""

    description: str
    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    separator: str | None = None
    maker: str | None = None
