"""Parameters with a value at each node of their layer, in an order that no rank count changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import Parameter, Specifications, checked_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.geometry.grid import Stencil, unchanged
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class LayerNodes:
    """All the nodes of a layer, as its mesh was given. Every rank has them, as it has controls.

    A refined mesh keeps them, and its further nodes take their values from them.
    """

    #: As meshed, with a row for each node.
    points: Array
    #: Each node's share of the layer's volume.
    weights: Array
    #: Their global numbers.
    ids: Indices
    #: For each of this rank's nodes, ghosts too, those that it reads, and their shares.
    mine: Stencil


class Grading:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._domain = workspace, workspace.layout.domain
        self._layers: dict[str, LayerNodes] = {}

    def nodes(self, name: str) -> LayerNodes:
        """Of a layer, or of the layer that a parameter belongs to."""
        layer, domain = name.partition(".")[0], self._domain
        if layer not in self._layers:
            entities = self._workspace.entities("nodes", layer)
            owned = entities.nodes.ravel()
            read, shares = self._stencil(owned)
            is_given = shares[:, 0] == 1
            parts = (read[is_given, 0], domain.points[owned[is_given]])
            ids, points = (np.concatenate(domain.comm.allgather(one)) for one in parts)
            order = np.argsort(ids)
            ids, volumes = ids[order], shares * entities.sizes
            volumes = self._summed(ids.searchsorted(read), volumes, len(ids))
            read, shares = self._stencil(domain.nodes(layer))
            mine = ids.searchsorted(read), shares
            self._layers[layer] = LayerNodes(points[order], volumes / volumes.sum(), ids, mine)
        return self._layers[layer]

    def local(self, name: str, values: Array) -> Array:
        places, shares = self.nodes(name).mine
        return np.asarray((values[places] * shares).sum(axis=1))

    def gathered(self, name: str, by_local: Array) -> Array:
        """The transpose of `local`, summed over the ranks."""
        places, shares = (nodes := self.nodes(name)).mine
        return self._summed(places, shares * by_local[:, None], len(nodes.weights))

    def profile(self, name: str, values: Array) -> Array:
        """The means over the plane, through the layer. Without columns, the one mean."""
        nodes, columns = self.nodes(name), self._domain.columns
        across = columns.grid.given().across_of(nodes.ids) if columns else 0 * nodes.weights
        _, level = np.unique(across.round(9), return_inverse=True)
        return np.asarray(
            np.bincount(level, nodes.weights * values) / np.bincount(level, nodes.weights)
        )

    def _summed(self, places: Indices, shares: Array, count: int) -> Array:
        totals = np.bincount(places.ravel(), shares.ravel(), count)
        return np.asarray(self._domain.comm.allreduce(totals), dtype=float)

    def _stencil(self, nodes: Indices) -> Stencil:
        ids, columns = self._domain.node_ids[nodes], self._domain.columns
        if columns is None or all(one.all() for one in columns.grid.are_given):
            return unchanged(ids)
        return columns.grid.given().stencil(columns.grid, ids)

    def span(self, name: str) -> slice:
        """Where a parameter's values lie, counted from the first graded value."""
        nodes = self._domain.nodes(name.partition(".")[0])
        first = int(self._workspace.layout.graded[name][nodes[0]]) if len(nodes) else 0
        return slice(first, first + len(nodes))


def is_field(parameter: Parameter | None, value: object) -> bool:
    is_array = isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))
    return bool(parameter and parameter.gradable) and (callable(value) or is_array)


def checked_field(name: str, given: Any, points: Array, known: Specifications) -> Array:
    """The nodal values from an array of them, or from a function of the coordinates."""
    try:
        made = given(points.T.copy()) if callable(given) else given
        values = np.array(np.broadcast_to(made, len(points)) if callable(given) else made, float)
    except Exception as error:  # A user's function can raise anything.
        raise InputError(f"{name}: no value for each of the layer's nodes ({error})") from None
    if values.shape != (len(points),):
        raise InputError(
            f"{name} needs {len(points)} values, one for each row of model.points"
            f"({name.partition('.')[0]!r}), not an array of shape {values.shape}"
        )
    for extreme in (values.min(), values.max()):
        checked_number(name, extreme, known)
    values.flags.writeable = False
    return values
