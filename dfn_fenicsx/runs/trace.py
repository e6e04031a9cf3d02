"""The readings of a run as an array, with a row for each step, and their values between rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array

#: The first column. The readings at the inner stage follow it, and then those at the end.
TIME = 0
#: Stands for the inner fraction of a row that skips some cycles. It has no length.
GAP = -1.0

# The volts within which the solver holds a level.
_NOISE = 2e-5


class Crossing(NamedTuple):
    step: int
    fraction: float
    time: float
    #: Zero, unless a jump took the reading beyond that.
    value: float


@dataclass(frozen=True)
class Trace:
    """Row 0 is a jump, and so is any other of no length."""

    rows: Array
    #: The fraction of each step at which its inner stage lies.
    inner: Array
    #: The load that each step belongs to.
    loads: Indices

    def of(self, rows: Array) -> "Trace":
        """The same steps, with other times and readings."""
        return Trace(rows, self.inner, self.loads)

    @property
    def readings(self) -> Array:
        """By step, stage and reading."""
        return self.rows[:, 1:].reshape(len(self.rows), 2, -1)

    @property
    def ends(self) -> Array:
        return self.rows[:, TIME]

    @property
    def starts(self) -> Array:
        return np.where(self.inner == GAP, self.ends, np.concatenate([[0.0], self.ends[:-1]]))

    def skips(self, times: Any) -> Any:
        """Whether each time is within cycles that were skipped."""
        rows = np.minimum(self.ends.searchsorted(times), len(self.rows) - 1)
        return (self.inner[rows] == GAP) & (times < self.ends[rows])

    def simulated(self, times: Any) -> list[float]:
        """The times, with each one that was skipped moved back to where its skip began."""
        times = np.asarray(times, dtype=float)
        earlier = self.ends[self.ends.searchsorted(times) - 1]
        return [*map(float, np.where(self.skips(times), earlier, times))]

    def gaps(self, cycles: Indices) -> list[range]:
        """The cycles of each skip, given that of each load."""
        rows = np.flatnonzero(self.inner[:-1] == GAP).tolist()
        return [range(*cycles[self.loads[row : row + 2]]) for row in rows]

    def reaches(self, times: Any) -> Any:
        """Whether the run lasts until each time, but for round-off."""
        return times <= self.ends[-1] * (1 + 1e-9)

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """Each time's step, and how far through it. Of equal times the first precedes a jump."""
        starts, ends = self.starts, self.ends
        steps, repeated = ends.searchsorted(times), (times[1:] == times[:-1]).nonzero()[0] + 1
        steps[repeated] = starts.searchsorted(times[repeated], "right") - 1
        np.minimum(steps, len(ends) - 1, out=steps)
        start, size = starts[steps], (ends - starts)[steps]
        return steps, np.divide(times - start, size, np.ones(len(steps)), where=size > 0)

    def entries(self, reading: Any, steps: Indices) -> NDArray[np.intp]:
        """Where, in the flattened rows, each step's start, inner stage and end are."""
        width = self.rows.shape[1]
        own, earlier = (one * width + 1 + reading for one in (steps, np.maximum(steps - 1, 0)))
        return np.array([earlier + width // 2, own, own + width // 2])

    def at(self, reading: Any, steps: Indices, fractions: Array) -> Any:
        points = self.rows.take(self.entries(reading, steps))
        return curve.value(self.inner[steps], points, fractions)

    def first_below_zero(self, reading: int) -> Crossing | None:
        """Of a reading in volts. One that is held at zero, or ends there, is not below it."""
        if not (steps := np.flatnonzero((self.readings[..., reading] < -_NOISE).any(axis=1))).size:
            return None
        step = int(steps[0])
        start, end = float(self.starts[step]), float(self.ends[step])
        points = self.rows.take(self.entries(reading, steps[:1]))[:, 0]
        if start == end:
            return Crossing(step, 1.0, end, float(points[2]))
        fraction = curve.first_zero(float(self.inner[step]), points) if points[0] > 0 else 0.0
        assert fraction is not None
        return Crossing(step, fraction, start + fraction * (end - start), 0.0)

    def subdivided(self, allowed: dict[int, Any]) -> tuple[Indices, Array]:
        """Points so close that a line between them misses each reading by less than `allowed`."""
        every = np.arange(len(self.rows))
        pieces = np.ones(len(every))
        for reading, error in allowed.items():
            start, _, end = self.rows.take(self.entries(reading, every))
            sag = self.at(reading, every, np.full(len(every), 0.5)) - (start + end) / 2
            pieces = np.maximum(pieces, np.sqrt(np.abs(sag) / error))
        counts = np.ceil(np.minimum(pieces, 100)).astype(int) * (self.inner != GAP)
        steps = np.repeat(every, counts)
        firsts = np.cumsum(counts) - counts
        return steps, (np.arange(len(steps)) - firsts[steps] + 1) / counts[steps]
