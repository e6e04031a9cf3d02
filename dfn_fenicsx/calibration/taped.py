"""The weighted mean of some tests' errors, on pyadjoint's tape."""

import weakref
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.functional import StepwiseFunctional
from dfn_fenicsx.calibration.differences import OwnNames, as_seen_by
from dfn_fenicsx.calibration.spectra import AnyReplay
from dfn_fenicsx.cell import Cell
from dfn_fenicsx.solver.assembly.layout import Array


class TapedError(StepwiseFunctional):
    def __init__(
        self,
        replays: Sequence[AnyReplay],
        cell: Cell,
        names: Sequence[str],
        own: Sequence[OwnNames] = (),
        of_groups: Mapping[str, float] | None = None,
    ) -> None:
        """Where tests differ, each has its `own` names, for these values of the groups."""
        self._replays, self._own = replays, own or [{}] * len(replays)
        self._of_groups = of_groups or {}
        #: Whether the cell ran empty or full in the latest evaluation.
        self.stopped_early = False
        # Weakly, or dropping this object would not free the tape at once.
        weak: Any = weakref.proxy(self)
        record = partial(TapedError._record_tests, weak)
        super().__init__(replays[0].discretisation, cell, names, record, of_groups)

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
        for replay, own in zip(self._replays, self._own, strict=True):
            controls = as_seen_by(own, self._values, self._of_groups)
            error, stopped_early = replay.taped(self._cell, controls)
            self.stopped_early |= stopped_early
            shares.append(error * (replay.test.weight / total))
        return sum(shares[1:], shares[0])
