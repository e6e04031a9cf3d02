"""One implicit stage, u = h + tau du/dt: its solve by SNES, its tangent and its adjoint.

The unknowns x solve F(x, h, p) = 0. The condensed variables then follow as z = G(x, h, p).
"""

from collections import Counter
from typing import Any

import numpy as np

from dfn_fenicsx.forms.equations import Equations
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.assembly.matrices import Jacobian
from dfn_fenicsx.solver.linear.choice import LinearSolver
from dfn_fenicsx.solver.time.newton import Newton
from dfn_fenicsx.stack import MPI, PETSc

#: Users' PETSc options, as in PETSC_OPTIONS="-dfn_ksp_monitor", override the choices below.
OPTIONS_PREFIX = "dfn_"


class StageSolver:
    """Works on `workspace.inputs`: callers set the history, the scalars and a first guess."""

    def __init__(self, workspace: Workspace, equations: Equations) -> None:
        self.workspace, self.layout = workspace, workspace.layout
        self.equations = Forms(workspace, equations.terms)
        self.updates = Forms(workspace, equations.updates)
        #: Work done so far, by kind.
        self.counts: Counter[str] = Counter()
        layout, comm, counts = self.layout, self.layout.comm, self.counts
        self._condensed = slice(len(layout.keys), layout.zero)
        limiting = [name for name, variable in layout.variables.items() if variable.limits_step]
        self._limits_step = layout.mask(*limiting)[: layout.owned].astype(float)

        self._jacobian = jacobian = Jacobian(self.equations, layout)
        self._solution_array = np.zeros(layout.owned)
        self._solution: Any = PETSc.Vec().createWithArray(
            self._solution_array, (layout.owned, layout.total), comm=comm
        )
        self._newton = Newton(workspace, self.equations.residual, jacobian, counts)
        self._snes: Any = PETSc.SNES().create(comm)
        self._snes.setOptionsPrefix(OPTIONS_PREFIX)
        self._snes.setFunction(self._newton.function, self._solution.duplicate())
        self._snes.setJacobian(self._newton.jacobian, jacobian.matrix)
        self._snes.setConvergenceTest(self._newton.converged)
        self._snes.setTolerances(max_it=100)
        self._snes.getLineSearch().setType("none")
        self.linear = LinearSolver(self._snes, workspace, jacobian)
        self._newton.is_watched = self.linear.options.are_watching

    def linearise(self) -> None:
        """Assemble the Jacobian at the workspace's inputs."""
        self._jacobian.renew()
        self._jacobian.assemble()
        self.counts["jacobians"] += 1

    def solve(self, tolerance: float, *, new_jacobian: bool, patient: bool = False) -> bool:
        """Newton's method, until the error left is below `tolerance`. The same on all ranks."""
        workspace = self.workspace
        state = workspace.inputs.state
        self._newton.start(tolerance, new_jacobian, patient)
        guess = state[: self.layout.owned].copy() if self.linear.is_trusting else None
        self._run_snes(afresh=patient)
        if not (self._newton.has_converged or patient or guess is None):
            # Whether a stage can be solved must not hang on what earlier ones taught the solver.
            state[: self.layout.owned] = guess
            self._newton.start(tolerance, True, patient)
            self._run_snes(afresh=True)
        self.counts["stages"] += 1
        if not self._newton.has_converged:
            return False
        self.updates.residual()
        state[self._condensed] = workspace.tests[self._condensed]
        return True

    def rescue(self, tolerance: float) -> bool:
        """Solve from a guess at which Newton's method does not converge. It is slow."""
        self._newton.start(tolerance, new_jacobian=True, patient=True, damped=True)
        self._run_snes(afresh=True)
        return self.solve(tolerance, new_jacobian=True, patient=True)

    def _run_snes(self, afresh: bool) -> None:
        counts, newton = self.counts, self._newton
        self._solution_array[:] = self.workspace.inputs.state[: self.layout.owned]
        newton.needs_matrix = self.linear.prepare(self._snes, afresh)
        spare = counts["krylov iterations"] - counts["newton iterations"]
        self._snes.solve(None, self._solution)
        is_easy = counts["krylov iterations"] - counts["newton iterations"] <= spare
        # A solve afresh is mostly a jump. That has no diffusion, so it says nothing of the next.
        self.linear.review(is_easy and newton.has_converged and not afresh)

    def effect_of(self, history_error: Array) -> float:
        """How far, in volts, this change of the history would move the stage just solved."""
        workspace = self.workspace
        workspace.inputs.history += history_error
        self.equations.residual()
        workspace.sum_ghosts(workspace.test_vector)
        self.linear.roughly_solve(workspace.test_vector, self._solution)
        effect = np.abs(self._solution_array * self._limits_step).max(initial=0.0)
        effect = float(effect) if effect < np.inf else np.inf
        return self.layout.comm.allreduce(effect, MPI.MAX) if workspace.parallel else effect

    def tangent(self) -> None:
        """Fill the state of `workspace.changes`, given its history and scalars."""
        workspace, changes = self.workspace, self.workspace.changes
        changes.state[:] = 0
        self.equations.tangent()
        workspace.sum_ghosts(workspace.test_vector)
        self._solve_linear(workspace.test_vector, transposed=False)
        changes.state[: self.layout.owned] = -self._solution_array
        workspace.copy_to_ghosts(changes.vector)
        self.updates.tangent()
        changes.state[self._condensed] = workspace.tests[self._condensed]

    def adjoint(self, seed: Array) -> tuple[Array, Array]:
        """The gradient of seed · state by the history and by the scalars.

        The seed and both results are shares, which add up over the ranks.
        """
        workspace, changes = self.workspace, self.workspace.changes
        workspace.tests[:] = seed
        self.updates.adjoint()
        by_history, by_scalars = changes.history.copy(), changes.scalars.copy()
        changes.state += seed
        workspace.sum_ghosts(changes.vector)
        self._solve_linear(changes.vector, transposed=True)
        workspace.tests[: self.layout.owned] = self._solution_array
        workspace.tests[self.layout.zero] = 0
        workspace.copy_to_ghosts(workspace.test_vector)
        self.equations.adjoint()
        by_history -= changes.history
        by_history[self.layout.zero] = 0
        return by_history, by_scalars - changes.scalars

    def _solve_linear(self, right: Any, transposed: bool) -> None:
        iterations = self.linear.solve_exactly(right, self._solution, transposed)
        self.counts["derivative solves"] += 1
        self.counts["derivative iterations"] += iterations
