"""The weighted mean of some tests' errors, on pyadjoint's tape."""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.calibration.spectra import AnyReplay
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.solver.assembly.layout import Array


class TapedError(StepwiseFunctional):
    def __init__(self, replays: Sequence[AnyReplay], cell: Cell, names: Sequence[str]) -> None:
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

    def _recorder(self) -> None:
        """Each test has a model of its own, and so makes its own."""

    def _record_tests(self, _: Any) -> Any:
        total = sum(replay.test.weight for replay in self._replays)
        shares, self.stopped_early = [], False
        for replay in self._replays:
            error, stopped_early = replay.taped(self._cell, self._values)
            self.stopped_early |= stopped_early
            shares.append(error * (replay.test.weight / total))
        return sum(shares[1:], shares[0])
