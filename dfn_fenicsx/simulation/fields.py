"""A state's fields as DOLFINx functions, each on the layers where it lives."""

from typing import Any

import numpy as np

from dfn_fenicsx.checks import one_of
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.physics.equations import ELECTRODES, FIELDS, PARTICLE_FIELDS, POROUS_LAYERS
from dfn_fenicsx.physics.reaction import volumetric_current
from dfn_fenicsx.physics.terms import Place, Term
from dfn_fenicsx.simulation.discretisation import Discretisation
from dfn_fenicsx.solver.assembly import Forms
from dfn_fenicsx.solver.layout import Array
from dfn_fenicsx.stack import dolfinx

#: The regions of each field that a user can ask for.
FIELD_REGIONS = {
    **{variable.name: variable.regions for variable in FIELDS},
    **dict.fromkeys((*PARTICLE_FIELDS, "current_density"), ELECTRODES),
}


class Fields:
    """Shared by the results of one discretisation, since each mesh uses up communicators."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._nodal_forms: dict[str, Forms] = {}
        self._spaces: dict[Any, tuple[Any, Indices]] = {}

    def function(self, name: str, state: Array, parameters: Array) -> Any:
        domain, index = self._discretisation.domain, self._discretisation.index
        regions = FIELD_REGIONS[one_of("the field", name, FIELD_REGIONS)]
        thicknesses = tuple(
            float(parameters[index[f"{layer}.thickness"]]) if layer in POROUS_LAYERS else meshed
            for layer, meshed in domain.thickness.items()
        )
        # Only the latest thicknesses are kept, or a sweep over them would pile up meshes.
        self._spaces = {key: one for key, one in self._spaces.items() if key[1] == thicknesses}
        if (regions, thicknesses) not in self._spaces:
            self._spaces[regions, thicknesses] = self._space(regions, thicknesses)
        space, nodes = self._spaces[regions, thicknesses]
        function = dolfinx.fem.Function(space, name=name)
        function.x.array[:] = self._at_nodes(name, state, parameters)[nodes]
        function.x.scatter_forward()
        return function

    def _space(
        self, regions: tuple[str, ...], thicknesses: tuple[float, ...]
    ) -> tuple[Any, Indices]:
        """A space on these regions at their true thicknesses, and the node of each of its values."""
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
        if name not in self._nodal_forms:
            terms = [Term("nodes", e, lambda at: [self._nodal(at, name)]) for e in ELECTRODES]
            self._nodal_forms[name] = Forms(workspace, terms)
        self._discretisation.load(state, parameters)
        self._nodal_forms[name].residual()
        if name == "current_density":
            self._average_over_columns(workspace.tests)
        workspace.copy_to_ghosts(workspace.test_vector)
        return workspace.tests[layout.slots["j"][:, 0]]

    def _nodal(self, at: Place, name: str) -> Any:
        if name != "current_density":
            return self._discretisation.equations.field(at, name) * at.test("j") * at.point
        sign = 1 if at.region == "negative" else -1
        return sign * volumetric_current(at) * at["thickness"] * at.test("j") * at.point

    def _average_over_columns(self, values: Array) -> None:
        """The mean of L a j through an electrode is the current density across the separator."""
        layout, domain = self._discretisation.layout, self._discretisation.domain
        for electrode in ELECTRODES:
            entities = self._discretisation.workspace.entities("nodes", electrode)
            nodes, volumes = entities.nodes.ravel(), entities.sizes.ravel()
            slots = layout.slots["j"][nodes, 0]
            _, column = np.unique(domain.node_ids[nodes] // domain.levels, return_inverse=True)
            totals = np.bincount(column, volumes * values[slots])
            values[slots] = (totals / np.bincount(column, volumes))[column]
