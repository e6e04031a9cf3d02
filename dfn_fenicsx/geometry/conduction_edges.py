"""The edges along which heat is conducted: in one direction of the layers, or within a casing.

They have the sizes that `edge_shares` gives.
"""

import numpy as np

from dfn_fenicsx.geometry.domain import Domain, Indices, Reals, facet_corners
from dfn_fenicsx.geometry.measures import corner_areas, edge_shares, normal_axes

# The triangles at a quadrilateral's four corners, in tensor-product order. They cover it twice.
_CORNER_TRIANGLES = [(0, 1, 2), (1, 0, 3), (2, 0, 3), (3, 1, 2)]


def conduction_edges(domain: Domain, where: str, region: str) -> tuple[Indices, Reals]:
    if (where, region) in domain.casing:
        facets = domain.casing[where, region]
        return (_on_boxes if domain.columns else _on_triangles)(domain, facets)
    nodes, sizes = edge_shares(domain, domain.regions[region])
    chosen = is_through = sizes[:, 2] > 0
    if where != "edges.through":
        heights = domain.points[nodes, 1 if domain.is_flat else 2]
        chosen = ~is_through & ((heights[:, 0] != heights[:, 1]) == (where == "edges.vertical"))
    return nodes[chosen], sizes[chosen]


def _on_boxes(domain: Domain, facets: Indices) -> tuple[Indices, Reals]:
    """Along each of its axes, a facet's area is shared by its edges."""
    assert domain.columns
    corners, normal = domain.facet_nodes(facets), normal_axes(domain)[facets[:, 1]]
    shares = 2 * corner_areas(domain, facets)[:, 0]
    nodes, sizes = [], []
    for ends in [(0, 1)] if domain.dimension == 2 else [(0, 1), (2, 3), (0, 2), (1, 3)]:
        first, second = facet_corners(domain.mesh)[:, ends].T
        axis = np.log2(first ^ second).astype(int)[facets[:, 1]]
        assert (axis != normal).all()
        lengths = domain.columns.sides[facets[:, 0], axis]
        nodes.append(corners[:, ends])
        sizes.append(np.column_stack([shares, lengths, axis == domain.columns.through_axis]))
    return np.concatenate(nodes), np.concatenate(sizes)


def _on_triangles(domain: Domain, facets: Indices) -> tuple[Indices, Reals]:
    """An edge conducts as half the cotangent of the angle that faces it."""
    corners = domain.facet_nodes(facets)
    is_split = corners.shape[1] == 4
    triangles = corners[:, _CORNER_TRIANGLES].reshape(-1, 3) if is_split else corners
    turned = np.concatenate([np.roll(triangles, k, axis=1) for k in range(3)])
    one, other = (domain.points[turned[:, k]] - domain.points[turned[:, 0]] for k in (1, 2))
    cotangents = (one * other).sum(axis=1) / np.linalg.norm(np.cross(one, other), axis=1)
    nodes, which = np.unique(np.sort(turned[:, 1:], axis=1), axis=0, return_inverse=True)
    weights = np.bincount(which.ravel(), cotangents, len(nodes)) / (4 if is_split else 2)
    return nodes, np.column_stack([weights, np.ones(len(nodes)), np.zeros(len(nodes))])
