"""One implicit stage, u = h + tau du/dt: its solve by SNES, its tangent and its adjoint.

The unknowns x solve F(x, h, p) = 0. The condensed variables then follow as z = G(x, h, p).
"""

import weakref
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.physics.terms import Term
from dfn_fenicsx.solver.assembly import Forms, Workspace
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.preconditioner import ColumnPreconditioner, sparse_matrix
from dfn_fenicsx.stack import MPI, PETSc

#: Users' PETSc options, as in PETSC_OPTIONS="-dfn_ksp_monitor", override the choices below.
OPTIONS_PREFIX = "dfn_"
#: The first scalars of a workspace. The model's parameters follow them.
STAGE_SCALARS = (
    "stage.tau",
    "stage.setpoint",
    "stage.by_current",
    "stage.by_voltage",
    "stage.by_power",
)

_NEWTON_KRYLOV_TOLERANCE = 1e-3
_DERIVATIVE_KRYLOV_TOLERANCE = 1e-10
# An update below this that no longer shrinks is round-off, as from an OCP fit whose terms cancel.
_ROUND_OFF = 1e-8
_Reason: Any = PETSc.SNES.ConvergedReason


class StageSolver:
    """Works on `workspace.inputs`: callers set the history, the scalars and a first guess."""

    def __init__(
        self, workspace: Workspace, terms: Sequence[Term], updates: Sequence[Term]
    ) -> None:
        self.workspace, self.layout = workspace, workspace.layout
        self.equations, self.updates = Forms(workspace, terms), Forms(workspace, updates)
        #: Work done so far, by kind.
        self.counts: Counter[str] = Counter()
        layout, comm = self.layout, self.layout.comm
        self._condensed = slice(len(layout.keys), layout.zero)
        limiting = [name for name, variable in layout.variables.items() if variable.limits_step]
        self._limits_step = layout.mask(*limiting)[: layout.owned].astype(float)

        rows, columns, self._values, self._fill_values = self.equations.jacobian()
        numbers = layout.global_indices
        self._matrix = sparse_matrix(comm, (layout.owned,) * 2, numbers[rows], numbers[columns])
        self._solution_array = np.zeros(layout.owned)
        self._solution: Any = PETSc.Vec().createWithArray(
            self._solution_array, (layout.owned, layout.total), comm=comm
        )
        self._newton = _Newton(self)
        self._snes: Any = PETSc.SNES().create(comm)
        self._snes.setOptionsPrefix(OPTIONS_PREFIX)
        self._snes.setFunction(self._newton.function, self._solution.duplicate())
        self._snes.setJacobian(self._newton.jacobian, self._matrix)
        self._snes.setConvergenceTest(self._newton.converged)
        self._snes.setTolerances(max_it=100)
        self._snes.getLineSearch().setType("none")
        self._ksp = self._snes.getKSP()
        self._pc = self._ksp.getPC()
        if layout.domain.columns == 1:
            self._ksp.setType("preonly")
            self._pc.setType("lu")
            self._pc.setFactorOrdering("natural")
            self._pc.setFactorPivot(zeropivot=0.0)
        else:
            # On the left, so that the residual that GMRES sees is an error in volts.
            self._ksp.setType("gmres")
            self._ksp.setPCSide(PETSc.PC.Side.LEFT)
            self._ksp.setTolerances(rtol=_NEWTON_KRYLOV_TOLERANCE, max_it=200)
            self._pc.setType("python")
            self._pc.setPythonContext(
                ColumnPreconditioner(workspace, rows, columns, self._values, OPTIONS_PREFIX)
            )
        self._snes.setFromOptions()
        self._ksp.setOperators(self._matrix)

    def solve(self, tolerance: float, *, new_jacobian: bool, patient: bool = False) -> bool:
        """Newton's method, until the error left is below `tolerance`. The same on all ranks."""
        workspace = self.workspace
        state = workspace.inputs.state
        self._newton.start(tolerance, new_jacobian, patient)
        self._solution_array[:] = state[: self.layout.owned]
        self._snes.solve(None, self._solution)
        self.counts["stages"] += 1
        if self._snes.getConvergedReason() <= 0:
            return False
        self.updates.residual()
        state[self._condensed] = workspace.tests[self._condensed]
        return True

    def effect_of(self, history_error: Array) -> float:
        """How far, in volts, this change of the history would move the stage just solved."""
        workspace = self.workspace
        workspace.inputs.history += history_error
        self.equations.residual()
        workspace.sum_ghosts(workspace.test_vector)
        self._pc.apply(workspace.test_vector, self._solution)
        effect = np.abs(self._solution_array * self._limits_step).max(initial=0.0)
        effect = float(effect) if effect < np.inf else np.inf
        return self.layout.comm.allreduce(effect, MPI.MAX) if workspace.parallel else effect

    def linearise(self) -> None:
        """Assemble the Jacobian at the workspace's inputs."""
        self._fill_values()
        self._matrix.setValuesCOO(self._values)
        self.counts["jacobians"] += 1

    def tangent(self) -> None:
        """Fill the state of `workspace.changes`, given its history and scalars."""
        workspace, changes = self.workspace, self.workspace.changes
        changes.state[:] = 0
        self.equations.tangent()
        workspace.sum_ghosts(workspace.test_vector)
        self._solve_linear(self._ksp.solve, workspace.test_vector)
        changes.state[: self.layout.owned] = -self._solution_array
        workspace.copy_to_ghosts(changes.vector)
        self.updates.tangent()
        changes.state[self._condensed] = workspace.tests[self._condensed]

    def adjoint(self, seed: Array) -> tuple[Array, Array]:
        """The gradient of seed · state by the history and by the scalars.

        The seed and both results are shares, which add up over the ranks.
        """
        workspace, changes = self.workspace, self.workspace.changes
        workspace.tests[:] = seed
        self.updates.adjoint()
        by_history, by_scalars = changes.history.copy(), changes.scalars.copy()
        changes.state += seed
        workspace.sum_ghosts(changes.vector)
        self._solve_linear(self._ksp.solveTranspose, changes.vector)
        workspace.tests[: self.layout.owned] = self._solution_array
        workspace.tests[self.layout.zero] = 0
        workspace.copy_to_ghosts(workspace.test_vector)
        self.equations.adjoint()
        by_history -= changes.history
        by_history[self.layout.zero] = 0
        return by_history, by_scalars - changes.scalars

    def _solve_linear(self, solve: Any, right: Any) -> None:
        usual = self._ksp.rtol
        self._ksp.rtol = min(usual, _DERIVATIVE_KRYLOV_TOLERANCE)
        solve(right, self._solution)
        self._ksp.rtol = usual
        self.counts["derivative solves"] += 1
        self.counts["derivative iterations"] += self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise SolverError(f"a linear solve for a derivative failed (PETSc reason {reason})")


class _Newton:
    """What SNES calls. It keeps a Jacobian for as long as the updates shrink fast."""

    def __init__(self, stage: StageSolver) -> None:
        # PETSc's references are hidden from Python's collector, so none may lead back to SNES.
        self._stage: StageSolver = weakref.proxy(stage)
        self._workspace, self._counts = stage.workspace, stage.counts
        self._residual = stage.equations.residual
        self.start(0.0, True, False)

    def start(self, tolerance: float, new_jacobian: bool, patient: bool) -> None:
        self._tolerance, self._stale, self._patient = tolerance, new_jacobian, patient
        self._last_update = np.inf

    def function(self, snes: Any, unknowns: Any, residual: Any) -> None:
        workspace = self._workspace
        unknowns.copy(workspace.inputs.vector)
        workspace.copy_to_ghosts(workspace.inputs.vector)
        self._residual()
        workspace.sum_ghosts(workspace.test_vector)
        workspace.test_vector.copy(residual)

    def jacobian(self, snes: Any, unknowns: Any, matrix: Any, preconditioner: Any) -> None:
        # SNES asks for it where it last asked for the residual.
        if self._stale:
            self._stage.linearise()

    def converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Judge by the updates, in volts: the raw residual has a round-off floor."""
        if iteration == 0:
            return int(_Reason.ITERATING)
        self._counts["newton iterations"] += 1
        self._counts["krylov iterations"] += snes.getKSP().getIterationNumber()
        update = snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
        rate = update / self._last_update if iteration > 1 else 0.5
        self._last_update = update
        if update * rate <= self._tolerance * (1 - rate) or (update < _ROUND_OFF and rate > 0.5):
            return int(_Reason.CONVERGED_SNORM_RELATIVE)
        diverging = iteration > 3 and rate > 2 and not self._patient
        if diverging or update > 1e3 or iteration >= (50 if self._patient else 15):
            return int(_Reason.DIVERGED_MAX_IT)
        # Keep the Jacobian only if two more iterations at this rate will do.
        self._stale = self._patient or (iteration > 1 and update * rate**3 > self._tolerance)
        return int(_Reason.ITERATING)
