"""One implicit stage, u = h + tau du/dt, and its solve by SNES. newton.c has what that calls."""

import ctypes
from typing import Any

import numpy as np

from dfn_fenicsx.forms.equations import Equations
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.matrices import Jacobian
from dfn_fenicsx.solver.assembly.sweep import address
from dfn_fenicsx.solver.linear.choice import LinearSolver
from dfn_fenicsx.solver.time import native
from dfn_fenicsx.stack import PETSc

#: Users' PETSc options, as in PETSC_OPTIONS="-dfn_ksp_monitor", override the choices below.
OPTIONS_PREFIX = "dfn_"
_STAGES, _SOLVES = map(native.COUNTS.index, ("stages", "derivative solves"))


class StageSolver:
    """Works on `workspace.inputs`: callers set the history, the scalars and a first guess."""

    def __init__(self, workspace: Workspace, equations: Equations) -> None:
        self.workspace = workspace
        self.layout = layout = workspace.layout
        self.equations = Forms(workspace, equations.terms)
        self.updates = Forms(workspace, equations.updates)
        self.counts, self.functions = native.Counts(), native.library(layout.comm)
        self._jacobian = jacobian = Jacobian(self.equations, layout, OPTIONS_PREFIX)
        limiting = [name for name, variable in layout.variables.items() if variable.limits_step]
        inputs, answer = workspace.inputs, np.zeros(layout.owned)
        #: Of SNES, and of each linear solve.
        self.solution: Any = PETSc.Vec().createWithArray(
            answer, (layout.owned, layout.total), comm=layout.comm
        )
        # C holds only their addresses.
        self._arrays = {
            **{name: getattr(inputs, name) for name in ("state", "history", "scalars")},
            "tests": workspace.tests,
            "solution": answer,
            "limits_step": layout.mask(*limiting)[: layout.owned].astype(float),
            "rates": np.zeros((3, layout.size)),
            "version": jacobian.version,
        }
        self._objects = {
            "state_vector": inputs.vector,
            "test_vector": workspace.test_vector,
            "solution_vector": self.solution,
            "volts": self.solution.duplicate(),
            "volts_per_residual": _volts_per_residual(workspace),
        }
        self.shared = shared = native.SharedStage(
            **{name: address(array) for name, array in self._arrays.items()},
            **{name: one.handle for name, one in self._objects.items()},
            matrix=jacobian.matrix.handle if jacobian.is_assembled else None,
            counts=ctypes.addressof(self.counts.array),
            residual=ctypes.addressof(self.equations.residual),
            jacobian=ctypes.addressof(jacobian.fill),
            update=ctypes.addressof(self.updates.residual),
            size=layout.size,
            unknowns=len(layout.keys),
            owned=layout.owned,
            parameters=len(inputs.scalars) - len(STAGE_SCALARS),
            is_parallel=workspace.parallel,
            needs_matrix=True,
        )
        self.pointer = ctypes.byref(shared)
        self._snes: Any = PETSc.SNES().create(layout.comm)
        self._snes.setOptionsPrefix(OPTIONS_PREFIX)
        native.attach(
            self._snes, shared, self.functions, self.solution.duplicate(), jacobian.matrix
        )
        self._snes.setTolerances(max_it=100)
        self._snes.getLineSearch().setType("none")
        self.linear = LinearSolver(self._snes, workspace, jacobian)
        shared.is_watched = self.linear.options.are_watching

    def solve(self, tolerance: float, *, new_jacobian: bool, patient: bool = False) -> bool:
        """Newton's method, until the error left is below `tolerance`. The same on all ranks."""
        state = self.workspace.inputs.state
        guess = state[: self.layout.owned].copy() if self.linear.is_trusting else None
        has_converged = self._run_snes(tolerance, new_jacobian, patient, afresh=patient)
        if not (has_converged or patient or guess is None):
            # Whether a stage can be solved must not hang on what earlier ones taught the solver.
            state[: self.layout.owned] = guess
            has_converged = self._run_snes(tolerance, True, patient, afresh=True)
        self.counts.array[_STAGES] += 1
        if has_converged:
            self.functions.end_solve(self.pointer)
        return has_converged

    def rescue(self, tolerance: float) -> bool:
        """Solve from a guess at which Newton's method does not converge. It is slow."""
        self._run_snes(tolerance, True, True, afresh=True, damped=True)
        return self.solve(tolerance, new_jacobian=True, patient=True)

    def solve_linear(self, right: Any, transposed: bool) -> None:
        """For a derivative, into `solution`."""
        self.counts.array[_SOLVES + 1] += self.linear.solve_exactly(
            right, self.solution, transposed
        )
        self.counts.array[_SOLVES] += 1

    def prepare(self, derivative: str) -> None:
        """Give C the kernels of the "tangent" or the "adjoint", which are compiled on first use."""
        if not getattr(self.shared, derivative):
            changes = self.workspace.changes
            self.shared.changes, self.shared.change_vector = (
                address(changes.all),
                changes.vector.handle,
            )
            for name, forms in (
                (f"update_{derivative}", self.updates),
                (derivative, self.equations),
            ):
                setattr(self.shared, name, ctypes.addressof(getattr(forms, derivative)))

    def _run_snes(
        self,
        tolerance: float,
        new_jacobian: bool,
        patient: bool,
        afresh: bool,
        damped: bool = False,
    ) -> bool:
        """A `damped` solve takes a set number of short steps, and only improves a guess."""
        shared, linear = self.shared, self.linear
        shared.tolerance, shared.is_stale = tolerance, new_jacobian
        shared.is_patient, shared.is_damped = patient, damped
        native.check(self.functions.begin_solve(self.pointer))
        if not linear.is_plain:
            shared.needs_matrix = linear.prepare(self._snes, afresh)
        self._snes.solve(None, self.solution)
        has_converged = bool(shared.verdict == native.CONVERGED)
        if not linear.is_plain:
            # A solve afresh is mostly a jump. That has no diffusion, and says nothing of the next.
            linear.review(shared.spare_iterations <= 0 and has_converged and not afresh)
        return has_converged


def _volts_per_residual(workspace: Workspace) -> Any:
    """A vector, which is 0 for each unknown whose equation is not a mismatch in volts."""
    layout, weights = workspace.layout, workspace.test_vector.duplicate()
    weights.set(0.0)
    for name, variable in layout.variables.items():
        for region in variable.regions if variable.mismatch_weight else ():
            nodes = workspace.entities("nodes", region)
            own = layout.slots[name][nodes.nodes, 0]
            weights.array[own] = 1 / (variable.mismatch_weight * nodes.sizes)
    return weights
