"""Stretches of load whose set points are linear in time, and the limits that end them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import Control
from dfn_fenicsx.solver.time.native import AT_END

#: The columns of a table of ramps. Its times are since the load began.
START, END_TIME, FIRST, LAST, IS_READ, OWN_LIMIT, AMBIENT, LAST_AMBIENT = range(8)


@dataclass(frozen=True)
class Limit:
    """Ends a load when a reading passes a threshold."""

    reading: int
    threshold: float
    #: 1 if the reading must stay above the threshold, -1 if below, 0 until it is `oriented`.
    side: int
    reason: str
    ends_run: bool = False
    #: The margin that counts as much as one volt.
    unit: float = 1.0
    #: If the threshold counts from a value that is known only once the load begins, its number.
    anchor: int | None = None
    #: A warning for when it is met, if that looks like a slip in the protocol.
    doubt: str = ""

    def margins(self, readings: Sequence[Sequence[float]]) -> list[float]:
        return [self.side * (row[self.reading] - self.threshold) / self.unit for row in readings]

    def is_met(self, reading: Sequence[float]) -> bool:
        return self.margins([reading])[0] <= AT_END

    def moved(self, shifts: Sequence[float]) -> "Limit":
        """By the shift of its anchor."""
        if self.anchor is None:
            return self
        return replace(self, threshold=self.threshold + shifts[self.anchor])

    def oriented(self, reading: Sequence[float], is_under_way: bool) -> "Limit":
        """A limit on a magnitude takes the sign that its reading starts with."""
        side = int(math.copysign(1, reading[self.reading]))
        return replace(self, threshold=side * self.threshold, side=side)


@dataclass(frozen=True)
class Ramp:
    """It may be endless."""

    control: Control
    #: Times since the load began.
    start: float
    end: float
    setpoints: tuple[float, float]
    limits: tuple[Limit, ...]
    #: Whether readings are wanted between its ends.
    interpolated: bool = True
    #: In kelvin. 0 stands for the cell's own.
    ambients: tuple[float, float] = (0.0, 0.0)

    @property
    def duration(self) -> float:
        return self.end - self.start

    def at(self, elapsed: float) -> tuple[float, float]:
        """The set point and the ambient."""
        setpoint, ambient = (
            first + (last - first) / self.duration * elapsed if first != last else first
            for first, last in (self.setpoints, self.ambients)
        )
        return setpoint, ambient

    def moved(self, shifts: Sequence[float]) -> "Ramp":
        return replace(self, limits=tuple(limit.moved(shifts) for limit in self.limits))

    def alone(self) -> "Ramps":
        row = self.start, self.end, *self.setpoints, self.interpolated, -1.0, *self.ambients
        table = np.array([row])
        return Ramps(self.control, table, self.limits, made={0: self})

    @cached_property
    def packed(self) -> tuple[bytes, bytes, int]:
        """Its row, its limits and their number, for integrator.c."""
        alone = self.alone()
        return alone.table.tobytes(), alone.packed_limits, len(self.limits)


class Ramps(Sequence[Ramp]):
    """One after another, as a table: a replay has too many to make an object of each.

    All have the `common` limits. A row's own limit is one of the `others`, or -1.
    """

    def __init__(
        self,
        control: Control,
        table: Array,
        common: Sequence[Limit],
        others: Sequence[Limit] = (),
        made: dict[int, Ramp] | None = None,
    ) -> None:
        self.control, self.table, self.common = control, np.ascontiguousarray(table), len(common)
        self.limits, self._made = (*common, *others), made or {}

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, number: Any) -> Any:
        if number not in self._made:
            start, end, first, last, is_read, own, early, late = self.table[number].tolist()
            limits = self.limits[: self.common]
            limits += (self.limits[self.common + int(own)],) if own >= 0 else ()
            made = start, end, (first, last), limits, is_read > 0, (early, late)
            self._made[number] = Ramp(self.control, *made)
        return self._made[number]

    @cached_property
    def packed_limits(self) -> bytes:
        rows = [(one.reading, one.threshold, one.side, one.unit) for one in self.limits]
        return np.array(rows, dtype=float).tobytes()

    def read_at(self, times: Array, began: float = 0.0) -> "Ramps":
        """For a run of which only these times are wanted, and whose load `began` at some time."""
        table = self.table.copy()
        starts, ends = began + table[:, START], began + table[:, END_TIME]
        first = times.searchsorted(starts + 1e-12 * ends, "right")
        table[:, IS_READ] = np.append(times, np.inf)[first] < ends - 1e-12 * ends
        return Ramps(self.control, table, self.limits[: self.common], self.limits[self.common :])
