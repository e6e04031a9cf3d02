"""Extrudes a plane through the layers. Each rank builds only its own columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import Domain, Indices, facet_corners
from dfn_fenicsx.geometry.plane import Plane
from dfn_fenicsx.stack import dolfinx

_CELL_NAMES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@dataclass(frozen=True)
class Layer:
    name: str
    thickness: float
    #: Positions of the nodes through the layer, from 0 to 1.
    nodes: NDArray[np.float64]


def extrude(
    comm: Any,
    plane: Plane,
    layers: Sequence[Layer],
    values: Mapping[str, float],
    area_ratio: float,
    notes: tuple[str, ...],
) -> Domain:
    faces = np.cumsum([0.0, *(layer.thickness for layer in layers)])
    depths = np.concatenate(
        [[0.0], *(at + layer.thickness * layer.nodes[1:] for at, layer in zip(faces, layers))]  # noqa: B905
    )
    layer_of_slab = np.repeat(np.arange(len(layers)), [len(layer.nodes) - 1 for layer in layers])
    cell_ranks = _bisect(plane.points[plane.cells].mean(axis=1), comm.size)
    column_owners = np.full(len(plane.points), comm.size)
    np.minimum.at(column_owners, plane.cells, cell_ranks[:, None])

    # The thickness is x in P2D and P3D, and z in a pouch, as in the paper.
    through_axis = 2 if plane.points.shape[1] == 2 else 0
    mesh = _create_mesh(comm, plane, cell_ranks == comm.rank, depths, through_axis)
    node_ids = np.asarray(mesh.geometry.input_global_indices)
    column, level = np.divmod(node_ids, len(depths))
    cell_nodes = np.asarray(mesh.geometry.dofmaps[0])
    cell_layers = layer_of_slab[level[cell_nodes].min(axis=1)]
    regions = {layer.name: np.flatnonzero(cell_layers == i) for i, layer in enumerate(layers)}

    thickness = {layer.name: layer.thickness for layer in layers}
    values = {**values, "mesh.footprint": plane.measure}
    tabs, tab_nodes = {}, {}
    for electrode, outer_level in (("negative", 0), ("positive", len(depths) - 1)):
        collector = f"{electrode}_collector"
        if collector in regions:
            patches, cells = [mask[column] for mask in plane.tabs[electrode]], regions[collector]
            area = plane.tab_lengths[electrode] * thickness[collector]
        else:
            patches, cells, area = [level == outer_level], regions[electrode], plane.measure
        tabs[electrode] = np.concatenate([_facets(mesh, cells, patch) for patch in patches])
        nodes = np.unique(cell_nodes[cells])
        tab_nodes[electrode] = nodes[np.any(patches, axis=0)[nodes]]
        values[f"mesh.{electrode}_tab_area"] = area
    surfaces = {
        ("faces", layer.name): _facets(mesh, regions[layer.name], level == outer_level)
        for layer, outer_level in ((layers[0], 0), (layers[-1], len(depths) - 1))
    }
    for name, cells in regions.items() if plane.points.size else ():
        sides = [plane.points == end(plane.points, axis=0) for end in (np.min, np.max)]
        rim = np.concatenate([_facets(mesh, cells, on[column]) for on in np.hstack(sides).T])
        if name.endswith("_collector"):
            surfaces["tabs", name] = own = tabs[name.removesuffix("_collector")]
            rim = rim[~np.isin(rim @ [8, 1], own @ [8, 1])]
        surfaces["rim", name] = rim
    return Domain(
        mesh=mesh,
        regions=regions,
        tabs=tabs,
        tab_nodes=tab_nodes,
        surfaces=surfaces,
        thickness=thickness,
        slabs={layer.name: len(layer.nodes) - 1 for layer in layers},
        through_axis=through_axis,
        node_ids=node_ids,
        node_owners=column_owners[column],
        levels=len(depths),
        columns=len(plane.points),
        wide_columns=_are_wide(plane, faces[-1]),
        values=values,
        area_ratio=area_ratio,
        notes=notes,
    )


def _are_wide(plane: Plane, thickness: float) -> bool:
    sides = np.ptp(plane.points[plane.cells], axis=1).min(axis=1, initial=np.inf)
    return bool(np.median(sides) > thickness and sides.min() > thickness / 20)


def _bisect(centres: NDArray[np.float64], parts: int) -> Indices:
    """The part of each cell, by recursive bisection across the side with more cells."""
    ranks = np.zeros(len(centres), dtype=np.int64)
    if parts > 1 and len(centres) > 1:
        axis = np.argmax([len(np.unique(coordinate)) for coordinate in centres.T])
        order = np.argsort(centres[:, axis], kind="stable")
        half = parts // 2
        first, second = np.split(order, [max(len(order) * half // parts, 1)])
        ranks[first] = _bisect(centres[first], half)
        ranks[second] = half + _bisect(centres[second], parts - half)
    return ranks


def _create_mesh(
    comm: Any, plane: Plane, mine: NDArray[np.bool_], depths: NDArray[np.float64], through_axis: int
) -> Any:
    levels, dimension = len(depths), plane.points.shape[1] + 1
    below = plane.cells[mine][:, None, :] * levels + np.arange(levels - 1)[:, None]
    # Corners vary fastest along x, so the thickness comes first or last with its axis.
    cells = np.stack([below, below + 1], axis=-1 if through_axis == 0 else -2)

    share = np.array_split(plane.points, comm.size)[comm.rank]
    in_plane = np.repeat(share, levels, axis=0)
    points = np.insert(in_plane, through_axis, np.tile(depths, len(share)), axis=1)

    def keep_here(comm: Any, parts: int, cell_types: Any, topology: Any) -> Any:
        ranks = np.full((below.shape[0] * below.shape[1], 1), comm.rank, dtype=np.int32)
        return dolfinx.graph.adjacencylist(ranks)._cpp_object

    element = basix.ufl.element("Lagrange", _CELL_NAMES[dimension], 1, shape=(dimension,))
    return dolfinx.mesh.create_mesh(
        comm,
        cells.reshape(-1, 2**dimension),
        ufl.Mesh(element),
        points,
        partitioner=keep_here if comm.size > 1 else None,
    )


def _facets(mesh: Any, cells: Indices, marked: NDArray[np.bool_]) -> Indices:
    """(cell, local facet) for the facets of `cells` whose nodes are all marked."""
    corners = facet_corners(mesh)
    which, facet = np.nonzero(marked[mesh.geometry.dofmaps[0][cells]][:, corners].all(axis=2))
    return np.column_stack([cells[which], facet])
