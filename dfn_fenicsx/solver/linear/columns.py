"""The column preconditioner: an exact solve of the Jacobian without in-plane transport.

Outside the sheets a cell is a thousand times wider than thick, so neighbouring columns barely
feel each other. Their couplings are moved onto the column itself, which keeps the row sums, and so
stays exact for whatever is uniform in the plane. In blocks of interior and coarse unknowns:

    P = | A  B |    A: one banded block for each column, eliminated by the rank that owns it
        | C  D |    D: the sheets and the terminals, solved together as S = D - C A⁻¹ B

A sheet conducts so well across that its two faces are one unknown of S. Their small difference
follows from the diagonal.
"""

from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.solver.assembly.matrices import Jacobian, subset_numbers
from dfn_fenicsx.solver.linear.coarse import CoarseSolver
from dfn_fenicsx.solver.linear.elimination import ColumnElimination, Entries
from dfn_fenicsx.solver.linear.sheets import Shares


class ColumnPreconditioner:
    """A PETSc Python preconditioner. It reads the Jacobian's `values`, and needs no `matrix`."""

    def __init__(self, workspace: Workspace, jacobian: Jacobian, prefix: str) -> None:
        layout, comm = workspace.layout, workspace.layout.comm
        self._jacobian, self._version = jacobian, 0
        column_of, is_coarse = layout.columns()
        interior = np.flatnonzero(~is_coarse[: layout.owned])
        self._outer = np.flatnonzero(is_coarse[: layout.owned])
        self._sheet = _sheets(layout, self._outer)
        self._sheet_count = int(self._sheet.max(initial=-1)) + 1
        inner = subset_numbers(workspace, interior)
        outer = subset_numbers(workspace, self._outer, self._sheet)
        codes = np.where(is_coarse, ~outer, inner)
        rows, columns = codes[jacobian.rows], codes[_lumped(layout, jacobian, column_of, is_coarse)]

        self._in_d = np.flatnonzero((rows < 0) & (columns < 0))
        d_rows, d_columns = ~rows[self._in_d], ~columns[self._in_d]
        self._delivery = _Delivery(comm, len(interior), np.maximum(rows, columns))
        rows, columns, sources = self._delivery.entries(rows, columns)
        first = comm.exscan(self._sheet_count) or 0
        owned = first + np.arange(self._sheet_count)
        ghosts = np.setdiff1d(
            np.r_[outer[is_coarse], ~rows[rows < 0], ~columns[columns < 0]], owned
        )
        numbers = np.concatenate([owned, ghosts])
        for one in (rows, columns):
            one[one < 0] = ~_places(numbers, ~one[one < 0])
        self._columns = ColumnElimination(
            comm,
            Entries(rows, columns, sources),
            interior,
            layout.keys[interior] % layout.width,
            (jacobian.values, self._delivery.received),
        )
        of_sheets = self._outer[np.unique(self._sheet, return_index=True)[1]]
        nodes, domain = layout.keys[of_sheets] // layout.width, layout.domain
        assert domain.columns
        on_sheets, each = nodes < domain.node_count, np.arange(self._sheet_count)
        rows, columns = (
            np.concatenate([_places(numbers, in_d), added, each], dtype=np.int32)
            for in_d, added in ((d_rows, self._columns.rows), (d_columns, self._columns.columns))
        )
        self.coarse = CoarseSolver(
            Shares(comm, self._sheet_count, ghosts, rows, columns),
            _uniform_modes(layout, of_sheets),
            np.cos(np.pi * nodes / domain.node_count),
            f"{prefix}coarse_",
            on_sheets & ~_carries_current(layout)[of_sheets],
            domain.node_count // domain.columns.levels,
        )

        on_diagonal = jacobian.rows[self._in_d] == jacobian.columns[self._in_d]
        self._diagonal = self._in_d[on_diagonal], _places(numbers, d_rows[on_diagonal])
        lower = np.flatnonzero(np.bincount(self._sheet)[self._sheet] == 2)
        lower, upper = lower[np.argsort(self._sheet[lower], kind="stable")].reshape(-1, 2).T
        self._faces, self._thin = (self._outer[lower], self._outer[upper]), self._sheet[lower]

    def apply(self, pc: Any, right: Any, solution: Any) -> None:
        self._solve(right.array_r, solution.array_w, transposed=False)

    def applyTranspose(self, pc: Any, right: Any, solution: Any) -> None:
        self._solve(right.array_r, solution.array_w, transposed=True)

    def _factor(self) -> None:
        values, coarse = self._jacobian.values, self.coarse
        self._version = int(self._jacobian.version[0])
        self._delivery.send(values, self._delivery.received)
        self._columns.factor()
        entries, sheets = self._diagonal
        self._across = 2 * coarse.summed(sheets, values[entries])[self._thin]
        coarse.renew(values[self._in_d], self._columns.complements)

    def _solve(self, right: Array, solution: Array, transposed: bool) -> None:
        if self._version != self._jacobian.version[0]:
            self._factor()
        coarse, (lower, upper) = self.coarse, self._faces
        coarse.right[:] = np.bincount(self._sheet, right[self._outer], len(coarse.right))
        self._columns.eliminate(right, coarse.right, transposed)
        coarse.solve(transposed)
        self._columns.substitute(coarse.solution, solution, transposed)
        solution[self._outer] = coarse.solution[self._sheet]
        half = (right[upper] - right[lower]) / self._across
        solution[upper] += half
        solution[lower] -= half


class _Delivery:
    """Takes each entry that touches a column's interior to the rank that owns the column."""

    def __init__(self, comm: Any, owned: int, interior: Indices) -> None:
        """`interior` has the global number of such an unknown for each entry, or is below 0."""
        self._comm, ends = comm, np.cumsum(comm.allgather(owned))
        self._first, self._end = int(ends[comm.rank]) - owned, int(ends[comm.rank])
        sent = np.flatnonzero((interior >= 0) & ~self._is_mine(interior))
        ranks = ends.searchsorted(interior[sent], side="right")
        self._sent = {int(rank): sent[ranks == rank] for rank in np.unique(ranks)}
        counts = comm.alltoall(np.bincount(ranks, minlength=comm.size).tolist())
        stops = np.cumsum(counts)
        self._parts = {i: slice(stops[i] - n, stops[i]) for i, n in enumerate(counts) if n}
        self.received = np.zeros(stops[-1])

    def entries(self, rows: Indices, columns: Indices) -> tuple[Indices, Indices, Indices]:
        """Those that end up here, with the interior numbered from 0, and their sources."""
        kept = np.flatnonzero(self._is_mine(np.maximum(rows, columns))).astype(np.int32)
        sources = np.concatenate([kept, np.arange(-len(self.received), 0, dtype=np.int32)])

        def delivered(codes: Indices) -> Indices:
            theirs = np.empty_like(codes, shape=len(self.received))
            self.send(codes, theirs)
            here = np.concatenate([codes[kept], theirs])
            here[here >= 0] -= self._first
            return here

        return delivered(rows), delivered(columns), sources

    def send(self, by_entry: Any, into: Any) -> None:
        """Only neighbours exchange messages, so the cost does not grow with the ranks."""
        requests = [self._comm.Irecv(into[part], rank) for rank, part in self._parts.items()]
        requests += [self._comm.Isend(by_entry[part], rank) for rank, part in self._sent.items()]
        for request in requests:
            request.Wait()

    def _is_mine(self, interior: Indices) -> Any:
        return (self._first <= interior) & (interior < self._end)


def _lumped(layout: Layout, jacobian: Jacobian, column_of: Indices, is_coarse: Any) -> Indices:
    """The Jacobian's columns, with each coupling in the plane moved to its row's own column."""
    rows, columns = jacobian.rows, jacobian.columns
    of_row, of_column = column_of[rows], column_of[columns]
    across = (of_row != of_column) & (of_row >= 0) & (of_column >= 0)
    across &= ~(is_coarse[rows] & is_coarse[columns])
    row_keys, column_keys = layout.keys[rows[across]], layout.keys[columns[across]]
    own = layout.find(row_keys - row_keys % layout.width + column_keys % layout.width)
    lumped = columns.copy()
    # A node on a terminal has no potential of its own to take the coupling.
    lumped[across] = np.where(own < 0, columns[across], own)
    assert is_coarse[columns[across][own < 0]].all()
    return lumped


def _sheets(layout: Layout, coarse: Indices) -> Indices:
    """Numbers for the owned coarse unknowns, in which a sheet's two faces are one."""
    keys, columns = layout.keys[coarse], layout.domain.columns
    assert columns
    is_upper = np.diff(columns.pair_of_level, prepend=0) > 0
    nodes = keys // layout.width
    lowered = is_upper[nodes % columns.levels] & (nodes < layout.domain.node_count)
    return np.unique(keys - layout.width * lowered, return_inverse=True)[1]


def _carries_current(layout: Layout) -> Any:
    return layout.mask(*(name for name, one in layout.variables.items() if one.carries_current))


def _uniform_modes(layout: Layout, slots: Indices) -> Array:
    """A row for each variable among the coarse `slots`. The grounded sheets are left out."""
    modes = []
    for name, variable in layout.variables.items():
        mode = layout.mask(name)
        if variable.carries_current:
            mode[layout.slots[name][layout.domain.nodes(*layout.domain.having("grounded"))]] = False
        if layout.comm.allreduce(int(mode[slots].sum())):
            modes.append(mode[slots])
    return np.array(modes, dtype=float)


def _places(numbers: Indices, wanted: Indices) -> Indices:
    order = np.argsort(numbers)
    return order[numbers.searchsorted(wanted, sorter=order)]
