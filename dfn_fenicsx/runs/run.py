"""Runs one load after another, and says why each ended."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.runs.capacity_end import CapacityWatch
from dfn_fenicsx.runs.loads import Load, limited_readings
from dfn_fenicsx.runs.skipping import CycleSkipper
from dfn_fenicsx.runs.trajectory import Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import C_RATE, VOLTAGE
from dfn_fenicsx.solver.schemes import END, TimeStep
from dfn_fenicsx.solver.time.integrator import AcceptedSteps, StepFailure
from dfn_fenicsx.solver.time.interrupts import deferred_on_ranks
from dfn_fenicsx.solver.time.ramps import END_TIME, LAST, LAST_AMBIENT, Limit, Ramp

COMPLETED, SKIPPED = "completed all steps", "was skipped"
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
    """Iterating takes the steps, records them in the trajectory, and gives them, some at a time.

    If only some `times` are wanted, a replay need not resolve what lies between them. With a
    `skipper`, the run may go back on steps that it has given: the load's number then falls.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        loads: Sequence[Load],
        times: Array | None = None,
        schedule: Schedule | None = None,
        skipper: CycleSkipper | None = None,
    ) -> None:
        self.schedule = schedule or Schedule(len(loads))
        self.trajectory, self.time, self.skipper = trajectory, 0.0, skipper
        trajectory.wanted |= limited_readings(loads)
        self.integrator, self._times = trajectory.integrator, times
        self.integrator.use(trajectory.parameters, trajectory.wanted)
        self.integrator.start(trajectory.last)
        self.ends: list[StepEnd] = []
        self.stop_reason = COMPLETED
        self._was_cut_short = False
        #: Whether it ended where no limit was met, at a time that has no derivative.
        self.gave_out = False
        #: For each load that has any, the values of its anchors.
        self.anchors: dict[int, list[float]] = {}
        self.loads, self._begun = loads, False
        #: After the step just given.
        self.position = Position()
        self._ramps, self._number = loads[0].ramps, 0

    def resume(self, position: Position, ends: Sequence[StepEnd], sizes: Sequence[float]) -> None:
        """Go on from the trajectory's last step, which met no limit."""
        self.integrator.sizes = sizes
        self.position, self.ends, self._begun = position, list(ends), True
        self.time = position.began + (position.elapsed or 0.0)

    def __iter__(self) -> Iterator[AcceptedSteps]:
        with deferred_on_ranks(self.trajectory.stepper.layout.comm):
            yield from self.batches()

    def batches(self) -> Iterator[AcceptedSteps]:
        """For a caller that may leave off part of the way, and so defers Ctrl-C by itself."""
        if self.skipper or self.schedule.until:
            yield from self._part_by_part()
        else:
            yield from self._through(len(self.loads))
        if not self._has_stopped:
            self.stop_reason = f"{COMPLETED}: the last {self.ends[-1].reason}"

    @property
    def finished(self) -> int:
        """How many loads came to their own ends."""
        return len(self.ends) - self._was_cut_short

    def _part_by_part(self) -> Iterator[AcceptedSteps]:
        schedule, skipper = self.schedule, self.skipper
        watch = CapacityWatch(schedule, self.trajectory)
        while self.position.load < len(self.loads):
            part, self.gave_out = int(schedule.parts[self.position.load]), False
            try:
                yield from self._through(stop := schedule.loads(part).stop)
            except StepFailure:
                if not (skipper and skipper.is_on_trial):
                    raise
            if not self._has_stopped:
                self.stop_reason = watch.reason_after(part) or COMPLETED
            if skipper and skipper.is_on_trial and self._has_stopped:
                self._go_to(skipper.after_trouble())
            elif self._has_stopped:
                return
            elif skipper:
                self._go_to(skipper.after(part))
            else:
                self.position = Position(stop, self.time)

    @property
    def _has_stopped(self) -> bool:
        return self.stop_reason != COMPLETED

    def _go_to(self, number: int) -> None:
        """The load with which the skipper has left the trajectory."""
        assert self.skipper
        (now,), _ = self.trajectory.ends([len(self.trajectory.steps) - 1])
        is_gap = (skips := self.skipper.skips) and skips[-1].row == len(self.trajectory.steps) - 1
        first = self.skipper.load_of(skips[-1]) if is_gap else number
        del self.ends[first:]
        times = np.linspace(self.ends[-1].time, now, number - first + 1)[1:].tolist()
        self.ends += [
            StepEnd(x.text, t, SKIPPED) for x, t in zip(self.loads[first:], times, strict=False)
        ]
        self.time, self.stop_reason, self._was_cut_short = float(now), COMPLETED, False
        self.position = Position(number, self.time)

    def _through(self, stop: int) -> Iterator[AcceptedSteps]:
        """The loads before that one, unless the run stops."""
        start = self.position
        for number in range(start.load, stop):
            load, met = self.loads[number], None
            began = start.began
            self.integrator.begin_load(number, began)
            try:
                for taken in self._follow(load, start):
                    self.time, met = began + taken.time, taken.met
                    self.position = Position(number, began, taken.time)
                    if self.trajectory.makes(taken):
                        self.trajectory.record(taken)
                    yield taken
                    if load.fades_before and not met and _has_faded(taken):
                        self.gave_out = True
                        self._stop(load, f"the current died away before its {load.fades_before}")
                        return
            except StepFailure as failure:
                if self._is_past_peak_power(self._ramp()):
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
            if met and met.doubt:
                warnings.warn(f"{load.text!r} {met.doubt}", InputWarning, stacklevel=1)
            if met and met.ends_run:
                self._stop(load, met.reason)
                return
            self.ends.append(StepEnd(load.text, self.time, reason))
            start = Position(number + 1, self.time)

    def _ramp(self) -> Ramp:
        return self._ramps[self._number]

    def _is_past_peak_power(self, ramp: Ramp) -> bool:
        """Past the peak of V I there is no solution: no current gives much more than was asked."""
        wanted = max(ramp.setpoints)
        if ramp.control != "power" or wanted <= 0:
            return False
        reading, most = self.integrator.readings[END].tolist(), 0.0
        c_rate = max(reading[C_RATE], min(wanted / max(reading[VOLTAGE], 1.0), 1.0))
        with contextlib.suppress(StepFailure):
            while most < _SPARE_POWER * wanted:
                trial = self._jump_to(c_rate, ramp.ambients[0])
                if (power := c_rate * float(trial.readings[0, END, VOLTAGE])) < most:
                    break
                most, c_rate = power, 1.2 * c_rate
        return most < _SPARE_POWER * wanted

    def _stop(self, load: Load, reason: str) -> None:
        self.ends.append(StepEnd(load.text, self.time, reason))
        self.stop_reason, self._was_cut_short = reason, True

    def _follow(self, load: Load, start: Position) -> Iterator[AcceptedSteps]:
        integrator, trajectory, ramps = self.integrator, self.trajectory, load.ramps
        if self._times is not None and len(ramps) > 1:
            ramps = ramps.read_at(self._times, start.began)
        if load.anchors:
            state = trajectory.before_load(start.load)[END]
            self.anchors[start.load] = found = load.anchors.values(state, trajectory.parameters)
            ramps = ramps[0].moved(found).alone()
        self._ramps, self._number = ramps, 0
        if start.elapsed is not None:
            self._number = int(ramps.table[:, END_TIME].searchsorted(start.elapsed, "right"))
        while self._number < len(ramps):
            # The set point and the ambient that were reached.
            ramp, elapsed, reached = self._ramp(), 0.0, None
            if self._number:
                reached = tuple(ramps.table[self._number - 1, [LAST, LAST_AMBIENT]].tolist())
            if is_under_way := start.elapsed is not None and ramp.start <= start.elapsed < ramp.end:
                ramp, elapsed, reached = self._taken_up(ramp, start.elapsed)
            if ramp.at(0) != reached or _met(ramp, integrator.readings[END].tolist()):
                jump = integrator.jump(trajectory.last, ramp)
                reading = jump.readings[0, END].tolist()
                if (oriented := _oriented(ramp, reading, is_under_way)) is not ramp:
                    ramp, jump.ramps = oriented, oriented.alone()
                if limit := _met(ramp, reading):
                    yield from self._settle_if_unbegun()
                    yield replace(jump, met=limit)
                    return
                self._begun = True
                yield integrator.accept(jump)
                del jump  # Its snapshot may take a gigabyte.
            # The ramps after one that was changed are taken up in the next round.
            span = (ramps, self._number) if ramp is self._ramp() else (ramp.alone(), 0)
            last = trajectory.steps.packed(len(trajectory.steps) - 1)
            try:
                is_watched = bool(load.fades_before)
                for taken in integrator.follow(trajectory.last, last, *span, elapsed, is_watched):
                    yield taken
                    if taken.met:
                        return
            except StepFailure:
                self._number += integrator.reached - span[1]
                raise
            self._number += integrator.reached - span[1] + 1

    def _taken_up(self, ramp: Ramp, time: Any) -> tuple[Ramp, float, tuple[float, float] | None]:
        """The ramp to follow from a checkpoint, how far it has come, and what it began on.

        Ramps are found by their times, since another release may have cut a replay into others.
        """
        last, elapsed = self.trajectory.steps[-1], time - ramp.start
        reading = self.integrator.readings[END].tolist()
        ramp, (now, ambient) = _oriented(ramp, reading, True), ramp.at(elapsed)
        ends = (last.setpoints[1], last.ambients[1]) if last else math.nan
        if np.allclose(ends, (now, ambient), rtol=1e-9, atol=1e-12):
            return ramp, elapsed, ramp.at(0)
        setpoints, ambients = (now, ramp.setpoints[1]), (ambient, ramp.ambients[1])
        return replace(ramp, start=time, setpoints=setpoints, ambients=ambients), 0.0, None

    def _settle_if_unbegun(self) -> Iterator[AcceptedSteps]:
        """The potentials of a start are only a guess until they have been solved for."""
        if not self._begun:
            self._begun, c_rate = True, float(self.integrator.readings[END, C_RATE])
            yield self.integrator.accept(self._jump_to(c_rate))

    def _jump_to(self, c_rate: float, ambient: float = 0.0) -> AcceptedSteps:
        ramp = Ramp("current", 0, 0, (c_rate, c_rate), (), ambients=(ambient, ambient))
        return self.integrator.jump(self.trajectory.last, ramp)


def _met(ramp: Ramp, reading: Sequence[float]) -> Limit | None:
    return next((limit for limit in ramp.limits if limit.is_met(reading)), None)


def _oriented(ramp: Ramp, reading: Sequence[float], is_under_way: bool) -> Ramp:
    if all(one.side for one in ramp.limits):
        return ramp
    limits = (one if one.side else one.oriented(reading, is_under_way) for one in ramp.limits)
    return replace(ramp, limits=tuple(limits))


def _has_faded(taken: AcceptedSteps) -> bool:
    duration = TimeStep.unpacked(taken.steps[-1].tobytes()).duration
    return bool(
        abs(taken.readings[-1, :, C_RATE]).max() < _FADED_C_RATE and duration >= _FADED_SECONDS
    )
