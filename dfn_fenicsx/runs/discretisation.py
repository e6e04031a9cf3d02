"""Everything that is built once for a mesh and a set of material functions."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import all_materials, electrode_of, initial_stoichiometries
from dfn_fenicsx.cell.parameter_set import has_new_surface, is_rough
from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.cell.thermal_data import ThermalData
from dfn_fenicsx.forms.declarations import Declarations
from dfn_fenicsx.forms.equations import Equations, parameters_in
from dfn_fenicsx.forms.place import STAGE_SCALARS
from dfn_fenicsx.forms.submodel import Submodel
from dfn_fenicsx.geometry import (
    Domain,
    Geometry,
    JellyRoll,
    MeshFile,
    Stack,
    build_domain,
)
from dfn_fenicsx.geometry.domain import INTERFACES
from dfn_fenicsx.geometry.moving import MovingMesh
from dfn_fenicsx.geometry.refinement import MeshRecipe, Refinement
from dfn_fenicsx.geometry.shapes import VOLUME_GROUPS
from dfn_fenicsx.physics.catalogue import MAIN_FIELDS
from dfn_fenicsx.physics.circuit import GROWTH, HIDDEN, UNIT_CURRENT
from dfn_fenicsx.physics.heat import LumpedHeat
from dfn_fenicsx.physics.lithium import reacting
from dfn_fenicsx.physics.materials import AT_REFERENCE, ZERO, materials_at
from dfn_fenicsx.physics.populations import is_linear, populations_of
from dfn_fenicsx.physics.radial import RadialBasis
from dfn_fenicsx.physics.rest import rest_numbers
from dfn_fenicsx.runs.basis import Basis
from dfn_fenicsx.runs.grading import GradedValues, Grading
from dfn_fenicsx.runs.memory import MemoryEstimate
from dfn_fenicsx.runs.metric import CONTROL, Metric, moved_mesh, moving_places
from dfn_fenicsx.runs.probes import Probes
from dfn_fenicsx.runs.thermal_body import heated
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.kernels import Operation
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.solver.initial import InitialState
from dfn_fenicsx.solver.outputs import Outputs
from dfn_fenicsx.solver.time.stage import StageSolver
from dfn_fenicsx.solver.time.stepper import Stepper


class Discretisation:
    """It holds none of a cell's numbers, so any number of models and results can share it.

    A vector of parameters has the numbers in `index`, and then this rank's graded values. If the
    shape has controls, it ends with this rank's sizes of nodes and edges.
    """

    def __init__(
        self,
        cell: Cell,
        geometry: Geometry,
        recipe: MeshRecipe,
        comm: Any,
        declared: Declarations,
        thermal: Submodel,
        graded: Collection[str],
        basis: Basis,
        probes: Probes,
        whole: "Discretisation | None" = None,
    ) -> None:
        """In P2D it may stand for a column of a `whole` cell, with that one's size and surface."""
        self.basis, self.geometry, self.recipe, self.whole = basis, geometry, recipe, whole
        self._probes = probes
        self._structure = _structure(cell, geometry, graded, basis, probes)
        cell, refinement = basis.as_meshed(cell), recipe.refinement
        if is_moving := bool(basis.shape and geometry):
            mesh = MovingMesh((cell, geometry, basis.foils), (recipe.resolution, refinement), comm)
            refinement = mesh.refinement
        self.memory = MemoryEstimate(
            declared.variables.values(), comm, recipe.refinement != Refinement()
        )
        domain = build_domain(
            cell, geometry, recipe.resolution, comm, self.memory.admit, basis.foils, refinement
        )
        domain = replace(domain, is_moving=is_moving)
        if whole:
            domain = replace(domain, area_ratio=whole.domain.area_ratio)
        self.materials, self.functions = all_materials(cell.values), dict(cell.functions)
        #: By material.
        self.particles = radial_bases(cell, recipe, declared.built_in)
        self.populations = populations_of(cell, self.particles, declared.built_in)
        self.heat: ThermalData | None = None
        if isinstance(thermal, LumpedHeat):
            body = whole.heat.body if whole and whole.heat else None
            domain, thermal.data = heated(domain, cell, geometry, thermal, body)
            self.heat = thermal.data
        else:
            domain = probes.with_their_surfaces(domain, geometry)
        declared.add_probes([*probes.outputs(declared, geometry, domain)])
        self.domain: Domain = domain
        self._of_mesh = {
            **domain.values,
            **dict.fromkeys((*rest_numbers(self.materials), ZERO), 0.0),
            "mesh.area_ratio": domain.area_ratio,
        }
        if is_moving:
            self._of_mesh |= {GROWTH: 1.0} | {CONTROL + name: one for name, one in basis.shape}
        self.index = {name: i for i, name in enumerate(self._values(cell))}
        materials = partial(materials_at, self.functions, self.heat is not None)
        self.equations = equations = Equations(declared, domain, self.index, {*graded}, materials)
        self.layout = Layout(domain, equations.variables, sorted(graded))
        moving = moving_places(equations, domain) if is_moving else ()
        self.workspace = Workspace(self.layout, [*STAGE_SCALARS, *self.index], moving)
        self.metric: Metric | None = None
        if is_moving:
            build = partial(
                moved_mesh, mesh, (cell, geometry, basis.foils), domain, thermal, probes
            )
            self.metric = Metric(dict(basis.shape), build, self.workspace, self.index)
        self.grading = Grading(self.workspace)
        #: The nodal values of each graded parameter.
        self.fields: Mapping[str, GradedValues] = {}
        self.stage = StageSolver(self.workspace, equations)
        self.stepper = Stepper(self.stage, Outputs(self.workspace, equations))
        self.initial = InitialState(self.workspace, equations)
        currents = (one.current for one in reacting(self.populations))
        self.unknowns = self.layout.count(*MAIN_FIELDS, *currents)
        #: Those that users can ask for.
        self.output_names = [name for name in equations.outputs if name not in HIDDEN]
        #: The parameters that act on the state: after the start, and only through it.
        self.acting = parameters_in([*equations.terms, *equations.updates])
        self.initial_values = sorted(
            {*initial_stoichiometries(cell.values)}
            | (parameters_in(equations.start) & {*cell.values}) - self.acting
        )
        self._made: dict[Any, Any] = {}

    def serves(self, cell: Cell, graded: Collection[str], basis: Basis) -> bool:
        return _structure(cell, self.geometry, graded, basis, self._probes) == self._structure

    def with_members(self, **members: Any) -> "Discretisation":
        """With other `fields`, or another `basis` that it serves."""
        other = copy.copy(self)
        vars(other).update(members)
        return other

    def once[T](self, key: Any, make: Callable[[], T]) -> T:
        """Forms are slow to derive, so those that runs ask for again and again are kept."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def foresee(self, derivative: Operation) -> None:
        """Begin to compile all that a run's "tangent" or "adjoint" needs, side by side."""
        for forms in (self.stage.equations, self.stage.updates, self.initial.forms):
            forms.foresee(derivative)
        self.stepper.outputs.forms.foresee("adjoint")

    def across(self, region: str, nodes: Any) -> Array:
        """Where local nodes are in their electrode pair. Without columns, a region is one place."""
        if columns := self.domain.columns:
            return columns.grid.across_of(self.domain.node_ids[nodes]).round(9)
        sides = INTERFACES.get(region, (region,))
        return np.full(len(nodes), np.mean([*map(VOLUME_GROUPS.index, sides)]) - 0.5)

    def one_c_current(self, cell: Cell) -> float:
        growth = self.metric.scalar(GROWTH, cell) if self.metric else 1.0
        return cell.values["cell.nominal_capacity"] * self.domain.area_ratio * growth

    def unit_current(self, cell: Cell) -> float:
        """The amperes in which the solver counts current. Its charge is in as many A.h."""
        as_meshed = cell.values["cell.nominal_capacity"] * self.domain.area_ratio
        return as_meshed * self.basis.current_scale

    def parameters(self, cell: Cell, varied: Collection[str] = ()) -> Array:
        values = self._values(cell)
        if "cell.ambient_temperature" in varied:
            values[AT_REFERENCE] = 0.0
        numbers = np.array([values[name] for name in self.index])
        graded = (self.fields[name].local for name in self.layout.graded)
        if self.metric is None:
            return np.concatenate([numbers, *graded])
        parameters = np.concatenate([numbers, *graded, np.empty(self.workspace.size_count)])
        parameters[self.metric.places] = self.metric.at(cell)
        return parameters

    def has_control(self, name: str) -> bool:
        """A fit may have others, such as a double layer that only its spectra see."""
        return name in self.index or CONTROL + name in self.index

    def place_of(self, name: str) -> int:
        """Where the parameters hold a control."""
        return self.index.get(CONTROL + name) or self.index[name]

    def changes(self, cell: Cell, names: Sequence[str]) -> Array:
        """Of the parameters, with a row for a unit change of each control that is one number."""
        changes = np.zeros((len(names), self.stage.shared.parameters))
        for change, name in zip(changes, names, strict=True):
            if self.metric and name in self.metric.names:
                change[self.metric.places] = self.metric.slopes(cell)[self.metric.names.index(name)]
            elif name in self.index:
                change[self.index[name]] = 1
        return changes

    def _values(self, cell: Cell) -> dict[str, float]:
        warming = (
            cell.values["cell.ambient_temperature"] - cell.values["cell.reference_temperature"]
        )
        return {
            **(self.heat.assumed | self.heat.of_mesh if self.heat else {}),
            **cell.values,
            **self._of_mesh,
            UNIT_CURRENT: self.unit_current(cell),
            AT_REFERENCE: float(warming == 0 and self.heat is None),
        }


def radial_bases(
    cell: Cell, recipe: MeshRecipe, physics: Collection[str]
) -> dict[str, RadialBasis]:
    def basis(material: str) -> RadialBasis:
        kind = is_linear(cell, material, physics), is_rough(cell, f"{material}.diffusivity")
        level = getattr(recipe.refinement, electrode_of(material))
        return RadialBasis.at_level(recipe.resolution.particle, level, *kind)

    return {material: basis(material) for material in all_materials(cell.values)}


def _structure(
    cell: Cell, geometry: Geometry, graded: Collection[str], basis: Basis, probes: Probes
) -> tuple[Any, ...]:
    """What, if it changed, would need another mesh or other forms."""
    cell = basis.as_meshed(cell)
    meshed = {name: cell[name] for name in meshed_parameters(geometry)} | {"foils": basis.foils}
    meshed["shape"] = basis.shape
    meshed["has its surface set"] = has_new_surface(cell)
    forms = dict(cell.functions), set(cell.values), set(graded)
    probed = [cell[f"{layer}.thickness"] for layer in LAYERS if probes.among_the_layers(geometry)]
    return forms, geometry and meshed, probed


def meshed_parameters(geometry: Geometry) -> list[str]:
    """Those that size the mesh."""
    names = [] if geometry is None else ["cell.electrode_area"]
    if isinstance(geometry, Stack | JellyRoll | MeshFile):
        names.append("cell.electrode_pairs")
    if isinstance(geometry, JellyRoll | MeshFile):
        names += [f"{layer}.thickness" for layer in LAYERS]
    return names
