"""A material property as a list of points."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.errors import InputError

MAX_POINTS = 1_000_000


class Table:
    """A property as straight lines between points. The first and last lines go on past the ends.

    Args:
        x: the arguments in any order: stoichiometries, or in SI units.
        y: the value at each, in SI units.
    """

    __slots__ = ("_data",)

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        x, y = _column("x", x), _column("y", y)
        if len(x) != len(y):
            raise InputError(f"the table has {len(x)} values of x but {len(y)} of y")
        order = np.argsort(x, kind="stable")
        x, y = x[order], y[order]
        if (repeats := np.flatnonzero(x[1:] == x[:-1])).size:
            raise InputError(f"the table lists x = {x[repeats[0]]:g} twice")
        # Bytes cannot be changed, and remember their hash.
        self._data = (x.tobytes(), y.tobytes())

    @property
    def x(self) -> NDArray[np.float64]:
        """The arguments, rising."""
        return np.frombuffer(self._data[0])

    @property
    def y(self) -> NDArray[np.float64]:
        """The value at each of `x`."""
        return np.frombuffer(self._data[1])

    def __call__(self, x: ArrayLike, temperature: ArrayLike = 298.15) -> NDArray[np.float64]:
        x, knots, y = np.asarray(x, dtype=float), self.x, self.y
        i = np.searchsorted(knots[1:-1], x, side="right")
        with np.errstate(all="ignore"):
            return y[i] + (y[i + 1] - y[i]) * ((x - knots[i]) / (knots[i + 1] - knots[i]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._data == other._data

    def __hash__(self) -> int:
        return hash(self._data)

    def __repr__(self) -> str:
        return f"Table({len(self.x)} points, x from {self.x[0]:g} to {self.x[-1]:g})"


def _column(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        column = np.asarray(values)
    except (ValueError, TypeError):
        column = np.asarray(None)
    has_flags = isinstance(values, list | tuple) and bool in map(type, values)
    if column.ndim != 1 or column.dtype.kind not in "fiu" or has_flags:
        raise InputError(f"the table's {name} must be a list of numbers")
    if not 2 <= len(column) <= MAX_POINTS:
        raise InputError(f"a table needs 2 to {MAX_POINTS:,} points, but {name} has {len(column)}")
    if (bad := np.flatnonzero(~np.isfinite(column))).size:
        raise InputError(f"the table's {name} is {column[bad[0]]} at point {bad[0] + 1}")
    return column.astype(float)
