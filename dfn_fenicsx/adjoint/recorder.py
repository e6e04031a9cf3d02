"""Makes a run, and puts it on the tape."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, TapedArray
from dfn_fenicsx.adjoint.controls import FactorBlock, ParameterBlock
from dfn_fenicsx.adjoint.step_blocks import (
    TOKEN,
    UNCHANGED,
    ChoiceBlock,
    FrozenStep,
    StepBlock,
    StretchBlock,
    TapedHistory,
)
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.protocol.controls import step_control
from dfn_fenicsx.protocol.steps import Step
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.loads import Load, constant_load
from dfn_fenicsx.runs.run import Run
from dfn_fenicsx.runs.start import Start
from dfn_fenicsx.runs.trace import AT_INNER, TIME, WIDTH
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import HOTTEST, READINGS
from dfn_fenicsx.solver.time.integrator import Accuracy, AdaptiveIntegrator, Limit
from dfn_fenicsx.solver.time.stepper import END


@dataclass(frozen=True)
class TapedRun:
    discretisation: Discretisation
    parameters: TapedArray
    #: The rows of a `Trace`, their inner fractions, and the load that each belongs to.
    rows: TapedArray
    inner: Array
    loads: Any
    #: The token of the snapshot after each row.
    snapshots: Sequence[TapedArray]
    history: TapedHistory
    #: The limit that the last step met.
    met: Limit | None
    last_load: int
    start: Start


@dataclass(frozen=True, slots=True)
class _Made:
    """A step that was solved, and is yet to go on the tape."""

    load: int
    time: float
    block: StepBlock
    readings: Array
    is_row: bool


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
        (self._parameters,) = self._values.record([controls[name] for name in names])
        #: At the controls' latest values.
        self.cell = self._values.cell_at(self._parameters.value)

    def run(self, start: Start, loads: Sequence[Load], accuracy: Accuracy, land: bool) -> TapedRun:
        """With `land`, a load that meets a limit ends exactly on it, at a time that is taped."""
        history = TapedHistory(self._discretisation.stepper, accuracy)
        (snapshot,) = _StartBlock(start, self._values, history).record([self._parameters])
        made, asked = self._march(history, loads, land), self._asked_factors()
        snapshots: list[TapedArray] = []
        readings: list[TapedArray] = []
        stretches: list[_Stretch] = []
        for (load, _, is_jump), group in itertools.groupby(made, _ramp_of):
            steps = list(group)
            last = steps[-1].block.frozen
            # The jump that only settles a start belongs to no load.
            factors = asked.get(load, []) if last.ramp.duration else []
            if land and last.met and not is_jump:
                landing = StretchBlock(history, [one.block for one in steps], last.met)
                factors = landing.record([snapshot, self._parameters, *factors], [UNCHANGED])
            if factors and not is_jump:
                ends = np.cumsum([one.block.frozen.step.size for one in steps])
                stretches.append(_Stretch(factors[0], len(snapshots), ends))
            for one in steps:
                inputs = [snapshot, self._parameters, *factors]
                after, reading = one.block.record(inputs, [TOKEN, one.readings])
                if is_jump and last.ramp.limits and not all(_sides(loads[load])):
                    sides = partial(_sides_at, self._discretisation, self._values, loads[load])
                    ChoiceBlock(sides).record([self._parameters, reading])
                if one.is_row:
                    snapshot = after
                    snapshots.append(after)
                    readings.append(reading)
        kept = [one for one in made if one.is_row]
        table = _RowsBlock(np.array([one.time for one in kept]), stretches)
        (rows,) = table.record([*readings, *(one.factors for one in stretches)])
        return TapedRun(
            discretisation=self._discretisation,
            parameters=self._parameters,
            rows=rows,
            inner=np.array([one.block.frozen.step.scheme.times[0] for one in kept]),
            loads=np.array([one.load for one in kept]),
            snapshots=snapshots,
            history=history,
            met=kept[-1].block.frozen.met,
            last_load=made[-1].load,
            start=start,
        )

    def _march(self, history: TapedHistory, loads: Sequence[Load], land: bool) -> list[_Made]:
        march = AdaptiveIntegrator(
            history.stepper, history.last, history.parameters, history.accuracy, land
        )
        run, made = Run(march, loads), []
        for load, time, taken in run:
            # A jump that meets a limit stays on the tape only to check that it still does.
            is_row = not (land and taken.step.is_jump and taken.met)
            frozen = FrozenStep(taken.step, taken.ramp, taken.met)
            block = StepBlock(history, len(history.steps), frozen, land, is_row)
            made.append(_Made(load, time, block, np.array(taken.readings), is_row))
            if is_row:
                history.add(taken.step, taken.after)
        if run.gave_out:
            raise InputError(f"a run that ends because {run.stop_reason} has no derivative")
        return made

    def _asked_factors(self) -> dict[int, list[Any]]:
        """For each load whose duration or value is a control."""
        by_load: dict[int, dict[int, Any]] = {}
        for name, control in self.controls.items():
            if found := step_control(name):
                load, field = found
                by_load.setdefault(load, {})[("duration", "value").index(field)] = control
        asked = {}
        for load, controls in by_load.items():
            taped = {k: float(one.block_variable.saved_output) for k, one in controls.items()}
            asked[load] = FactorBlock(taped).record(list(controls.values()))
        return asked


def _ramp_of(made: _Made) -> tuple[int, int, bool]:
    frozen = made.block.frozen
    return made.load, id(frozen.ramp), frozen.step.is_jump


def _sides(load: Load) -> list[int]:
    return [limit.side for limit in load.ramps[0].limits]


def _sides_at(
    discretisation: Discretisation,
    values: ParameterBlock,
    load: Load,
    parameters: Array,
    readings: Array,
) -> list[tuple[int, bool]]:
    """How a load's start sets its limits: a hold's end current, or a rest's end temperature."""
    (ramp,), heat = load.ramps, discretisation.heat
    limits = [limit for limit in ramp.limits if not limit.side]
    if heat and limits[-1].reading == HOTTEST:
        # It holds the ambient temperature, which may be a control.
        duration, cell = ramp.end if ramp.end < math.inf else None, values.cell_at(parameters)
        rest = Step(load.text, "current", 0.0, duration, end_temperature=limits[-1].threshold)
        limits[-1:] = constant_load(rest, cell, 1.0, heat.ambients(cell)).ramps[0].limits
    oriented = (limit.oriented(readings[END].tolist(), False) for limit in limits)
    return [(limit.side, limit.ends_run) for limit in oriented]


class _StartBlock(ArrayBlock):
    """The parameters -> the first snapshot, with which the history begins anew."""

    def __init__(self, start: Start, values: ParameterBlock, history: TapedHistory) -> None:
        super().__init__()
        self._start, self._cell_at, self.history = start, values.cell_at, history

    def forward(self, *inputs: Any) -> Sequence[Any]:
        self.history.restart(self._start.snapshot(self._cell_at(inputs[0])), inputs[0])
        return [TOKEN]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return [self._start.tangent(self._cell_at(inputs[0]), changes[0])]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        share = self._start.adjoint(self._cell_at(inputs[0]), seeds[0])
        return [np.pad(share, (0, len(inputs[0]) - len(share)))]


def release(tape: Any) -> None:
    """Free a tape's states now. Its blocks refer to each other, so it may be collected late."""
    for block in tape.get_blocks():
        if isinstance(block, _StartBlock):
            block.history.restart(TOKEN, TOKEN)


class _RowsBlock(ArrayBlock):
    """Each step's readings, and then the factors of each stretched ramp -> the rows of a trace."""

    def __init__(self, times: Array, stretches: Sequence[_Stretch]) -> None:
        super().__init__()
        self._times, self._stretches = times, stretches

    def forward(self, *inputs: Any) -> Sequence[Any]:
        count = len(self._times)
        (rows,) = self.tangent((), [*inputs[:count], *(one - 1 for one in inputs[count:])])
        rows[:, TIME] += self._times
        return [rows]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        count = len(self._times)
        rows, still = np.zeros((count, WIDTH)), np.zeros((2, READINGS))
        readings = [still if change is None else change for change in changes[:count]]
        rows[:, AT_INNER:] = np.reshape(readings, (count, -1))
        for change, delays in zip(changes[count:], self._delays(), strict=True):
            rows[:, TIME] += 0.0 if change is None else change[0] * delays
        return [rows]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_factors = (np.array([seeds[0][:, TIME] @ delays, 0.0]) for delays in self._delays())
        return [*seeds[0][:, AT_INNER:].reshape(-1, 2, READINGS).copy(), *by_factors]

    def _delays(self) -> Iterator[Array]:
        """For each stretch, its effect on the time of every row."""
        for stretch in self._stretches:
            first, ends = stretch.first_row, stretch.ends
            later = len(self._times) - first - len(ends)
            yield np.concatenate([np.zeros(first), ends, np.full(later, ends[-1])])
