"""The answer of a state at rest to a small sine in the current, from the stage's own forms.

A stage has the rate (u - h)/τ. For u = z exp(iωt) that is exact if τ = 1/ω and h = (1 - i) z. So

    (H + (1 - i) B) z = f,

where H and B are the Jacobians by the state and by the history, and f is that by the set point.
The equations are the stage's, and for each condensed state, that it equals its update.
"""

from collections.abc import Callable

import numpy as np

from dfn_fenicsx.forms.equations import Equations
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver.assembly.forms import Forms, HistoryKernels
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.linear.harmonic import Block, Blocks, DirectSolver, KrylovSolver, Phasors
from dfn_fenicsx.solver.time.stage import StageSolver
from dfn_fenicsx.stack import MPI

# A kernel has only first derivatives of a material function. The second are differences of the
# fourth order, by this step in the states' scales. They are good to about 1e-8.
_STEP = 3e-5
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
# The tolerances of an iterative solve, and of its correction.
_FIRST, _ROUGH = 1e-6, 1e-4


class SmallSignal:
    """Its stage must serve no run in time, whose Jacobian it would replace unseen."""

    def __init__(self, stage: StageSolver, equations: Equations) -> None:
        self._stage, self._workspace, self._layout = stage, stage.workspace, stage.layout
        by_history = (
            Forms(stage.workspace, terms, kind=HistoryKernels)
            for terms in (equations.terms, equations.updates)
        )
        others = [forms.jacobian() for forms in (stage.updates, *by_history)]
        self._fills: list[Callable[[], None]] = [stage.linear.renew, *(one[3] for one in others)]
        own = stage.linear.jacobian
        blocks = Blocks(Block(own.rows, own.columns, own.values), *(Block(*x[:3]) for x in others))
        self.solver: DirectSolver | KrylovSolver = (
            DirectSolver(self._layout, blocks)
            if self._layout.domain.dimension == 1
            else KrylovSolver(self._layout, blocks, stage.linear)
        )

    def linearise(self, state: Array, parameters: Array, frequency: float) -> None:
        """For all that follows. The frequency is in radians a second."""
        inputs, index = self._workspace.inputs, self._workspace.scalar_index
        self._state = inputs.state[:] = inputs.history[:] = state
        inputs.scalars[: len(STAGE_SCALARS)], inputs.scalars[len(STAGE_SCALARS) :] = 0, parameters
        inputs.scalars[[index["stage.tau"], index["stage.by_current"]]] = 1 / frequency, 1
        for fill in self._fills:
            fill()
        self.solver.renew()

    def drift(self) -> Array:
        """About how far each value moves in one radian without current, in units of its scale."""
        tests, first = self._workspace.tests, len(self._layout.keys)
        self._stage.equations.residual()
        imbalance = tests.copy()
        self._stage.updates.residual()
        imbalance[first:] = (self._state - tests)[first:]
        return np.abs(self.solver.solve(imbalance, False, _ROUGH))

    def response(self) -> Phasors:
        """Of the whole state, to one unit of current."""
        right = self._picking("c_rate")
        response = self.solver.solve(right, False, _FIRST)
        if isinstance(self.solver, KrylovSolver):
            # Round-off in a sheet's large entries leaks about a millionth of the current. The
            # tangent takes its differences first, and so gives a residual without that.
            along = _with_history(response)
            left = right - self._product(along.real) - 1j * self._product(along.imag)
            response += self.solver.solve(left, False, _ROUGH)
        return response

    def voltage(self, response: Phasors) -> complex:
        volts = self._layout.variables["voltage"].scale * (self._picking("voltage") @ response)
        return complex(self._layout.comm.allreduce(volts))

    def gradient(self) -> tuple[Phasors, Phasors]:
        """Shares of that of the response's voltage: by the state at rest, and by the parameters.

        It is -λ·(dA) z, where Aᵀλ picks the voltage. Derivatives commute, so that is the change of
        the stage's adjoint along z, which gives all the parameters at once.
        """
        response, layout = self.response(), self._layout
        multipliers = self.solver.solve(self._picking("voltage"), True, _FIRST * _ROUGH)
        multipliers *= -layout.variables["voltage"].scale
        along = _with_history(response)
        total = self._change(multipliers, along.real) + 1j * self._change(multipliers, along.imag)
        by_state, by_history, by_scalars = np.split(total, [layout.size, 2 * layout.size])
        by_state += by_history
        by_state[layout.zero] = 0
        return by_state, by_scalars[len(STAGE_SCALARS) :]

    def _product(self, direction: Array) -> Array:
        """Shares of the equations' change, along a direction of the state and its history."""
        changes, tests = self._workspace.changes.all, self._workspace.tests
        changes[: len(direction)], changes[len(direction) :] = direction, 0
        self._stage.equations.tangent()
        product, condensed = tests.copy(), slice(len(self._layout.keys), self._layout.zero)
        self._stage.updates.tangent()
        product[condensed] = direction[condensed] - tests[condensed]
        return product

    def _change(self, multipliers: Phasors, direction: Array) -> Phasors:
        """Of the adjoint, along a direction of the state and its history."""
        workspace, moved = self._workspace, self._workspace.inputs.all[: len(direction)]
        step = _STEP / self._layout.comm.allreduce(np.abs(direction).max(), MPI.MAX)
        rest, total = moved.copy(), np.zeros((2, len(workspace.inputs.all)))
        for forms, sign in ((self._stage.equations, 1), (self._stage.updates, -1)):
            for part, tests in zip(total, (multipliers.real, multipliers.imag), strict=True):
                workspace.tests[:] = tests
                for steps, weight in _STENCIL.items():
                    moved[:] = rest + steps * step * direction
                    forms.adjoint()
                    part += sign * weight / step * workspace.changes.all
        moved[:] = rest
        return np.asarray(total[0] + 1j * total[1])

    def _picking(self, name: str) -> Array:
        """Shares of the unit vector at a number of the whole cell."""
        unit = np.zeros(self._layout.size)
        unit[self._layout.slots[name][0, 0]] = self._layout.owns_cell_values
        return unit


def _with_history(response: Phasors) -> Phasors:
    return np.concatenate([response, (1 - 1j) * response])
