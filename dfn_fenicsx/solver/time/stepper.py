"""One time step, its tangent and its adjoint, which step.c and derivatives.c work out.

A step takes and gives a snapshot, whose rows are [its inner stage, its end, the rate at its end].
Its timing is [its size, its first and last set point, its first and last ambient]. It is passed as
`TimeStep.packed`.
"""

from collections.abc import Collection, Sequence

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.sweep import address
from dfn_fenicsx.solver.linkage import check
from dfn_fenicsx.solver.outputs import Outputs
from dfn_fenicsx.solver.schemes import TIMING_WIDTH
from dfn_fenicsx.solver.time.stage import StageSolver
from dfn_fenicsx.stack import MPI


class Stepper:
    def __init__(self, stage: StageSolver, outputs: Outputs) -> None:
        self.stage, self.layout, self.outputs = stage, stage.layout, outputs
        self._shared, self._functions, self._pointer = stage.shared, stage.functions, stage.pointer
        self._by_rates = np.zeros(0)
        outputs.attach(stage.shared)

    def advance(
        self,
        step: bytes,
        before: Array,
        parameters: Array,
        tolerance: float,
        must_succeed: bool = False,
    ) -> Array | None:
        """The snapshot after `step`, or None if Newton's method failed."""
        after = np.empty((3, self.layout.size))
        arrays = self._addresses(before, after, parameters)
        check(self._functions.advance(self._pointer, step, *arrays, tolerance, must_succeed))
        return after if self._shared.is_solved else None

    def repeat(self, step: bytes, before: Array, parameters: Array, tolerance: float) -> Array:
        """A step that was taken once, from a snapshot that differs at most by the tolerance."""
        after = self.advance(step, before, parameters, tolerance, must_succeed=True)
        if after is None:
            raise SolverError("a time step could not be solved a second time")
        return after

    def tangents(
        self,
        step: bytes,
        snapshots: Sequence[Array],
        parameters: Array,
        changes: Sequence[Array],
        wanted: Collection[int],
    ) -> tuple[Array, Array]:
        """Changes of the second snapshot and of the `wanted` readings.

        `changes` are of the first, the parameters and the timing. All go by direction. What the
        last lacks of the timing stays as it is.
        """
        shared, every = self._shared, self.outputs.all
        if not shared.tangent:
            self.stage.prepare("tangent")
        changes = [np.ascontiguousarray(one, dtype=float) for one in changes]
        given, changes[2] = changes[2], np.zeros((len(changes[2]), TIMING_WIDTH))
        changes[2][:, : given.shape[1]] = given
        d_after, d_rates = np.empty_like(changes[0]), np.empty_like(changes[0])
        d_readings = np.zeros((len(d_after), 2, len(every)))
        shared.d_after, shared.d_rates = address(d_after), address(d_rates)
        shared.d_before, shared.d_parameters, shared.d_timing = map(address, changes)
        arrays = self._addresses(snapshots[0], snapshots[1], parameters)
        read = len(d_after), bytes(map(wanted.__contains__, every)), address(d_readings)
        check(self._functions.push_forward(self._pointer, step, *arrays, *read))
        if shared.is_parallel:
            self.layout.comm.Allreduce(MPI.IN_PLACE, d_readings)
        return d_after, d_readings

    def adjoint(
        self,
        step: bytes,
        snapshots: Sequence[Array],
        parameters: Array,
        by_after: Array | None,
        by_readings: Array | None,
    ) -> tuple[Array, Array, Array]:
        """The gradient by the first snapshot, the parameters and the timing, from these seeds.

        `by_after`, which is used up, and the results are shares, which add up over the ranks.
        """
        shared, shape = self._shared, snapshots[0].shape
        if not shared.adjoint:
            self.stage.prepare("adjoint")
            self._by_rates = np.zeros(shape)
        seed = np.zeros(shape) if by_after is None else np.ascontiguousarray(by_after, float)
        gradient = np.zeros(shape), np.zeros(len(parameters)), np.zeros(TIMING_WIDTH)
        shared.d_after, shared.d_rates = address(seed), address(self._by_rates)
        shared.d_before, shared.d_parameters, shared.d_timing = map(address, gradient)
        arrays = self._addresses(snapshots[0], snapshots[1], parameters)
        seeds = None if by_readings is None else by_readings.astype(float, copy=False).tobytes()
        check(self._functions.pull_back(self._pointer, step, *arrays, seeds))
        return gradient

    def _addresses(self, before: Array, after: Array, parameters: Array) -> tuple[int, int, int]:
        assert before.size == after.size == 3 * self.layout.size
        assert len(parameters) == self._shared.parameters
        return address(before), address(after), address(parameters)
