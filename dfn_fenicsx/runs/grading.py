"""Parameters with a value at each node of their layer, in an order that no rank count changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import Parameter, Specifications, checked_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True)
class LayerNodes:
    """All the nodes of a layer. Every rank has them, as it has every control."""

    #: As meshed, with a row for each node.
    points: Array
    #: Each node's share of the layer's volume.
    weights: Array
    #: Where this rank's nodes, ghosts too, are among them.
    mine: Indices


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
            parts = (domain.node_ids[owned], domain.points[owned], entities.sizes.ravel())
            ids, points, volumes = (np.concatenate(domain.comm.allgather(one)) for one in parts)
            order = np.argsort(ids)
            mine = ids[order].searchsorted(domain.node_ids[domain.nodes(layer)])
            weights = volumes[order] / volumes[order].sum()
            self._layers[layer] = LayerNodes(points[order], weights, mine)
        return self._layers[layer]

    def local(self, name: str, values: Array) -> Array:
        return values[self.nodes(name).mine]

    def gathered(self, name: str, shares: Array) -> Array:
        """The transpose of `local`, summed over the ranks."""
        nodes = self.nodes(name)
        total = self._domain.comm.allreduce(np.bincount(nodes.mine, shares, len(nodes.weights)))
        return np.asarray(total, dtype=float)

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
