"""A whole mesh and its fields as plain arrays, gathered on rank 0 for the pictures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.geometry.domain import Columns, Domain, Indices, Reals, facet_corners


@dataclass(frozen=True)
class Scene:
    """Nodes go by their global numbers. On the other ranks it has no cells."""

    points: Reals
    cells: Indices
    regions: dict[str, Indices]
    #: For each electrode, the nodes of each facet of its tabs. Ideal collectors have none.
    tabs: dict[str, Indices]
    facet_corners: Indices
    columns: Columns | None
    #: Of each cell of a layered mesh, in the plane.
    areas: Reals

    def cells_of(self, *regions: str) -> Indices:
        return np.concatenate([self.regions[name] for name in regions if name in self.regions])

    def surface(self, *regions: str) -> Indices:
        """The nodes of each facet that bounds these regions."""
        corners = self.facet_corners
        facets = self.cells[self.cells_of(*regions)][:, corners].reshape(-1, corners.shape[1])
        keys = np.sort(facets, axis=1)
        _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
        return facets[first[counts == 1]]


def gather_scene(domain: Domain, cell: Cell) -> Scene:
    comm, ids, columns = domain.comm, domain.node_ids, domain.columns
    points = np.full((domain.node_count, domain.dimension), np.nan)
    own = domain.stretched_points(domain.points, domain.thicknesses(cell.values))
    points[_joined(comm, ids)] = _joined(comm, own)
    parts = {
        name: _joined(comm, ids[domain.cell_nodes[one]]) for name, one in domain.regions.items()
    }
    cells, ends = np.concatenate([*parts.values()]), np.cumsum([*map(len, parts.values())])
    numbers: list[Indices] = np.split(np.arange(len(cells)), ends[:-1])
    regions = dict(zip(parts, numbers, strict=True))
    areas, tabs = np.zeros(0), {}
    if columns:
        in_plane = np.delete(columns.sides, columns.through_axis, axis=1).prod(axis=1)
        areas = np.concatenate([_joined(comm, in_plane[one]) for one in domain.regions.values()])
    if domain.dimension > 1 and not domain.ideal_collectors:
        tabs = {k: _joined(comm, ids[domain.facet_nodes(one)]) for k, one in domain.tabs.items()}
    return Scene(points, cells, regions, tabs, facet_corners(domain.mesh), columns, areas)


def gather_field(domain: Domain, function: Any) -> Reals:
    """By global node, with NaN where the field does not live."""
    space = function.function_space
    geometry, ids = space.mesh.geometry, np.full(len(function.x.array), -1)
    ids[space.dofmap.list] = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
    values = np.full(domain.node_count * (domain.comm.rank == 0), np.nan)
    values[_joined(domain.comm, ids[ids >= 0])] = _joined(domain.comm, function.x.array[ids >= 0])
    return values


def _joined(comm: Any, part: Any) -> Any:
    return np.concatenate(comm.gather(part) or [part[:0]])
