"""Chooses the linear solver for a mesh, and how much of it each kind of solve needs."""

from collections.abc import Sequence
from typing import Any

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
_TRUSTED_STAGES = 10
_NEWTON_TOLERANCE = 1e-3
_DERIVATIVE_TOLERANCE = 1e-8
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if "DIV" in name}


class LinearSolver:
    """Sets up the KSP of `snes`, and then lets the user's PETSc options override both.

    If they may have weakened it, a second one that they do not reach checks it.
    """

    def __init__(self, snes: Any, workspace: Workspace, jacobian: Jacobian) -> None:
        self.options = options = UserOptions(snes.getOptionsPrefix())
        self._snes = snes
        self._ksp = own = chosen = snes.getKSP()
        out_of_reach = f"own_{options.prefix}"
        if not options.given:
            # PETSc reads some only during a solve, when they would go unchecked.
            chosen.setOptionsPrefix(out_of_reach)
        try:
            _set_up(chosen, workspace, jacobian)
            snes.setFromOptions()
        except PETSc.Error as error:
            raise options.refusal(error) from error

        comm = workspace.layout.comm
        self._checked = None
        if options.may_weaken(chosen.getPC()):
            own = PETSc.KSP().create(comm)
            own.setOptionsPrefix(out_of_reach)
            _set_up(own, workspace, jacobian)
            self._checked = CheckedSolver(comm, chosen, own, options)
            self._ksp = PETSc.KSP().createPython(self._checked, comm)
            self._ksp.getPC().setType("none")
            self._ksp.setOperators(jacobian.matrix)
            self._ksp.rtol = _NEWTON_TOLERANCE

        pc = own.getPC()
        self._by_columns = [one for one in map(_columns_of, (own, chosen)) if one]
        self.columns = _columns_of(own)
        #: A PC or a KSP, which is close enough to the inverse for an estimate.
        self.rough = pc if self.columns or pc.getType() == "lu" else own
        self._bare, self._trusted_for = None, 0
        if self.columns and not self._checked:
            self._bare = PETSc.KSP().create(comm)
            self._bare.setType("preonly")
            self._bare.setPC(pc)
            self._bare.setOptionsPrefix(own.getOptionsPrefix())
            self._bare.setFromOptions()

        #: If so, it needs no `prepare` or `review`.
        self.is_plain = not (self._by_columns or self._checked)
        #: The KSP, if one solve with it is exact.
        self.direct = own if self.is_plain and pc.getType() == "lu" else None

    def prepare(self, afresh: int) -> bool:
        """Before Newton's method. Says whether it will trust the preconditioner alone.

        While GMRES needs one iteration, that does as well, and faster. A solve `afresh` relies on
        nothing from those before it.
        """
        if afresh:
            self._trusted_for = 0
            for columns in self._by_columns:
                columns.coarse.forget()
        is_bare = self._bare is not None and self._trusted_for > 0
        self._snes.setKSP(self._bare if is_bare else self._ksp)
        return is_bare

    def review(self, was_easy: int) -> int:
        """After Newton's method, which was easy if it converged at one iteration a solve."""
        if self._checked:
            self._checked.report()
        if not was_easy:
            self._trusted_for = 0
        else:
            self._trusted_for = self._trusted_for - 1 if self._trusted_for else _TRUSTED_STAGES
        return 0

    def solve_exactly(self, rights: Sequence[Any], solution: Any, transposed: int) -> int:
        """For a derivative, and the second of `rights` if transposed. Gives the iterations."""
        right = rights[transposed]
        iterations = solve_to(self._ksp, right, solution, bool(transposed), _DERIVATIVE_TOLERANCE)
        if self._checked:
            self._checked.report()
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise SolverError(f"a linear solve for a derivative failed ({_REASONS[reason]})")
        return iterations


def _set_up(ksp: Any, workspace: Workspace, jacobian: Jacobian) -> None:
    """As the package's own solver for this mesh."""
    layout, pc = workspace.layout, ksp.getPC()
    ksp.setOperators(jacobian.matrix)
    ksp.setTolerances(rtol=_NEWTON_TOLERANCE, max_it=300)
    ksp.setType("preonly")
    pc.setType("lu")
    kind: Any = None
    if layout.domain.dimension == 1:
        pc.setFactorOrdering("natural")
        pc.setFactorPivot(zeropivot=0.0)
    elif layout.domain.has_wide_columns:
        kind = ColumnPreconditioner
    elif layout.total <= _MOST_FOR_DIRECT[layout.domain.dimension] or layout.is_capacitive:
        # In a short step a capacitance ties two fields so tightly that a solve by fields fails.
        pc.setFactorSolverType("mumps")
    else:
        kind = FieldPreconditioner
    if kind:
        # It preconditions on the left, so the residual that it sees is an error in volts.
        ksp.setType("gmres")
        pc.setType("python")
        pc.setPythonContext(kind(workspace, jacobian, ksp.getOptionsPrefix()))


def _columns_of(ksp: Any) -> ColumnPreconditioner | None:
    context = ksp.getPC().getPythonContext() if ksp.getPC().getType() == "python" else None
    return context if isinstance(context, ColumnPreconditioner) else None
