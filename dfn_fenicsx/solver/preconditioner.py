"""The column preconditioner: an exact solve of the Jacobian without in-plane transport.

Outside the collectors a cell is a thousand times wider than thick, so neighbouring columns barely
feel each other. Their couplings are moved onto the column itself, which keeps the row sums, and so
stays exact for whatever is uniform in the plane. In blocks of interior and coarse unknowns:

    P = | A  B |    A: one banded block for each column, factored by the rank that owns it
        | C  D |    D: the collectors and the terminals, solved together as S = D - C A⁻¹ B

A foil conducts so well across that its two faces are one unknown of S. Their small difference
follows from the diagonal.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly import Workspace
from dfn_fenicsx.solver.layout import Array, Layout
from dfn_fenicsx.stack import PETSc

# A voltage hold leaves the current without a diagonal, and PETSc's LU does not pivot. This makes
# the held voltage a source with a tiny resistance, in the preconditioner alone.
_HOLD_RESISTANCE = -1e-7


def sparse_matrix(comm: Any, shape: tuple[int, int], rows: Indices, columns: Indices) -> Any:
    """A matrix of this local shape, filled by `setValuesCOO`. Negative indices are left out."""
    matrix: Any = PETSc.Mat().create(comm)
    matrix.setSizes([(size, PETSc.DECIDE) for size in shape])
    matrix.setType("aij")
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    return matrix


def set_defaults(prefix: str, defaults: Mapping[str, Any]) -> None:
    """PETSc options, where the user has not set them."""
    options = PETSc.Options(prefix)
    for name, value in defaults.items():
        if not options.hasName(name):
            options[name] = value


class ColumnPreconditioner:
    """A PETSc Python preconditioner. It reads the Jacobian's unassembled `values`."""

    def __init__(
        self, workspace: Workspace, rows: Indices, columns: Indices, values: Array, prefix: str
    ) -> None:
        layout, comm = workspace.layout, workspace.layout.comm
        self._values = values
        column_of, is_coarse = layout.columns()
        self._interior = np.flatnonzero(~is_coarse[: layout.owned])
        self._coarse = np.flatnonzero(is_coarse[: layout.owned])
        self._sheet = _sheets(layout, self._coarse)
        inner = subset_numbers(workspace, self._interior)
        outer = subset_numbers(workspace, self._coarse, self._sheet)

        across = (column_of[rows] != column_of[columns]) & ~(is_coarse[rows] & is_coarse[columns])
        across &= (column_of[rows] >= 0) & (column_of[columns] >= 0)
        row_keys, column_keys = layout.keys[rows[across]], layout.keys[columns[across]]
        own = layout.find(row_keys - row_keys % layout.width + column_keys % layout.width)
        lumped = columns.copy()
        # A node on a terminal has no potential of its own to take the coupling.
        lumped[across] = np.where(own < 0, columns[across], own)

        many, few = len(self._interior), int(self._sheet.max(initial=-1)) + 1
        self._a = sparse_matrix(comm, (many, many), inner[rows], inner[lumped])
        self._b = sparse_matrix(comm, (many, few), inner[rows], outer[lumped])
        self._c = sparse_matrix(comm, (few, many), outer[rows], inner[lumped])
        self._d = sparse_matrix(comm, (few, few), outer[rows], outer[lumped])
        self._plan_responses(column_of[self._interior], inner[self._interior])
        self._schur: Any = None
        self._product: Any = None

        self._columns: Any = PETSc.PC().create(PETSc.COMM_SELF)
        self._columns.setType("lu")
        self._columns.setFactorOrdering("natural")
        self._columns.setFactorPivot(zeropivot=0.0)
        self._columns.setOperators(self._a.getDiagonalBlock())
        self._collectors: Any = PETSc.KSP().create(comm)
        self._collectors.setOptionsPrefix(f"{prefix}coarse_")
        self._collectors.setType("preonly")
        self._collectors.getPC().setType("lu" if comm.size == 1 else "redundant")
        if PETSc.Sys.hasExternalPackage("metis"):
            # PETSc's own dissection is thrown by the dense row of the mean temperature.
            ordering = {"pc_factor_mat_ordering_type": "metisnd"}
            set_defaults(f"{prefix}coarse_{'redundant_' * (comm.size > 1)}", ordering)
        self._collectors.setFromOptions()

        self._diagonal = _Work(comm, layout.owned)
        lower = np.flatnonzero(np.bincount(self._sheet)[self._sheet] == 2)
        lower, upper = lower[np.argsort(self._sheet[lower], kind="stable")].reshape(-1, 2).T
        self._faces = self._coarse[lower], self._coarse[upper]
        self._inner_in, self._inner_out = _Work(comm, many), _Work(comm, many)
        self._outer_in, self._outer_out = _Work(comm, few), _Work(comm, few)

    def _plan_responses(self, column_of: Indices, numbers: Indices) -> None:
        """A⁻¹B takes as many solves as a column has coarse neighbours, for all columns at once."""
        self._b.setValuesCOO(self._values)
        starts, neighbours, _ = self._b.getValuesCSR()
        self._b_rows = np.repeat(np.arange(len(column_of)), np.diff(starts))
        _, block = np.unique(column_of, return_inverse=True)
        pairs, pair_of_entry = np.unique(
            np.column_stack([block[self._b_rows], neighbours]), axis=0, return_inverse=True
        )
        turn = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
        self._b_turns = turn[pair_of_entry.ravel()]
        neighbour = np.full((turn.max(initial=-1) + 1, block.max(initial=-1) + 1), -1)
        neighbour[turn, pairs[:, 0]] = pairs[:, 1]
        self._responses = np.zeros((len(neighbour), len(column_of)))
        self._w = sparse_matrix(
            self._b.comm,
            self._b.getLocalSize(),
            np.tile(numbers, len(neighbour)),
            neighbour[:, block].ravel(),
        )

    def setUp(self, pc: Any) -> None:
        pc.getOperators()[0].getDiagonal(self._diagonal.shared)
        for block in (self._a, self._b, self._c, self._d):
            block.setValuesCOO(self._values)
        self._responses[:] = 0
        self._responses[self._b_turns, self._b_rows] = self._b.getValuesCSR()[2]
        for response in self._responses:
            self._inner_in.array[:] = response
            self._columns.apply(self._inner_in.local, self._inner_out.local)
            response[:] = self._inner_out.array
        self._w.setValuesCOO(self._responses.ravel())
        self._product = self._c.matMult(self._w, result=self._product)
        if self._schur is None:
            self._schur = self._d.copy()
            self._schur.axpy(-1.0, self._product)
            self._collectors.setOperators(self._schur)
        else:
            subset = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
            self._schur.zeroEntries()
            self._schur.axpy(1.0, self._d, structure=subset)
            self._schur.axpy(-1.0, self._product, structure=subset)
        diagonal = self._outer_in
        self._schur.getDiagonal(diagonal.shared)
        diagonal.array[diagonal.array == 0] = _HOLD_RESISTANCE
        self._schur.setDiagonal(diagonal.shared)

    def apply(self, pc: Any, right: Any, solution: Any) -> None:
        given = right.array_r
        given.take(self._interior, out=self._inner_in.array)
        self._columns.apply(self._inner_in.local, self._inner_out.local)
        self._c.mult(self._inner_out.shared, self._outer_in.shared)
        self._solve_coarse(given, self._collectors.solve)
        self._w.mult(self._outer_out.shared, self._inner_in.shared)
        self._inner_out.array -= self._inner_in.array
        self._store(solution, given)

    def applyTranspose(self, pc: Any, right: Any, solution: Any) -> None:
        given = right.array_r
        given.take(self._interior, out=self._inner_in.array)
        self._w.multTranspose(self._inner_in.shared, self._outer_in.shared)
        self._solve_coarse(given, self._collectors.solveTranspose)
        self._c.multTranspose(self._outer_out.shared, self._inner_out.shared)
        self._inner_in.array -= self._inner_out.array
        self._columns.applyTranspose(self._inner_in.local, self._inner_out.local)
        self._store(solution, given)

    def _solve_coarse(self, given: Array, solve: Any) -> None:
        total = np.bincount(self._sheet, given[self._coarse])
        np.subtract(total, self._outer_in.array, out=self._outer_in.array)
        solve(self._outer_in.shared, self._outer_out.shared)

    def _store(self, solution: Any, given: Array) -> None:
        values, (lower, upper) = solution.array_w, self._faces
        values[self._interior] = self._inner_out.array
        values[self._coarse] = self._outer_out.array[self._sheet]
        diagonal = self._diagonal.array
        half = (given[upper] - given[lower]) / (2 * (diagonal[lower] + diagonal[upper]))
        values[upper] += half
        values[lower] -= half


class _Work:
    """One array, seen as a rank's own vector and as its part of a distributed one."""

    def __init__(self, comm: Any, size: int) -> None:
        self.array = np.zeros(size)
        self.local = PETSc.Vec().createWithArray(self.array, comm=PETSc.COMM_SELF)
        self.shared = PETSc.Vec().createWithArray(self.array, (size, PETSc.DECIDE), comm=comm)


def _sheets(layout: Layout, coarse: Indices) -> Indices:
    """Numbers for the owned coarse unknowns, in which a foil's two faces are one."""
    keys, columns = layout.keys[coarse], layout.domain.columns
    assert columns
    is_upper = np.diff(columns.pair_of_level, prepend=0) > 0
    nodes = keys // layout.width
    lowered = is_upper[nodes % columns.levels] & (nodes < layout.domain.node_count)
    return np.unique(keys - layout.width * lowered, return_inverse=True)[1]


def subset_numbers(
    workspace: Workspace, owned: Indices, numbers: Indices | None = None
) -> NDArray[np.int32]:
    """Global numbers within a subset of the unknowns, ghosts too; -1 outside it."""
    layout, numbers = workspace.layout, np.arange(len(owned)) if numbers is None else numbers
    workspace.tests[:] = -1
    workspace.tests[owned] = (layout.comm.exscan(int(numbers.max(initial=-1)) + 1) or 0) + numbers
    workspace.copy_to_ghosts(workspace.test_vector)
    return workspace.tests[: len(layout.keys)].astype(np.int32)
