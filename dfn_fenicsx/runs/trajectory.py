"""The record of a run: a row for each step, and its states. It can take its steps again."""

import bisect
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dfn_fenicsx.runs.history import NO_STEP, History
from dfn_fenicsx.runs.trace import GAP, Trace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END, TIMING_WIDTH, TimeStep
from dfn_fenicsx.solver.time.integrator import AcceptedSteps, Accuracy, AdaptiveIntegrator
from dfn_fenicsx.solver.time.ramps import Limit, Ramp
from dfn_fenicsx.solver.time.stepper import Stepper

#: A ramp's factors: the stretch of its steps, the gains on its set point and on its ambient, and
#: then the shift of each anchor of its limits.
STRETCH, GAIN, WARMING, SHIFTS = 0, 1, 2, slice(3, None)
#: As it was first taken.
UNCHANGED = np.array([1.0, 1.0, 1.0, 0.0, 0.0])


class StaleSteps(Exception):
    """Frozen steps do not suit these parameters: they fail, are too coarse, or end otherwise."""


@dataclass
class FrozenStep:
    """A step as it was taken. Where its ramp changes in length, all its steps stretch alike."""

    packed: bytes
    ramp: Ramp
    met: Limit | None
    #: Of the trajectory's table.
    row: Array
    #: Whether it left a row.
    is_made: bool

    @cached_property
    def step(self) -> TimeStep:
        return TimeStep.unpacked(self.packed)

    @property
    def load(self) -> int:
        return int(self.row[-1])

    @property
    def readings(self) -> Array:
        return self.row[1:-2].reshape(2, -1)

    def scaled(self, factors: Array) -> TimeStep:
        stretch, gain, warming = factors[: SHIFTS.start].tolist()
        if stretch == gain == warming == 1:
            return self.step
        size, first, last, early, late = self._stretched(stretch).tolist()
        return replace(
            self.step,
            size=size,
            setpoints=(gain * first, gain * last),
            ambients=(warming * early, warming * late),
            lookback=stretch * self.step.lookback,
        )

    def moved(self, factors: Array) -> "FrozenStep":
        """With its limits where their anchors now are."""
        if not any(shifts := factors[SHIFTS].tolist()):
            return self
        return replace(self, ramp=self.ramp.moved(shifts), met=self.met and self.met.moved(shifts))

    def timing_by(self, factors: Array) -> Array:
        """The Jacobian of the step's size, set points and ambients."""
        stretch, gain, warming = factors[: SHIFTS.start].tolist()
        jacobian, own = np.zeros((TIMING_WIDTH, len(factors))), self._stretched(stretch)
        jacobian[:, STRETCH] = self._since_the_ramp_began * (1, gain, gain, warming, warming)
        jacobian[1:3, GAIN], jacobian[3:, WARMING] = own[1:3], own[3:]
        return jacobian

    def _stretched(self, stretch: float) -> Array:
        """Its timing. Its set points and ambients move on along their ramp."""
        step = self.step
        own = np.array([step.size, *step.setpoints, *step.ambients])
        return own + (stretch - 1) * self._since_the_ramp_began

    @cached_property
    def _since_the_ramp_began(self) -> Array:
        step, (setpoint, ambient) = self.step, self.ramp.at(0)
        own = np.array([step.duration, *step.setpoints, *step.ambients])
        return own - (0, setpoint, setpoint, ambient, ambient)


class Trajectory(History):
    """Results, tapes and fits all keep one.

    If it `lands`, a load that meets a limit ends exactly there. It reads the outputs that are
    `wanted`, and differentiates only those by tangents.
    """

    def __init__(
        self,
        stepper: Stepper,
        accuracy: Accuracy,
        megabytes: float,
        lands: bool,
        wanted: Iterable[int],
    ) -> None:
        self.accuracy, self.lands, self.wanted = accuracy, lands, set(wanted)
        self.integrator = AdaptiveIntegrator(stepper, accuracy, lands)
        #: Of the last row.
        self.readings = self.integrator.readings
        super().__init__(stepper, megabytes, accuracy.newton_tolerance)

    def restart(self, start: Array, parameters: Array) -> None:
        super().restart(start, parameters)
        self.integrator.use(parameters, self.wanted)
        self._numbers = array("d")

    @property
    def load(self) -> int:
        """Of the last row."""
        return int(self._numbers[-1]) if self._numbers else -1

    def before_load(self, load: int) -> Array:
        """The snapshot with which the last load began, or with which a later one will."""
        if load != self.load:
            return self.last
        return self.snapshot(int(self.table()[:, -1].searchsorted(load)))

    def makes(self, taken: AcceptedSteps) -> bool:
        """A jump onto a limit leaves no row in a run that lands on its limits."""
        return not (self.lands and taken.is_jump and taken.met)

    def record(self, taken: AcceptedSteps) -> None:
        self.add(taken.steps.tobytes(), taken.snapshots)
        self._numbers.frombytes(taken.table.tobytes())

    def record_unchanged(self, load: int, time: float) -> None:
        """For a step of no length: one row, of the state as it found it."""
        self.add(NO_STEP, [self.last])
        self._numbers.extend((time, *self.readings[END], *self.readings[END], 1.0, load))

    def skip(self, state: Array, weights: Mapping[int, float], load: int) -> None:
        """Go on to a state, with a weighted sum of the times and readings of earlier snapshots."""
        times, readings = self.ends([number - 1 for number in weights])
        factors = np.array([*weights.values()])
        self.readings[:] = factors @ readings
        self.land(state)
        self._numbers.extend((factors @ times, *self.readings.ravel(), GAP, load))

    def rewind(self, number: int) -> None:
        super().rewind(number)
        del self._numbers[number * (self.readings.size + 3) :]
        self.readings[:] = self.ends([number - 1])[1]

    def ends(self, rows: Sequence[int]) -> tuple[Array, Array]:
        """The times and the readings with which some rows end."""
        table = np.frombuffer(self._numbers).reshape(len(self.steps), -1)[list(rows)]
        return table[:, 0], table[:, 1:-2].reshape(len(table), 2, -1)[:, END]

    def rows_of(self, loads: range) -> tuple[range, Any]:
        """Those that belong to some loads, and the load of each."""
        column = np.frombuffer(self._numbers).reshape(len(self.steps), -1)[:, -1]
        first, stop = (bisect.bisect_left(column, one) for one in (loads.start, loads.stop))
        return range(first, stop), column[first:stop].astype(int)

    def frozen(self, run: Iterable[AcceptedSteps]) -> Iterator[FrozenStep]:
        for taken in run:
            ends = [*[None] * (len(taken.rows) - 1), taken.met]
            is_made, columns = self.makes(taken), (taken.steps, taken.ramp_numbers, taken.table)
            for step, ramp, row, met in zip(*columns, ends, strict=True):
                yield FrozenStep(step.tobytes(), taken.ramps[ramp], met, row, is_made)

    def table(self) -> Array:
        """The rows of its trace, each followed by its inner fraction and its load."""
        return np.array(self._numbers).reshape(len(self.steps), -1)

    def take_up(self, table: Array) -> None:
        """The rows of the steps that it was told to `resume`."""
        self._numbers = array("d", table.ravel())
        self.readings[:] = table[-1, 1:-2].reshape(2, -1)

    def trace(self) -> Trace:
        table = self.table()
        return Trace(table[:, :-2].copy(), table[:, -2].copy(), table[:, -1].astype(int))

    def attempt(
        self, frozen: FrozenStep, step: bytes, before: Array, slack: float = 0.0
    ) -> tuple[Array, Array]:
        """The snapshot after `step`, which is the frozen one or it scaled, and its readings."""
        if (found := self.integrator.retake(step, before, frozen.ramp, frozen.met, slack)) is None:
            raise StaleSteps
        return found

    def retake(self, frozen: FrozenStep, slack: float, factors: Array = UNCHANGED) -> Array:
        """Go on by a step of an earlier run, and give its readings.

        It must meet the limit that it met and no other, with at most `slack` times the tolerance.
        """
        step = frozen.packed
        if factors is not UNCHANGED:
            step, frozen = frozen.scaled(factors).packed, frozen.moved(factors)
        after, readings = self.attempt(frozen, step, self.last, slack)
        if frozen.is_made:
            self.add(step, [after])
            self.readings[:], row = readings, frozen.row.tobytes()
            self._numbers.frombytes(row[:8] + readings.tobytes() + row[-16:])
        return readings

    def push_forward(self, number: int, changes: Sequence[Array]) -> tuple[Array, Array]:
        """The changes of the snapshot after a step, and of its readings.

        `changes` are of the snapshot before, the parameters and the timing, each by direction.
        """
        step, snapshots = self.steps.packed(number), self.around(number)
        return self.stepper.tangents(step, snapshots, self.parameters, changes, self.wanted)

    def pull_back(
        self, number: int, by_after: Array | None, by_readings: Array | None
    ) -> tuple[Array, Array, Array]:
        """This rank's shares for the snapshot before a step, the parameters and the timing."""
        step, snapshots = self.steps.packed(number), self.around(number)
        return self.stepper.adjoint(step, snapshots, self.parameters, by_after, by_readings)
