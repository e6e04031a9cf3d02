"""Makes one run, from its start or its checkpoint to its result."""

import math
import time as clock
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.digests import canonical, digest
from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.measurements.measurement import as_released
from dfn_fenicsx.protocol.steps import Step, Steps, flattened, step_identity
from dfn_fenicsx.runs import version1
from dfn_fenicsx.runs.checkpoint import Checkpoint
from dfn_fenicsx.runs.record import RunRecord
from dfn_fenicsx.runs.replays import protocol_loads
from dfn_fenicsx.runs.result import Result
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.saved_state import SavedState
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.start import Initial, Start, choose_start
from dfn_fenicsx.runs.trajectory import Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import VOLTAGE
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.solver.time.integrator import StepFailure

#: Called after each time step with the protocol step's number, the time and the voltage.
type Progress = Callable[[int, float, float], None]

_HISTORY_MEGABYTES = 64


@dataclass(frozen=True)
class Request:
    """What `Model.solve` was asked for, beside the steps."""

    initial: Initial
    times: Array | None
    time_step: float | None
    scheme: str

    def solve(
        self, setup: Setup, steps: Steps, progress: Progress | None, saved: Checkpoint | None
    ) -> Result:
        steps, own = flattened(steps), setup.meshed_for([self.initial])
        parsed = own.parsed(steps)
        record, run, start = self._begin(own, parsed)
        if saved:
            defining = step_identity(parsed), start.identity(), self.time_step, self.scheme
            inputs = bytes.fromhex(digest(canonical([setup.definition(), defining])))
            is_new = setup.physics or any(step.power or step.end_outputs for step in parsed)
            if not (saved.suits(inputs) or is_new):
                record, run, inputs = self._begin_as_released(setup, steps, saved)
            saved.take_up(record, run, inputs)
        began, failure = clock.perf_counter(), None
        try:
            _follow(run, progress, saved)
        except StepFailure as error:
            failure = error
        if not run.trajectory.steps:
            run.trajectory.record_unchanged(0, run.time)
        result = Result(record, run, self.times, clock.perf_counter() - began)
        if failure:
            raise SolverError(str(failure), result)
        return result

    def _begin(self, setup: Setup, steps: Sequence[Step]) -> tuple[RunRecord, Run, Start]:
        """A run that has yet to take its first step."""
        cell, discretisation = setup.cell, setup.discretisation
        accuracy, stepper = setup.accuracy(self.time_step, self.scheme), discretisation.stepper
        loads = protocol_loads(steps, discretisation, cell, setup.tolerance)
        start, parameters = (
            choose_start(discretisation, cell, self.initial),
            discretisation.parameters(cell),
        )
        trajectory = Trajectory(stepper, accuracy, _HISTORY_MEGABYTES, True, stepper.outputs.all)
        trajectory.restart(start.snapshot(cell, parameters), parameters)
        inputs = setup.inputs([self.initial], self.time_step, self.scheme)
        inputs |= {"steps": steps, "notes": setup.notes()}
        record = RunRecord(cell, discretisation, setup.comm, inputs, trajectory)
        return record, Run(trajectory, loads, self.times), start

    def _begin_as_released(
        self, setup: Setup, steps: Steps, saved: Checkpoint
    ) -> tuple[RunRecord, Run, bytes]:
        """The same run as release 0.1.0 made it, and the digest in its checkpoints."""
        cell, (released, causes) = setup.cell, setup.as_released()
        parsed, discretisation = released.parsed(steps), released.discretisation
        files = {step: step.measurement for step in parsed if step.measurement}
        read = {step: replace(step, measurement=as_released(one)) for step, one in files.items()}
        record, run, _ = self._begin(released, [read.get(step, step) for step in parsed])
        one_c, heat = discretisation.one_c_current(cell), discretisation.heat
        start = SavedState.of(discretisation, run.trajectory.last[END])
        inputs = version1.run_digest(
            cell, record.inputs, one_c, heat.ambients(cell) if heat else None, start
        )
        if saved.suits(inputs):
            causes += version1.misreadings(files.values())
            causes += version1.smoothings(files, one_c, setup.tolerance)
            version1.warn_of(f"The checkpoint {saved.path}", causes)
        return record, run, inputs


def _follow(run: Run, progress: Progress | None, saved: Checkpoint | None) -> None:
    trajectory, signs = run.trajectory, {"least": 1, "highest": -1}
    outputs = enumerate(trajectory.stepper.outputs.declared)
    extremes = {reading: signs[one.kind] for reading, one in outputs if one.kind in signs}
    so_far: Any = trajectory.trace().readings if trajectory.steps else None
    least = {
        reading: math.inf if so_far is None else np.min(sign * so_far[..., reading])
        for reading, sign in extremes.items()
    }
    if saved and saved.is_eager:
        run.integrator.room = 1
    for taken in run:
        load, readings = run.position.load, taken.readings
        if not trajectory.makes(taken):
            if load != trajectory.load:
                trajectory.record_unchanged(load, run.time)
            readings, snapshots = trajectory.readings[None, [END]], trajectory.last[None]
        else:
            snapshots = taken.snapshots
        # A summary says where the extremes lie, and should not have to solve for them again.
        for reading, sign in extremes.items():
            values = (sign * readings[..., reading]).min(axis=1)
            if values[best := int(values.argmin())] < least[reading]:
                least[reading], number = (
                    values[best],
                    len(trajectory.steps) + 1 + best - len(values),
                )
                trajectory.pin(reading, number, snapshots[best])
        if saved and not (taken.met or taken.is_jump):
            saved.save_if_due()
        if progress:
            for time, voltage in zip(taken.table[:, 0], readings[:, -1, VOLTAGE], strict=True):
                progress(load, float(time), float(voltage))
