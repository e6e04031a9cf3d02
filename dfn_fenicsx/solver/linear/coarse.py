"""The solve that ties the columns together: the sheets and the numbers of the whole cell.

Its factorisation divides badly among ranks, so a large one is kept for as long as it serves. The
sheets' own conductance stays the same, and mostly dwarfs that of the layers between them, which
does not. The exception is a change that is uniform over a sheet, which the sheet does not resist.
So a solve with old factors is followed by an exact one for those few uniform `modes`.

What the sheets store, such as heat, changes with the time step, and does need new factors or new
multigrid. But it barely acts on the current, so it is solved for apart, and afterwards.

For each Jacobian, whatever is not exact must find a known solution. If not, the whole is factored.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.matrices import sparse_matrix
from dfn_fenicsx.solver.linear.dissection import Dissection
from dfn_fenicsx.solver.linear.sheets import MOST_ERROR, Direct, Multigrid, Shares, SheetSolver
from dfn_fenicsx.stack import MPI, PETSc

# A voltage hold leaves the current without a diagonal, and PETSc's LU does not pivot. This makes
# the held voltage a source with a tiny resistance, in the preconditioner alone.
_HOLD_RESISTANCE = -1e-7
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
    """Callers fill `right` with their shares, and read `solution`."""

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

        The entries of `shares` end with one on the diagonal for each owned unknown, which `renew`
        fills.
        """
        self._shares, self._prefix, self._columns = shares, prefix, columns
        self._modes = np.array([shares.with_ghosts(mode) for mode in modes])
        rough = np.cos(shares.numbers.astype(float) ** 2)
        self._known = shares.with_ghosts(smooth + modes.sum(axis=0)) + 0.1 * rough
        self._diagonal = np.flatnonzero((shares.rows == shares.columns)[: -shares.owned or None])
        self.right, self.solution = np.zeros((2, len(shares.array)))
        self._may_keep = self._is_rough = False
        #: Of the whole matrix, and of what the sheets store.
        self.factorisations = self.split_factorisations = 0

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

    def forget(self) -> None:
        """The next matrix gets factors of its own."""
        self._may_keep = False

    def summed(self, places: Any, values: Array) -> Array:
        """For each owned unknown, the sum of the values that all ranks place at it."""
        shares = self._shares
        shares.array[:] = np.bincount(places, values, len(shares.array))
        shares.sum_ghosts()
        return shares.array[: shares.owned]

    def renew(self, *parts: Array) -> None:
        """With the values of all entries but the last ones on the diagonal."""
        shares, afresh = self._shares, not self._may_keep
        values = np.concatenate([*parts, np.zeros(shares.owned)])
        diagonal = self.summed(shares.rows[self._diagonal], values[self._diagonal])
        values[len(values) - shares.owned :][diagonal == 0] = _HOLD_RESISTANCE
        self._may_keep, self._is_rough = shares.total >= _LEAST_TO_KEEP, True
        if (self._split or not afresh) and not self._balance(values):
            # Every solve now gives NaN, and Newton's method fails.
            self._solvers, self._may_keep = [], False
            return
        if not afresh and self._serves():
            return
        if self._split and self._split_serves(values, afresh):
            return
        self._whole.factor(values, afresh)
        self._solvers, self._is_rough = [self._whole], False
        self.factorisations += 1

    def solve(self, transposed: bool) -> None:
        right, solution = self.right, self.solution
        if not self._is_rough:
            self._whole.solve(right, solution, transposed)
        elif transposed:
            amounts = self._total(self._modes @ right) @ self._inverse
            self._solve_in_turn(right - amounts @ self._balances, True)
            solution += amounts @ self._modes
        else:
            self._solve_in_turn(right, False)
            left = self._total(self._modes @ right - self._balances @ solution)
            solution += self._inverse @ left @ self._modes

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
        for self._solvers in ([electric, stored], [electric, stored, electric]):
            if self._serves():
                return True
        return False

    def _solve_in_turn(self, right: Array, transposed: bool) -> None:
        self.solution[:] = 0
        for number, solver in enumerate(self._solvers[:: -1 if transposed else 1]):
            left = right - self._times(self.solution, transposed) if number else right
            change = np.zeros(len(right))
            solver.solve(left, change, transposed)
            self.solution += change

    def _balance(self, values: Array) -> bool:
        """With Z the modes, find this rank's share of Zᵀ S, and (Zᵀ S Z)⁻¹. Is S finite?"""
        self._share[0].setValuesCOO(values)
        self._balances = np.array([self._times(mode, True).copy() for mode in self._modes])
        self._inverse = np.full((len(self._modes),) * 2, np.nan)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            among_modes = self._total(self._balances @ self._modes.T)
            if not np.isfinite(among_modes).all():
                return False
            self._inverse = np.linalg.inv(among_modes)
        return True

    def _serves(self) -> bool:
        self.right[:] = self._times(self._known, False)
        with np.errstate(all="ignore"):
            self.solve(False)
            return self._shares.are_close(self.solution, self._known, MOST_ERROR)

    @cached_property
    def _share(self) -> tuple[Any, Any, Any]:
        """This rank's, with vectors for its products."""
        shares, shape = self._shares, (len(self.right),) * 2
        matrix = sparse_matrix(MPI.COMM_SELF, shape, shares.rows, shares.columns)
        return matrix, *matrix.createVecs()

    def _times(self, values: Array, transposed: bool) -> Array:
        matrix, factor, product = self._share
        factor.array_w[:] = values
        (matrix.multTranspose if transposed else matrix.mult)(factor, product)
        return np.asarray(product.array_r)

    def _total(self, shares: Array) -> Array:
        self._shares.comm.Allreduce(MPI.IN_PLACE, shares)
        return shares
