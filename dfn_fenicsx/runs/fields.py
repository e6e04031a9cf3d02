"""A state's fields: at their nodes, and as DOLFINx functions on the layers where they live."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.checks import one_of
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.submodel import Output, Variable
from dfn_fenicsx.geometry.domain import Domain, Indices
from dfn_fenicsx.runs.discretisation import Discretisation
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.solver.outputs import NodalValues
from dfn_fenicsx.stack import dolfinx


def field_of(discretisation: Discretisation, name: str) -> Output:
    fields = discretisation.equations.fields
    if name == "temperature" and name not in fields:
        raise InputError("the temperature is a field only with thermal='resolved'")
    if name == "current_density" and name not in fields:
        raise InputError("a mesh from a file has no plane, so it has no current_density: see j")
    return fields[one_of("the field", name, fields)]


class NodalField:
    """A field at the nodes of some regions that this rank owns. It owns all of a column or none."""

    def __init__(self, discretisation: Discretisation, field: Output) -> None:
        workspace, domain = discretisation.workspace, discretisation.domain
        self.evaluator = NodalValues(workspace, discretisation.equations, [field])
        self.nodes, self.comm = self.evaluator.nodes[:-1], domain.comm
        sizes = [workspace.entities("nodes", region).sizes.ravel() for region in field.regions]
        self._volumes, self._is_column = np.concatenate(sizes), field.kind == "column"
        #: If the shape has controls, where the parameters hold the nodes' volumes.
        self.slots = None
        if domain.is_moving:
            self.slots = np.vstack([workspace.size_slots("nodes", x) for x in field.regions])[:, 0]
        if domain.columns:
            region = np.repeat(np.arange(len(sizes)), [*map(len, sizes)])
            columns = domain.columns.of(domain.node_ids[self.nodes]) * len(sizes) + region
            _, self._column = np.unique(columns, return_inverse=True)

    @classmethod
    def of(cls, discretisation: Discretisation, name: str, regions: Sequence[str]) -> "NodalField":
        field = replace(field_of(discretisation, name), regions=regions)
        return discretisation.once((name, *regions), lambda: cls(discretisation, field))

    def values(self, moment: Any, parameters: Array) -> Array:
        values = self.evaluator.shares(moment, parameters)[:-1].copy()
        return self.column_means(values, parameters) if self._is_column else values

    def volumes(self, parameters: Array) -> Array:
        return self._volumes if self.slots is None else parameters[self.slots]

    def column_means(self, values: Array, parameters: Array) -> Array:
        volumes = self.volumes(parameters)
        totals = np.bincount(self._column, volumes * values)
        return np.asarray((totals / np.bincount(self._column, volumes))[self._column])


def solved_for(discretisation: Discretisation, name: str) -> Variable | None:
    """The unknown that is all of this field, if one is. Ranks then have it at all their nodes."""
    variable, field = discretisation.layout.variables.get(name), field_of(discretisation, name)
    is_whole = variable and not variable.update and {*variable.regions} >= {*field.regions}
    return variable if is_whole else None


def needs_rate(discretisation: Discretisation, name: str) -> bool:
    regions = field_of(discretisation, name).regions
    is_state = name in discretisation.layout.variables
    return not is_state and NodalField.of(discretisation, name, regions).evaluator.has_rates


class PlaneVariance:
    """Of a field's mean through a layer, over the square of its mean over the whole."""

    def __init__(self, field: NodalField) -> None:
        self._field, self._comm = field, field.comm

    def values(self, moment: Any, parameters: Array) -> Array:
        return np.array([self._statistics(moment, parameters)[2]])

    def gradient(self, moment: Any, parameters: Array, seeds: Array) -> tuple[Array, Array]:
        field, (ratios, mean, variance) = self._field, self._statistics(moment, parameters)
        own, volumes = field.evaluator.results[:-1] / mean, field.volumes(parameters)
        scale = seeds[0] / self._comm.allreduce(volumes.sum())
        weights = scale * 2 * volumes * (ratios - 1 - variance) / mean
        by_moment, shares = field.evaluator.gradient(moment, parameters, np.append(weights, 0.0))
        if field.slots is not None:
            shares[field.slots] += scale * (
                ratios * (2 * own - ratios) + (1 + variance) * (1 - 2 * own)
            )
        return by_moment, shares

    def _statistics(self, moment: Any, parameters: Array) -> tuple[Array, float, float]:
        means = self._field.column_means(self._field.values(moment, parameters), parameters)
        weights = (volumes := self._field.volumes(parameters)) / self._comm.allreduce(volumes.sum())
        mean = float(self._comm.allreduce(weights @ means))
        if abs(mean) <= max(1e-3 * self._comm.allreduce(weights @ np.abs(means)), 1e-9):
            raise InputError("unevenness is relative to the mean, which is zero at this time")
        ratios = means / mean
        return ratios, mean, float(self._comm.allreduce(weights @ (ratios - 1) ** 2))


def as_function(
    discretisation: Discretisation,
    name: str,
    cell: Cell,
    moment: Any,
    parameters: Array,
    regions: Sequence[str] = (),
) -> Any:
    """On some `regions`, by default all its own. A node between two has their mean."""
    domain, regions = discretisation.domain, regions or field_of(discretisation, name).regions
    # Each mesh uses up communicators, so only those of the latest thicknesses are kept.
    sizes = domain.thicknesses(cell.values)
    spaces: dict[Any, Any] = discretisation.once("spaces", dict)
    if any(other != sizes for _, other in spaces):
        spaces.clear()
    if (regions, sizes) not in spaces:
        spaces[regions, sizes] = _space(domain, regions, sizes)
    space, nodes = spaces[regions, sizes]
    function = dolfinx.fem.Function(space, name=name)
    if variable := solved_for(discretisation, name):
        function.x.array[:] = (
            variable.scale * moment[0][discretisation.layout.slots[name][nodes, 0]]
        )
    else:
        field, summed = (
            NodalField.of(discretisation, name, regions),
            discretisation.workspace.nodes.summed,
        )
        counts = summed(field.nodes, np.ones(len(field.nodes)))
        function.x.array[:] = (
            summed(field.nodes, field.values(moment, parameters))[nodes] / counts[nodes]
        )
    function.x.scatter_forward()
    return function


def _space(domain: Domain, regions: Sequence[str], thicknesses: Any) -> tuple[Any, Indices]:
    """A space on these regions at their true thicknesses, and the node of each value."""
    cells = np.sort(np.concatenate([domain.regions[name] for name in regions]))
    mesh, _, _, parent_nodes = dolfinx.mesh.create_submesh(
        domain.mesh, domain.dimension, cells.astype(np.int32)
    )
    mesh.geometry.x[:] = domain.stretched_points(mesh.geometry.x, thicknesses)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    values = space.dofmap.index_map
    nodes = np.zeros(values.size_local + values.num_ghosts, dtype=np.int32)
    nodes[space.dofmap.list] = np.asarray(parent_nodes)[mesh.geometry.dofmaps[0]]
    return space, nodes
