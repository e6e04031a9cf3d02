"""The block of a number that depends on the whole state at one time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint import sampling
from dfn_fenicsx.adjoint.array_block import ArrayBlock
from dfn_fenicsx.adjoint.step_blocks import TapedHistory
from dfn_fenicsx.runs.functionals import Functional
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.time import curve
from dfn_fenicsx.solver.time.stepper import END, INNER


class StateBlock(ArrayBlock):
    """(rows, parameters, every snapshot) -> a functional. Which step holds the time may change."""

    def __init__(
        self, functional: Functional, history: TapedHistory, inner: Array, times: Array | None
    ) -> None:
        super().__init__()
        self._functional, self._history, self._inner = functional, history, inner
        self._times, self._comm = times, history.stepper.layout.comm

    def forward(self, *inputs: Any) -> Sequence[Any]:
        steps, fractions = self._place(inputs[0])
        self._history.watched[id(self)] = (int(steps[0]), int(steps[0]) + 1)
        state = self._history.state(int(steps[0]), float(fractions[0]))
        return [self._functional.value(state, inputs[1])]

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        pairs = zip(self.adjoint(inputs, [1.0]), changes, strict=True)
        parts = [0.0 if a is None or b is None else float(np.vdot(a, b)) for a, b in pairs]
        return [parts[0] + self._comm.allreduce(sum(parts[1:]))]

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        steps, fractions = self._place(inputs[0])
        step, inner, fraction = int(steps[0]), self._inner[steps[0]], fractions[0]
        _, (before, after) = self._history.around(step)
        stages = (before[END], after[INNER], after[END])
        gradient = self._functional.gradient(curve.value(inner, stages, fraction), inputs[1])
        by_state, by_parameters = (float(seeds[0]) * part for part in gradient)
        by_snapshots: list[Any] = [None] * len(self._inner)
        for which in {max(step - 1, 0), step}:
            by_snapshots[which] = np.zeros_like(after)
        places = ((max(step - 1, 0), END), (step, INNER), (step, END))
        for (which, row), weight in zip(places, curve.weights(inner, fraction), strict=True):
            by_snapshots[which][row] += weight * by_state
        by_rows = np.zeros_like(inputs[0])
        if self._times is not None:
            by_fraction = self._comm.allreduce(by_state @ curve.slope(inner, stages, fraction))
            trace = Trace(inputs[0], self._inner)
            by_ends, entries = sampling.by_step_ends(trace, steps, fractions)
            np.add.at(by_rows.ravel(), entries, by_fraction * by_ends)
        return [by_rows, by_parameters, *by_snapshots]

    def _place(self, rows: Array) -> tuple[Any, Array]:
        if self._times is None:
            return np.array([len(self._inner) - 1]), np.ones(1)
        return sampling.within(Trace(rows, self._inner), self._times)
