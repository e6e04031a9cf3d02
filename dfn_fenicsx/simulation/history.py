"""The states of a run, in bounded memory: some are kept, and the rest are solved for again."""

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver import curve
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.stepper import END, INNER, Stepper, TimeStep

_BYTES_A_RANK = 64e6


class History:
    def __init__(self, stepper: Stepper, start: Array, parameters: Array, tolerance: float) -> None:
        self._stepper, self._parameters, self._tolerance = stepper, parameters, tolerance
        self._steps: list[TimeStep | None] = []
        # By the number of steps taken. Every rank keeps the same ones.
        self._kept, self._stride = {0: start}, 1
        self._room = max(int(_BYTES_A_RANK / (start.itemsize * 3 * stepper.layout.largest_size)), 3)
        self.last = start
        self._cursor = (0, start, start)

    def add(self, step: TimeStep | None, after: Array) -> None:
        """`step` is None for a row that leaves the state as it is."""
        self._steps.append(step)
        self.last = after
        if len(self._steps) % self._stride == 0:
            self._kept[len(self._steps)] = after
            if len(self._kept) > self._room:
                self._stride *= 2
                self._kept = {n: kept for n, kept in self._kept.items() if n % self._stride == 0}

    def state(self, step: int, fraction: float) -> Array:
        """Part of the way through a step. All ranks must ask together."""
        if step == len(self._steps) - 1 and fraction == 1:
            return self.last[END]
        taken, before, after = self._cursor
        if not step - step % self._stride <= taken <= step + 1:
            taken = step - step % self._stride
            after = self._kept[taken]
        while taken <= step:
            before, taken = after, taken + 1
            after = self._kept[taken] if taken in self._kept else self._redo(taken - 1, before)
        self._cursor = (taken, before, after)
        made = self._steps[step]
        stages = (before[END], after[INNER], after[END])
        return np.asarray(curve.value(made.scheme.times[0] if made else 1.0, stages, fraction))

    def _redo(self, step: int, before: Array) -> Array:
        if (made := self._steps[step]) is None:
            return before
        after = self._stepper.advance(made, before, self._parameters, self._tolerance)
        if after is None:
            raise SolverError(f"time step {step} could not be solved a second time")
        return after
