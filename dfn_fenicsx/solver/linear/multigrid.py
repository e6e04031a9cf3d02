"""The preconditioner for a mesh without wide columns: one multigrid cycle for each field in turn.

Local states couple only within a node, so they are eliminated exactly, which adds to each field's
diagonal. The few numbers of the whole cell follow by their Schur complement.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.matrices import Jacobian, sparse_matrix, subset_numbers
from dfn_fenicsx.solver.linear.options import defaults
from dfn_fenicsx.stack import MPI, PETSc

MULTIGRID = {
    # Weak links stay out of the aggregates: those along thin cells, and across a sheet's face.
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": 1,
}
# A block whose rows all sum to this share of their diagonal needs no coarse levels.
_DOMINANT = 0.3
# The aggregates are made anew when the step has grown or shrunk by this factor.
_OTHER_STEP = 100.0


class _Block:
    """Some of the unknowns, and an approximate inverse of their own part of the Jacobian."""

    def __init__(
        self, workspace: Workspace, chosen: Any, rows: Indices, columns: Indices, prefix: str
    ) -> None:
        self.slots = np.flatnonzero(chosen[: workspace.layout.owned])
        numbers, self._comm = subset_numbers(workspace, self.slots), workspace.layout.comm
        shape = (len(self.slots),) * 2
        self.matrix = sparse_matrix(self._comm, shape, numbers[rows], numbers[columns])
        self._right, self._solution = self.matrix.createVecs()
        self._prefix, self._pc, self._made_for = prefix, None, ("", 0.0)

    def factorise_locally(self) -> None:
        if self._pc is None:
            self._use("bjacobi", {"sub_pc_type": "lu", "sub_pc_factor_zeropivot": 0.0})

    def coarsen(self, more_diagonal: Array, tau: float) -> None:
        self._right.array[:] = more_diagonal
        self.matrix.setDiagonal(self._right, PETSc.InsertMode.ADD_VALUES)
        self.matrix.getRowSum(self._right)
        self.matrix.getDiagonal(self._solution)
        least = (self._right.array / self._solution.array).min(initial=np.inf)
        kind = "jacobi" if self._comm.allreduce(least, MPI.MIN) > _DOMINANT else "gamg"
        made, made_at = self._made_for
        if kind != made or not made_at / _OTHER_STEP < tau < made_at * _OTHER_STEP:
            self._use(kind, MULTIGRID if kind == "gamg" else {})
            self._made_for = kind, tau

    def solve(self, right: Array, transposed: bool) -> Array:
        pc: Any = self._pc
        self._right.array[:] = right[self.slots]
        # The fields' blocks are symmetric but for their coefficients' slopes.
        is_exact = pc.getType() == "bjacobi"
        (pc.applyTranspose if transposed and is_exact else pc.apply)(self._right, self._solution)
        return np.asarray(self._solution.array)

    def _use(self, kind: str, options: dict[str, Any]) -> None:
        if self._pc is not None:
            self._pc.destroy()
        pc: Any = PETSc.PC().create(self._comm)
        pc.setOptionsPrefix(self._prefix)
        pc.setType(kind)
        pc.setOperators(self.matrix)
        with defaults(self._prefix, options):
            pc.setFromOptions()
            pc.setUp()
        self._pc = pc


class FieldPreconditioner:
    """A PETSc Python preconditioner. It reads the Jacobian's unassembled `values`."""

    def __init__(self, workspace: Workspace, jacobian: Jacobian, prefix: str) -> None:
        layout, rows, columns = workspace.layout, jacobian.rows, jacobian.columns
        self._values, self._comm = jacobian.values, layout.comm
        self._scalars = workspace.inputs.scalars
        solved = [one for one in layout.variables.values() if not one.update]

        def block(label: str, *names: str) -> _Block:
            return _Block(workspace, layout.mask(*names), rows, columns, f"{prefix}{label}_")

        self._nodal = block("nodal", *(one.name for one in solved if one.is_local))
        spread = [one.name for one in reversed(solved) if one.regions and not one.is_local]
        self._fields = [block(name, name) for name in spread]
        whole = [layout.mask(one.name)[: layout.owned] for one in solved if not one.regions]
        self._units = np.array(whole, dtype=float)

    def setUp(self, pc: Any) -> None:
        self._matrix = pc.getOperators()[0]
        self._in, self._out = self._matrix.createVecs()
        self._nodal.matrix.setValuesCOO(self._values)
        self._nodal.factorise_locally()
        for field in self._fields:
            uniform, response = np.zeros((2, self._units.shape[1]))
            uniform[field.slots] = 1
            response[self._nodal.slots] = self._nodal.solve(self._times(uniform), False)
            field.matrix.setValuesCOO(self._values)
            field.coarsen(-self._times(response)[field.slots], float(self._scalars[0]))
        self._responses = np.array([one - self._sweep(self._times(one)) for one in self._units])
        effects = np.array([self._times(one) for one in self._responses])
        schur = self._comm.allreduce(self._units @ effects.T)
        # A state that is not finite must fail in GMRES, not here.
        self._inverse = np.linalg.inv(schur) if abs(np.linalg.det(schur)) > 0 else np.nan * schur

    def apply(self, pc: Any, right: Any, solution: Any) -> None:
        fields = self._sweep(right.array_r)
        left = self._comm.allreduce(self._units @ (right.array_r - self._times(fields)))
        solution.array_w[:] = fields + (self._inverse @ left) @ self._responses

    def applyTranspose(self, pc: Any, right: Any, solution: Any) -> None:
        whole = self._comm.allreduce(self._responses @ right.array_r) @ self._inverse @ self._units
        left = right.array_r - self._times(whole, True)
        solution.array_w[:] = whole + self._sweep(left, True)

    def _sweep(self, right: Array, transposed: bool = False) -> Array:
        solution = np.zeros(len(right))
        blocks = [one for field in self._fields for one in (field, self._nodal)]
        blocks = [self._nodal, *blocks][:: -1 if transposed else 1]
        for number, block in enumerate(blocks):
            left = right - self._times(solution, transposed) if number else right
            solution[block.slots] += block.solve(left, transposed)
        return solution

    def _times(self, values: Array, transposed: bool = False) -> Array:
        multiply: Callable[..., None] = (
            self._matrix.multTranspose if transposed else self._matrix.mult
        )
        self._in.array[:] = values
        multiply(self._in, self._out)
        return np.array(self._out.array_r)
