"""The Jacobian's entries, and the PETSc matrices that are filled from such entries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Layout
from dfn_fenicsx.stack import PETSc


class Jacobian:
    """This rank's share as `values` at local `rows` and `columns`, and their sum as `matrix`."""

    def __init__(self, equations: Forms, layout: Layout) -> None:
        self.rows, self.columns, self.values, self.fill = equations.jacobian()
        numbers = layout.global_indices
        self.matrix = sparse_matrix(
            layout.comm, (layout.owned,) * 2, numbers[self.rows], numbers[self.columns]
        )
        #: How often `values` has been renewed. newton.c does that, and assembles `matrix`.
        self.version = np.zeros(1, dtype=np.int64)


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
    workspace.copy_to_ghosts(workspace.test_vector)
    return workspace.tests[: len(layout.keys)].astype(np.int32)
