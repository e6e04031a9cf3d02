"""The solve that ties the columns together: the sheets and the numbers of the whole cell.

Every rank repeats its factorisation, so a large one is kept for as long as it serves. The sheets'
own conductance stays the same, and mostly dwarfs that of the layers between them, which does
not. The exception is a change that is uniform over a sheet, which the sheet does not resist. So a
solve with old factors is followed by an exact one for those few uniform `modes`.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.matrices import sparse_matrix
from dfn_fenicsx.solver.linear.options import defaults
from dfn_fenicsx.stack import MPI, PETSc

# A voltage hold leaves the current without a diagonal, and PETSc's LU does not pivot. This makes
# the held voltage a source with a tiny resistance, in the preconditioner alone.
_HOLD_RESISTANCE = -1e-7
# With fewer unknowns, new factors cost little more than a test of the old ones.
_LEAST_TO_KEEP = 800
# With fewer, a minimum-degree ordering gives the smaller factors.
_LEAST_TO_DISSECT = 2000
# PETSc's own dissection is thrown by the dense row of a mean over the cell.
_DISSECTION = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
# Old factors serve while they miss a known solution of size 1 by less than this.
_MOST_ERROR = 2e-3


class CoarseSolver:
    """Callers fill `right` and read `solution`. Both hold the owned unknowns, then the ghosts."""

    def __init__(
        self,
        comm: Any,
        entries: tuple[Indices, Indices],
        ghosts: Indices,
        modes: Array,
        smooth: Array,
        prefix: str,
    ) -> None:
        """`entries` are global rows and columns. `smooth` varies slowly over the sheets."""
        self._comm, self._modes, owned = comm, modes, len(smooth)
        self._known = smooth + modes.sum(axis=0)
        self._matrix = sparse_matrix(comm, (owned, owned), *entries)
        self.right, self.solution = np.zeros((2, owned + len(ghosts)))
        self._right, self._solution = (
            PETSc.Vec().createGhostWithArray(
                ghosts.astype(PETSc.IntType), array, (owned, PETSc.DECIDE), comm=comm
            )
            for array in (self.right, self.solution)
        )
        self._owned_right, self._owned_solution = self.right[:owned], self.solution[:owned]
        self._is_large = self._matrix.getSize()[0] >= _LEAST_TO_KEEP
        self._may_keep = self._is_old = False
        self.factorisations = 0

        self._ksp = _direct_solver(self._matrix, prefix)

    def forget(self) -> None:
        """The next matrix gets factors of its own."""
        self._may_keep = False

    def renew(self, values: Array) -> None:
        self._matrix.setValuesCOO(values)
        self._matrix.getDiagonal(self._right)
        self._owned_right[self._owned_right == 0] = _HOLD_RESISTANCE
        self._matrix.setDiagonal(self._right)
        self._is_old = self._may_keep and self._old_factors_serve()
        self._ksp.getPC().setReusePreconditioner(self._is_old)
        self._may_keep = self._is_large
        if not self.factorisations:
            # Only now does PETSc make the solver that each rank repeats.
            ordering = {"redundant_pc_factor_mat_ordering_type": _DISSECTION}
            with defaults(self._ksp.getOptionsPrefix(), ordering):
                self._ksp.setUp()
        self.factorisations += not self._is_old

    def sum_right(self) -> None:
        """Add what the ghosts of `right` hold to their owners."""
        if self._comm.size > 1:
            self._right.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)

    def solve(self, transposed: bool) -> None:
        self.sum_right()
        if self._is_old:
            (self._solve_old_transposed if transposed else self._solve_old)()
        else:
            (self._ksp.solveTranspose if transposed else self._ksp.solve)(
                self._right, self._solution
            )
        if self._comm.size > 1:
            self._solution.ghostUpdate(PETSc.InsertMode.INSERT_VALUES, PETSc.ScatterMode.FORWARD)

    def _old_factors_serve(self) -> bool:
        # With Z the modes and S the matrix, these are Zᵀ S and (Zᵀ S Z)⁻¹.
        self._balances = np.empty_like(self._modes)
        for balance, mode in zip(self._balances, self._modes, strict=True):
            self._owned_solution[:] = mode
            self._matrix.multTranspose(self._solution, self._right)
            balance[:] = self._owned_right
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            self._inverse = np.linalg.inv(self._summed(self._balances @ self._modes.T))
            self._owned_solution[:] = self._known
            self._matrix.mult(self._solution, self._right)
            self._ksp.getPC().setReusePreconditioner(True)
            self._solve_old()
            is_close = np.abs(self._owned_solution - self._known) < _MOST_ERROR
            return bool(self._comm.allreduce(bool(is_close.all()), MPI.LAND))
        return False

    def _solve_old(self) -> None:
        self._ksp.solve(self._right, self._solution)
        left = self._summed(self._modes @ self._owned_right - self._balances @ self._owned_solution)
        self._owned_solution += self._inverse @ left @ self._modes

    def _solve_old_transposed(self) -> None:
        amounts = self._summed(self._modes @ self._owned_right) @ self._inverse
        self._owned_right -= amounts @ self._balances
        self._ksp.solveTranspose(self._right, self._solution)
        self._owned_solution += amounts @ self._modes

    def _summed(self, shares: Array) -> Array:
        self._comm.Allreduce(MPI.IN_PLACE, shares)
        return shares


def _direct_solver(matrix: Any, prefix: str) -> Any:
    ksp: Any = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setType("preonly")
    if matrix.comm.size == 1:
        ksp.getPC().setType("lu")
        is_small = matrix.getSize()[0] < _LEAST_TO_DISSECT
        ksp.getPC().setFactorOrdering("qmd" if is_small else _DISSECTION)
    else:
        ksp.getPC().setType("redundant")
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    return ksp
