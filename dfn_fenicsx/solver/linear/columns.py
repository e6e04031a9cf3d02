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
from dfn_fenicsx.solver.ghosts import sum_ghosts
from dfn_fenicsx.solver.linear import native
from dfn_fenicsx.solver.linear.coarse import CoarseSolver
from dfn_fenicsx.solver.linear.elimination import ColumnElimination, Entries
from dfn_fenicsx.solver.linear.sheets import Ghosted, Shares
from dfn_fenicsx.solver.linkage import call_petsc


class ColumnPreconditioner:
    """The tables of columns.c. It reads the Jacobian's `values`, and needs no `matrix`."""

    def __init__(self, workspace: Workspace, jacobian: Jacobian, pc: Any, restarts: Any) -> None:
        """Becomes the PETSc `pc`. It keeps no old factors past a change of `restarts`."""
        layout, comm = workspace.layout, workspace.layout.comm
        column_of, is_coarse = layout.columns()
        interior = np.flatnonzero(~is_coarse[: layout.owned])
        owned_outer = np.flatnonzero(is_coarse[: layout.owned])
        sheet = _sheets(layout, owned_outer)
        sheet_count = int(sheet.max(initial=-1)) + 1
        inner = subset_numbers(workspace, interior)
        outer = subset_numbers(workspace, owned_outer, sheet)
        codes = np.where(is_coarse, ~outer, inner)
        rows, columns = codes[jacobian.rows], codes[_lumped(layout, jacobian, column_of, is_coarse)]

        in_d = np.flatnonzero((rows < 0) & (columns < 0))
        d_rows, d_columns = ~rows[in_d], ~columns[in_d]
        delivery = _Delivery(comm, len(interior), np.maximum(rows, columns))
        rows, columns, sources = delivery.entries(rows, columns)
        first = comm.exscan(sheet_count) or 0
        owned = first + np.arange(sheet_count)
        ghosts = np.setdiff1d(
            np.r_[outer[is_coarse], ~rows[rows < 0], ~columns[columns < 0]], owned
        )
        numbers = np.concatenate([owned, ghosts])
        for one in (rows, columns):
            one[one < 0] = ~_places(numbers, ~one[one < 0])
        kinds = layout.keys[interior] % layout.width
        self._blocks = blocks = ColumnElimination(Entries(rows, columns, sources), interior, kinds)
        of_sheets = owned_outer[np.unique(sheet, return_index=True)[1]]
        nodes, domain = layout.keys[of_sheets] // layout.width, layout.domain
        assert domain.columns
        on_sheets, size = nodes < domain.node_count, len(numbers)
        keys = _places(numbers, d_rows) * size + _places(numbers, d_columns)
        keys = np.r_[
            keys, blocks.rows * np.int64(size) + blocks.columns, np.arange(size) * (size + 1)
        ]
        keys, places = np.unique(keys, return_inverse=True)
        rows, columns = (one.astype(np.int32) for one in np.divmod(keys, size))
        self.coarse = CoarseSolver(
            Shares(comm, sheet_count, ghosts, rows, columns),
            _uniform_modes(layout, of_sheets),
            np.cos(np.pi * nodes / domain.node_count),
            f"{pc.getOptionsPrefix()}coarse_",
            on_sheets & ~_carries_current(layout)[of_sheets],
            domain.node_count // domain.columns.levels,
        )

        on_diagonal = jacobian.rows[in_d] == jacobian.columns[in_d]
        lower = np.flatnonzero(np.bincount(sheet)[sheet] == 2)
        lower, upper = lower[np.argsort(sheet[lower], kind="stable")].reshape(-1, 2).T
        tables = {
            "sent": delivery.sent,
            "in_d": in_d,
            "places": places,
            "outer": owned_outer,
            "sheet": sheet,
            "diagonal": in_d[on_diagonal],
            "diagonal_sheet": _places(numbers, d_rows[on_diagonal]),
            "lower": owned_outer[lower],
            "upper": owned_outer[upper],
            "thin": sheet[lower],
        }
        self._shared = native.SharedColumns(
            **{name: table.astype(np.int32) for name, table in tables.items()},
            **{f"{name}_count": len(tables[name]) for name in ("outer", "diagonal", "thin")},
            coarse=self.coarse.shared,
            families=blocks.families,
            family_count=len(blocks.families),
            complements=blocks.complements,
            complement_count=len(blocks.complements),
            d_count=len(in_d),
            delivery=delivery.values.shared,
            values=jacobian.values,
            across=np.zeros(len(lower)),
            version=jacobian.version,
            restarts=restarts,
        )
        library = native.library(comm)
        pc.setType("shell")
        call_petsc("PCShellSetName", pc, b"elimination of columns")
        call_petsc("PCShellSetContext", pc, self._shared)
        call_petsc("PCShellSetApply", pc, library.apply_columns)
        call_petsc("PCShellSetApplyTranspose", pc, library.apply_columns_transposed)


class _Delivery:
    """Takes each entry that touches a column's interior to the rank that owns the column.

    What a rank receives is its own part of `values`, and what it sends are its ghosts there.
    """

    def __init__(self, comm: Any, owned: int, interior: Indices) -> None:
        """`interior` has the global number of such an unknown for each entry, or is below 0."""
        ends = np.cumsum(comm.allgather(owned))
        self._first, self._end = int(ends[comm.rank]) - owned, int(ends[comm.rank])
        sent = np.flatnonzero((interior >= 0) & ~self._is_mine(interior))
        self.sent = sent[np.argsort(interior[sent], kind="stable")]
        ranks = ends.searchsorted(interior[self.sent], side="right")
        counts = comm.alltoall(np.bincount(ranks, minlength=comm.size).tolist())
        first = (comm.exscan(sum(counts)) or 0) + np.cumsum(counts) - counts
        starts = np.array(comm.alltoall(first.tolist()))
        ghosts = starts[ranks] + np.arange(len(ranks)) - ranks.searchsorted(ranks)
        self.values = Ghosted(comm, sum(counts), ghosts)

    def entries(self, rows: Indices, columns: Indices) -> tuple[Indices, Indices, Indices]:
        """Those that end up here, with the interior numbered from 0, and their sources."""
        kept = np.flatnonzero(self._is_mine(np.maximum(rows, columns))).astype(np.int32)
        received, sent = np.split(self.values.array, [self.values.owned])
        sources = np.concatenate([kept, np.arange(-len(received), 0, dtype=np.int32)])

        def delivered(codes: Indices) -> Indices:
            received[:], sent[:] = 0, codes[self.sent]
            sum_ghosts(self.values.vector)
            here = np.concatenate([codes[kept], received.astype(codes.dtype)])
            here[here >= 0] -= self._first
            return here

        return delivered(rows), delivered(columns), sources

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
