"""A state's fields as DOLFINx functions, each on the layers where it lives."""

from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.physics.equations import FIELDS, PARTICLE_FIELDS
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.runs.nodal import ElectrodeField
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.stack import dolfinx

#: The regions of each field that every model has.
FIELD_REGIONS = {
    **{variable.name: variable.regions for variable in FIELDS},
    **dict.fromkeys((*PARTICLE_FIELDS, "current_density"), ELECTRODES),
}


def field_regions(discretisation: Discretisation) -> dict[str, tuple[str, ...]]:
    """The regions of each field that a user can ask for."""
    regions = dict(FIELD_REGIONS)
    if not discretisation.domain.columns:
        del regions["current_density"]
    if temperature := discretisation.layout.variables.get("temperature"):
        regions["temperature"] = temperature.regions
    return regions


def regions_of(discretisation: Discretisation, field: str) -> tuple[str, ...]:
    regions = field_regions(discretisation)
    if field == "temperature" and field not in regions:
        raise InputError("the temperature is a field only with thermal='resolved'")
    if field == "current_density" and field not in regions:
        raise InputError("a mesh from a file has no plane, so it has no current_density: see j")
    return regions[one_of("the field", field, regions)]


class Fields:
    """Shared by the results of one discretisation, since each mesh uses up communicators."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._spaces: dict[Any, tuple[Any, Indices]] = {}

    def function(self, name: str, cell: Cell, state: Array, parameters: Array) -> Any:
        regions = regions_of(self._discretisation, name)
        sizes = self._discretisation.domain.thicknesses(cell.values)
        # Only the latest thicknesses are kept, or a sweep over them would pile up meshes.
        self._spaces = {key: one for key, one in self._spaces.items() if key[1] == sizes}
        if (regions, sizes) not in self._spaces:
            self._spaces[regions, sizes] = self._space(regions, sizes)
        space, nodes = self._spaces[regions, sizes]
        function = dolfinx.fem.Function(space, name=name)
        function.x.array[:] = self._at_nodes(name, state, parameters)[nodes]
        function.x.scatter_forward()
        return function

    def _space(
        self, regions: tuple[str, ...], thicknesses: tuple[float, ...]
    ) -> tuple[Any, Indices]:
        """A space on these regions at their true thicknesses, and the node of each value."""
        domain = self._discretisation.domain
        cells = np.sort(np.concatenate([domain.regions[r] for r in regions if r in domain.regions]))
        mesh, _, _, parent_nodes = dolfinx.mesh.create_submesh(
            domain.mesh, domain.dimension, cells.astype(np.int32)
        )
        mesh.geometry.x[:] = domain.stretched_points(mesh.geometry.x, thicknesses)
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        values = space.dofmap.index_map
        nodes = np.zeros(values.size_local + values.num_ghosts, dtype=np.int32)
        nodes[space.dofmap.list] = np.asarray(parent_nodes)[mesh.geometry.dofmaps[0]]
        return space, nodes

    def _at_nodes(self, name: str, state: Array, parameters: Array) -> Array:
        layout, workspace = self._discretisation.layout, self._discretisation.workspace
        if name in layout.variables:
            return layout.variables[name].scale * state[layout.slots[name][:, 0]]
        fields = [ElectrodeField.of(self._discretisation, name, side) for side in ELECTRODES]
        parts = [field.values(state, parameters) for field in fields]
        for field, values in zip(fields, parts, strict=True):
            workspace.tests[field.slots] = values
        workspace.tests[layout.zero] = 0
        workspace.copy_to_ghosts(workspace.test_vector)
        return workspace.tests[layout.slots["j"][:, 0]]
