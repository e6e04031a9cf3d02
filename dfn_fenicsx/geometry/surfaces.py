"""The outside of a cell, divided into the parts that can each be cooled in their own way."""

import itertools
from dataclasses import replace

import numpy as np

from dfn_fenicsx.geometry.domain import Domain, facet_corners
from dfn_fenicsx.geometry.measures import normal_axes
from dfn_fenicsx.stack import dolfinx


def with_surfaces(domain: Domain) -> Domain:
    """With the "faces", the "rim" and the "tab_surface" of each region.

    The faces are the outermost ones of a flat cell, the outside of a roll, and all of a user's
    mesh but its tabs. Those that look into a gap or onto a roll's core give off no heat.
    """
    topology = domain.mesh.topology
    topology.create_connectivity(domain.dimension - 1, domain.dimension)
    facets = dolfinx.fem.compute_integration_domains(
        dolfinx.fem.IntegralType.exterior_facet,
        topology,
        dolfinx.mesh.exterior_facet_indices(topology),
    ).reshape(-1, 2)
    # A cell has fewer than 8 facets, so this gives each (cell, local facet) a number of its own.
    is_tab = np.isin(facets @ [8, 1], np.concatenate(list(domain.tabs.values())) @ [8, 1])
    is_tab &= domain.dimension > 1
    kinds = {"tab_surface": is_tab, "faces": ~is_tab}
    if columns := domain.columns:
        is_across = normal_axes(domain)[facets[:, 1]] == columns.through_axis
        if domain.is_flat:
            level = domain.node_ids[domain.facet_nodes(facets)[:, 0]] % columns.levels
            is_outermost = (level == 0) | (level == columns.levels - 1)
        else:
            # Of a cell's two facets across the layers, the inner one has corner 0.
            is_outermost = facet_corners(domain.mesh)[facets[:, 1], 0] > 0
        kinds |= {"faces": is_across & is_outermost, "rim": ~is_across & ~is_tab}
    found = {
        (kind, region): facets[chosen & np.isin(facets[:, 0], cells)]
        for kind, chosen in kinds.items()
        for region, cells in domain.regions.items()
    }
    counts = domain.comm.allreduce(np.array([len(rows) for rows in found.values()]))
    return replace(domain, surfaces=dict(itertools.compress(found.items(), counts)))
