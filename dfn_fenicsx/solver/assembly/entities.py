"""What a term is summed over on this rank: cells, edges or nodes."""

from dataclasses import dataclass, field

import numpy as np

from dfn_fenicsx.forms.declarations import CELL
from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.geometry.conduction_edges import conduction_edges
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.geometry.levels import FACING, level_shares
from dfn_fenicsx.geometry.measures import corner_areas, corner_volumes, edge_shares
from dfn_fenicsx.geometry.sites import Site, locate, surface_facets
from dfn_fenicsx.solver.assembly.layout import Array, NodeLayout


@dataclass(frozen=True)
class Entities:
    #: The nodes of each.
    nodes: Indices
    #: For each, its volume, its length and whether it runs through the layers, for `Place`.
    sizes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    #: The nodes' coordinates. Without them each entity is a unit interval.
    points: Array = field(default_factory=lambda: np.zeros(0))


def find_entities(nodes: NodeLayout, where: str | Site, region: str) -> Entities:
    """`nodes` has one value at each node."""
    domain = nodes.domain
    if isinstance(where, Site):
        return _probed(nodes, where, region)
    if region == CELL:
        return Entities(np.zeros((int(nodes.owns_cell_values), 1), dtype=np.int32))
    if region in domain.interfaces or region.startswith("surface."):
        surface = region.removeprefix("surface.")
        facets = (domain.interfaces if surface == region else domain.named_surfaces)[surface]
        owned = nodes.owned_nodes(region)[:, None]
        areas = nodes.summed(domain.facet_nodes(facets), corner_areas(domain, facets))
        return Entities(owned, areas[owned])
    if where == "nodes":
        # The owned nodes, each with its whole share of the region's volume.
        cells, owned = domain.regions[region], nodes.owned_nodes(region)[:, None]
        volumes = nodes.summed(domain.cell_nodes[cells], corner_volumes(domain, cells))
        return Entities(owned, volumes[owned])
    if where == "level":
        facing, owned = find_entities(nodes, "nodes", FACING), nodes.owned_nodes(region)
        shares = level_shares(domain, region, owned, facing.nodes.ravel(), facing.sizes.ravel())
        return Entities(owned[shares > 0, None], shares[shares > 0, None])
    if where == "edges":
        return _edges(domain, *edge_shares(domain, domain.regions[region]))
    if where.startswith("edges."):
        return _edges(domain, *conduction_edges(domain, where, region))
    if where == "cells":
        return Entities(domain.cell_nodes[domain.regions[region]], points=domain.mesh.geometry.x)
    facets = domain.tabs[region] if where == "terminal" else domain.surfaces[where, region]
    return _shared_out(domain.facet_nodes(facets), corner_areas(domain, facets))


def _probed(nodes: NodeLayout, site: Site, region: str) -> Entities:
    """The owned nodes that a probe reads, with their weights."""
    domain, owned = nodes.domain, nodes.owned_nodes(region)
    if site.point is None:
        facets = surface_facets(domain, site)
        areas = {name: corner_areas(domain, one) for name, one in facets.items()}
        weights = nodes.summed(domain.facet_nodes(facets[region]), areas[region])[owned]
        weights /= domain.comm.allreduce(sum(one.sum() for one in areas.values()))
        is_read = weights > 0
    else:
        found, ids = locate(domain, site), domain.node_ids[owned]
        # A mesh whose shape moves may have left the point behind.
        found = found if found and found.region == region else None
        is_corner = ids[:, None] == (found.ids if found else ids[:0])
        weights, is_read = is_corner @ (found.weights if found else ids[:0]), is_corner.any(axis=1)
        if found and domain.is_moving:  # Any cell may come to hold the point.
            is_read = np.ones(len(owned), bool)
    if site.is_column and domain.columns:
        _, column = np.unique(domain.columns.of(domain.node_ids[owned]), return_inverse=True)
        volumes = find_entities(nodes, "nodes", region).sizes.ravel()
        weights = volumes * (np.bincount(column, weights) / np.bincount(column, volumes))[column]
        is_read = np.isin(column, column[is_read])
    return Entities(owned[is_read, None], weights[is_read, None].astype(float))


def _shared_out(corners: Indices, shares: Array) -> Entities:
    nodes, which = np.unique(corners.ravel(), return_inverse=True)
    return Entities(nodes[:, None], np.bincount(which, shares.ravel())[:, None].astype(float))


def _edges(domain: Domain, nodes: Indices, sizes: Array) -> Entities:
    """A rank has the share of its own cells."""
    # In the order of the unknowns, which keeps them in the cache.
    order = np.argsort(domain.node_ids[nodes[:, 0]], kind="stable")
    return Entities(nodes[order].astype(np.int32), sizes[order].astype(float))
