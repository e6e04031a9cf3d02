"""The Jacobian's entries, and the PETSc matrices that are filled from such entries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.solver.ghosts import copy_to_ghosts
from dfn_fenicsx.stack import PETSc


class Jacobian:
    """This rank's share as `values` at local `rows` and `columns`, and their sum as `matrix`."""

    def __init__(self, equations: Forms, layout: Layout, prefix: str) -> None:
        """`prefix` is that of the user's PETSc options, which may ask for any solver."""
        rows, columns, self.values, self.fill = equations.jacobian()
        self.columns = columns.astype(PETSc.IntType, copy=False)
        every = np.arange(len(layout.keys) + 1, dtype=rows.dtype)
        self._starts = rows.searchsorted(every).astype(PETSc.IntType)
        #: How often `values` has been renewed. newton.c does that.
        self.version = np.zeros(1, dtype=np.int64)
        #: Whether `matrix` has entries of its own, which newton.c must then copy from `values`.
        #: They take four times the memory, and the column preconditioner needs only products.
        self.is_assembled = not layout.domain.has_wide_columns or any(
            name.lower().startswith(prefix) for name in PETSc.Options().getAll()
        )
        if self.is_assembled:
            numbers, shape = layout.global_indices, (layout.owned,) * 2
            self.matrix = sparse_matrix(layout.comm, shape, numbers[rows], numbers[columns])
        else:
            self.matrix = _unassembled(layout, (self._starts, self.columns, self.values))

    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(len(self._starts) - 1, dtype=np.int32), np.diff(self._starts))


def _unassembled(layout: Layout, by_rows: tuple[Indices, Indices, Array]) -> Any:
    """The sum of each rank's share, which stays in the memory that it is given in."""
    share = PETSc.Mat().createAIJWithArrays(len(layout.keys), by_rows, comm=PETSc.COMM_SELF)
    if layout.comm.size == 1:
        return share
    numbers = PETSc.LGMap().create(layout.global_indices, comm=layout.comm)
    sizes = ((layout.owned, layout.total),) * 2
    matrix: Any = PETSc.Mat().createIS(sizes, lgmapr=numbers, lgmapc=numbers, comm=layout.comm)
    matrix.setISLocalMat(share)
    # PETSc holds only the arrays' addresses.
    matrix.setAttr("share", share)
    matrix.assemble()
    return matrix


def sparse_matrix(comm: Any, shape: tuple[int, int], rows: Indices, columns: Indices) -> Any:
    """A matrix of this local shape, filled by `setValuesCOO`. Indices below 0 are left out."""
    matrix: Any = PETSc.Mat().create(comm)
    matrix.setSizes([(size, PETSc.DECIDE) for size in shape])
    matrix.setType("aij")
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    return matrix


def subset_numbers(
    workspace: Workspace, owned: Indices, numbers: Indices | None = None
) -> NDArray[np.int32]:
    """Global numbers within a subset of the unknowns, ghosts too; -1 outside it."""
    layout, numbers = workspace.layout, np.arange(len(owned)) if numbers is None else numbers
    workspace.tests[:] = -1
    workspace.tests[owned] = (layout.comm.exscan(int(numbers.max(initial=-1)) + 1) or 0) + numbers
    copy_to_ghosts(workspace.test_vector)
    return workspace.tests[: len(layout.keys)].astype(np.int32)
