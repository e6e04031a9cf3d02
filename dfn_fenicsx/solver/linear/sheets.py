"""The sheets' equations as each rank's shares of them, and PETSc's solvers for those."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.matrices import sparse_matrix
from dfn_fenicsx.solver.ghosts import copy_to_ghosts
from dfn_fenicsx.solver.linear.multigrid import MULTIGRID
from dfn_fenicsx.solver.linear.native import MOST_ERROR, SharedGhosted, SharedSolver
from dfn_fenicsx.solver.linear.options import defaults
from dfn_fenicsx.stack import MPI, PETSc

# With fewer unknowns, a minimum-degree ordering gives the smaller factors.
_LEAST_TO_DISSECT = 2000
# PETSc's own dissection is thrown by the dense row of a mean over the cell.
_DISSECTION = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
_CYCLES = MULTIGRID | {
    "pc_gamg_aggressive_coarsening": 1,
    # Fixed weights and no test of convergence, since GMRES needs a linear preconditioner.
    "ksp_chebyshev_eigenvalues": "0.45,1",
    "ksp_norm_type": "none",
}


class Ghosted:
    """A rank's `owned` values, and then its ghosts, which are given by their global numbers."""

    def __init__(self, comm: Any, owned: int, ghosts: Indices) -> None:
        self.comm, self.owned, self.array = comm, owned, np.zeros(owned + len(ghosts))
        self.vector: Any = PETSc.Vec().createGhostWithArray(
            ghosts.astype(PETSc.IntType), self.array, (owned, PETSc.DECIDE), comm=comm
        )
        sizes = {"size": len(self.array), "owned": owned, "is_parallel": comm.size > 1}
        self.shared = SharedGhosted(comm=comm, array=self.array, vector=self.vector, **sizes)


class Shares(Ghosted):
    """A rank's share of a matrix."""

    def __init__(
        self,
        comm: Any,
        owned: int,
        ghosts: Indices,
        rows: Indices,
        columns: Indices,
        sources: Indices | None = None,
        slots: Indices | None = None,
    ) -> None:
        """`rows` and `columns` are local numbers.

        `sources` places its entries among the values that solvers get, and `slots` its unknowns in
        their vectors.
        """
        super().__init__(comm, owned, ghosts)
        self.rows, self.columns, self.is_whole = rows, columns, sources is None
        self.sources = np.arange(len(rows), dtype=np.int32) if sources is None else sources
        self.slots = np.arange(len(self.array)) if slots is None else slots
        self.numbers = np.r_[np.arange(*self.vector.getOwnershipRange()), ghosts]
        self.total = int(self.vector.getSize())

    def part(self, is_chosen: NDArray[np.bool_]) -> "Shares":
        """Of some of the unknowns, ghosts too."""
        places, owned = np.cumsum(is_chosen) - 1, int(is_chosen[: self.owned].sum())
        numbers = self.with_ghosts((self.comm.exscan(owned) or 0) + places[: self.owned])
        sources = np.flatnonzero(is_chosen[self.rows] & is_chosen[self.columns])
        rows, columns = (places[one[sources]].astype(np.int32) for one in (self.rows, self.columns))
        ghosts = numbers[is_chosen][owned:].astype(int)
        return Shares(self.comm, owned, ghosts, rows, columns, sources, np.flatnonzero(is_chosen))

    def with_ghosts(self, owned: Any) -> Array:
        self.array[: self.owned] = owned
        copy_to_ghosts(self.vector)
        return self.array.copy()

    def are_close(self, solution: Array, known: Array, most: float) -> bool:
        are_close = (np.abs(solution - known) < most).all(keepdims=True)
        self.comm.Allreduce(MPI.IN_PLACE, are_close, MPI.LAND)
        return bool(are_close[0])


class SheetSolver(Protocol):
    #: For coarse.c, which solves from the ranks' shares of the right side, for the ghosts too.
    shared: Any

    def factor(self, values: Array, afresh: bool) -> None:
        """If `afresh`, it relies on nothing from earlier matrices."""


class _Assembled:
    """A KSP on the sum of the shares."""

    def __init__(self, shares: Shares, prefix: str) -> None:
        self.shares, self._prefix, numbers = shares, prefix, shares.numbers
        self._matrix = sparse_matrix(
            shares.comm, (shares.owned,) * 2, numbers[shares.rows], numbers[shares.columns]
        )
        self.answer = np.zeros(shares.owned)
        self.solution = PETSc.Vec().createWithArray(
            self.answer, (shares.owned, shares.total), comm=shares.comm
        )
        self.ksp: Any = None
        self.shared = SharedSolver(
            on=shares.shared, slots=shares.slots, answer=self.answer, answer_vector=self.solution
        )

    def _use(self, method: str, preconditioner: str) -> Any:
        if self.ksp is not None:
            self.ksp.destroy()
        self.ksp = PETSc.KSP().create(self.shares.comm)
        self.shared.set(ksp=self.ksp)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(self._matrix)
        self.ksp.setType(method)
        self.ksp.getPC().setType(preconditioner)
        return self.ksp.getPC()


class Direct(_Assembled):
    """PETSc's LU, which every rank repeats, or else that of a `package`."""

    def __init__(self, shares: Shares, prefix: str, package: str = "") -> None:
        super().__init__(shares, prefix)
        pc = self._use("preonly", "lu" if package or shares.comm.size == 1 else "redundant")
        if package:
            pc.setFactorSolverType(package)
        elif shares.comm.size == 1:
            pc.setFactorOrdering("qmd" if shares.total < _LEAST_TO_DISSECT else _DISSECTION)
        self.ksp.setFromOptions()
        # PETSc makes the solver that each rank repeats only when it first factors.
        self._late = {"redundant_pc_factor_mat_ordering_type": _DISSECTION}

    def factor(self, values: Array, afresh: bool) -> None:
        self._matrix.setValuesCOO(values[self.shares.sources])
        with defaults(self._prefix, self._late):
            self.ksp.getPC().setUp()
        self._late = {}
        if self.shares.is_whole:
            # From now on C need only fill it.
            self.shared.set(matrix=self._matrix)


class Multigrid(_Assembled):
    """As many cycles of GAMG as it takes to find the `known` solution."""

    def __init__(self, shares: Shares, prefix: str, known: Array) -> None:
        super().__init__(shares, prefix)
        self._known = known[shares.slots][: shares.owned]
        # SOR has no transpose, but conduction is symmetric. GMRES removes what is not.
        self.shared.is_symmetric = True

    def factor(self, values: Array, afresh: bool) -> None:
        self._matrix.setValuesCOO(values[self.shares.sources])
        if not afresh and self.ksp is not None and self._serves():
            return
        self._use("chebyshev", "gamg")
        with defaults(self._prefix, _CYCLES):
            self.ksp.setFromOptions()
            self.ksp.setUp()
        for self.ksp.max_it in (5, 6, 8, 12):
            if self._serves():
                return

    def _serves(self) -> bool:
        self.answer[:] = self._known
        self._matrix.mult(self.solution, self.shares.vector)
        self.ksp.solve(self.shares.vector, self.solution)
        return self.shares.are_close(self.answer, self._known, MOST_ERROR / 2)
