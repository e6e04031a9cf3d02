"""Everything that is built once for a mesh and a set of material functions."""

import copy
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import COLLECTORS, LAYERS
from dfn_fenicsx.cell.thermal_data import Body, ThermalData
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import (
    Domain,
    Geometry,
    JellyRoll,
    MeshFile,
    Resolution,
    Stack,
    build_domain,
)
from dfn_fenicsx.geometry.measures import corner_areas
from dfn_fenicsx.physics.equations import FIELDS, Equations
from dfn_fenicsx.physics.materials import AT_REFERENCE
from dfn_fenicsx.physics.rest import REST_STOICHIOMETRIES
from dfn_fenicsx.runs.basis import Basis
from dfn_fenicsx.runs.grading import Grading
from dfn_fenicsx.runs.memory import MemoryEstimate
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.solver.time.stage import STAGE_SCALARS, StageSolver
from dfn_fenicsx.solver.time.stepper import Stepper


class Discretisation:
    """It holds none of a cell's numbers, so any number of models and results can share it.

    A vector of parameters has the numbers in `index`, and then this rank's graded values.
    """

    def __init__(
        self,
        cell: Cell,
        geometry: Geometry,
        resolution: Resolution,
        comm: Any,
        thermal: str = "none",
        graded: Collection[str] = (),
        basis: Basis | None = None,
    ) -> None:
        self.basis = basis = basis or Basis.of(cell)
        self._structure = _structure(cell, geometry, graded, basis)
        self.geometry = geometry
        self.demand = MemoryEstimate(cell, resolution, thermal, comm)
        domain = build_domain(cell, geometry, resolution, comm, self.demand.admit, basis.foils)
        self.domain = domain
        self.heat = _thermal_data(cell, domain, thermal)
        self.equations = equations = Equations(cell, domain, resolution.particle, self.heat)
        self.layout = Layout(domain, equations.variables, sorted(graded))
        self._of_mesh = {
            **domain.values,
            **dict.fromkeys(REST_STOICHIOMETRIES.values(), 0.0),
            "mesh.area_ratio": domain.area_ratio,
        }
        self.index = {name: i for i, name in enumerate(self._values(cell))}
        self.workspace = Workspace(self.layout, [*STAGE_SCALARS, *self.index])
        self.grading = Grading(self.workspace)
        #: All the nodal values of each graded parameter. `with_fields` sets them.
        self.fields: Mapping[str, Array] = {}
        self.stage = StageSolver(self.workspace, equations.terms, equations.updates)
        self.stepper = Stepper(self.stage)
        self.unknowns = self.layout.count(*(variable.name for variable in FIELDS))
        self._made: dict[Any, Any] = {}

    def serves(self, cell: Cell, graded: Collection[str], basis: Basis) -> bool:
        return _structure(cell, self.geometry, graded, basis) == self._structure

    def with_fields(self, fields: Mapping[str, Array]) -> "Discretisation":
        other = copy.copy(self)
        other.fields = fields
        return other

    def with_basis(self, basis: Basis) -> "Discretisation":
        """One that it `serves`, which may have another unit of current."""
        other = copy.copy(self)
        other.basis = basis
        return other

    def once[T](self, key: Any, make: Callable[[], T]) -> T:
        """Forms are slow to derive, so those that runs ask for again and again are kept."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def one_c_current(self, cell: Cell) -> float:
        return cell.values["cell.nominal_capacity"] * self.domain.area_ratio

    def unit_current(self, cell: Cell) -> float:
        """The amperes in which the solver counts current. Its charge is in as many A.h."""
        return self.one_c_current(cell) * self.basis.current_scale

    def parameters(self, cell: Cell, varied: Collection[str] = ()) -> Array:
        values = self._values(cell)
        if "cell.ambient_temperature" in varied:
            values[AT_REFERENCE] = 0.0
        numbers = np.array([values[name] for name in self.index])
        graded = (self.grading.local(name, self.fields[name]) for name in self.layout.graded)
        return np.concatenate([numbers, *graded])

    def _values(self, cell: Cell) -> dict[str, float]:
        warming = (
            cell.values["cell.ambient_temperature"] - cell.values["cell.reference_temperature"]
        )
        return {
            **(self.heat.assumed | self.heat.of_mesh if self.heat else {}),
            **cell.values,
            **self._of_mesh,
            "model.one_c_current": self.unit_current(cell),
            AT_REFERENCE: float(warming == 0 and self.heat is None),
        }


def _thermal_data(cell: Cell, domain: Domain, thermal: str) -> ThermalData | None:
    if thermal == "none":
        return None
    foils = {x: domain.values[f"mesh.{x}_thickness"] for x in COLLECTORS if x in domain.regions}
    if thermal == "resolved" and domain.dimension > 1 and len(foils) < 2:
        raise InputError(
            "the resolved thermal model needs the collectors, which carry most of the heat along "
            "the plane: give the geometry real ones, or use thermal='lumped'"
        )
    kinds = tuple(dict.fromkeys(kind for kind, _ in domain.surfaces))
    outside, perimeters = _outside(domain) if domain.is_whole else (None, {})
    body = Body(foils, kinds, domain.area_ratio, outside, perimeters)
    return ThermalData(cell, thermal == "resolved", body)


def _outside(domain: Domain) -> tuple[float, dict[str, float]]:
    """The area that no thickness changes, and the perimeters of the layers that can stretch."""
    fixed, perimeters = 0.0, {}
    for (kind, region), facets in domain.surfaces.items():
        area = float(domain.comm.allreduce(corner_areas(domain, facets).sum()))
        if domain.is_flat and kind == "rim" and region in LAYERS:
            perimeters[region] = area / domain.thickness[region]
        else:
            fixed += area
    return fixed, perimeters


def _structure(
    cell: Cell, geometry: Geometry, graded: Collection[str], basis: Basis
) -> tuple[Any, ...]:
    """What, if it changed, would need another mesh or other forms."""
    meshed = {name: cell[name] for name in meshed_parameters(geometry)} | {"foils": basis.foils}
    meshed["has its surface set"] = cell._has_new_surface
    forms = dict(cell.functions), set(cell.values), set(graded)
    return forms, geometry and meshed


def meshed_parameters(geometry: Geometry) -> list[str]:
    """Those that size the mesh, and so have no derivative."""
    names = [] if geometry is None else ["cell.electrode_area"]
    if isinstance(geometry, Stack | JellyRoll | MeshFile):
        names.append("cell.electrode_pairs")
    if isinstance(geometry, JellyRoll | MeshFile):
        names += [f"{layer}.thickness" for layer in LAYERS]
    return names
