"""The block of some numbers that depend on the whole state, at every row of a run."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.adjoint.array_block import ArrayBlock, as_vector
from dfn_fenicsx.adjoint.recorder import TapedRun
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import Functionals
from dfn_fenicsx.solver.schemes import END


class EveryRowBlock(ArrayBlock):
    """(parameters, every snapshot) -> `count` functionals that hold no rate, row after row."""

    def __init__(self, functionals: Functionals, count: int, run: TapedRun) -> None:
        super().__init__()
        self._functionals, self._count, self._trajectory = functionals, count, run.trajectory
        self._rows = range(len(run.snapshots))
        run.watched[id(self)] = range(len(run.snapshots) + 1)

    def forward(self, *inputs: Any) -> Sequence[Any]:
        values = [self._functionals.values(self._moment(row), inputs[0]) for row in self._rows]
        return list(np.ravel(values).tolist())

    def tangent(self, inputs: Sequence[Any], changes: Sequence[Any]) -> Sequence[Any]:
        def shares(row: int) -> Iterator[float]:
            moment, own = self._moment(row), changes[1 + row]
            for seeds in np.eye(self._count):
                by_moment, by_parameters = self._functionals.gradient(moment, inputs[0], seeds)
                direct = 0.0 if changes[0] is None else by_parameters @ changes[0]
                yield direct + (0.0 if own is None else by_moment[0] @ own[END])

        found = np.array([share for row in self._rows for share in shares(row)])
        return list(self._trajectory.stepper.layout.comm.allreduce(found).tolist())

    def adjoint(self, inputs: Sequence[Any], seeds: Sequence[Any]) -> Sequence[Any]:
        by_parameters, by_snapshots = np.zeros_like(inputs[0]), [None for _ in self._rows]
        by_rows = as_vector(seeds).reshape(-1, self._count)
        for row in np.flatnonzero(by_rows.any(axis=1)).tolist():
            by_moment, own = self._functionals.gradient(self._moment(row), inputs[0], by_rows[row])
            by_snapshot: Any = np.zeros_like(self._trajectory.last)
            by_snapshot[END] = by_moment[0]
            by_parameters, by_snapshots[row] = by_parameters + own, by_snapshot
        return [by_parameters, *by_snapshots]

    def _moment(self, row: int) -> tuple[Array, Any]:
        return self._trajectory.moment(row, 1.0, with_rate=False)
