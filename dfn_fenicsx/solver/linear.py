"""Chooses the linear solver for a mesh, and how much of it each kind of solve needs."""

from typing import Any

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver.assembly import Workspace
from dfn_fenicsx.solver.matrices import Jacobian
from dfn_fenicsx.solver.multigrid import FieldPreconditioner
from dfn_fenicsx.solver.preconditioner import ColumnPreconditioner
from dfn_fenicsx.stack import PETSc

# Without wide columns, a direct solver is the faster up to so many unknowns, by dimension.
_MOST_FOR_DIRECT = {2: 1_000_000, 3: 5_000}
_TRUSTED_STAGES = 10
_NEWTON_TOLERANCE = 1e-3
_DERIVATIVE_TOLERANCE = 1e-8


class LinearSolver:
    """Sets up the KSP of `snes`, and then lets the user's PETSc options override both."""

    def __init__(self, snes: Any, workspace: Workspace, jacobian: Jacobian) -> None:
        layout, columns = workspace.layout, workspace.layout.domain.columns
        self._ksp = ksp = snes.getKSP()
        pc = ksp.getPC()
        ksp.setType("preonly")
        pc.setType("lu")
        kind: Any = None
        if layout.domain.dimension == 1:
            pc.setFactorOrdering("natural")
            pc.setFactorPivot(zeropivot=0.0)
        elif columns and columns.are_wide:
            kind = ColumnPreconditioner
        elif layout.total <= _MOST_FOR_DIRECT[layout.domain.dimension]:
            pc.setFactorSolverType("mumps")
        else:
            kind = FieldPreconditioner
        if kind:
            # On the left, so that the residual that GMRES sees is an error in volts.
            ksp.setType("gmres")
            ksp.setPCSide(PETSc.PC.Side.LEFT)
            ksp.setTolerances(rtol=_NEWTON_TOLERANCE, max_it=300)
            pc.setType("python")
            pc.setPythonContext(kind(workspace, jacobian, snes.getOptionsPrefix()))
        snes.setFromOptions()
        ksp.setOperators(jacobian.matrix)

        by_columns = kind is ColumnPreconditioner and pc.getType() == "python"
        self.columns: ColumnPreconditioner | None = pc.getPythonContext() if by_columns else None
        #: Close enough to the inverse for an estimate.
        self.roughly_solve = pc.apply if by_columns or pc.getType() == "lu" else ksp.solve
        self._bare, self._trusted_for = None, 0
        if by_columns and ksp.getType() == "gmres":
            self._bare = PETSc.KSP().create(layout.comm)
            self._bare.setType("preonly")
            self._bare.setPC(pc)

    def prepare(self, snes: Any, afresh: bool) -> bool:
        """Before Newton's method. Says whether the Jacobian must be assembled into a matrix.

        While GMRES needs one iteration, the preconditioner alone does as well, and faster. A solve
        `afresh` relies on nothing from those before it.
        """
        if self._bare is None:
            return True
        if afresh and self.columns:
            self._trusted_for = 0
            self.columns.collectors.forget()
        snes.setKSP(self._bare if self._trusted_for else self._ksp)
        return not self._trusted_for

    def review(self, was_easy: bool) -> None:
        """After Newton's method, which was easy if it converged at one iteration a solve."""
        if not was_easy:
            self._trusted_for = 0
        else:
            self._trusted_for = self._trusted_for - 1 if self._trusted_for else _TRUSTED_STAGES

    def solve_exactly(self, right: Any, solution: Any, transposed: bool) -> int:
        """For a derivative. Gives the number of iterations."""
        ksp, usual = self._ksp, self._ksp.rtol
        ksp.rtol = min(usual, _DERIVATIVE_TOLERANCE)
        (ksp.solveTranspose if transposed else ksp.solve)(right, solution)
        ksp.rtol = usual
        if (reason := ksp.getConvergedReason()) < 0:
            raise SolverError(f"a linear solve for a derivative failed (PETSc reason {reason})")
        return int(ksp.getIterationNumber())
