"""What SNES calls: the residual, the Jacobian when it is worth renewing, and the verdict."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.matrices import Jacobian
from dfn_fenicsx.stack import PETSc

# An update below this that no longer shrinks is round-off, as from a formula whose terms cancel.
_ROUND_OFF = 1e-8
# Where its scale is tiny, a full step on an asinh overshoots by up to the inverse of this.
_DAMPING, _DAMPED_STEPS = 0.15, 30
# On a steep wall of a potential, each iteration hardly moves the current, however far off it is.
# So the last update must also begin from a mismatch of at most so many volts.
_MISMATCH = 3e-3
_GO_ON = PETSc.SNES.ConvergedReason.ITERATING
_CONVERGED = PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
_DIVERGED = PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT
_LARGEST = PETSc.NormType.INFINITY


class Newton:
    """Judges by the updates, in volts: the raw residual has a round-off floor.

    It must hold nothing that leads back to SNES, whose references Python's `gc` cannot see.
    """

    def __init__(
        self,
        workspace: Workspace,
        residual: Callable[[], None],
        jacobian: Jacobian,
        counts: Counter[str],
    ) -> None:
        self._workspace, self._residual, self._jacobian = workspace, residual, jacobian
        self._counts = counts
        #: If not, the linear solver reads the Jacobian's values alone.
        self.needs_matrix = True
        #: Whether a monitor reads the last residual.
        self.is_watched = False
        self._volts_per_residual = _volts_per_residual(workspace)
        self._volts = self._volts_per_residual.duplicate()
        self.start(0.0, True, False)

    def start(
        self, tolerance: float, new_jacobian: bool, patient: bool, damped: bool = False
    ) -> None:
        """A `damped` solve takes a set number of short steps, and only improves a guess."""
        self._damped = damped
        self._tolerance, self._stale, self._patient = tolerance, new_jacobian, patient
        self._iteration, self._last_update, self._verdict = 0, np.inf, _GO_ON

    @property
    def has_converged(self) -> bool:
        return self._verdict == _CONVERGED

    def function(self, snes: Any, unknowns: Any, residual: Any) -> None:
        workspace = self._workspace
        unknowns.copy(workspace.inputs.vector)
        workspace.copy_to_ghosts(workspace.inputs.vector)
        if self._iteration:
            self._counts["krylov iterations"] += snes.getKSP().getIterationNumber()
            self._judge(snes.getSolutionUpdate().norm(_LARGEST))
        # SNES asks for a residual after the last update too, but nothing reads that one.
        if self._verdict == _GO_ON or self.is_watched:
            self._residual()
            workspace.sum_ghosts(workspace.test_vector)
            workspace.test_vector.copy(residual)
            if self._damped:
                residual.scale(_DAMPING)

    def jacobian(self, snes: Any, unknowns: Any, matrix: Any, preconditioner: Any) -> None:
        self._iteration += 1
        self._counts["newton iterations"] += 1
        # SNES asks for it where it last asked for the residual.
        if self._stale:
            self._jacobian.renew()
            self._counts["jacobians"] += 1
        if self.needs_matrix:
            self._jacobian.assemble()

    def converged(self, snes: Any, iteration: int, norms: Any) -> int:
        return self._verdict

    def _judge(self, update: float) -> None:
        iteration = self._iteration
        if self._damped:
            self._verdict = _GO_ON if iteration < _DAMPED_STEPS and update < 1e3 else _DIVERGED
            return
        rate = update / self._last_update if iteration > 1 else 0.5
        self._last_update = update
        diverging = iteration > 3 and rate > 2 and not self._patient
        is_small = update * rate <= self._tolerance * (1 - rate)
        if (is_small or (update < _ROUND_OFF and rate > 0.5)) and self._mismatch() < _MISMATCH:
            self._verdict = _CONVERGED
        elif diverging or not update < 1e3 or iteration >= (50 if self._patient else 15):
            self._verdict = _DIVERGED
        # Keep the Jacobian only if two more iterations at this rate will do.
        is_slow = iteration > 1 and update * rate**3 > self._tolerance
        self._stale = self._patient or is_slow or is_small

    def _mismatch(self) -> float:
        """The largest in the last residual."""
        self._volts.pointwiseMult(self._workspace.test_vector, self._volts_per_residual)
        return float(self._volts.norm(_LARGEST))


def _volts_per_residual(workspace: Workspace) -> Any:
    """A vector, which is 0 for each unknown whose equation is not a mismatch in volts."""
    layout, weights = workspace.layout, workspace.test_vector.duplicate()
    weights.set(0.0)
    for name, variable in layout.variables.items():
        for region in variable.regions if variable.mismatch_weight else ():
            nodes = workspace.entities("nodes", region)
            own = layout.slots[name][nodes.nodes, 0]
            weights.array[own] = 1 / (variable.mismatch_weight * nodes.sizes)
    return weights
