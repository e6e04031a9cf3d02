"""Chooses the linear solver for a mesh, and how much of it each kind of solve needs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.matrices import Jacobian
from dfn_fenicsx.solver.linear.checked import CheckedSolver, solve_to
from dfn_fenicsx.solver.linear.columns import ColumnPreconditioner
from dfn_fenicsx.solver.linear.multigrid import FieldPreconditioner
from dfn_fenicsx.solver.linear.options import UserOptions
from dfn_fenicsx.stack import PETSc

# Without wide columns, a direct solver is the faster up to so many unknowns, by dimension.
_MOST_FOR_DIRECT = {2: 1_000_000, 3: 5_000}
_NEWTON_TOLERANCE = 1e-3
_DERIVATIVE_TOLERANCE = 1e-8
# The share of its right side that an adjoint may leave in the equations that hold a rate.
_LEFT_WITH_RATES = 1e-7
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if "DIV" in name}


class LinearSolver:
    """Sets up the KSP of `snes`, and then lets the user's PETSc options override both.

    If they may have weakened it, a second one that they do not reach checks it.
    """

    def __init__(self, snes: Any, workspace: Workspace, jacobian: Jacobian) -> None:
        self._layout, self.jacobian = workspace.layout, jacobian
        self.options = options = UserOptions(snes.getOptionsPrefix())
        #: newton.c counts here the solves that must rely on nothing from those before them.
        self.restarts = np.zeros(1, dtype=np.int64)
        self.ksp = own = chosen = snes.getKSP()
        out_of_reach = f"own_{options.prefix}"
        if not options.given:
            # PETSc reads some only during a solve, when they would go unchecked.
            chosen.setOptionsPrefix(out_of_reach)
        try:
            self.columns = self._chosen_columns = _set_up(
                chosen, workspace, jacobian, self.restarts
            )
            snes.setFromOptions()
        except PETSc.Error as error:
            raise options.refusal(error) from error

        comm = workspace.layout.comm
        self.checked = None
        if options.may_weaken(chosen.getPC()):
            own = PETSc.KSP().create(comm)
            own.setOptionsPrefix(out_of_reach)
            self.columns = _set_up(own, workspace, jacobian, self.restarts)
            self.checked = CheckedSolver(comm, chosen, own, options)
            self.ksp = PETSc.KSP().createPython(self.checked, comm)
            self.ksp.getPC().setType("none")
            self.ksp.setOperators(jacobian.matrix)
            self.ksp.rtol = _NEWTON_TOLERANCE

        pc = own.getPC()
        if pc.getType() != "shell":
            self.columns = None
        #: A PC or a KSP, which is close enough to the inverse for an estimate.
        self.rough = pc if self.columns or pc.getType() == "lu" else own
        #: The preconditioner alone, for Newton's method while GMRES needs one iteration.
        self.bare = None
        if self.columns and not self.checked:
            self.bare = PETSc.KSP().create(comm)
            self.bare.setType("preonly")
            self.bare.setPC(pc)
            self.bare.setOptionsPrefix(own.getOptionsPrefix())
            self.bare.setFromOptions()

        snes.setKSP(self.ksp)
        self.is_plain = not (self.columns or self.checked)
        #: The KSP, if one solve with it is exact.
        self.direct = own if self.is_plain and pc.getType() == "lu" else None

    def review(self, _: int) -> int:
        """After Newton's method, if the solver is `checked`."""
        assert self.checked
        self.checked.report()
        return 0

    def renew(self) -> None:
        """Assemble the Jacobian at the workspace's inputs, as newton.c does during a run."""
        self.jacobian.fill()
        self.jacobian.version += 1
        if self.jacobian.is_assembled:
            self.jacobian.matrix.setValuesCOO(self.jacobian.values)

    def solve_roughly(self, right: Any, solution: Any, transposed: bool) -> None:
        if isinstance(self.rough, PETSc.KSP):
            (self.rough.solveTranspose if transposed else self.rough.solve)(right, solution)
        else:
            (self.rough.applyTranspose if transposed else self.rough.apply)(right, solution)

    def solve_exactly(self, rights: Sequence[Any], solution: Any, transposed: int) -> int:
        """For a derivative, and the second of `rights` if transposed. Gives the iterations."""
        right = rights[transposed]
        right.stateIncrease()  # C fills it unseen, so PETSc would use the norm of an earlier one.
        iterations = self._solve(right, solution, bool(transposed), _DERIVATIVE_TOLERANCE)
        return iterations + (self._complete(right, solution) if transposed else 0)

    def _complete(self, right: Any, solution: Any) -> int:
        """Of an adjoint. The multiplier of an equation with a rate shrinks with the time step,
        until the solver's norm misses it. The gradient divides it by that time again.
        """
        has_rate, left, change = self._for_rates
        self.ksp.getOperators()[0].multTranspose(solution, left)
        left.aypx(-1.0, right)
        left.array[:] *= has_rate
        if not (size := left.norm()) > (allowed := _LEFT_WITH_RATES * right.norm()):
            return 0
        iterations = self._solve(left, change, True, 0.01 * allowed / size)
        solution.axpy(1.0, change)
        return iterations

    @cached_property
    def _for_rates(self) -> tuple[Any, ...]:
        layout = self._layout
        mask = layout.mask(*(name for name, one in layout.variables.items() if one.has_rate))
        return mask[: layout.owned], *self.ksp.getOperators()[0].createVecs()

    def _solve(self, right: Any, solution: Any, transposed: bool, rtol: float) -> int:
        iterations = solve_to(self.ksp, right, solution, transposed, rtol)
        if self.checked:
            self.checked.report()
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise SolverError(f"a linear solve for a derivative failed ({_REASONS[reason]})")
        return iterations


def _set_up(
    ksp: Any, workspace: Workspace, jacobian: Jacobian, restarts: Any
) -> ColumnPreconditioner | None:
    """As the package's own solver for this mesh."""
    layout, pc = workspace.layout, ksp.getPC()
    ksp.setOperators(jacobian.matrix)
    ksp.setTolerances(rtol=_NEWTON_TOLERANCE, max_it=300)
    ksp.setType("preonly")
    pc.setType("lu")
    if layout.domain.dimension == 1:
        pc.setFactorOrdering("natural")
        pc.setFactorPivot(zeropivot=0.0)
    elif layout.domain.has_wide_columns:
        # It preconditions on the left, so the residual that it sees is an error in volts.
        ksp.setType("gmres")
        return ColumnPreconditioner(workspace, jacobian, pc, restarts)
    elif layout.total <= _MOST_FOR_DIRECT[layout.domain.dimension] or layout.is_capacitive:
        # In a short step a capacitance ties two fields so tightly that a solve by fields fails.
        pc.setFactorSolverType("mumps")
    else:
        ksp.setType("gmres")
        pc.setType("python")
        pc.setPythonContext(FieldPreconditioner(workspace, jacobian, ksp.getOptionsPrefix()))
    return None
