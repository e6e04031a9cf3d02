"""A protocol's run on one mesh, which can be taken some of the way and then go on."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.runs.checkpoint import Checkpoint
from dfn_fenicsx.runs.loads import Load
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.skipping import CycleSkipper
from dfn_fenicsx.runs.start import Start
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.runs.trajectory import Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import VOLTAGE
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.solver.time.integrator import AcceptedSteps, StepFailure
from dfn_fenicsx.solver.time.interrupts import deferred_on_ranks

#: Called after each time step with the protocol step's number, the time and the voltage.
type Progress = Callable[[int, float, float], None]

_HISTORY_MEGABYTES = 64


@dataclass(frozen=True)
class Duty:
    """What a cell is put through. It suits every mesh of its model."""

    loads: Sequence[Load]
    start: Start
    time_step: float | None = None
    scheme: str = "second-order"
    #: If only some are wanted.
    times: Array | None = None
    #: The parameters in which it differs from the model's cell.
    conditions: Mapping[str, float] = field(default_factory=dict)
    #: The times of a fitted file's rows. A fit weighs the run by them, however close they lie.
    rows: Array | None = None
    #: Of the loads, if they are more than one cycle.
    schedule: Schedule | None = None

    @property
    def skips(self) -> bool:
        return bool(self.schedule and self.schedule.skips)

    @property
    def for_the_mesh(self) -> "Duty":
        """Runs on two meshes would skip other cycles, so they are compared on the first two."""
        if not (self.schedule and self.skips):
            return self
        schedule, count = self.schedule, self.schedule.count
        parts = [*range(min(count, 2)), *[count] * bool(schedule.checkups)]
        loads = sorted(load for part in parts for load in schedule.loads(part))
        return replace(self, loads=[self.loads[load] for load in loads], schedule=None)


class Attempt:
    """It has yet to take its first step. A failure ends it, and is kept."""

    def __init__(self, setup: Setup, duty: Duty) -> None:
        self.setup, self.duty, discretisation = setup, duty, setup.discretisation
        self.cell = revised(setup.cell, duty.conditions) if duty.conditions else setup.cell
        stepper, parameters = discretisation.stepper, discretisation.parameters(self.cell)
        self.trajectory = trajectory = Trajectory(
            stepper,
            setup.accuracy(duty.time_step, duty.scheme),
            _HISTORY_MEGABYTES,
            True,
            stepper.outputs.all,
        )
        trajectory.restart(
            duty.start.on(discretisation).snapshot(self.cell, parameters), parameters
        )
        loads = [one.on(discretisation) for one in duty.loads]
        skipper = CycleSkipper.of(discretisation, trajectory, duty.schedule)
        self.run = Run(trajectory, loads, duty.times, duty.schedule, skipper)
        self._reported = 0.0
        self.has_ended = False
        self.failure: StepFailure | None = None
        self._batches: Iterator[AcceptedSteps] | None = None
        self._trace: Trace | None = None

    @property
    def trace(self) -> Trace:
        """So far."""
        if self._trace is None:
            self._trace = self.trajectory.trace()
        return self._trace

    def advance(
        self,
        progress: Progress | None = None,
        saved: Checkpoint | None = None,
        steps: float = math.inf,
        until: float = math.inf,
    ) -> "Attempt":
        """To its end, or until it has taken about so many time `steps`, or is past a time."""
        if self.has_ended:
            return self
        if saved and saved.is_eager:
            self.run.integrator.room = 1
        self._batches, self._trace = self._batches or _recorded(self.run), None
        try:
            with deferred_on_ranks(self.trajectory.stepper.layout.comm):
                for taken in self._batches:
                    if saved and not (taken.met or taken.is_jump):
                        saved.save_if_due()
                    if progress:
                        self._report(taken, progress)
                    if len(self.trajectory.steps) >= steps or self.run.time > until:
                        return self
        except StepFailure as error:
            self.failure = error
        if not self.trajectory.steps:
            self.trajectory.record_unchanged(0, self.run.time)
        self.has_ended = True
        return self

    def _report(self, taken: AcceptedSteps, progress: Progress) -> None:
        is_made = self.trajectory.makes(taken)
        readings = taken.readings if is_made else self.trajectory.readings[None]
        for time, voltage in zip(taken.table[:, 0], readings[:, END, VOLTAGE], strict=True):
            # After a skip that was too long, the run comes by the same times again.
            if time >= self._reported or not self.run.skipper:
                self._reported = time
                progress(self.run.position.load, float(time), float(voltage))


def _recorded(run: Run) -> Iterator[AcceptedSteps]:
    """Every load gets a row. The states at the extremes are kept, for a summary to place them."""
    trajectory, signs = run.trajectory, {"least": 1, "highest": -1}
    outputs = enumerate(trajectory.stepper.outputs.declared)
    extremes = {reading: signs[one.kind] for reading, one in outputs if one.kind in signs}
    so_far: Any = trajectory.trace().readings if trajectory.steps else None
    least = {
        reading: math.inf if so_far is None else np.min(sign * so_far[..., reading])
        for reading, sign in extremes.items()
    }
    for taken in run.batches():
        load, readings, snapshots = run.position.load, taken.readings, taken.snapshots
        if not trajectory.makes(taken):
            if load != trajectory.load:
                trajectory.record_unchanged(load, run.time)
            readings, snapshots = trajectory.readings[None, [END]], trajectory.last[None]
        for reading, sign in extremes.items():
            values = (sign * readings[..., reading]).min(axis=1)
            if values[best := int(values.argmin())] < least[reading]:
                least[reading] = values[best]
                number = len(trajectory.steps) + 1 + best - len(values)
                trajectory.pin(reading, number, snapshots[best])
        yield taken
