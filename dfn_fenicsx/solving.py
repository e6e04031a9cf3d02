"""Makes one run, on the mesh that it needs, from its start or its checkpoint to its result."""

import time as clock
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from dfn_fenicsx.accuracy.choice import Choice, choose_mesh, first_mesh, settled
from dfn_fenicsx.accuracy.column import ColumnSearch
from dfn_fenicsx.accuracy.estimate import ErrorEstimate
from dfn_fenicsx.digests import canonical, digest
from dfn_fenicsx.errors import InputWarning, SolverError
from dfn_fenicsx.measurements.measurement import as_released
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.protocol.steps import Step, Steps, flattened, step_identity
from dfn_fenicsx.runs import version1
from dfn_fenicsx.runs.attempt import Attempt, Duty, Progress
from dfn_fenicsx.runs.checkpoint import Checkpoint
from dfn_fenicsx.runs.record import RunRecord
from dfn_fenicsx.runs.replays import protocol_loads
from dfn_fenicsx.runs.result import Result
from dfn_fenicsx.runs.saved_state import SavedState
from dfn_fenicsx.runs.setup import Setup
from dfn_fenicsx.runs.start import GivenStart, Initial
from dfn_fenicsx.runs.transfer import MeshedState
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END

# In P2D the mesh is chosen on so many time steps, about half a second's work, and then checked.
_TRIAL_STEPS = 20_000


@dataclass(frozen=True)
class Request:
    """What `Model.solve` was asked for, beside the steps."""

    initial: Initial
    times: Array | None
    time_step: float | None
    scheme: str
    #: Of the steps, which are all those of the run.
    schedule: Schedule | None = None

    def solve(
        self, setup: Setup, steps: Steps, progress: Progress | None, saved: Checkpoint | None
    ) -> Result:
        steps, own = flattened(steps), setup.meshed_for([self.initial])
        parsed: Sequence[Step] = own.parsed(steps)
        duty, inputs = self.duty(own, parsed), b""
        if saved:
            defining = step_identity(parsed), duty.start.identity(), self.time_step, self.scheme
            skipping = self.schedule.identity() if self.schedule else []
            inputs = bytes.fromhex(digest(canonical([setup.definition(), defining, *skipping])))
            is_new = (
                setup.physics or skipping or any(step.power or step.end_outputs for step in parsed)
            )
            is_new = is_new or any(
                x.measurement and x.measurement.ambient is not None for x in parsed
            )
            if not (saved.suits(inputs) or is_new):
                own, parsed, duty, inputs = self._as_released(setup, steps, saved)
            saved.check(inputs)
        began, runner = clock.perf_counter(), _Runner(own, duty, progress, saved, inputs)
        choice, attempt = runner.run()
        facts = (
            self._inputs(own, parsed) | {"mesh": choice.described} | _facts(attempt.run.schedule)
        )
        record = RunRecord(
            own.cell, attempt.setup.discretisation, own.comm, facts, attempt.trajectory
        )
        seconds = clock.perf_counter() - began
        result = Result(record, attempt.run, self.times, seconds, choice.estimate.voltage)
        if attempt.failure:
            raise SolverError(str(attempt.failure), result)
        if warning := choice.warning:
            warnings.warn(warning, InputWarning, stacklevel=3)
        return result

    def duty(self, setup: Setup, steps: Sequence[Step], fitted: Sequence[str] = ()) -> Duty:
        loads = protocol_loads(
            steps, setup.discretisation, setup.cell, setup.tolerance, self.schedule
        )
        start = setup.start(self.initial, fitted)
        return Duty(loads, start, self.time_step, self.scheme, self.times, schedule=self.schedule)

    def _inputs(self, setup: Setup, steps: Sequence[Step]) -> dict[str, Any]:
        inputs = setup.inputs([self.initial], self.time_step, self.scheme)
        return inputs | {"steps": steps, "notes": setup.notes}

    def _as_released(
        self, setup: Setup, steps: Steps, saved: Checkpoint
    ) -> tuple[Setup, Sequence[Step], Duty, bytes]:
        """The same run as release 0.1.0 made it, and the digest in its checkpoints."""
        cell, (released, causes) = setup.cell, setup.as_released()
        parsed, discretisation = released.parsed(steps), released.discretisation
        files = {step: step.measurement for step in parsed if step.measurement}
        read = {step: replace(step, measurement=as_released(one)) for step, one in files.items()}
        duty = self.duty(released, parsed := tuple(read.get(step, step) for step in parsed))
        one_c, heat = discretisation.one_c_current(cell), discretisation.heat
        start = SavedState.of(discretisation, Attempt(released, duty).trajectory.last[END])
        ambients = heat.cooling.ambients(cell) if heat else None
        inputs = version1.run_digest(cell, self._inputs(released, parsed), one_c, ambients, start)
        if saved.suits(inputs):
            causes += version1.misreadings(files.values())
            causes += version1.smoothings(files, one_c, setup.tolerance)
            version1.warn_of(f"The checkpoint {saved.path}", causes)
        return released, parsed, duty, inputs


def _facts(schedule: Schedule) -> dict[str, Any]:
    asked = {
        "skip_cycles": schedule.skips,
        "checkups_after": schedule.checkups,
        "until_capacity": schedule.until and str(schedule.until),
    }
    return {"repeat": schedule.count} | {name: one for name, one in asked.items() if one}


class _Runner:
    """`progress` and the checkpoint see only the run on the chosen mesh."""

    def __init__(
        self,
        setup: Setup,
        duty: Duty,
        progress: Progress | None,
        saved: Checkpoint | None,
        inputs: bytes,
    ) -> None:
        self._setup, self._duty, self._progress = setup, duty, progress
        self._saved, self._inputs = saved, inputs

    def run(self) -> tuple[Choice, Attempt]:
        if self._setup.geometry is None and not self._duty.skips:
            return self._in_p2d()
        choice = self._chosen()
        choice.announce()
        attempt = self._run(choice.setup, self._progress)
        return self._when_aged(choice, attempt) if self._duty.skips else (choice, attempt)

    def _when_aged(self, choice: Choice, attempt: Attempt) -> tuple[Choice, Attempt]:
        """The mesh was chosen for the fresh cell. Only P2D is run again on a finer one."""
        setup, duty, own = self._setup, self._duty, attempt.setup.discretisation
        schedule, loads = attempt.run.schedule, attempt.trace.loads
        # The last cycle may have been cut short.
        run = schedule.parts[loads][~schedule.in_checkup[loads]]
        cycle = schedule.loads(max(int(run.max(initial=0)) - 1, 0))
        state = attempt.trajectory.snapshot(int(loads.searchsorted(cycle.start)))[END]
        start = GivenStart(MeshedState(own, state), own, setup.cell)
        last = replace(
            duty, loads=duty.loads[cycle.start : cycle.stop], start=start, times=None, schedule=None
        )
        is_free = setup.geometry is None and not self._saved
        setup = setup if is_free else setup.pinned(has_aged=True)
        aged = choose_mesh(setup, [last], choice.setup.refinement)
        if aged.setup.refinement != choice.setup.refinement:
            aged.announce()
            # It has been told of every time, and must not see them go back.
            return aged, self._run(aged.setup, None)
        return max(choice, aged, key=lambda one: one.estimate.voltage), attempt

    def _in_p2d(self) -> tuple[Choice, Attempt]:
        """The first trial is the run itself, unless it proves too coarse."""
        setup, duty, calls = self._setup, self._duty, []
        first, trial = first_mesh(setup, [duty], None), None
        is_apart = bool(self._saved or setup.options)
        if not is_apart:
            held = self._progress and (lambda *call: calls.append(call))
            trial = Attempt(setup.refined(first), duty).advance(held, steps=_TRIAL_STEPS)
        search = ColumnSearch(setup, duty, _TRIAL_STEPS, trial)
        choice = settled(setup, [search], first, False)
        refinement = choice.setup.refinement
        if self._saved and self._saved.refinement not in (None, refinement):
            choice = self._pinned()
            return choice, self._run(choice.setup, self._progress)
        if is_apart or (self._progress and refinement != first):
            attempt = self._run(choice.setup, self._progress)
        else:
            for call in calls:
                self._progress(*call)  # type: ignore[misc]
            attempt = search.attempt(refinement).advance(self._progress)
        return (choice, attempt) if search.is_whole else self._checked(choice, attempt, search)

    def _checked(
        self, choice: Choice, attempt: Attempt, search: ColumnSearch
    ) -> tuple[Choice, Attempt]:
        """A long run may come to harder parts than its trials saw."""
        errors = search.believed(attempt) | {"steps": choice.estimate.parts["steps"]}
        seen = sum(one.worst for one in choice.estimate.parts.values())
        if sum(one.worst for one in errors.values()) <= max(self._setup.goal.volts, 1.5 * seen):
            return Choice(choice.setup, ErrorEstimate(errors)), attempt
        whole = choose_mesh(self._setup, [self._duty], choice.setup.refinement)
        if whole.setup.refinement == choice.setup.refinement:
            return whole, attempt
        whole.announce()
        # It has been told of every time, and must not see them go back.
        return whole, self._run(whole.setup, None)

    def _chosen(self) -> Choice:
        choice = choose_mesh(self._setup, [self._duty.for_the_mesh])
        is_other = self._saved and self._saved.refinement not in (None, choice.setup.refinement)
        return self._pinned() if is_other else choice

    def _pinned(self) -> Choice:
        assert self._saved
        return choose_mesh(self._setup.pinned(), [self._duty.for_the_mesh], self._saved.refinement)

    def _run(self, setup: Setup, progress: Progress | None) -> Attempt:
        attempt = Attempt(setup, self._duty)
        if self._saved:
            self._saved.take_up(setup, attempt.run, self._inputs)
        return attempt.advance(progress, self._saved)
