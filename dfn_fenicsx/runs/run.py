"""Runs one load after another, and says why each ended."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.runs.loads import Load, limited_readings
from dfn_fenicsx.runs.trajectory import FrozenStep, Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.solver.time.integrator import (
    AcceptedStep,
    AdaptiveIntegrator,
    Limit,
    Ramp,
    StepFailure,
)

COMPLETED = "completed all steps"
_TOO_MUCH_POWER = "the cell cannot give this power"
# A surface that empties brings the peak down fast, so the last state may still have some to spare.
_SPARE_POWER = 1.5
# A hold has faded once its current has stayed below this C-rate for a step of so many seconds.
_FADED_C_RATE, _FADED_SECONDS = 1e-4, 60.0
_SPIKE_SECONDS = 1.0
_ENDED_IN_A_SPIKE = (
    "ended at once, as the double layer's own current died away or turned. To end on the cell's "
    "current, put a hold of a few seconds before it"
)


@dataclass(frozen=True)
class StepEnd:
    """When and why one step of a protocol ended."""

    step: str
    time: float
    reason: str


@dataclass(frozen=True)
class Position:
    """Where in its loads a run is."""

    load: int = 0
    #: The time at which that load began.
    began: float = 0.0
    #: Since the load began. None before its first jump.
    elapsed: float | None = None


class Run:
    """Iterating takes the steps, records them in the trajectory, and gives each.

    If only some `times` are wanted, a replay need not resolve what lies between them.
    """

    def __init__(
        self, trajectory: Trajectory, loads: Sequence[Load], times: Array | None = None
    ) -> None:
        self.trajectory, self.time = trajectory, 0.0
        trajectory.wanted |= limited_readings(loads)
        start = trajectory.stepper, trajectory.last, trajectory.parameters, trajectory.accuracy
        self.integrator = AdaptiveIntegrator(*start, trajectory.lands, trajectory.wanted)
        self._times = None if times is None else times.tolist()
        self.ends: list[StepEnd] = []
        self.stop_reason = COMPLETED
        #: Whether it ended where no limit was met, at a time that has no derivative.
        self.gave_out = False
        self.loads, self._begun = loads, False
        #: After the step just given.
        self.position, self._ramp = Position(), loads[0].ramps[0]

    def resume(self, position: Position, ends: Sequence[StepEnd], sizes: Sequence[float]) -> None:
        """Go on from the trajectory's last step, which met no limit."""
        trajectory, last = self.trajectory, self.trajectory.steps[-1]
        assert last is not None
        self.integrator.resume(trajectory.last, last, trajectory.readings, sizes)
        self.position, self.ends, self._begun = position, list(ends), True
        self.time = position.began + (position.elapsed or 0.0)

    def record_unchanged(self, load: int) -> None:
        """For a step of no length: one row, of the state as it found it."""
        readings = [self.integrator.readings[END]] * 2
        self.trajectory.record(load, self.time, None, self.integrator.snapshot, readings)

    def __iter__(self) -> Iterator[FrozenStep]:
        start = self.position
        for number in range(start.load, len(self.loads)):
            load, met = self.loads[number], None
            began = start.began
            try:
                for taken in self._follow(load, start):
                    self.time, met = began + taken.time, taken.met
                    self.position = Position(number, began, taken.time)
                    yield self._recorded(number, taken)
                    if load.may_fade and not met and _has_faded(taken):
                        self.gave_out = True
                        self._stop(load, "the current died away before its end temperature")
                        return
            except StepFailure as failure:
                if self._is_past_peak_power(self._ramp):
                    self.gave_out = True
                    self._stop(load, _TOO_MUCH_POWER)
                    return
                where = f"at {self.time:.6g} s, in step {number} ({load.text})"
                self._stop(load, f"the solver failed {where}: {failure}")
                raise StepFailure(self.stop_reason) from None
            reason = met.reason if met else "reached its end time"
            if met and self.time == began:
                reason = f"had no length: at its start it had already {reason}"
            is_brief = met and met.reading == C_RATE and 0 < self.time - began < _SPIKE_SECONDS
            if is_brief and self.trajectory.stepper.layout.is_capacitive:
                warnings.warn(f"{load.text!r} {_ENDED_IN_A_SPIKE}", InputWarning, stacklevel=1)
            if met and met.ends_run:
                self._stop(load, met.reason)
                return
            self.ends.append(StepEnd(load.text, self.time, reason))
            start = Position(number + 1, self.time)
        self.stop_reason = f"{COMPLETED}: the last {self.ends[-1].reason}"

    def _recorded(self, load: int, taken: AcceptedStep) -> FrozenStep:
        step, trajectory = taken.step, self.trajectory
        if is_made := not (trajectory.lands and step.is_jump and taken.met):
            trajectory.record(load, self.time, step, taken.after, taken.readings)
        return FrozenStep(step, taken.ramp, taken.met, load, self.time, taken.readings, is_made)

    def _is_past_peak_power(self, ramp: Ramp) -> bool:
        """Past the peak of V I there is no solution: no current gives much more than was asked."""
        wanted = max(ramp.setpoints)
        if ramp.control != "power" or wanted <= 0:
            return False
        reading, most = self.integrator.readings[END], 0.0
        c_rate = max(reading[C_RATE], min(wanted / max(reading[VOLTAGE], 1.0), 1.0))
        with contextlib.suppress(StepFailure):
            while most < _SPARE_POWER * wanted:
                trial = self.integrator.jump(Ramp("current", 0, 0, (c_rate, c_rate), ()))
                if (power := c_rate * trial.readings[END][VOLTAGE]) < most:
                    break
                most, c_rate = power, 1.2 * c_rate
        return most < _SPARE_POWER * wanted

    def _stop(self, load: Load, reason: str) -> None:
        self.ends.append(StepEnd(load.text, self.time, reason))
        self.stop_reason = reason

    def _follow(self, load: Load, start: Position) -> Iterator[AcceptedStep]:
        integrator, setpoint = self.integrator, None
        for ramp in load.ramps:
            if start.elapsed is not None and ramp.end <= start.elapsed:
                setpoint = ramp.setpoints[1]
                continue
            if self._times is not None and len(load.ramps) > 1:
                ramp = ramp.read_at(self._times, start.began)
            self._ramp, elapsed = ramp, 0.0
            if is_under_way := start.elapsed is not None and ramp.start <= start.elapsed < ramp.end:
                ramp, elapsed, setpoint = self._taken_up(ramp, start.elapsed)
            if ramp.setpoints[0] != setpoint or _met(ramp, integrator.readings[END]):
                jump = integrator.jump(ramp)
                ramp = _oriented(ramp, jump.readings[END], is_under_way)
                if limit := _met(ramp, jump.readings[END]):
                    yield from self._settle_if_unbegun()
                    yield replace(jump, ramp=ramp, met=limit)
                    return
                self._begun = True
                yield integrator.accept(replace(jump, ramp=ramp))
                del jump  # Its snapshot may take a gigabyte.
            for taken in integrator.follow(ramp, elapsed):
                yield taken
                if taken.met:
                    return
            setpoint = ramp.setpoints[1]

    def _taken_up(self, ramp: Ramp, time: Any) -> tuple[Ramp, float, float | None]:
        """The ramp to follow from a checkpoint, how far it has come, and the set point it began on.

        Ramps are found by their times, since another release may have cut a replay into others.
        """
        last, elapsed = self.integrator.last, time - ramp.start
        ramp, now = _oriented(ramp, self.integrator.readings[END], True), ramp.setpoint(elapsed)
        if last and math.isclose(last.setpoints[1], now, rel_tol=1e-9, abs_tol=1e-12):
            return ramp, elapsed, ramp.setpoints[0]
        return replace(ramp, start=time, setpoints=(now, ramp.setpoints[1])), 0.0, None

    def _settle_if_unbegun(self) -> Iterator[AcceptedStep]:
        """The potentials of a start are only a guess until they have been solved for."""
        if not self._begun:
            self._begun, c_rate = True, self.integrator.readings[END][C_RATE]
            yield self.integrator.accept(
                self.integrator.jump(Ramp("current", 0, 0, (c_rate, c_rate), ()))
            )


def _met(ramp: Ramp, reading: Sequence[float]) -> Limit | None:
    return next((limit for limit in ramp.limits if limit.is_met(reading)), None)


def _oriented(ramp: Ramp, reading: Sequence[float], is_under_way: bool) -> Ramp:
    limits = (one if one.side else one.oriented(reading, is_under_way) for one in ramp.limits)
    return replace(ramp, limits=tuple(limits))


def _has_faded(taken: AcceptedStep) -> bool:
    largest = max(abs(reading[C_RATE]) for reading in taken.readings)
    return largest < _FADED_C_RATE and taken.step.duration >= _FADED_SECONDS
