"""What a term is summed over on this rank: cells, edges or nodes."""

from dataclasses import dataclass, field

import numpy as np

from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.geometry.measures import corner_areas, corner_volumes, edge_shares
from dfn_fenicsx.solver.assembly.layout import Array, Layout
from dfn_fenicsx.stack import PETSc


@dataclass(frozen=True)
class Entities:
    #: The nodes of each.
    nodes: Indices
    #: For each, its volume, its length and whether it runs through the layers, for `Place`.
    sizes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    #: The nodes' coordinates. Without them each entity is a unit interval.
    points: Array = field(default_factory=lambda: np.zeros(0))


def find_entities(layout: Layout, where: str, region: str) -> Entities:
    domain = layout.domain
    if where == "once":
        return Entities(np.zeros((int(layout.owns_cell_values), 1), dtype=np.int32))
    if where == "nodes":
        return _nodes(layout, region)
    if where == "edges":
        return _edges(domain, region)
    if where == "cells":
        return Entities(domain.cell_nodes[domain.regions[region]], points=domain.mesh.geometry.x)
    facets = domain.tabs[region] if where == "tab" else domain.surfaces[where, region]
    return _shared_out(domain.facet_nodes(facets), corner_areas(domain, facets))


def _nodes(layout: Layout, region: str) -> Entities:
    """The owned nodes, each with its whole share of the region's volume."""
    cells = layout.domain.regions[region]
    local = _shared_out(layout.domain.cell_nodes[cells], corner_volumes(layout.domain, cells))
    if region.endswith("_collector"):
        # Nothing is condensed there, so each rank can keep the share of its own cells.
        return local
    # Any variable with a value of its own at each node can carry the shares between the ranks.
    slots = next(
        layout.slots[name][:, 0]
        for name, variable in layout.variables.items()
        if region in variable.regions and not (variable.condensed or variable.carries_current)
    )
    volumes = np.zeros(layout.size)
    volumes[slots[local.nodes]] = local.sizes
    if layout.comm.size > 1:
        vector = layout.vector(volumes)
        vector.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)
        vector.destroy()
    nodes = layout.owned_nodes(region)[:, None]
    return Entities(nodes, volumes[slots[nodes]])


def _shared_out(corners: Indices, shares: Array) -> Entities:
    nodes, which = np.unique(corners.ravel(), return_inverse=True)
    return Entities(nodes[:, None], np.bincount(which, shares.ravel())[:, None].astype(float))


def _edges(domain: Domain, region: str) -> Entities:
    """A rank has the share of its own cells."""
    nodes, sizes = edge_shares(domain, domain.regions[region])
    # In the order of the unknowns, which keeps them in the cache.
    order = np.argsort(domain.node_ids[nodes[:, 0]], kind="stable")
    return Entities(nodes[order].astype(np.int32), sizes[order].astype(float))
