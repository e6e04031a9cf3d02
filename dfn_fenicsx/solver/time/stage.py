"""One implicit stage, u = h + tau du/dt: the SNES that solves it, and what newton.c works on."""

import ctypes
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.forms.equations import Equations
from dfn_fenicsx.forms.place import AT_REFERENCE, STAGE_SCALARS
from dfn_fenicsx.solver.assembly import compiler
from dfn_fenicsx.solver.assembly.forms import Forms, Workspace
from dfn_fenicsx.solver.assembly.matrices import Jacobian
from dfn_fenicsx.solver.assembly.sweep import address
from dfn_fenicsx.solver.linear.choice import LinearSolver
from dfn_fenicsx.solver.linear.native import source as linear_source
from dfn_fenicsx.solver.outputs import CONTROLLED
from dfn_fenicsx.solver.time import native
from dfn_fenicsx.stack import PETSc

#: Users' PETSc options, as in PETSC_OPTIONS="-dfn_ksp_monitor", override the choices below.
OPTIONS_PREFIX = "dfn_"


class StageSolver:
    def __init__(self, workspace: Workspace, equations: Equations) -> None:
        self.workspace = workspace
        self.layout = layout = workspace.layout
        self.equations = Forms(workspace, equations.terms)
        self.updates = Forms(workspace, equations.updates)
        compiler.foresee([native.source(), *[linear_source()] * layout.domain.has_wide_columns])
        for forms in (self.equations, self.updates):
            forms.foresee("residual")
        self._jacobian = jacobian = Jacobian(self.equations, layout, OPTIONS_PREFIX)
        self.counts, self.functions = native.Counts(), native.library(layout.comm)
        limiting = [name for name, variable in layout.variables.items() if variable.limits_step]
        inputs, answer = workspace.inputs, np.zeros(layout.owned)
        # Of SNES, and of each linear solve.
        self._solution: Any = PETSc.Vec().createWithArray(
            answer, (layout.owned, layout.total), comm=layout.comm
        )
        self.shared = shared = native.SharedStage(
            **{name: getattr(inputs, name) for name in ("state", "history", "scalars")},
            tests=workspace.tests,
            solution=answer,
            guess=np.zeros(layout.owned),
            limits_step=layout.mask(*limiting)[: layout.owned].astype(float),
            rates=np.zeros((3, layout.size)),
            version=jacobian.version,
            state_vector=inputs.vector,
            test_vector=workspace.test_vector,
            solution_vector=self._solution,
            volts=self._solution.duplicate(),
            volts_per_residual=_volts_per_residual(workspace),
            **{f"{name}_slot": layout.slots[name][0, 0] for name in CONTROLLED},
            volts_a_unit=layout.variables["voltage"].scale,
            c_rate_a_unit=layout.variables["c_rate"].scale,
            matrix=jacobian.matrix if jacobian.is_assembled else None,
            counts=self.counts.array,
            residual=self.equations.residual,
            jacobian=jacobian.fill,
            update=self.updates.residual,
            size=layout.size,
            unknowns=len(layout.keys),
            owned=layout.owned,
            parameters=len(inputs.scalars) - len(STAGE_SCALARS),
            is_parallel=workspace.parallel,
            needs_matrix=True,
            comm=layout.comm,
            at_reference=workspace.scalar_index[AT_REFERENCE],
            held_gradient=np.zeros(layout.size + len(inputs.scalars)),
        )
        self.pointer = ctypes.addressof(shared)
        self._snes: Any = PETSc.SNES().create(layout.comm)
        self._snes.setOptionsPrefix(OPTIONS_PREFIX)
        native.attach(
            self._snes, shared, self.functions, self._solution.duplicate(), jacobian.matrix
        )
        self._snes.setTolerances(max_it=100)
        self._snes.getLineSearch().setType("none")
        self.linear = linear = LinearSolver(self._snes, workspace, jacobian)
        shared.set(
            is_watched=linear.options.are_watching,
            has_no_options=(linear.is_plain or bool(linear.bare)) and not linear.options.given,
            rough_solver=linear.rough,
            rough_is_whole=isinstance(linear.rough, PETSc.KSP),
            direct_solver=linear.direct,
            krylov_solver=linear.ksp,
            bare_solver=linear.bare,
            restarts=linear.restarts,
        )
        if linear.checked:
            shared.review = linear.review
        if workspace.parallel or not linear.direct:
            native.defer_interrupts(self.functions, layout.comm)

    def prepare(self, derivative: str) -> None:
        """Give C the kernels of the "tangent" or the "adjoint", which are compiled on first use."""
        shared, changes = self.shared, self.workspace.changes
        shared.changes, shared.change_vector = address(changes.all), changes.vector.handle
        rights = self.workspace.test_vector, changes.vector
        shared.solve_exactly = partial(self.linear.solve_exactly, rights, self._solution)
        for name, forms in ((f"update_{derivative}", self.updates), (derivative, self.equations)):
            setattr(shared, name, ctypes.addressof(getattr(forms, derivative)))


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
