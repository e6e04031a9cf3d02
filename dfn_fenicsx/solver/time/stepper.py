"""One time step: its stages, its error, its tangent and its adjoint.

A step takes and gives a snapshot, whose rows are [its inner stage, its end, the rate at its end].
Its timing is [its size, its first set point, its last].
"""

from collections.abc import Sequence

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import CONTROLLED, Outputs
from dfn_fenicsx.solver.schemes import BACKWARD_EULER, END, INNER, RATE, TimeStep
from dfn_fenicsx.solver.time.stage import StageSolver

#: The loosest Newton tolerance at which a jump is solved, in volts.
JUMP_TOLERANCE = 1e-8
# A step that fails is shortened. Below so many seconds, its length is not the cause.
_RESCUED_BELOW = 1.0
# The same for a share of the way to a new set point.
_RESCUED_STRIDE = 0.05
_SWITCHES = {"current": (1, 0, 0), "voltage": (0, 1, 0), "power": (0, 0, 1)}
_OWN = len(STAGE_SCALARS)


class Stepper:
    def __init__(self, stage: StageSolver, outputs: Outputs) -> None:
        self.stage, self.layout, self.outputs = stage, stage.layout, outputs
        self._inputs = stage.workspace.inputs
        self._rates = np.zeros((3, self.layout.size))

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
        inputs, rates, scheme = self._inputs, self._rates, step.scheme
        inputs.scalars[_OWN:] = parameters
        unknowns = slice(len(self.layout.keys))
        after, guess = np.empty_like(before), inputs.state[unknowns]
        rates[0] = before[RATE]
        for index in range(len(scheme.times)):
            self._set_stage(step, index, before)
            # The condensed variables, which are most of the state, need no guess.
            np.matmul(_guess_weights(step, index), before[:, unknowns], out=guess)
            if index:
                guess += _inner_weight(step) * after[INNER, unknowns]
            if step.is_jump:
                solved = self._walk_up(step, before[END], min(tolerance, JUMP_TOLERANCE))
            else:
                solved = self.stage.solve(tolerance, new_jacobian=index == 0)
            latest = after[INNER] if index else before[END]
            if not (solved or step.is_jump) and (must_succeed or step.size < _RESCUED_BELOW):
                inputs.state[:] = latest
                solved = self.stage.rescue(tolerance)
                solved = solved or (must_succeed and self._walk_up(step, latest, tolerance))
            if not solved:
                return None
            after[index:RATE] = inputs.state
            np.subtract(inputs.state, inputs.history, out=rates[index + 1])
            rates[index + 1] *= 1 / (scheme.tau * step.size)
        after[RATE] = 0.0 if step.is_jump else rates[len(scheme.times)]
        return after

    def repeat(self, step: TimeStep, before: Array, parameters: Array, tolerance: float) -> Array:
        """A step that was taken once, from a snapshot that differs at most by the tolerance."""
        after = self.advance(step, before, parameters, tolerance, must_succeed=True)
        if after is None:
            raise SolverError("a time step could not be solved a second time")
        return after

    def local_error(self, step: TimeStep) -> float:
        """Of the step just taken, in volts. Solving for it filters out the stiff modes."""
        weights = [step.size * weight for weight in step.scheme.error]
        return self.stage.effect_of(np.dot(weights, self._rates[: len(weights)]))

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
        before, after = snapshots
        d_before, d_parameters, d_timing = changes
        d_size, d_first, d_last = d_timing.T
        scheme, rates, direction = step.scheme, self._rates, self.stage.workspace.changes
        self._restore_rates(step, before, after, parameters)
        d_after, d_rates = np.empty_like(d_before), np.zeros_like(d_before)
        d_rates[:, 0] = d_before[:, RATE]
        d_scalars = np.hstack([np.zeros((len(d_size), _OWN)), d_parameters])
        d_scalars[:, 0] = scheme.tau * d_size
        for index, weights in enumerate(scheme.history):
            self._linearise(step, index, before, after)
            d_history = d_before[:, END] + step.size * (weights @ d_rates[:, : index + 1])
            d_history += np.outer(d_size, weights @ rates[: index + 1])
            d_scalars[:, 1] = d_first + scheme.times[index] * (d_last - d_first)
            for row, d_state in enumerate(d_after):
                direction.history[:], direction.scalars[:] = d_history[row], d_scalars[row]
                self.stage.tangent()
                d_state[index:RATE] = direction.state
            rise = (d_after[:, index] - d_history) / scheme.tau
            d_rates[:, index + 1] = (rise - np.outer(d_size, rates[index + 1])) / step.size
        d_after[:, RATE] = 0.0 if step.is_jump else d_rates[:, len(scheme.times)]
        return d_after

    def adjoint(
        self, step: TimeStep, snapshots: Sequence[Array], parameters: Array, seed: Array
    ) -> tuple[Array, Array, Array]:
        """The gradient of seed · the second snapshot by the first, the parameters and the timing.

        The seed and the results are shares, which add up over the ranks.
        """
        before, after = snapshots
        scheme, rates, stages = step.scheme, self._rates, len(step.scheme.times)
        self._restore_rates(step, before, after, parameters)
        by_before, by_rates = np.zeros_like(before), np.zeros_like(before)
        by_parameters, by_size, by_setpoints = np.zeros(len(parameters)), 0.0, np.zeros(2)
        if not step.is_jump:
            by_rates[stages] = seed[RATE]
        for index in reversed(range(stages)):
            through_rate = by_rates[index + 1] / (scheme.tau * step.size)
            direct = seed[index] if stages > 1 else seed[INNER] + seed[END]
            self._linearise(step, index, before, after)
            by_history, by_scalars = self.stage.adjoint(direct + through_rate)
            by_history -= through_rate
            by_parameters += by_scalars[_OWN:]
            by_setpoints += by_scalars[1] * np.array([1 - scheme.times[index], scheme.times[index]])
            by_before[END] += by_history
            by_size += scheme.tau * by_scalars[0]
            by_size -= by_rates[index + 1] @ rates[index + 1] / step.size
            for earlier, weight in enumerate(scheme.history[index]):
                by_rates[earlier] += step.size * weight * by_history
                by_size += weight * (by_history @ rates[earlier])
        by_before[RATE] = by_rates[0]
        return by_before, by_parameters, np.array([by_size, *by_setpoints])

    def _set_stage(self, step: TimeStep, index: int, before: Array) -> None:
        inputs, scheme = self._inputs, step.scheme
        weights = [step.size * weight for weight in scheme.history[index]]
        np.dot(weights, self._rates[: index + 1], out=inputs.history)
        inputs.history += before[END]
        first, last = step.setpoints
        setpoint = first + scheme.times[index] * (last - first)
        inputs.scalars[:_OWN] = (scheme.tau * step.size, setpoint, *_SWITCHES[step.control])

    def _restore_rates(
        self, step: TimeStep, before: Array, after: Array, parameters: Array
    ) -> None:
        self._inputs.scalars[_OWN:] = parameters
        self._rates[0] = before[RATE]
        for index in range(len(step.scheme.times)):
            self._set_stage(step, index, before)
            rise = after[index] - self._inputs.history
            self._rates[index + 1] = rise / (step.scheme.tau * step.size)

    def _linearise(self, step: TimeStep, index: int, before: Array, after: Array) -> None:
        self._set_stage(step, index, before)
        self._inputs.state[:] = after[index]
        self.stage.linearise()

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


def _guess_weights(step: TimeStep, index: int) -> tuple[float, float, float]:
    """Of the rows of the last snapshot, in a parabola through what is known, or else a line."""
    ahead = step.scheme.times[index] * step.size
    if index:
        inner = _inner_weight(step)
        slope = ahead - inner * step.scheme.times[0] * step.size if step.lookback else 0.0
        return 0.0, 1 - inner, slope
    if not step.lookback:
        return 0.0, 1.0, 0.0
    if step.scheme is BACKWARD_EULER:
        return 0.0, 1.0, ahead
    bend = (ahead / step.lookback) ** 2
    return bend, 1 - bend, ahead + bend * step.lookback


def _inner_weight(step: TimeStep) -> float:
    return step.scheme.times[0] ** (-2 if step.lookback else -1)
