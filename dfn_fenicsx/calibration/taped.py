"""The weighted mean of some tests' RMSEs, on pyadjoint's tape."""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import MapBlock
from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.adjoint.recorder import Recorder
from dfn_fenicsx.calibration import misfit
from dfn_fenicsx.calibration.replay import Experiment, Replay
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameter_set import revised
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.time.ramps import Limit


class TapedError(StepwiseFunctional):
    def __init__(self, replays: Sequence[Replay], cell: Cell, names: Sequence[str]) -> None:
        self._replays = replays
        #: Whether the cell ran empty or full in the latest evaluation.
        self.stopped_early = False
        # Weakly, or dropping this object would not free the tape at once.
        weak: Any = weakref.proxy(self)
        record = partial(TapedError._record_tests, weak)
        super().__init__(replays[0].discretisation, cell, names, record)

    def value_and_gradient(self, values: Array) -> tuple[float, Array]:
        if not self.is_solved or self.latest() != values.tolist():
            self(values)
        value = float(self.functional.block_variable.saved_output)
        return value, np.array([float(part) for part in self.derivative()])

    def _record_tests(self, shared: Recorder) -> Any:
        total = sum(replay.test.weight for replay in self._replays)
        shares, stopped_early = [], False
        for replay in self._replays:
            recorder, test = shared, replay.test
            if test.conditions:
                cell = revised(self._cell, test.conditions)
                recorder = Recorder(replay.discretisation, cell, self._values)
            run = recorder.run(replay.start, [test.load], replay.accuracies[1], replay.wanted)
            replay.check_end(run.last)
            stopped_early |= run.last.met is not None
            (error,) = MapBlock(partial(_error, run.trace, run.last.met, test)).record([run.rows])
            shares.append(error * (test.weight / total))
        self.stopped_early = stopped_early
        return sum(shares[1:], shares[0])


def _error(trace: Trace, met: Limit | None, test: Experiment, rows: Array) -> Any:
    return misfit.error(trace.of(rows), met, test)
