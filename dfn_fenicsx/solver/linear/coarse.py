"""The solve that ties the columns together: the sheets and the numbers of the whole cell.

Its factorisation divides badly among ranks, so a large one is kept for as long as it serves. The
sheets' own conductance stays the same, and mostly dwarfs that of the layers between them, which
does not. The exception is a change that is uniform over a sheet, which the sheet does not resist.
So a solve with old factors is followed by an exact one for those few uniform `modes`.

What the sheets store, such as heat, changes with the time step, and does need new factors or new
multigrid. But it barely acts on the current, so it is solved for apart, and afterwards.

For each Jacobian, whatever is not exact must find a known solution. If not, the whole is factored.
"""

import ctypes
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.linear import native
from dfn_fenicsx.solver.linear.dissection import Dissection
from dfn_fenicsx.solver.linear.sheets import Direct, Multigrid, Shares, SheetSolver
from dfn_fenicsx.solver.linkage import check
from dfn_fenicsx.stack import PETSc

# With fewer unknowns, new factors cost little more than a test of the old ones.
_LEAST_TO_KEEP = 800
# With fewer unknowns or ranks, and short of a size at which memory counts, each rank had better
# repeat the whole factorisation.
_LEAST_TO_DIVIDE, _LEAST_RANKS, _MOST_TO_REPEAT = 2000, 4, 100_000
# A cut across all sheets gives a dense matrix. One of more unknowns is for MUMPS to divide.
_MOST_IN_A_CUT = 2000
# Multigrid beats new factors from a cut of so many unknowns, and sooner on a few ranks. On many,
# its messages cost as much as it saves.
_CUT_FOR_MULTIGRID, _MANY_RANKS = 280, 8


class CoarseSolver:
    """Chooses the solvers and factors them. coarse.c solves, and says when to factor."""

    def __init__(
        self,
        shares: Shares,
        modes: Array,
        smooth: Array,
        prefix: str,
        is_stored: NDArray[np.bool_],
        columns: int,
    ) -> None:
        """The arrays are of the owned unknowns. `smooth` varies slowly over the sheets' `columns`.

        The entries of `shares` are distinct, in the order of their rows, and hold the diagonal.
        """
        self._shares, self._prefix, self._columns = shares, prefix, columns
        self._library, size = native.library(shares.comm), len(shares.array)
        rough = np.cos(shares.numbers.astype(float) ** 2)
        self._known = shares.with_ghosts(smooth + modes.sum(axis=0)) + 0.1 * rough
        #: This rank's shares of the entries and of the right side, and the whole solution.
        self.values, (self.right, self.solution) = np.zeros(len(shares.rows)), np.zeros((2, size))
        self._in_turn = np.zeros(3, dtype=np.uintp)
        self.shared = native.SharedCoarse(
            on=shares.shared,
            solvers=self._in_turn,
            starts=shares.rows.searchsorted(np.arange(size + 1)).astype(np.int32),
            columns=shares.columns.astype(np.int32, copy=False),
            diagonal=np.flatnonzero(shares.rows == shares.columns).astype(np.int32),
            modes=np.array([shares.with_ghosts(mode) for mode in modes]),
            known=self._known,
            values=self.values,
            balances=np.zeros((len(modes), size)),
            inverse=np.zeros((len(modes),) * 2),
            right=self.right,
            solution=self.solution,
            work=np.zeros((3, size)),
            factor=self._factor,
            mode_count=len(modes),
            is_large=shares.total >= _LEAST_TO_KEEP,
        )
        #: Of what the sheets store. `shared` counts those of the whole matrix.
        self.split_factorisations = 0

        self._solvers: list[SheetSolver] = []
        self._split: list[SheetSolver] = []
        if PETSc.Options(prefix).getAll():
            # The user's options are for a solve of the whole.
            self._whole = Direct(shares, prefix)
        elif shares.comm.allreduce(int(is_stored.sum())) >= _LEAST_TO_KEEP:
            is_stored = shares.with_ghosts(is_stored) > 0
            self._split = [
                self._exact(shares.part(~is_stored)),
                self._often_renewed(shares.part(is_stored)),
            ]
            self.shared.is_split = True

    def _factor(self, afresh: int) -> int:
        if not (self._split and self._split_serves(self.values, bool(afresh))):
            self._whole.factor(self.values, bool(afresh))
            self._use(self._whole)
            self.shared.is_rough = False
            self.shared.factorisations += 1
        return 0

    def _use(self, *solvers: SheetSolver) -> None:
        self._solvers, self.shared.solver_count = list(solvers), len(solvers)
        self._in_turn[: len(solvers)] = [ctypes.addressof(one.shared) for one in solvers]

    @cached_property
    def _whole(self) -> SheetSolver:
        return self._exact(self._shares)

    def _exact(self, shares: Shares) -> SheetSolver:
        size, ranks = shares.total, shares.comm.size
        if self._cut(shares) > _MOST_IN_A_CUT and PETSc.Sys.hasExternalPackage("mumps"):
            return Direct(shares, self._prefix, "mumps")
        if ranks > 1 and size >= (_LEAST_TO_DIVIDE if ranks >= _LEAST_RANKS else _MOST_TO_REPEAT):
            return Dissection(shares, self._prefix)
        return Direct(shares, self._prefix)

    def _often_renewed(self, shares: Shares) -> SheetSolver:
        ranks = shares.comm.size
        cut = self._cut(shares) * (ranks**0.5 if ranks < _MANY_RANKS else 1)
        if cut >= _CUT_FOR_MULTIGRID and shares.total >= 2 * _LEAST_TO_DIVIDE:
            return Multigrid(shares, self._prefix, self._known)
        return self._exact(shares)

    def _cut(self, shares: Shares) -> float:
        return float(shares.total / self._columns**0.5)

    def _split_serves(self, values: Array, afresh: bool) -> bool:
        """Renews as little as will do."""
        electric, stored = self._split
        stored.factor(values, afresh)
        self.split_factorisations += 1
        if not afresh and electric in self._solvers and self._serves():
            return True
        electric.factor(values, afresh)
        # In a hold, the heat changes the current enough to need that solved for again.
        for solvers in ([electric, stored], [electric, stored, electric]):
            self._use(*solvers)
            if self._serves():
                return True
        return False

    def _serves(self) -> bool:
        serves = ctypes.c_int()
        check(self._library.try_known(ctypes.byref(self.shared), ctypes.byref(serves)))
        return bool(serves.value)
