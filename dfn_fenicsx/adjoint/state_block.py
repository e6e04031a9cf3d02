"""The block of a number that depends on the whole state at one time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint import sampling
from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
from dfn_fenicsx.adjoint.recorder import TapedRun
from dfn_fenicsx.runs.trace import TIME
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.curve import StepCurve
from dfn_fenicsx.solver.outputs import Functionals
from dfn_fenicsx.solver.schemes import END, INNER


class StateBlock(ArrayBlock):
    """(rows, parameters, every snapshot) -> a functional. Which step holds the time may change."""

    def __init__(self, functional: Functionals, run: TapedRun, times: Array | None) -> None:
        super().__init__()
        self._functional, self._trajectory, self._watched = functional, run.trajectory, run.watched
        self._trace, self._times, self._comm = run.trace, times, run.trajectory.stepper.layout.comm

    def forward(self, *inputs: Any) -> Sequence[Any]:
        (step,), (fraction,) = self._place(inputs[0])
        self._watched[id(self)] = (int(step), int(step) + 1)
        moment = self._trajectory.moment(int(step), float(fraction), with_rate=True)
        return self._functional.values(moment, inputs[1]).tolist()

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        pairs = zip(self.adjoint(inputs, [1.0]), changes, strict=True)
        parts = [0.0 if a is None or b is None else float(np.vdot(a, b)) for a, b in pairs]
        return [parts[0] + self._comm.allreduce(sum(parts[1:]))]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        steps, fractions = self._place(inputs[0])
        step, earlier, fraction = int(steps[0]), max(int(steps[0]) - 1, 0), float(fractions[0])
        made, (before, after) = self._trajectory.steps[step], self._trajectory.around(step)
        within = StepCurve(made, before, after)
        by_moment, by_parameters = self._functional.gradient(
            within.at(fraction), inputs[1], as_vector(seeds)
        )
        by_states, *by_time = within.pull_back(fraction, by_moment)
        by_snapshots: list[Any] = [None] * len(inputs[0])
        for which in {earlier, step}:
            by_snapshots[which] = np.zeros_like(after)
        for (which, row), part in zip(
            ((earlier, END), (step, INNER), (step, END)), by_states, strict=True
        ):
            by_snapshots[which][row] += part
        by_rows, (by_fraction, by_size) = (
            np.zeros_like(inputs[0]),
            self._comm.allreduce(np.array(by_time)),
        )
        if made and not made.is_jump:
            by_rows[[earlier, step], TIME] = -by_size, by_size
        if self._times is not None:
            by_ends, entries = sampling.by_step_ends(self._trace.of(inputs[0]), steps, fractions)
            np.add.at(by_rows.ravel(), entries, by_fraction * by_ends)
        return [by_rows, by_parameters, *by_snapshots]

    def _place(self, rows: Array) -> tuple[Any, Array]:
        if self._times is None:
            return np.array([len(rows) - 1]), np.ones(1)
        return sampling.within(self._trace.of(rows), self._times)
