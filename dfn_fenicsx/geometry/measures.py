"""The weights of vertex quadrature: each corner's share of a cell or a facet, and of each edge."""

import itertools

import numpy as np

from dfn_fenicsx.geometry.domain import Domain, Indices, Reals, facet_corners

# Below this cosine two edges of a cell are at right angles, but for round-off in the file.
_SQUARE = 1e-7


def corner_volumes(domain: Domain, cells: Indices) -> Reals:
    """With a row for each cell."""
    corners = domain.cell_nodes[cells]
    if domain.columns:
        volumes = domain.columns.sides[cells].prod(axis=1, keepdims=True) / corners.shape[1]
        return np.broadcast_to(volumes, corners.shape)
    return np.broadcast_to(frame_volumes(domain.points[corners]), corners.shape)


def corner_areas(domain: Domain, facets: Indices) -> Reals:
    """With a row for each (cell, local facet)."""
    corners = domain.facet_nodes(facets)
    if domain.columns:
        sides = domain.columns.sides[facets[:, 0]]
        across = sides[np.arange(len(sides)), normal_axes(domain)[facets[:, 1]]]
        areas = sides.prod(axis=1) / across
    else:
        areas = facet_areas(domain.points[corners])
    return np.broadcast_to(areas[:, None] / corners.shape[1], corners.shape)


def least_heights(domain: Domain, cells: Indices) -> tuple[Reals, Reals]:
    """The volume of each cell of a mesh file, and its height over its largest facet."""
    corners, volumes = domain.points[domain.cell_nodes[cells]], corner_volumes(domain, cells).sum(1)
    areas = np.max([facet_areas(corners[:, facet]) for facet in facet_corners(domain.mesh)], axis=0)
    return volumes, (3 if corners.shape[1] == 4 else 1) * volumes / areas


def facet_areas(x: Reals) -> Reals:
    """Of triangles, or of quadrilaterals in tensor-product order, with the corners `x`."""
    return np.linalg.norm(np.cross(x[:, -1] - x[:, 0], x[:, 2] - x[:, 1]), axis=1) / 2


def normal_axes(domain: Domain) -> Indices:
    """For each local facet of a box, the axis across it."""
    # Bit k of a corner's number is its place along axis k. One bit is the same all over a facet.
    corners = facet_corners(domain.mesh)
    varying = np.bitwise_or.reduce(corners ^ corners[:, :1], axis=1)
    return np.log2((2**domain.dimension - 1) ^ varying).astype(int)


def frames(count: int) -> list[tuple[int, list[int], int]]:
    """For a cell with so many corners: each quadrature corner, its neighbours, and their hand."""
    if count == 4:
        return [(0, [1, 2, 3], 1)]
    return [(i, [i ^ 1, i ^ 2, i ^ 4], (-1) ** i.bit_count()) for i in range(8)]


def frame_volumes(x: Reals) -> Reals:
    """Each corner's share of tetrahedra or hexahedra with the corners `x`; negative if inverted."""
    share = 24 if x.shape[1] == 4 else 8
    spans = (hand * np.linalg.det(x[:, ends] - x[:, [i]]) for i, ends, hand in frames(x.shape[1]))
    return np.column_stack(list(spans)) / share


def edge_shares(domain: Domain, cells: Indices) -> tuple[Indices, Reals]:
    """Pairs of nodes, each with a volume, a length and whether it runs through the layers.

    In a grouped mesh that last number is not 1 but the copies that the layer stands for.
    ∫ grad u · grad v dx is the sum over the pairs of volume Δu Δv / length². On boxes the pairs
    are the edges. A skewed hexahedron adds its faces' diagonals, and a volume may be negative.
    """
    corners, count = domain.cell_nodes[cells].astype(np.int64), len(domain.node_ids)
    if columns := domain.columns:
        keys, sizes = _box_edges(columns.sides[cells], columns.through_axis, corners, count)
        if columns.copies:
            # An edge through a group spans all its copies, but a current crosses only one.
            layers = columns.grid.lines[0][domain.node_ids[keys // count] % columns.levels]
            across = sizes[:, 2] > 0
            sizes[across, 2] = np.array(columns.copies)[layers[across].astype(int)]
            sizes[across, 1] /= sizes[across, 2]
        if columns.tab_factors is not None:
            ends = columns.tab_factors[np.array(np.divmod(keys, count))]
            leaves = (ends[0] != ends[1]) & (sizes[:, 2] == 0)
            sizes[leaves, 1] *= np.sqrt(ends.prod(axis=0)[leaves])
    else:
        keys, weights = _skewed_pairs(domain.points[corners], corners, count)
        sizes = np.column_stack([weights, np.ones(len(keys)), np.zeros(len(keys))])
    return np.column_stack(np.divmod(keys, count)), sizes


def _box_edges(
    sides: Reals, through_axis: int, corners: Indices, count: int
) -> tuple[Indices, Reals]:
    """A pair of nodes is the one key first * count + second."""
    pairs, sizes = [], []
    for axis in range(sides.shape[1]):
        low = np.array([i for i in range(corners.shape[1]) if not i >> axis & 1])
        keys = corners[:, low] * count + corners[:, low + (1 << axis)]
        keys, edge = np.unique(keys.ravel(), return_inverse=True)
        shares = np.repeat(sides.prod(axis=1) / len(low), len(low))
        volumes = np.bincount(edge, shares)
        conductances = np.bincount(edge, shares / np.repeat(sides[:, axis], len(low)) ** 2)
        through = np.full(len(keys), axis == through_axis)
        pairs.append(keys)
        sizes.append(np.column_stack([volumes, np.sqrt(volumes / conductances), through]))
    return np.concatenate(pairs), np.concatenate(sizes)


def _skewed_pairs(x: Reals, corners: Indices, count: int) -> tuple[Indices, Reals]:
    """From 2 Δa Δb = Δa² + Δb² - (Δa - Δb)², for the edges a and b that meet at a corner."""
    volumes = frame_volumes(x) * (4 if x.shape[1] == 4 else 1)
    keys, weights = [], []

    def add(one: int, other: int, weight: Reals) -> None:
        ends = np.sort(corners[weight != 0][:, [one, other]], axis=1)
        keys.append(ends[:, 0] * count + ends[:, 1])
        weights.append(weight[weight != 0])

    for (i, ends, _), volume in zip(frames(x.shape[1]), volumes.T, strict=True):
        inverse = np.linalg.inv(x[:, ends] - x[:, [i]])
        metric = np.einsum("cka,ckb->cab", inverse, inverse)
        scale = np.sqrt(np.einsum("caa->ca", metric))
        metric[np.abs(metric) < _SQUARE * scale[:, :, None] * scale[:, None, :]] = 0
        for a in range(3):
            add(i, ends[a], volume * metric[:, a].sum(axis=1))
        for a, b in itertools.combinations(range(3), 2):
            add(ends[a], ends[b], -volume * metric[:, a, b])
    distinct, which = np.unique(np.concatenate(keys), return_inverse=True)
    return distinct, np.bincount(which, np.concatenate(weights)).astype(float)
