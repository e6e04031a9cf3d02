"""What a surface gives off, by convection and radiation, and the clock for cooling that varies."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import ufl

from dfn_fenicsx.cell import Cell, Table
from dfn_fenicsx.cell.cooling import Cooling
from dfn_fenicsx.cell.properties import is_of_time
from dfn_fenicsx.cell.thermal_parameters import AMBIENT, COEFFICIENT, CONTACT, EMISSIVITY
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr, State

STEFAN_BOLTZMANN = 5.670374419e-8
#: The states that count from the start of each run.
CLOCKS = ("run_time", "cooling_change")
# Over so many seconds, a table's whole range makes a time step's error 1. And the range, in K,
# up to which an ambient counts in proportion.
_PACE, _WIDE = 1000.0, 10.0
# At the usual tolerance, this gives a corner steps of a few thousandths of its ramp. Lesser
# changes than that share of the range, such as a logger's noise, are not worth them.
_AT_CORNERS, _LEAST_SWITCH = 0.5, 0.05


class SurfaceHeat:
    def __init__(self, cooling: Cooling, tables: Mapping[str, Table]) -> None:
        self._cooling, self._tables = cooling, tables

    def loss(self, at: Place, site: str, temperature: Expr, behind_contact: bool = False) -> Expr:
        """h (T - T_ambient) + ε σ (T⁴ - T_ambient⁴), in W/m²."""
        outside, coefficient = self.value(at, site, AMBIENT), self.value(at, site, COEFFICIENT)
        if self._cooling.name(site, EMISSIVITY):
            slope = (temperature**2 + outside**2) * (temperature + outside)
            coefficient += self.value(at, site, EMISSIVITY) * STEFAN_BOLTZMANN * slope
        if behind_contact:
            coefficient /= 1 + coefficient * self.value(at, site, CONTACT)
        return coefficient * (temperature - outside)

    def value(self, at: Place, site: str, quantity: str) -> Expr:
        """A surface with an ambient of its own keeps that in every step."""
        if (name := self._cooling.name(site, quantity)) is None:
            return 0.0
        if name in self._tables:
            return _now(at, self._tables[name])
        return at[AMBIENT if name == f"cell.{AMBIENT}" else name]


def tables_in(cell: Cell) -> dict[str, Any]:
    """The cooling that varies in time."""
    return {name: one for name, one in sorted(cell.functions.items()) if is_of_time(name)}


def warn_of_long_steps(cell: Cell, time_step: float) -> None:
    """Fixed time steps read a table only at their own times."""
    for name, table in tables_in(cell).items():
        changes = (np.diff(table.y[1:]) != 0) | (np.diff(table.y[:-1]) != 0)
        if (shortest := (table.x[2:] - table.x[:-2])[changes].min(initial=np.inf)) < time_step:
            warnings.warn(
                f"A time_step of {time_step:g} s may pass over changes of {name}, which has three "
                f"rows within {shortest:g} s. Shorten it, or leave it out",
                InputWarning,
                stacklevel=1,
            )


def clocks(tables: Mapping[str, Table]) -> Iterator[State]:
    """The time, and a state whose error keeps the time steps short where a table changes.

    It follows the sum of all changes so far. That only rises, so no step can pass over a short
    change unseen. Its rate also jumps at each corner of a table. A step that slides over a corner
    as a control changes would otherwise spoil the derivative, by its share of the ramp beside it.
    """
    if not tables:
        return
    times = np.unique([0.0, *(x for one in tables.values() for x in one.x if x > 0), 1.0])
    times = np.append(times, 2 * times[-1])
    spans, (changes, slopes) = np.diff(times), np.zeros((2, len(times) - 1))
    for number, (name, table) in enumerate(tables.items(), 1):
        values = np.interp(times, table.x, table.y)
        shares = np.diff(values) / (_WIDE if name.endswith(AMBIENT) else values.max() or 1.0)
        changes += np.abs(shares)
        # Weighed unevenly, so that one fan going on does not hide another going off.
        slopes += number**0.5 * shares / spans * (np.abs(shares) > _LEAST_SWITCH)
    total = Table(times, np.append(0.0, changes.cumsum()))
    margins = 1e-3 * np.minimum(np.append(spans, np.inf), np.append(np.inf, spans))
    ends = np.column_stack([(times + margins)[:-1], (times - margins)[1:]])
    within, first = np.unique(ends, return_index=True)
    slope, (time, change) = Table(within, _AT_CORNERS * slopes[first // 2]), CLOCKS

    def rate(at: Place) -> Expr:
        return (_now(at, total) - at[change]) / _PACE + _now(at, slope)

    yield State(time, "cell", "s", 3600.0, rate=lambda at: 1.0)
    yield State(change, "cell", "", 1.0, rate=rate)


def _now(at: Place, table: Table) -> Expr:
    """It keeps its first and its last value beyond its ends."""
    return at.function(table, ufl.max_value(ufl.min_value(at[CLOCKS[0]], table.x[-1]), table.x[0]))
