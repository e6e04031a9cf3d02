"""The solve that ties the columns together: the sheets and the numbers of the whole cell.

Every rank repeats its factorisation, so a large one is kept for as long as it serves. The sheets'
own conductance stays the same, and mostly dwarfs that of the layers between them, which does
not. The exception is a change that is uniform over a sheet, which the sheet does not resist. So a
solve with old factors is followed by an exact one for those few uniform `modes`.

Sheets that store something, such as heat, change with the time step, and do need new factors. But
they barely act on the current, so the two parts are factored apart, which is several times cheaper.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
_LATE_OPTIONS = {
    f"{part}redundant_pc_factor_mat_ordering_type": _DISSECTION
    for part in ("", "fieldsplit_0_", "fieldsplit_1_")
}
# Old or split factors serve while they miss a known solution of size 1 by less than this.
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
        is_electric: NDArray[np.bool_] | None = None,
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
        self._may_keep = self._is_rough = False
        #: Of the whole matrix, and of its two parts.
        self.factorisations = self.split_factorisations = 0

        self._ksp = self._whole = _direct_solver(self._matrix, prefix)
        self._split: Any = None
        others = 0 if is_electric is None else comm.allreduce(int((~is_electric).sum()))
        # The user's options are for a solve of the whole.
        if others >= _LEAST_TO_KEEP and not PETSc.Options(prefix).getAll():
            self._split = _split_solver(self._matrix, f"split_{prefix}", is_electric)

    def forget(self) -> None:
        """The next matrix gets factors of its own."""
        self._may_keep = False

    def renew(self, values: Array) -> None:
        self._matrix.setValuesCOO(values)
        self._matrix.getDiagonal(self._right)
        self._owned_right[self._owned_right == 0] = _HOLD_RESISTANCE
        self._matrix.setDiagonal(self._right)
        self._is_rough = self._may_keep and self._factors_serve()
        self._may_keep = self._is_large
        if self._split and not self._is_rough:
            self._factor(self._split)
            self.split_factorisations += 1
            self._is_rough = self._factors_serve()
        if not self._is_rough:
            self._factor(self._whole)
            self.factorisations += 1

    def sum_right(self) -> None:
        """Add what the ghosts of `right` hold to their owners."""
        if self._comm.size > 1:
            self._right.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)

    def solve(self, transposed: bool) -> None:
        self.sum_right()
        if self._is_rough:
            (self._solve_roughly_transposed if transposed else self._solve_roughly)()
        else:
            (self._ksp.solveTranspose if transposed else self._ksp.solve)(
                self._right, self._solution
            )
        if self._comm.size > 1:
            self._solution.ghostUpdate(PETSc.InsertMode.INSERT_VALUES, PETSc.ScatterMode.FORWARD)

    def _factor(self, ksp: Any) -> None:
        self._ksp, prefix = ksp, ksp.getOptionsPrefix()
        ksp.getPC().setReusePreconditioner(False)
        # Only now does PETSc make the solvers of the parts, and those that each rank repeats.
        with defaults(prefix, _LATE_OPTIONS):
            ksp.getPC().setUp()
            for part in ksp.getPC().getFieldSplitSubKSP() if ksp is self._split else ():
                part.getPC().setUp()
        ksp.getPC().setReusePreconditioner(True)

    def _factors_serve(self) -> bool:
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
            self._solve_roughly()
            is_close = np.abs(self._owned_solution - self._known) < _MOST_ERROR
            return bool(self._comm.allreduce(bool(is_close.all()), MPI.LAND))
        return False

    def _solve_roughly(self) -> None:
        self._ksp.solve(self._right, self._solution)
        left = self._summed(self._modes @ self._owned_right - self._balances @ self._owned_solution)
        self._owned_solution += self._inverse @ left @ self._modes

    def _solve_roughly_transposed(self) -> None:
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
    _make_direct(ksp, matrix.getSize()[0])
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    return ksp


def _split_solver(matrix: Any, prefix: str, is_first: Any) -> Any:
    """Solves for one part, and then for the other, given the first."""
    ksp: Any = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setType("preonly")
    ksp.setOperators(matrix)
    pc, owned = ksp.getPC(), np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
    pc.setType("fieldsplit")
    pc.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
    parts = [PETSc.IS().createGeneral(owned[one], matrix.comm) for one in (is_first, ~is_first)]
    pc.setFieldSplitIS(*zip("01", parts, strict=True))
    for solver, part in zip(pc.getFieldSplitSubKSP(), parts, strict=True):
        _make_direct(solver, part.getSize())
    return ksp


def _make_direct(ksp: Any, size: int) -> None:
    ksp.setType("preonly")
    if ksp.comm.size == 1:
        ksp.getPC().setType("lu")
        ksp.getPC().setFactorOrdering("qmd" if size < _LEAST_TO_DISSECT else _DISSECTION)
    else:
        ksp.getPC().setType("redundant")
