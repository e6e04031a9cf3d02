"""The record of a run: a row for each step, and its states. It can take its steps again."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.runs.history import History
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END, INNER, RATE, TimeStep
from dfn_fenicsx.solver.time.integrator import Accuracy, Limit, Ramp, step_error
from dfn_fenicsx.solver.time.stepper import Stepper

#: A ramp's factors, as it was first taken: the stretch of its steps and the gain on its set point.
UNCHANGED = np.ones(2)
# Between its stages, a step may pass a limit by this many volts.
_GRAZE = 1e-5


class StaleSteps(Exception):
    """Frozen steps do not suit these parameters: they fail, are too coarse, or end otherwise."""


@dataclass(frozen=True, slots=True)
class FrozenStep:
    """A step as it was taken. Where its ramp changes in length, all its steps stretch alike."""

    step: TimeStep
    ramp: Ramp
    met: Limit | None
    load: int
    #: At its end.
    time: float
    readings: list[list[float]]
    #: False for a jump onto a limit in a run that lands on its limits. That leaves no row.
    is_made: bool

    def scaled(self, factors: Array) -> TimeStep:
        stretch, gain = factors.tolist()
        if stretch == gain == 1:
            return self.step
        size, first, last = self._stretched(stretch).tolist()
        setpoints, lookback = (gain * first, gain * last), stretch * self.step.lookback
        return replace(self.step, size=size, setpoints=setpoints, lookback=lookback)

    def timing_by(self, factors: Array) -> Array:
        """The Jacobian of the step's size and set points."""
        stretch, gain = factors
        by_stretch = (self._stretched(2.0) - self._stretched(1.0)) * (1, gain, gain)
        return np.column_stack([by_stretch, self._stretched(stretch) * (0, 1, 1)])

    def _stretched(self, stretch: float) -> Array:
        """Its size and two set points. A set point moves on along its ramp."""
        step, origin = self.step, self.ramp.setpoints[0]
        since = np.array([step.duration, step.setpoints[0] - origin, step.setpoints[1] - origin])
        return np.array([step.size, *step.setpoints]) + (stretch - 1) * since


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
        super().__init__(stepper, megabytes, accuracy.newton_tolerance)

    def restart(self, start: Array, parameters: Array) -> None:
        super().restart(start, parameters)
        self._numbers = array("d")
        #: Of the last row.
        self.readings: list[list[float]] = []
        self.load = -1

    def record(
        self, load: int, time: float, step: TimeStep | None, after: Array, readings: Any
    ) -> None:
        self.add(step, after)
        inner = step.scheme.times[0] if step else 1.0
        self._numbers.extend((time, *readings[INNER], *readings[END], inner, load))
        self.readings, self.load = readings, load

    def table(self) -> Array:
        """The rows of its trace, each followed by its inner fraction and its load."""
        return np.array(self._numbers).reshape(len(self.steps), -1)

    def take_up(self, table: Array) -> None:
        """The rows of the steps that it was told to `resume`."""
        self._numbers, self.load = array("d", table.ravel()), int(table[-1, -1])
        self.readings = table[-1, 1:-2].reshape(2, -1).tolist()

    def trace(self) -> Trace:
        table = self.table()
        return Trace(table[:, :-2].copy(), table[:, -2].copy(), table[:, -1].astype(int))

    def attempt(self, step: TimeStep, before: Array) -> tuple[Array, list[list[float]]]:
        """The snapshot after a frozen step, and its readings."""
        after = self.stepper.advance(step, before, self.parameters, self.accuracy.newton_tolerance)
        if after is None:
            raise StaleSteps
        within = curve.StepCurve(step, before, after)
        return after, self.stepper.outputs.read(within, self.parameters, self.wanted).tolist()

    def retake(self, frozen: FrozenStep, slack: float, factors: Array = UNCHANGED) -> Array:
        """Go on by a step of an earlier run, and give its readings.

        It must meet the limit that it met and no other, with at most `slack` times the tolerance.
        """
        step, ramp, met = frozen.scaled(factors), frozen.ramp, frozen.met
        after, own = self.attempt(step, self.last)
        readings = self.readings + own
        for limit in ramp.limits:
            if step.is_jump:
                passed = limit.is_met(own[END])
            else:
                margins = limit.margins(readings[1:])
                passed = min(margins[1:]) <= 0
                if self.lands and not passed:
                    passed = limit == met or curve.least(step.scheme.times[0], margins)[1] < -_GRAZE
            if passed != (limit == met):
                raise StaleSteps
        is_judged = not (step.is_jump or self.accuracy.fixed_step)
        if (
            is_judged
            and step_error(self.stepper, step, ramp, readings, self.accuracy.tolerance) > slack
        ):
            raise StaleSteps
        if frozen.is_made:
            self.record(frozen.load, frozen.time, step, after, own)
        return np.array(own)

    def push_forward(self, number: int, changes: Sequence[Array]) -> tuple[Array, Array]:
        """The changes of the snapshot after a step, and of its readings.

        `changes` are of the snapshot before, the parameters and the timing, each by direction.
        """
        (step, *snapshots), (d_before, d_parameters, d_timing) = self.around(number), changes
        d_after = self.stepper.tangents(step, snapshots, self.parameters, changes)
        d_states = d_before[:, END], d_after[:, INNER], d_after[:, END]
        within, d_all = curve.StepCurve(step, *snapshots), (*d_states, d_parameters, d_timing[:, 0])
        return d_after, self.stepper.outputs.tangents(within, self.parameters, self.wanted, d_all)

    def pull_back(
        self, number: int, by_after: Array | None, by_readings: Array | None
    ) -> tuple[Array, Array, Array]:
        """This rank's shares for the snapshot before a step, the parameters and the timing."""
        step, *snapshots = self.around(number)
        seed = np.zeros_like(snapshots[1]) if by_after is None else by_after
        if by_readings is None:
            return self.stepper.adjoint(step, snapshots, self.parameters, seed)
        within = curve.StepCurve(step, *snapshots)
        by_states, direct, by_size = self.stepper.outputs.gradient(
            within, self.parameters, by_readings
        )
        seed[:RATE] += by_states[1:]
        by_before, by_parameters, by_timing = self.stepper.adjoint(
            step, snapshots, self.parameters, seed
        )
        by_before[END] += by_states[0]
        by_timing[0] += by_size
        return by_before, by_parameters + direct, by_timing
