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
    """The time, and a state that follows the sum of all changes in the tables so far.

    That sum only rises, so a time step that would pass over a short change has a large error.
    """
    if not tables:
        return
    times = np.unique([0.0, *(x for one in tables.values() for x in one.x if x > 0), 1.0])
    changes = np.zeros(len(times))
    for name, table in tables.items():
        values = np.interp(times, table.x, table.y)
        size = _WIDE if name.endswith(AMBIENT) else values.max() or 1.0
        changes[1:] += np.abs(np.diff(values)).cumsum() / size
    total, (time, change) = Table(times, changes), CLOCKS
    yield State(time, "cell", "s", 3600.0, rate=lambda at: 1.0)
    yield State(change, "cell", "", 1.0, rate=lambda at: (_now(at, total) - at[change]) / _PACE)


def _now(at: Place, table: Table) -> Expr:
    """It keeps its first and its last value beyond its ends."""
    return at.function(table, ufl.max_value(ufl.min_value(at[CLOCKS[0]], table.x[-1]), table.x[0]))
