"""Parameters with a value at each node of their layer, in an order that no rank count changes.

Each rank keeps only its share of the nodes and of the values. Whatever needs a whole layer gathers
it, on all ranks together, and lets it go again.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Formula, Table
from dfn_fenicsx.cell.parameters import Specifications, checked_number
from dfn_fenicsx.cell.thermal_parameters import carrier, listed_name
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.geometry.exchange import looked_up, ranked
from dfn_fenicsx.geometry.grid import Stencil, unchanged
from dfn_fenicsx.solver.assembly.forms import Workspace
from dfn_fenicsx.solver.assembly.layout import Array


@dataclass(frozen=True, eq=False)
class LayerShare:
    """This rank's part of a layer's nodes, as its mesh was given. Places count in the whole layer.

    A refined mesh keeps those nodes, and its further nodes take their values from them.
    """

    count: int
    #: The local numbers of the given nodes that this rank owns, and their places.
    owned: Indices
    places: Indices
    #: The places to which this rank's nodes give volume, and how much.
    volumes: tuple[Indices, Array]
    #: For each of this rank's nodes, ghosts too, the places that it reads, and their shares.
    mine: Stencil


@dataclass(frozen=True, eq=False)
class GradedValues:
    """A parameter's values, dealt out. To make an array or a list of it, all ranks must ask."""

    comm: Any
    layer: LayerShare
    #: At this rank's nodes, ghosts too.
    local: Array
    #: This rank's piece of the array of all values.
    piece: Array
    #: Over the layer's volume.
    mean: float

    ndim = 1

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.concatenate(self.comm.allgather(self.piece), dtype=dtype)

    def tolist(self) -> list[float]:
        return list(np.asarray(self).tolist())


class Grading:
    """A `name` is that of a layer or a surface, or of a parameter that belongs to it."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._domain = workspace, workspace.layout.domain
        self._shares: dict[str, LayerShare] = {}
        self._kept_points: dict[str, Array] = {}

    def points(self, name: str, keep: bool = False) -> Array:
        """Of the whole layer, as meshed. Once they are kept, one rank alone may ask again."""
        if (layer := carrier(name)) in self._kept_points:
            return self._kept_points[layer]
        share, domain = self._share(name), self._domain
        points = np.empty((share.count, domain.points.shape[1]))
        for places, own in domain.comm.allgather((share.places, domain.points[share.owned])):
            points[places] = own
        return self._kept_points.setdefault(layer, points) if keep else points

    def ids(self, name: str) -> Indices:
        """The whole layer's global numbers, on the mesh as it was given."""
        share = self._share(name)
        own = self._stencil(share.owned)[0][:, 0]
        return np.sort(np.concatenate(self._domain.comm.allgather(own)))

    def weights(self, name: str) -> Array:
        """Each node's share of the layer's volume."""
        share = self._share(name)
        volumes = self._summed(*share.volumes, share.count)
        return np.asarray(volumes / volumes.sum())

    def dealt(self, name: str, given: Any, known: Specifications) -> GradedValues:
        """From a value for each node, or from those that were dealt out on any mesh."""
        share, comm = self._share(name), self._domain.comm
        if isinstance(given, GradedValues) and given.layer is share:
            return given
        values = _checked_field(name, given, share.count, known)
        piece, mean = np.array_split(values, comm.size)[comm.rank], self.weights(name) @ values
        return GradedValues(comm, share, self.local(name, values), piece.copy(), float(mean))

    def local(self, name: str, values: Array) -> Array:
        places, shares = self._share(name).mine
        return np.asarray((values[places] * shares).sum(axis=1))

    def gathered(self, name: str, by_local: Array) -> Array:
        """The transpose of `local`, summed over the ranks."""
        places, shares = (share := self._share(name)).mine
        return self._summed(places, shares * by_local[:, None], share.count)

    def profile(self, name: str, values: GradedValues) -> Array:
        """The means over the plane, through the layer. Without columns, the one mean."""
        weights, columns = self.weights(name), self._domain.columns
        across = columns.grid.given().across_of(self.ids(name)) if columns else 0 * weights
        _, level = np.unique(across.round(9), return_inverse=True)
        totals = np.bincount(level, weights * np.asarray(values))
        return np.asarray(totals / np.bincount(level, weights))

    def _share(self, name: str) -> LayerShare:
        layer, comm = carrier(name), self._domain.comm
        if layer not in self._shares:
            entities = self._workspace.entities("nodes", layer)
            read, shares = self._stencil(owned := entities.nodes.ravel())
            ids = read[is_given := shares[:, 0] == 1, 0]
            places, count = ranked(comm, ids)
            volumes = looked_up(comm, ids, places, read), shares * entities.sizes
            read, shares = self._stencil(self._domain.nodes(layer))
            mine = looked_up(comm, ids, places, read), shares
            self._shares[layer] = LayerShare(count, owned[is_given], places, volumes, mine)
        return self._shares[layer]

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
        nodes = self._domain.nodes(carrier(name))
        first = int(self._workspace.layout.graded[name][nodes[0]]) if len(nodes) else 0
        return slice(first, first + len(nodes))


def is_field(known: Specifications, name: object, value: object) -> bool:
    parameter = known.get(name) or known.get(listed_name(name)) if isinstance(name, str) else None
    is_array = isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))
    if parameter and parameter.may_be_function:  # It may be a table in time instead.
        is_pair = isinstance(value, list | tuple) and any(np.ndim(one) for one in value[:2])
        if is_pair or getattr(value, "ndim", 0) > 1 or isinstance(value, Table | Formula):
            return False
    return bool(parameter and parameter.gradable) and (callable(value) or is_array)


def called(name: str, function: Any, points: Array) -> Array:
    """The nodal values from a function of the coordinates."""
    with _explained(name):
        return np.array(np.broadcast_to(function(points.T.copy()), len(points)), float)


def _checked_field(name: str, given: Any, count: int, known: Specifications) -> Array:
    with _explained(name):
        values = np.array(given, float)
    if values.shape != (count,):
        raise InputError(
            f"{name} needs {count} values, one for each row of model.points"
            f"({carrier(name).removeprefix('surface.')!r}), not an array of shape {values.shape}"
        )
    for extreme in (values.min(), values.max()):
        checked_number(name, extreme, known)
    return values


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A user's function can raise anything.
        raise InputError(f"{name}: no value for each of its nodes ({error})") from None
