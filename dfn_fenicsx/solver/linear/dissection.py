"""A factorisation of the sheets that is divided among the ranks, by nested dissection.

PETSc's LU eliminates the unknowns that one rank alone holds, which leaves a dense matrix on its
border. The ranks' parts were made by halving the plane again and again. The halves are now joined
in the opposite order, and each join eliminates the cut between them. A solve sends one message up
and one down each branch of that tree: MUMPS takes a hundred collectives for the same.
"""

import ctypes
from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver import linkage
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.sweep import address
from dfn_fenicsx.solver.ghosts import copy_to_ghosts, sum_ghosts
from dfn_fenicsx.solver.linear import native
from dfn_fenicsx.solver.linear.sheets import Direct, Shares
from dfn_fenicsx.stack import MPI

_POINTER = ctypes.c_void_p


class Dissection:
    """A `SheetSolver`. A rank that meets a singular matrix passes NaN on, so that none waits."""

    def __init__(self, shares: Shares, prefix: str) -> None:
        self._comm = comm = shares.comm
        shares.array[:] = 1
        sum_ghosts(shares.vector)
        copy_to_ghosts(shares.vector)
        holders = shares.array.astype(int)
        self._leaf = leaf = _Leaf(shares, holders == 1, prefix)
        # For each unknown that is left: its number, how many ranks hold it, and how many so far.
        left = np.array([shares.numbers, holders, np.ones_like(holders)])[:, holders > 1]
        partners, self._parent = _relatives(comm.rank, comm.size)
        self._joins = []
        for partner in partners:
            self._joins.append(_Join(comm, partner, left))
            left = self._joins[-1].left
        if self._parent >= 0:
            comm.send(left, self._parent)

        solver = leaf.solver
        self._branch = _Packed(
            *(linkage.handle(comm), self._parent),
            *(len(leaf.inner), len(leaf.border), len(partners)),
            *(one.handle for one in (solver.ksp.getPC(), solver.shares.vector, solver.solution)),
            *(leaf.inner, leaf.border, solver.shares.array, solver.answer),
            np.zeros(len(leaf.border)),
            _Packed(*(part for _, *side in leaf.sides for part in (len(side[0]), *side))),
            _Packed(*(part for join in self._joins for part in join.members)),
        )
        self.shared = native.SharedSolver(branch=self._branch.ctypes.data)
        self._library = native.library(comm)

    def factor(self, values: Array, afresh: bool) -> None:
        complement = self._leaf.factor(values)
        if self._library.add_complement(self._branch, _POINTER(address(complement))):
            complement[:] = np.nan
        with np.errstate(all="ignore"):
            for join in self._joins:
                complement = join.factor(complement)
        if self._parent >= 0:
            self._comm.Send(complement, self._parent)


def _relatives(rank: int, size: int) -> tuple[list[int], int]:
    """The ranks that report to this one, from the bottom up, and the one it reports to, or -1.

    The halves are those of `bisect`, and the first rank of each speaks for it.
    """
    partners, parent, first = [], -1, 0
    while size > 1:
        middle = first + size // 2
        if rank == first:
            partners.append(middle)
        elif rank == middle:
            parent = first
        first, size = (first, size // 2) if rank < middle else (middle, size - size // 2)
    return partners[::-1], parent


class _Leaf:
    """The slots of one rank's `inner` unknowns, and of its `border`, which others hold too."""

    def __init__(self, shares: Shares, is_inner: Any, prefix: str) -> None:
        rows, columns = shares.rows, shares.columns
        slots, sources = shares.slots, shares.sources
        self.inner, self.border = slots[is_inner], slots[~is_inner]
        places = np.where(is_inner, np.cumsum(is_inner), np.cumsum(~is_inner)) - 1

        def block(inner_row: bool, inner_column: bool) -> tuple[Indices, Indices, Indices]:
            chosen = (is_inner[rows] == inner_row) & (is_inner[columns] == inner_column)
            return sources[chosen], places[rows[chosen]], places[columns[chosen]]

        inside, own_rows, own_columns = block(True, True)
        own = Shares(MPI.COMM_SELF, len(self.inner), slots[:0], own_rows, own_columns, inside)
        self.solver, self._corner = Direct(own, prefix), block(False, False)
        lower, (upper, inner, border) = block(False, True), block(True, False)
        #: The sources of each `side` of dissection.c, and its arrays.
        self.sides = [(*one, np.zeros(len(one[0]))) for one in (lower, (upper, border, inner))]

    def factor(self, values: Array) -> Array:
        """Gives the border's own entries. All dense matrices here are stored by columns."""
        self.solver.factor(values, True)
        for sources, _, _, own in self.sides:
            own[:] = values[sources]
        corner, (sources, rows, columns) = np.zeros((len(self.border),) * 2), self._corner
        np.add.at(corner, (columns, rows), values[sources])
        return corner


class _Join:
    """Two halves' borders as [the cut between them | what is `left`]."""

    def __init__(self, comm: Any, partner: int, ours: Indices) -> None:
        self._comm, self._partner = comm, partner
        numbers, holders, met = np.hstack([ours, comm.recv(source=partner)])
        _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
        both = np.array([numbers[first], holders[first], np.bincount(which, met)], dtype=int)
        is_left, size = both[2] < both[1], len(first)
        self.left, self._cut = both[:, is_left], int((~is_left).sum())
        places = np.argsort(np.argsort(is_left, kind="stable"))[which]
        self._places = np.split(places, [ours.shape[1]])
        self._factors = np.zeros((size, size))
        counts = partner, self._cut, size, *map(len, self._places)
        #: Those of `join` in dissection.c.
        self.members = *counts, *self._places, self._factors, *np.zeros((2, size))

    def factor(self, ours: Array) -> Array:
        front, cut, (our_places, their_places) = self._factors, self._cut, self._places
        theirs = np.empty((len(their_places),) * 2)
        self._comm.Recv(theirs, self._partner)
        front[:] = 0
        front[np.ix_(our_places, our_places)] = ours
        front[np.ix_(their_places, their_places)] += theirs
        try:
            front[:cut, :cut] = np.linalg.inv(front[:cut, :cut])
        except np.linalg.LinAlgError:
            front[:] = np.nan
        front[:cut, cut:] = -front[:cut, :cut] @ front[:cut, cut:]
        complement = front[cut:, cut:] + front[cut:, :cut] @ front[:cut, cut:]
        front[cut:, :cut] = -front[cut:, :cut] @ front[:cut, :cut]
        return complement


class _Packed:
    """C structures whose members are all whole numbers or pointers, of 64 bits."""

    def __init__(self, *members: Any) -> None:
        self._members = members
        words = (one if isinstance(one, int) else one.ctypes.data for one in members)
        self._words = np.array([word % 2**64 for word in words], dtype=np.uint64)
        self.ctypes, self._as_parameter_ = self._words.ctypes, _POINTER(self._words.ctypes.data)
