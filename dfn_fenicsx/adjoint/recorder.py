"""Makes a run, and puts it on the tape."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, TapedArray
from dfn_fenicsx.adjoint.controls import NumberBlock, ParameterBlock
from dfn_fenicsx.adjoint.factors import AnchorBlock, asked_factors
from dfn_fenicsx.adjoint.skip_block import SkipBlock
from dfn_fenicsx.adjoint.step_blocks import TOKEN, ChoiceBlock, StepBlock, StretchBlock
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import from_environment
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.physics.circuit import GROWTH
from dfn_fenicsx.protocol.controls import step_control
from dfn_fenicsx.protocol.schedule import Schedule
from dfn_fenicsx.protocol.step import Step
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import Load, check_surface_ambients, limit_sides, limited_readings
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.skipping import CycleSkipper, Skip
from dfn_fenicsx.runs.start import Start
from dfn_fenicsx.runs.trace import TIME, Trace
from dfn_fenicsx.runs.trajectory import STRETCH, UNCHANGED, WARMING, FrozenStep, Trajectory
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.schemes import END
from dfn_fenicsx.solver.time.integrator import Accuracy


@dataclass(frozen=True)
class TapedRun:
    discretisation: Discretisation
    start: Start
    trajectory: Trajectory
    #: As it was first taken.
    trace: Trace
    last: FrozenStep
    parameters: TapedArray
    rows: TapedArray
    #: The token of the snapshot after each row.
    snapshots: Sequence[TapedArray]
    #: For each block that reads snapshots after the run, their numbers.
    watched: dict[int, Any]
    schedule: Schedule
    #: Of each load.
    steps: Sequence[Step | None]
    #: How many loads came to their own ends.
    finished: int


@dataclass(frozen=True)
class _Stretch:
    """A ramp whose length depends on the controls."""

    factors: TapedArray
    first_row: int
    #: The times since it began at which its steps end, as they were taped.
    ends: Array


class Recorder:
    """Tapes runs that share one set of controls."""

    def __init__(
        self, discretisation: Discretisation, cell: Cell, controls: Mapping[str, Any]
    ) -> None:
        self._discretisation, self.controls = discretisation, controls
        names = [name for name in controls if not step_control(name)]
        self._values = ParameterBlock(discretisation, cell, names)
        (self.parameters,) = self._values.record([controls[name] for name in names])
        self.cell_at = self._values.cell_at
        #: At the controls' latest values.
        self.cell = self.cell_at(self.parameters.value)

    def number(self, name: str) -> Any:
        """One of the parameters, on the tape."""
        return NumberBlock(self._discretisation, name).record([self.parameters])[0]

    def run(
        self,
        start: Start,
        loads: Sequence[Load],
        accuracy: Accuracy,
        wanted: Iterable[int] | None = None,
        schedule: Schedule | None = None,
    ) -> TapedRun:
        """A fit says which readings are `wanted`, and keeps the step that passes a limit whole.

        Otherwise a load ends exactly on its limit, at a time that is taped. All readings are then
        read at first, and later only those that are added to the trajectory's `wanted`.
        A step's control acts again in each cycle of the `schedule`.
        """
        stepper, lands = self._discretisation.stepper, wanted is None
        megabytes = from_environment("DFN_TAPE_MB", 500.0)
        trajectory = Trajectory(stepper, accuracy, megabytes, lands, wanted or stepper.outputs.all)
        (snapshot,) = _StartBlock(start, self._values, trajectory).record([self.parameters])
        check_surface_ambients(self.controls, self.cell, loads)
        schedule = schedule or Schedule(len(loads))
        skipper = CycleSkipper.of(self._discretisation, trajectory, schedule)
        run = Run(trajectory, loads, None, schedule, skipper)
        taken = _standing(trajectory.frozen(run))
        trace, due = trajectory.trace(), {x.row: x for x in skipper.skips} if skipper else {}
        growth = self.number(GROWTH) if self._discretisation.metric else None
        asked, anchors = asked_factors(self.controls, loads, schedule, growth), dict(run.anchors)
        if run.gave_out:
            raise InputError(f"a run that ends because {run.stop_reason} has no derivative")
        trajectory.wanted = {*(wanted or ()), *limited_readings(loads)}
        snapshots: list[TapedArray] = []
        readings: list[TapedArray] = []
        stretches: list[_Stretch] = []
        watched: dict[int, Any] = {}
        for (load, _, is_jump), group in itertools.groupby(taken, _ramp_of):
            if skipper and (skip := due.get(len(snapshots))) and load >= skipper.load_of(skip):
                watched[-skip.row] = [*skip.weights]
                parts = [
                    own[number - 1] for own in (snapshots, readings) for number in skip.weights
                ]
                skipping = SkipBlock(trajectory, skipper, skip)
                snapshot, reading = skipping.record(parts, [TOKEN, trace.readings[skip.row]])
                snapshots.append(snapshot)
                readings.append(reading)
            steps, first = list(group), len(snapshots)
            blocks = [StepBlock(trajectory, n, one, watched) for n, one in enumerate(steps, first)]
            if load in anchors:
                moving = AnchorBlock(
                    trajectory, first, loads[load], anchors.pop(load), self._values
                )
                inputs = [snapshot, self.parameters, *asked.get(load, [])]
                asked[load] = moving.record(inputs, [UNCHANGED])
            # The jump that only settles a start belongs to no load.
            is_replay = loads[load].step is None
            factors = asked.get(load, []) if steps[-1].ramp.duration or is_replay else []
            if is_landed := lands and (met := steps[-1].met) and not is_jump:
                assert met
                landing = StretchBlock(trajectory, blocks, met)
                factors = landing.record([snapshot, self.parameters, *factors], [UNCHANGED])
            if factors and not is_jump and (is_landed or not is_replay):
                ends = np.cumsum([one.step.size for one in steps])
                stretches.append(_Stretch(factors[0], first, ends))
            for one, block in zip(steps, blocks, strict=True):
                inputs = [snapshot, self.parameters, *factors]
                after, reading = block.record(inputs, [TOKEN, one.readings])
                is_open = not all(limit.side for limit in loads[load].ramps.limits)
                if is_jump and one.ramp.limits and is_open:
                    sides = partial(_sides, self._discretisation, self._values, loads[load].step)
                    ChoiceBlock(sides).record([self.parameters, reading, *factors])
                if one.is_made:
                    snapshot = after
                    snapshots.append(after)
                    readings.append(reading)
        (rows,) = _RowsBlock(trace, stretches, [*due.values()]).record(
            [*readings, *(one.factors for one in stretches)]
        )
        steps_run = [one.step for one in loads]
        taped = self.parameters, rows, snapshots, watched, schedule, steps_run, run.finished
        return TapedRun(self._discretisation, start, trajectory, trace, taken[-1], *taped)


def _standing(steps: Iterable[FrozenStep]) -> list[FrozenStep]:
    """Without those on which the run went back."""
    kept: list[FrozenStep] = []
    for step in steps:
        while kept and kept[-1].load > step.load:
            kept.pop()
        kept.append(step)
    return kept


def _ramp_of(frozen: FrozenStep) -> tuple[int, int, bool]:
    return frozen.load, id(frozen.ramp), frozen.step.is_jump


def _sides(
    discretisation: Discretisation,
    values: ParameterBlock,
    step: Any,
    parameters: Array,
    readings: Array,
    factors: Array = UNCHANGED,
) -> Any:
    step = replace(step, ambient=step.ambient and factors[WARMING] * step.ambient)
    return limit_sides(step, discretisation, values.cell_at(parameters), readings[END].tolist())


class _StartBlock(ArrayBlock):
    """The parameters -> the first snapshot, with which the trajectory begins anew."""

    def __init__(self, start: Start, values: ParameterBlock, trajectory: Trajectory) -> None:
        super().__init__()
        self._start, self._cell_at, self.trajectory = start, values.cell_at, trajectory

    def forward(self, *inputs: Any) -> Sequence[Any]:
        self.trajectory.restart(
            self._start.snapshot(self._cell_at(inputs[0]), inputs[0]), inputs[0]
        )
        return [TOKEN]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return list(self._start.tangents(self._cell_at(inputs[0]), inputs[0], changes[0][None]))

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return [self._start.adjoint(self._cell_at(inputs[0]), inputs[0], seeds[0])]


def release(tape: Any) -> None:
    """Free a tape's states now. Its blocks refer to each other, so it may be collected late."""
    for block in tape.get_blocks():
        if isinstance(block, _StartBlock):
            block.trajectory.restart(TOKEN, TOKEN)


class _RowsBlock(ArrayBlock):
    """Each step's readings, and then the factors of each stretched ramp -> the rows of a trace."""

    def __init__(self, trace: Trace, stretches: Sequence[_Stretch], skips: Sequence[Skip]) -> None:
        super().__init__()
        self._times, self._stretches = trace.ends.copy(), stretches
        self._shape, self._skips = trace.readings.shape, skips

    def forward(self, *inputs: Any) -> Sequence[Any]:
        count = len(self._times)
        (rows,) = self.tangent((), [*inputs[:count], *(one - UNCHANGED for one in inputs[count:])])
        rows[:, TIME] += self._times
        return [rows]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        count = len(self._times)
        still = np.zeros(self._shape[1:])
        readings = [still if change is None else change for change in changes[:count]]
        rows = np.column_stack([np.zeros(count), np.reshape(readings, (count, -1))])
        for change, delays in zip(changes[count:], self._delays(), strict=True):
            rows[:, TIME] += 0.0 if change is None else change[STRETCH] * delays
        return [rows]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_factors = (
            seeds[0][:, TIME] @ delays * np.eye(len(UNCHANGED))[STRETCH]
            for delays in self._delays()
        )
        return [*seeds[0][:, 1:].reshape(self._shape).copy(), *by_factors]

    def _delays(self) -> Iterator[Array]:
        """For each stretch, its effect on the time of every row."""
        for stretch in self._stretches:
            first, ends = stretch.first_row, stretch.ends
            later = len(self._times) - first - len(ends)
            delays = np.concatenate([np.zeros(first), ends, np.full(later, ends[-1])])
            for skip in (one for one in self._skips if one.row > first):
                delays[skip.row :] = sum(w * delays[n - 1] for n, w in skip.weights.items())
            yield delays
