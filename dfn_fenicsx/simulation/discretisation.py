"""Everything that is built once for a mesh and a set of material functions."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.geometry import Geometry, Resolution, build_domain
from dfn_fenicsx.physics.equations import FIELDS, Equations
from dfn_fenicsx.physics.materials import AT_REFERENCE
from dfn_fenicsx.physics.rest import REST_STOICHIOMETRIES
from dfn_fenicsx.physics.terms import Expr, Place, Term
from dfn_fenicsx.solver.assembly import Forms, Workspace
from dfn_fenicsx.solver.layout import Array, Layout
from dfn_fenicsx.solver.stage import STAGE_SCALARS, StageSolver
from dfn_fenicsx.solver.stepper import Stepper


class Discretisation:
    """It holds no parameter values, so any number of models and results can share it."""

    def __init__(self, cell: Cell, geometry: Geometry, resolution: Resolution, comm: Any) -> None:
        self._structure = _structure(cell, geometry)
        self._geometry = geometry
        self.domain = domain = build_domain(cell, geometry, resolution, comm)
        self.equations = equations = Equations(cell, domain, resolution.particle)
        self.layout = Layout(domain, equations.variables)
        self._of_mesh = {
            **domain.values,
            **{f"mesh.{name}_thickness": value for name, value in domain.thickness.items()},
            **dict.fromkeys(REST_STOICHIOMETRIES.values(), 0.0),
            "mesh.area_ratio": domain.area_ratio,
        }
        names = list(self._values(cell))
        #: The place of each number in a vector of parameters.
        self.index = {name: i for i, name in enumerate(names)}
        self.workspace = Workspace(self.layout, [*STAGE_SCALARS, *names])
        self.stage = StageSolver(self.workspace, equations.terms, equations.updates)
        self.stepper = Stepper(self.stage)
        self.unknowns = self.layout.count(*(variable.name for variable in FIELDS))

    def serves(self, cell: Cell) -> bool:
        return _structure(cell, self._geometry) == self._structure

    def one_c_current(self, cell: Cell) -> float:
        return cell.values["cell.nominal_capacity"] * self.domain.area_ratio

    def parameters(self, cell: Cell, varied: Collection[str] = ()) -> Array:
        values = self._values(cell)
        if "cell.ambient_temperature" in varied:
            values[AT_REFERENCE] = 0.0
        return np.array([values[name] for name in self.index])

    def load(self, state: Array | float, parameters: Array) -> None:
        self.workspace.inputs.state[:] = state
        self.workspace.inputs.scalars[len(STAGE_SCALARS) :] = parameters

    def _values(self, cell: Cell) -> dict[str, float]:
        warming = (
            cell.values["cell.ambient_temperature"] - cell.values["cell.reference_temperature"]
        )
        return {
            **cell.values,
            **self._of_mesh,
            "model.one_c_current": self.one_c_current(cell),
            AT_REFERENCE: float(warming == 0),
        }


class Functional:
    """One number that depends on a state and the parameters: a sum of integrals."""

    def __init__(
        self,
        discretisation: Discretisation,
        where: Any,
        regions: Sequence[str],
        integrand: Callable[[Place], Expr],
    ) -> None:
        def form(at: Place) -> list[Any]:
            # Any number of the whole cell would do as the place for the sum.
            return [integrand(at) * at.test("voltage") * (at.point if where == "once" else at.dx)]

        self._discretisation, self.comm = discretisation, discretisation.layout.comm
        self._slot = discretisation.layout.slots["voltage"][0, 0]
        self._forms = Forms(discretisation.workspace, [Term(where, r, form) for r in regions])

    def value(self, state: Array, parameters: Array) -> float:
        self._discretisation.load(state, parameters)
        self._forms.residual()
        share = self._discretisation.workspace.tests[self._slot]
        return float(self.comm.allreduce(share))

    def gradient(self, state: Array | float, parameters: Array) -> tuple[Array, Array]:
        """By the state, as this rank's share, and by the parameters."""
        workspace, layout = self._discretisation.workspace, self._discretisation.layout
        self._discretisation.load(state, parameters)
        workspace.tests[self._slot] = 1.0
        self._forms.adjoint()
        workspace.changes.state[layout.zero] = 0
        by_parameters = workspace.changes.scalars[len(STAGE_SCALARS) :].copy()
        return workspace.changes.state.copy(), layout.comm.allreduce(by_parameters)


def _structure(cell: Cell, geometry: Geometry) -> tuple[Any, ...]:
    """What, if it changed, would need another mesh or other forms."""
    meshed = {
        name: cell.values[name]
        for name in cell.values
        if name == "cell.electrode_area" or ("_collector." in name and name in cell.explicit)
    }
    return dict(cell.functions), set(cell.values), meshed if geometry is not None else None
