"""Makes a run, and puts it on the tape."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyadjoint import AdjFloat

from dfn_fenicsx.adjoint.array_block import ArrayBlock, TapedArray, as_vector
from dfn_fenicsx.adjoint.step_blocks import FrozenStep, StepBlock, StretchBlock
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.simulation.discretisation import Discretisation
from dfn_fenicsx.simulation.loads import Load
from dfn_fenicsx.simulation.run import Run
from dfn_fenicsx.simulation.start import Start
from dfn_fenicsx.simulation.trace import AT_INNER, TIME, WIDTH
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.marching import Accuracy, Limit, March, Taken


@dataclass(frozen=True)
class TapedRun:
    discretisation: Discretisation
    parameters: TapedArray
    #: The rows of a `Trace`, and its inner fractions.
    rows: TapedArray
    inner: Array
    #: The snapshot after each row.
    snapshots: Sequence[TapedArray]
    #: The limit that the last step met.
    met: Limit | None


class Recorder:
    """Tapes runs that share one set of controls."""

    def __init__(
        self, discretisation: Discretisation, cell: Cell, controls: dict[str, AdjFloat]
    ) -> None:
        self._discretisation = discretisation
        self._values = _ParameterBlock(discretisation, cell, list(controls))
        (self._parameters,) = self._values.record(list(controls.values()))

    def run(self, start: Start, loads: Sequence[Load], accuracy: Accuracy, land: bool) -> TapedRun:
        stepper, parameters = self._discretisation.stepper, self._parameters
        (snapshot,) = _StartBlock(start, self._values).record([parameters])
        run = Run(March(stepper, snapshot.value, parameters.value, accuracy, land), loads)
        made = list(run)
        if run.gave_out:
            raise InputError(f"a run that ends because {run.stop_reason} has no derivative")
        rows: list[tuple[float, Taken, Any, Any]] = []
        stretches: list[tuple[Any, int, Array]] = []
        for _, group in itertools.groupby(made, lambda one: (id(one[2].ramp), one[2].step.is_jump)):
            _, times, takens = zip(*group, strict=True)
            frozen = [FrozenStep(taken.step, taken.ramp, taken.met) for taken in takens]
            blocks, stretch, last = (
                [StepBlock(stepper, f, accuracy) for f in frozen],
                [],
                takens[-1],
            )
            if land and last.met and not last.step.is_jump:
                landing = StretchBlock(stepper, frozen, last.met)
                landing.blocks = blocks
                stretch = landing.record([snapshot, parameters], [1.0])
                stretches.append((*stretch, len(rows), np.cumsum([f.step.size for f in frozen])))
            for time, taken, block in zip(times, takens, blocks, strict=True):
                outputs = [taken.after, np.array(taken.readings)]
                after, readings = block.record([snapshot, parameters, *stretch], outputs)
                # A jump that meets a limit stays on the tape only to check that it still does.
                if not (land and taken.step.is_jump and taken.met):
                    snapshot = after
                    rows.append((time, taken, after, readings))
        times, takens, snapshots, readings = zip(*rows, strict=True)
        collector = _RowsBlock(np.array(times), [one[1:] for one in stretches])
        (table,) = collector.record([*readings, *(one[0] for one in stretches)])
        inner = np.array([taken.step.scheme.times[0] for taken in takens])
        return TapedRun(self._discretisation, parameters, table, inner, snapshots, takens[-1].met)


class _ParameterBlock(ArrayBlock):
    """The controls -> the vector of all parameters."""

    def __init__(self, discretisation: Discretisation, cell: Cell, names: list[str]) -> None:
        super().__init__()
        self._cell, self._names = cell, names
        self._held = discretisation.parameters(cell, varied=names)
        self._places = [discretisation.index[name] for name in names]

    def cell_at(self, parameters: Array) -> Cell:
        # A Taylor test steps to both sides of a value, which may be at the end of its range.
        return self._cell._unchecked(dict(zip(self._names, parameters[self._places], strict=True)))

    def forward(self, *inputs: Any) -> Sequence[Any]:
        parameters = self._held.copy()
        parameters[self._places] = as_vector(inputs)
        return [parameters]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        d_parameters = np.zeros_like(self._held)
        d_parameters[self._places] = as_vector(changes)
        return [d_parameters]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return list(seeds[0][self._places].tolist())


class _StartBlock(ArrayBlock):
    """The parameters -> the first snapshot."""

    def __init__(self, start: Start, values: _ParameterBlock) -> None:
        super().__init__()
        self._start, self._cell_at = start, values.cell_at

    def forward(self, *inputs: Any) -> Sequence[Any]:
        return [self._start.snapshot(self._cell_at(inputs[0]))]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        return [self._start.tangent(self._cell_at(inputs[0]), changes[0])]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        return [np.zeros_like(inputs[0]) + self._start.adjoint(self._cell_at(inputs[0]), seeds[0])]


class _RowsBlock(ArrayBlock):
    """Each step's readings, and then each stretch -> the rows of a trace."""

    def __init__(self, times: Array, stretched: Sequence[tuple[int, Array]]) -> None:
        """`stretched` has each stretched ramp's first row, and the times in it at which steps end."""
        super().__init__()
        self._times, self._stretched = times, stretched

    def forward(self, *inputs: Any) -> Sequence[Any]:
        count = len(self._times)
        (rows,) = self.tangent((), [*inputs[:count], *(float(one) - 1 for one in inputs[count:])])
        rows[:, TIME] += self._times
        return [rows]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        count = len(self._times)
        rows = np.zeros((count, WIDTH))
        rows[:, AT_INNER:] = np.reshape(changes[:count], (count, -1))
        for change, delays in zip(as_vector(changes[count:]), self._delays(), strict=True):
            rows[:, TIME] += change * delays
        return [rows]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_stretches = (float(seeds[0][:, TIME] @ delays) for delays in self._delays())
        return [*seeds[0][:, AT_INNER:].reshape(-1, 2, 3).copy(), *by_stretches]

    def _delays(self) -> Any:
        """For each stretch, its effect on the time of every row."""
        for first, ends in self._stretched:
            later = len(self._times) - first - len(ends)
            yield np.concatenate([np.zeros(first), ends, np.full(later, ends[-1])])
