"""A linear solver of the user's choice, whose every answer the package's own checks and mends.

Its own verdict proves nothing: `preonly` always converges, and the raw residual has a floor. But
the package's preconditioner is close to the inverse, and so turns a residual into an error.
"""

import sys
import warnings
from collections.abc import Callable
from math import inf
from typing import Any

from dfn_fenicsx.errors import SolverError
from dfn_fenicsx.parallel import meet
from dfn_fenicsx.solver.linear.options import UserOptions
from dfn_fenicsx.stack import PETSc

_REASONS = PETSc.KSP.ConvergedReason
_NOT_SUPPORTED = 56  # PETSC_ERR_SUP
# An answer that misses by more than this share earns a warning.
_WEAK = 0.1
# Ranks that have not joined a failed one by then are stuck inside PETSc, and the job is ended.
_PATIENCE_SECONDS = 60


def solve_to(ksp: Any, right: Any, solution: Any, transposed: bool, rtol: float) -> int:
    """To `rtol`, or to the solver's own if that is tighter. Gives the number of iterations."""
    usual = ksp.rtol
    ksp.rtol = min(usual, rtol)
    try:
        (ksp.solveTranspose if transposed else ksp.solve)(right, solution)
    finally:
        ksp.rtol = usual
    return int(ksp.getIterationNumber())


class CheckedSolver:
    """The context of a PETSc Python KSP, whose `rtol` it meets."""

    def __init__(self, comm: Any, chosen: Any, own: Any, options: UserOptions) -> None:
        self._comm, self._chosen, self._own, self._options = comm, chosen, own, options
        self._matrix = own.getOperators()[0]
        self._error, self._residual = self._matrix.createVecs()
        self._can_transpose, self._was_weak, self._has_warned = True, False, False
        self._fault: SolverError | None = None

    def solve(self, ksp: Any, right: Any, solution: Any, transposed: bool = False) -> None:
        # For Newton's method the user's tolerance stands, however loose.
        rtol = ksp.rtol if ksp.rtol < self._own.rtol else 1.0
        ksp.its = self._attempt(right, solution, transposed, rtol)
        if self._fault:
            ksp.setConvergedReason(_REASONS.DIVERGED_BREAKDOWN)
            return
        size = self._error_from(right, transposed)
        (self._matrix.multTranspose if transposed else self._matrix.mult)(solution, self._residual)
        self._residual.aypx(-1.0, right)
        error = self._error_from(self._residual, transposed)
        if error <= ksp.rtol * size < inf:
            solution.axpy(1.0, self._error)
            ksp.setConvergedReason(_REASONS.CONVERGED_RTOL)
            return
        if error < size:
            rtol = ksp.rtol * size / error
            ksp.its += solve_to(self._own, self._residual, self._error, transposed, rtol)
            solution.axpy(1.0, self._error)
        else:
            ksp.its += solve_to(self._own, right, solution, transposed, ksp.rtol)
        reason = self._own.getConvergedReason()
        # Where both solvers fail, the state is at fault.
        self._was_weak |= reason > 0 and size < inf and not error < _WEAK * size
        ksp.setConvergedReason(reason)

    def solveTranspose(self, ksp: Any, right: Any, solution: Any) -> None:
        self.solve(ksp, right, solution, transposed=True)

    def view(self, ksp: Any, viewer: Any) -> None:
        self._chosen.view(viewer)

    def report(self) -> None:
        """Raise or warn, after a solve. An exception within one would leave SNES unusable."""
        if self._fault:
            raise self._fault
        if self._was_weak and not self._has_warned:
            self._has_warned = True
            message = (
                f"with the PETSc options {self._options}, a linear solve was far off or could not "
                "be transposed. The package's own solver completes such solves, which takes longer"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _attempt(self, right: Any, solution: Any, transposed: bool, rtol: float) -> int:
        """The chosen solver's answer, or else zero. Gives the number of iterations."""
        solution.zeroEntries()
        if self._fault or (transposed and not self._can_transpose):
            return 0
        # On vectors of its own, since an error leaves them locked.
        chosen, load, answer = self._chosen, right.copy(), solution.copy()
        failure = None
        if self._comm.size > 1:
            # One rank alone may meet a zero diagonal. A Krylov method would wait for it.
            failure = self._failure_of(lambda: _apply(chosen, load, self._error, transposed))
        failure = failure or self._failure_of(
            lambda: solve_to(chosen, load, answer, transposed, rtol)
        )
        if failure:
            code, refusal = failure
            if transposed and code == _NOT_SUPPORTED:
                self._can_transpose = False
            else:
                self._fault = refusal
            return 0
        if answer.norm() < inf:
            answer.copy(solution)
        return int(chosen.getIterationNumber())

    def _failure_of(self, work: Callable[[], object]) -> tuple[int, SolverError] | None:
        """PETSc's code and our error for it, from any rank."""
        failure = None
        try:
            work()
        except PETSc.Error as error:
            failure = error.ierr, self._options.refusal(error)
        if not failure:
            self._comm.Ibarrier().Wait()
        elif not meet(self._comm, _PATIENCE_SECONDS):
            print(failure[1], file=sys.stderr, flush=True)
            self._comm.Abort(1)
        return next(filter(None, self._comm.allgather(failure)), None)

    def _error_from(self, residual: Any, transposed: bool) -> float:
        _apply(self._own, residual, self._error, transposed)
        return float(self._error.norm())


def _apply(ksp: Any, right: Any, solution: Any, transposed: bool) -> None:
    """Its preconditioner."""
    pc = ksp.getPC()
    (pc.applyTranspose if transposed else pc.apply)(right, solution)
