"""One time step: its stages, its error, its tangent and its adjoint.

A step takes and gives a snapshot, whose rows are [its inner stage, its end, the rate at its end].
Its timing is [its size, its first set point, its last].
"""

import ctypes
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.sweep import address
from dfn_fenicsx.solver.outputs import CONTROLLED, Outputs
from dfn_fenicsx.solver.schemes import END, INNER, SCHEMES, Control, TimeStep
from dfn_fenicsx.solver.time.native import check, packed_scheme
from dfn_fenicsx.solver.time.stage import StageSolver
from dfn_fenicsx.stack import MPI

#: The loosest Newton tolerance at which a jump is solved, in volts.
JUMP_TOLERANCE = 1e-8
# A step that fails is shortened. Below so many seconds, its length is not the cause.
_RESCUED_BELOW = 1.0
# The same for a share of the way to a new set point.
_RESCUED_STRIDE = 0.05
_CONTROLS = get_args(Control.__value__)
_SCHEMES = {id(one): ctypes.addressof(packed_scheme(one)) for one in SCHEMES}


class Stepper:
    """step.c does its arithmetic."""

    def __init__(self, stage: StageSolver, outputs: Outputs) -> None:
        self.stage, self.layout, self.outputs = stage, stage.layout, outputs
        self._inputs, self._functions, self._pointer = (
            stage.workspace.inputs,
            stage.functions,
            stage.pointer,
        )
        self._parameters = self._inputs.scalars[len(STAGE_SCALARS) :]

    def advance(
        self,
        step: TimeStep,
        before: Array,
        parameters: Array,
        tolerance: float,
        must_succeed: bool = False,
    ) -> Array | None:
        """The snapshot after `step`, or None if Newton's method failed.

        A step that cannot be shortened instead, since it was taken once before, `must_succeed`.
        """
        after = np.empty_like(before)
        self._begin(step, before, after, parameters)
        for index in range(len(step.scheme.times)):
            self._functions.open_stage(self._pointer, index)
            if step.is_jump:
                solved = self._walk_up(step, before[END], min(tolerance, JUMP_TOLERANCE))
            else:
                solved = self.stage.solve(tolerance, new_jacobian=index == 0)
            if not (solved or step.is_jump) and (must_succeed or step.size < _RESCUED_BELOW):
                self._inputs.state[:] = latest = after[INNER] if index else before[END]
                solved = self.stage.rescue(tolerance)
                solved = solved or (must_succeed and self._walk_up(step, latest, tolerance))
            if not solved:
                return None
            self._functions.close_stage(self._pointer, index)
        return after

    def repeat(self, step: TimeStep, before: Array, parameters: Array, tolerance: float) -> Array:
        """A step that was taken once, from a snapshot that differs at most by the tolerance."""
        after = self.advance(step, before, parameters, tolerance, must_succeed=True)
        if after is None:
            raise SolverError("a time step could not be solved a second time")
        return after

    def local_error(self) -> float:
        """Of the step just taken, in volts. Solving for it filters out the stiff modes."""
        stage = self.stage
        check(self._functions.open_error(self._pointer))
        stage.linear.roughly_solve(stage.workspace.test_vector, stage.solution)
        error: float = self._functions.close_error(self._pointer)
        return self.layout.comm.allreduce(error, MPI.MAX) if stage.workspace.parallel else error

    def tangents(
        self,
        step: TimeStep,
        snapshots: Sequence[Array],
        parameters: Array,
        changes: Sequence[Array],
    ) -> Array:
        """Changes of the second snapshot, from those of the first, the parameters and the timing.

        All have a row for each direction. The directions share each stage's factorisation.
        """
        changes = [np.ascontiguousarray(one, dtype=float) for one in changes]
        d_after, d_rates = np.empty_like(changes[0]), np.empty_like(changes[0])
        self._begin_derivative("tangent", step, snapshots, parameters, (d_after, d_rates, *changes))
        for index in range(len(step.scheme.times)):
            check(self._functions.linearise(self._pointer, index))
            for direction in map(ctypes.c_int64, range(len(d_after))):
                check(self._functions.open_tangent(self._pointer, index, direction))
                self.stage.solve_linear(self.stage.workspace.test_vector, transposed=False)
                check(self._functions.close_tangent(self._pointer, index, direction))
        return d_after

    def adjoint(
        self, step: TimeStep, snapshots: Sequence[Array], parameters: Array, seed: Array
    ) -> tuple[Array, Array, Array]:
        """The gradient of seed · the second snapshot by the first, the parameters and the timing.

        The seed and the results are shares, which add up over the ranks.
        """
        seed, by_rates = np.ascontiguousarray(seed, dtype=float), np.zeros(seed.shape)
        gradient = np.zeros(seed.shape), np.zeros(len(parameters)), np.zeros(3)
        self._begin_derivative("adjoint", step, snapshots, parameters, (seed, by_rates, *gradient))
        for index in reversed(range(len(step.scheme.times))):
            check(self._functions.open_adjoint(self._pointer, index))
            self.stage.solve_linear(self.stage.workspace.changes.vector, transposed=True)
            check(self._functions.close_adjoint(self._pointer, index))
        return gradient

    def _begin(self, step: TimeStep, before: Array, after: Array, parameters: Array) -> None:
        assert before.shape == after.shape == (3, self.layout.size)
        shared, self._parameters[:] = self.stage.shared, parameters
        shared.scheme, shared.control = _SCHEMES[id(step.scheme)], _CONTROLS.index(step.control)
        shared.step_size, shared.lookback, shared.is_jump = step.size, step.lookback, step.is_jump
        shared.first, shared.last = step.setpoints
        shared.before, shared.after = address(before), address(after)

    def _begin_derivative(
        self, kind: str, step: TimeStep, snapshots: Sequence[Array], parameters: Array, arrays: Any
    ) -> None:
        shared = self.stage.shared
        self.stage.prepare(kind)
        self._begin(step, snapshots[0], snapshots[1], parameters)
        shared.d_after, shared.d_rates, shared.d_before, shared.d_parameters, shared.d_timing = map(
            address, arrays
        )
        self._functions.restore_rates(self._pointer)

    def _walk_up(self, step: TimeStep, start: Array, tolerance: float) -> bool:
        """Solve the stage that is set; where Newton's method cannot at once, by degrees.

        The set point moves from that of the state `start`, and the stage grows from no length.
        """
        inputs = self._inputs
        slots, variables = self.layout.slots, self.layout.variables
        voltage, c_rate = (variables[x].scale * start[slots[x][0, 0]] for x in CONTROLLED)
        first = {"current": c_rate, "voltage": voltage, "power": voltage * c_rate}[step.control]
        (tau, setpoint), history = inputs.scalars[:2], inputs.history.copy()
        reached, stride, state = 0.0, 1.0, start
        while stride > 1e-4:
            aim = min(reached + stride, 1.0)
            inputs.state[:] = state
            inputs.scalars[1] = aim * setpoint + (1 - aim) * first
            if not step.is_jump:
                inputs.scalars[0], inputs.history[:] = aim * tau, aim * history + (1 - aim) * start
            solved = self.stage.solve(tolerance, new_jacobian=True, patient=True)
            if not solved and stride < _RESCUED_STRIDE:
                inputs.state[:] = state
                solved = self.stage.rescue(tolerance)
            if not solved:
                stride /= 4
            elif aim == 1:
                return True
            else:
                reached, stride, state = aim, 2 * stride, inputs.state.copy()
        return False
