"""One implicit stage, u = h + tau du/dt: its solve by SNES, its tangent and its adjoint.

The unknowns x solve F(x, h, p) = 0. The condensed variables then follow as z = G(x, h, p).
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.physics.terms import Term
from dfn_fenicsx.solver.assembly import Forms, Workspace
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.solver.multigrid import FieldPreconditioner
from dfn_fenicsx.solver.newton import Newton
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

# Without wide columns, a direct solver is the faster up to so many unknowns, by dimension.
_MOST_FOR_DIRECT = {2: 1_000_000, 3: 5_000}
_TRUSTED_STAGES = 10
_NEWTON_KRYLOV_TOLERANCE = 1e-3
_DERIVATIVE_KRYLOV_TOLERANCE = 1e-8


class StageSolver:
    """Works on `workspace.inputs`: callers set the history, the scalars and a first guess."""

    def __init__(
        self, workspace: Workspace, terms: Sequence[Term], updates: Sequence[Term]
    ) -> None:
        self.workspace, self.layout = workspace, workspace.layout
        self.equations, self.updates = Forms(workspace, terms), Forms(workspace, updates)
        #: Work done so far, by kind.
        self.counts: Counter[str] = Counter()
        layout, comm, counts = self.layout, self.layout.comm, self.counts
        self._condensed = slice(len(layout.keys), layout.zero)
        limiting = [name for name, variable in layout.variables.items() if variable.limits_step]
        self._limits_step = layout.mask(*limiting)[: layout.owned].astype(float)

        rows, columns, values, fill = self.equations.jacobian()
        numbers = layout.global_indices
        matrix = sparse_matrix(comm, (layout.owned,) * 2, numbers[rows], numbers[columns])

        def linearise() -> None:
            fill()
            matrix.setValuesCOO(values)
            counts["jacobians"] += 1

        #: Assembles the Jacobian at the workspace's inputs.
        self.linearise = linearise
        self._solution_array = np.zeros(layout.owned)
        self._solution: Any = PETSc.Vec().createWithArray(
            self._solution_array, (layout.owned, layout.total), comm=comm
        )
        self._newton = Newton(workspace, self.equations.residual, linearise, counts)
        self._snes: Any = PETSc.SNES().create(comm)
        self._snes.setOptionsPrefix(OPTIONS_PREFIX)
        self._snes.setFunction(self._newton.function, self._solution.duplicate())
        self._snes.setJacobian(self._newton.jacobian, matrix)
        self._snes.setConvergenceTest(self._newton.converged)
        self._snes.setTolerances(max_it=100)
        self._snes.getLineSearch().setType("none")
        self._ksp = self._snes.getKSP()
        self._pc = self._ksp.getPC()
        self._ksp.setType("preonly")
        self._pc.setType("lu")
        preconditioner: Any = None
        if layout.domain.dimension == 1:
            self._pc.setFactorOrdering("natural")
            self._pc.setFactorPivot(zeropivot=0.0)
        elif layout.domain.columns and layout.domain.columns.are_wide:
            preconditioner = ColumnPreconditioner
        elif layout.total <= _MOST_FOR_DIRECT[layout.domain.dimension]:
            self._pc.setFactorSolverType("mumps")
        else:
            preconditioner = FieldPreconditioner
        if preconditioner:
            # On the left, so that the residual that GMRES sees is an error in volts.
            self._ksp.setType("gmres")
            self._ksp.setPCSide(PETSc.PC.Side.LEFT)
            self._ksp.setTolerances(rtol=_NEWTON_KRYLOV_TOLERANCE, max_it=300)
            self._pc.setType("python")
            self._pc.setPythonContext(
                preconditioner(workspace, rows, columns, values, OPTIONS_PREFIX)
            )
        self._snes.setFromOptions()
        self._ksp.setOperators(matrix)
        # These are close enough to the inverse for an estimate. Others need not be.
        is_close = self._pc.getType() == "lu" or (
            self._pc.getType() == "python" and preconditioner is ColumnPreconditioner
        )
        self._roughly_solve = self._pc.apply if is_close else self._ksp.solve
        self._bare, self._trusted_for = None, 0
        if is_close and self._ksp.getType() == "gmres":
            self._bare = PETSc.KSP().create(comm)
            self._bare.setType("preonly")
            self._bare.setPC(self._pc)

    def solve(self, tolerance: float, *, new_jacobian: bool, patient: bool = False) -> bool:
        """Newton's method, until the error left is below `tolerance`. The same on all ranks."""
        workspace = self.workspace
        state = workspace.inputs.state
        self._newton.start(tolerance, new_jacobian, patient)
        self._solution_array[:] = state[: self.layout.owned]
        self._run_snes(with_krylov=patient)
        self.counts["stages"] += 1
        if not self._newton.has_converged:
            return False
        self.updates.residual()
        state[self._condensed] = workspace.tests[self._condensed]
        return True

    def rescue(self, tolerance: float) -> bool:
        """Solve from a guess at which Newton's method does not converge. It is slow."""
        self._newton.start(tolerance, new_jacobian=True, patient=True, damped=True)
        self._solution_array[:] = self.workspace.inputs.state[: self.layout.owned]
        self._run_snes(with_krylov=True)
        return self.solve(tolerance, new_jacobian=True, patient=True)

    def _run_snes(self, with_krylov: bool) -> None:
        """While GMRES needs one iteration, the preconditioner alone does as well, and faster."""
        counts, bare = self.counts, self._bare
        if bare is None:
            self._snes.solve(None, self._solution)
            return
        is_bare = self._trusted_for > 0 and not with_krylov
        spare = counts["krylov iterations"] - counts["newton iterations"]
        self._snes.setKSP(bare if is_bare else self._ksp)
        self._snes.solve(None, self._solution)
        is_easy = counts["krylov iterations"] - counts["newton iterations"] <= spare
        self._trusted_for = self._trusted_for - 1 if is_bare else _TRUSTED_STAGES * is_easy
        # A jump has no diffusion, so it says nothing of the steps that follow.
        if with_krylov or not self._newton.has_converged:
            self._trusted_for = 0

    def effect_of(self, history_error: Array) -> float:
        """How far, in volts, this change of the history would move the stage just solved."""
        workspace = self.workspace
        workspace.inputs.history += history_error
        self.equations.residual()
        workspace.sum_ghosts(workspace.test_vector)
        self._roughly_solve(workspace.test_vector, self._solution)
        effect = np.abs(self._solution_array * self._limits_step).max(initial=0.0)
        effect = float(effect) if effect < np.inf else np.inf
        return self.layout.comm.allreduce(effect, MPI.MAX) if workspace.parallel else effect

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
