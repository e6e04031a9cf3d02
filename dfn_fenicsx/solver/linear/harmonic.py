"""Solves (H + (1 - i) B) z = f, for real matrices H and B: see solver/small_signal.py.

Vectors are shaped like a state. A right side is each rank's share, and a solution has its ghosts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.solver.ghosts import copy_to_ghosts, sum_ghosts
from dfn_fenicsx.solver.linear.choice import LinearSolver
from dfn_fenicsx.stack import PETSc

type Phasors = NDArray[np.complex128]

_RESTART, _MOST_ITERATIONS = 40, 600


class Block(NamedTuple):
    """Some entries, in the order of their rows. `values` is renewed in place."""

    rows: Indices
    columns: Indices
    values: Array


class Blocks(NamedTuple):
    """H = stage + 1 - update, and B = stage_history - update_history.

    The stage has the unknowns' rows. The update and the 1 have those of the condensed states.
    """

    stage: Block
    update: Block
    stage_history: Block
    update_history: Block


class DirectSolver:
    """For one column: PETSc's LU, with each complex entry as a real block of 2 by 2.

    There is no pivoting, so all is multiplied by 1 - i. The real part is then the stage's own H.
    """

    def __init__(self, layout: Layout, blocks: Blocks) -> None:
        condensed = np.arange(layout.owned, layout.zero)
        self._blocks = [*blocks, Block(condensed, condensed, np.ones(len(condensed)))]
        # The condensed states go first. In that order the factors stay within a narrow band.
        self._order, size = np.r_[condensed, : layout.owned], 2 * layout.zero
        places = 2 * np.argsort(self._order)
        corners = np.concatenate([places[x.rows] * size + places[x.columns] for x in self._blocks])
        keys, entries = np.unique(corners + np.c_[[0, 1, size, size + 1]], return_inverse=True)
        factors = (1 - 1j) * np.array([1, -1, 1 - 1j, 1j - 1, 1])
        factors = np.repeat(factors, [len(one.rows) for one in self._blocks])
        weights = np.r_[factors.real, -factors.imag, factors.imag, factors.real]
        sources = np.tile(np.arange(len(corners)), 4)
        self._summing = sparse.csr_array((weights, (entries.ravel(), sources)))
        self._summing.eliminate_zeros()
        starts, self._values = keys.searchsorted(size * np.arange(size + 1)), np.zeros(len(keys))
        by_rows = starts.astype(PETSc.IntType), (keys % size).astype(PETSc.IntType), self._values
        self._matrix: Any = PETSc.Mat().createAIJWithArrays(size, by_rows, comm=PETSc.COMM_SELF)
        self._right, self._solution = self._matrix.createVecs()
        self._factors: Any = PETSc.PC().create(PETSc.COMM_SELF)
        self._factors.setOperators(self._matrix)
        self._factors.setType("lu")
        self._factors.setFactorOrdering("natural")
        self._factors.setFactorPivot(zeropivot=0.0)

    def renew(self) -> None:
        self._values[:] = self._summing @ np.concatenate([one.values for one in self._blocks])
        self._matrix.stateIncrease()

    def solve(self, right: Array | Phasors, transposed: bool, tolerance: float) -> Phasors:
        given = (1 - 1j) * right[self._order]
        # The transpose of the real blocks is the conjugate transpose.
        self._right.array_w.view(complex)[:] = given.conj() if transposed else given
        apply = self._factors.applyTranspose if transposed else self._factors.apply
        apply(self._right, self._solution)
        solution = np.zeros(len(right), complex)
        solution[self._order] = self._solution.array_r.view(complex)
        return solution.conj() if transposed else solution


class KrylovSolver:
    """In 2D and 3D: GMRES on the real and imaginary parts, with the stage's own preconditioner.

    With K = H + B and M = -B, the system is [K -M; M K]. Axelsson's preconditioner PRESB is
    [K -M; M K + 2M], which takes two solves with K + M = H. Where K and M are symmetric and
    definite, the eigenvalues then lie between 1/2 and 1, whatever the mesh and the frequency.
    """

    def __init__(self, layout: Layout, blocks: Blocks, stage: LinearSolver) -> None:
        self._layout, self._stage = layout, stage
        self._matrices = Blocks(*(_by_rows(one, layout.size) for one in blocks))
        self._own = np.r_[: layout.owned, len(layout.keys) : layout.zero]
        self._local = np.zeros(layout.size)
        self._ghosted = layout.vector(self._local)
        self._right, self._solution = stage.jacobian.matrix.createVecs()

    def renew(self) -> None:
        """The matrices share the blocks' values."""

    def solve(self, right: Array | Phasors, transposed: bool, tolerance: float) -> Phasors:
        comm, self._transposed = self._layout.comm, transposed
        sizes = ((2 * len(self._own), PETSc.DECIDE),) * 2
        matrix: Any = PETSc.Mat().createPython(sizes, self, comm)
        ksp: Any = PETSc.KSP().create(comm)
        given, found = matrix.createVecs()
        try:
            ksp.setOperators(matrix)
            ksp.setType("gmres")
            ksp.setGMRESRestart(_RESTART)
            ksp.setTolerances(rtol=tolerance, max_it=_MOST_ITERATIONS)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self)
            given.array[:] = np.r_[self._summed(right.real), self._summed(right.imag)]
            ksp.solve(given, found)
            #: Of the latest solve.
            self.iterations = ksp.getIterationNumber()
            if ksp.getConvergedReason() < 0:
                raise SolverError("the linear solve for a small signal did not converge")
            real, imag = map(self._spread, _halves(found))
        finally:
            for one in (ksp, matrix, given, found):
                one.destroy()
        return np.asarray(real + 1j * imag)

    def mult(self, _: Any, vector: Any, product: Any) -> None:
        real, imag = map(self._spread, _halves(vector))
        parts = (
            self._times_h(real) + self._times_b(real + imag),
            self._times_h(imag) + self._times_b(imag - real),
        )
        product.array[:] = np.concatenate([self._summed(one) for one in parts])

    def apply(self, _: Any, right: Any, solution: Any) -> None:
        real, imag = _halves(right)
        both = self._over_h(real + imag)
        second = self._over_h(imag + self._summed(self._times_b(self._spread(both))))
        solution.array[:] = np.r_[both - second, second]

    def _times_h(self, local: Array) -> Array:
        product = self._times(self._matrices.stage, local) - self._times(
            self._matrices.update, local
        )
        product[len(self._layout.keys) :] += local[len(self._layout.keys) :]
        return product

    def _times_b(self, local: Array) -> Array:
        return self._times(self._matrices.stage_history, local) - self._times(
            self._matrices.update_history, local
        )

    def _over_h(self, right: Array) -> Array:
        """Roughly. H is block triangular, since the stage reads no condensed state."""
        owned, update = self._layout.owned, self._matrices.update
        result = right.copy()
        if self._transposed:
            result += self._summed(self._times(update, self._spread(right)))
        self._right.array[:] = result[:owned]
        self._stage.solve_roughly(self._right, self._solution, self._transposed)
        result[:owned] = self._solution.array_r
        if not self._transposed:
            result += self._times(update, self._spread(result))[self._own]
        return result

    def _times(self, matrix: Any, local: Array) -> Array:
        return np.asarray(local @ matrix if self._transposed else matrix @ local)

    def _spread(self, own: Array) -> Array:
        self._local[self._own], self._local[-1] = own, 0
        copy_to_ghosts(self._ghosted)
        return self._local.copy()

    def _summed(self, shares: Array) -> Array:
        self._local[:] = shares
        sum_ghosts(self._ghosted)
        return self._local[self._own]


def _halves(vector: Any) -> Sequence[Array]:
    return np.split(vector.array_r, 2)


def _by_rows(block: Block, size: int) -> Any:
    starts = block.rows.searchsorted(np.arange(size + 1)).astype(block.columns.dtype)
    matrix = sparse.csr_array((block.values, block.columns, starts), (size, size))
    matrix.data = block.values
    return matrix
