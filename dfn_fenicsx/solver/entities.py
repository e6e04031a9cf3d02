"""What a term is summed over on this rank: cells, tab facets, edges or nodes."""

from dataclasses import dataclass, field

import numpy as np

from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.solver.layout import Array, Layout
from dfn_fenicsx.stack import PETSc


@dataclass(frozen=True)
class Entities:
    #: The nodes of each.
    nodes: Indices
    #: For each, its volume, its length and whether it runs through the layers, for `Place`.
    sizes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    #: The nodes' coordinates. Without them each entity is a unit interval.
    points: Array = field(default_factory=lambda: np.zeros(0))
    facets: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int32))


def find_entities(layout: Layout, where: str, region: str) -> Entities:
    domain = layout.domain
    if where == "once":
        return Entities(np.zeros((int(layout.owns_cell_values), 1), dtype=np.int32))
    if where == "nodes":
        return _nodes(layout, region)
    if where == "edges":
        return _edges(domain, region)
    if (where, region) in domain.surfaces:
        return _surface_nodes(domain, domain.surfaces[where, region])
    points = domain.mesh.geometry.x
    if where == "tab":
        cells, facets = domain.tabs[region].T
        return Entities(domain.cell_nodes[cells], points=points, facets=facets)
    return Entities(domain.cell_nodes[domain.regions[region]], points=points)


def _boxes(domain: Domain, region: str) -> tuple[Indices, Array]:
    """The corners of the region's cells, and their sides along each axis."""
    corners, points = domain.cell_nodes[domain.regions[region]], domain.mesh.geometry.x
    return corners, np.abs(points[corners[:, -1]] - points[corners[:, 0]])[:, : domain.dimension]


def _nodes(layout: Layout, region: str) -> Entities:
    """The owned nodes, each with its whole share of the region's volume."""
    corners, sides = _boxes(layout.domain, region)
    shares = np.repeat(sides.prod(axis=1) / corners.shape[1], corners.shape[1])
    if region.endswith("_collector"):
        # Nothing is condensed there, so each rank can keep the share of its own cells.
        return _shared_out(corners.ravel(), shares)
    # Any variable with a value of its own at each node can carry the shares between the ranks.
    slots = next(
        layout.slots[name][:, 0]
        for name, variable in layout.variables.items()
        if region in variable.regions and not (variable.condensed or variable.carries_current)
    )
    volumes = np.zeros(layout.size)
    np.add.at(volumes, slots[corners.ravel()], shares)
    if layout.comm.size > 1:
        vector = layout.vector(volumes)
        vector.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)
        vector.destroy()
    nodes = layout.owned_nodes(region)[:, None]
    return Entities(nodes, volumes[slots[nodes]])


def _surface_nodes(domain: Domain, facets: Indices) -> Entities:
    """The corners of this rank's facets, each with its share of their area."""
    corners = domain.cell_nodes[facets[:, :1], domain.facet_corners[facets[:, 1]]]
    x = domain.mesh.geometry.x[corners]
    areas = np.ones(len(corners))
    if domain.dimension > 1:
        span = x[:, -1] - x[:, 0]
        across = span if domain.dimension == 2 else np.cross(span, x[:, 2] - x[:, 1]) / 2
        areas = np.linalg.norm(across, axis=1)
    return _shared_out(corners.ravel(), np.repeat(areas / corners.shape[1], corners.shape[1]))


def _shared_out(corners: Indices, shares: Array) -> Entities:
    nodes, which = np.unique(corners, return_inverse=True)
    return Entities(nodes[:, None], np.bincount(which, shares)[:, None].astype(float))


def _edges(domain: Domain, region: str) -> Entities:
    """The edges along each axis share out the volume. A rank has the share of its own cells."""
    corners, sides = _boxes(domain, region)
    count, nodes, sizes = len(domain.node_ids), [], []
    for axis in range(domain.dimension):
        low = np.array([i for i in range(corners.shape[1]) if not i >> axis & 1])
        keys = corners[:, low].astype(np.int64) * count + corners[:, low + (1 << axis)]
        keys, first, edge = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        volumes = np.bincount(edge, np.repeat(sides.prod(axis=1) / len(low), len(low)))
        through = np.full(len(keys), axis == domain.through_axis)
        nodes.append(np.column_stack(np.divmod(keys, count)))
        sizes.append(np.column_stack([volumes, sides[first // len(low), axis], through]))
    # In the order of the unknowns, which keeps them in the cache.
    order = np.argsort(domain.node_ids[np.concatenate(nodes)[:, 0]], kind="stable")
    return Entities(np.concatenate(nodes)[order].astype(np.int32), np.concatenate(sizes)[order])
