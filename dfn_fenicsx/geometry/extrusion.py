"""Extrudes a plane through the layers, flat or wound. Each rank builds only its own columns."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.geometry.domain import (
    ROLES,
    Columns,
    Domain,
    Indices,
    Reals,
    bisect,
    marked_facets,
    mesh_of_own_cells,
)
from dfn_fenicsx.geometry.grid import Grid
from dfn_fenicsx.geometry.plane import Plane
from dfn_fenicsx.geometry.shapes import VOLUME_GROUPS
from dfn_fenicsx.geometry.track import Track

_GOLDEN_RATIO = (1 + 5**0.5) / 2
# Where two layers meet, as `Grid.across` counts.
_FACES = {
    frozenset(pair): float(number) for number, pair in enumerate(itertools.pairwise(VOLUME_GROUPS))
}
_CELL_NAMES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@dataclass(frozen=True)
class Layer:
    name: str
    thickness: float
    #: Its mesh lines from the separator's side, counted in the cells that it was given.
    cuts: Any = (0.0, 1.0)
    #: The cells of the plane that it lies on, if not all.
    covers: NDArray[np.bool_] | None = None
    #: Whether it is lithium foil, which has no pores.
    is_metal: bool = False
    #: How many of the cell's layers it stands for. It is meshed as thick as all of them.
    copies: float = 1.0

    @property
    def slabs(self) -> int:
        return len(self.cuts) - 1


class Flat:
    """Where the nodes lie: each point of the plane is a column.

    The thickness is x in P2D and P3D, and z in a pouch, as in the paper.
    """

    #: What a roll is wound along.
    track: Track | None = None

    def __init__(self, plane: Plane, layers: Sequence[Layer]) -> None:
        self.plane, self.layers = plane, layers
        self._cuts = [_in_order(layers, number) for number in range(len(layers))]
        sizes = [
            np.diff(cuts) * (layer.copies * layer.thickness / cuts[-1])
            for layer, cuts in zip(layers, self._cuts, strict=True)
        ]
        self.depths = np.concatenate([[0.0], np.cumsum(np.concatenate(sizes))])
        self.levels, self.column_count = len(self.depths), len(plane.points)
        self.through_axis = 2 if plane.points.shape[1] == 2 else 0
        self.order = tuple(layer.name for layer in layers)
        #: For each point of the plane, its column and the level at which its layers begin.
        self.column_of: Indices = np.arange(len(plane.points))
        self.first_level: Indices = np.zeros_like(self.column_of)

    @property
    def pair_thickness(self) -> float:
        """Lithium foil does not count: however thick, it is nearly at one potential."""
        return sum({x.name: x.thickness for x in self.layers if not x.is_metal}.values())

    def foils(self, side: str) -> Reals:
        """For each meshed foil of a side: how many coatings it collects from, and its copies."""
        layers, name = self.layers, f"{side}_collector"
        return np.array(
            [
                (sum(x.copies for x in layers[max(n - 1, 0) : n + 2] if x.name == side), one.copies)
                for n, one in enumerate(layers)
                if one.name == name
            ]
        ).T

    def ids(self, points: Indices, levels: Any) -> Indices:
        return np.asarray(self.column_of[points] * self.levels + self.first_level[points] + levels)

    def ranks(self, parts: int) -> Indices:
        """By counting cells, so that a mesh whose shape changes stays on its ranks."""
        counts = [len(one) for one in self.plane.lines] or [1]
        places = np.unravel_index(self.plane.cells[:, 0], counts, order="F")
        return bisect(np.column_stack(places).astype(float), parts)

    def coordinates(self, columns: Indices) -> Reals:
        """Of all levels of these columns."""
        in_plane = np.repeat(self.plane.points[columns], self.levels, axis=0)
        return np.insert(in_plane, self.through_axis, np.tile(self.depths, len(columns)), axis=1)

    def sides(self, points: Reals, corners: Indices) -> Reals:
        return np.abs(points[corners[:, -1]] - points[corners[:, 0]])

    def plane_sides(self) -> Reals:
        """The true lengths of each cell of the plane."""
        return np.asarray(np.ptp(self.plane.points[self.plane.cells], axis=1))

    def intervals(self) -> list[int]:
        """For each axis of the plane, how many cells its cuts count."""
        return [len(one) - 1 for one in self.plane.lines]

    def divided(self, cuts: Sequence[Any]) -> "Flat":
        plane, parents = self.plane.divided(cuts)
        layers = [
            x if x.covers is None else replace(x, covers=x.covers[parents]) for x in self.layers
        ]
        return Flat(plane, layers)

    def grid(self) -> Grid:
        names = [layer.name for layer in self.layers]
        levels = [*(n + cuts[:-1] / cuts[-1] for n, cuts in enumerate(self._cuts)), [len(names)]]
        is_given = np.concatenate([*(cuts[:-1] % 1 == 0 for cuts in self._cuts), [True]])
        faces = [0.0, *(_FACES[frozenset(pair)] for pair in itertools.pairwise(names))]
        faces.append(0.0 if names[-1].startswith("negative") else 3.0)
        lines = np.concatenate(levels), *self.plane.lines
        in_plane = self.plane.are_given or [np.ones(len(one), bool) for one in lines[1:]]
        return Grid(lines, (is_given, *in_plane), np.interp(lines[0], range(len(faces)), faces))


def _in_order(layers: Sequence[Layer], number: int) -> Reals:
    """A layer's cuts, in the direction in which the layers are listed."""
    cuts = np.asarray(layers[number].cuts)
    is_turned = any(layer.name == "separator" for layer in layers[number + 1 : number + 2])
    return cuts[-1] - cuts[::-1] if is_turned else cuts


def extrude(
    comm: Any,
    shape: Flat,
    ideal: bool,
    is_whole: bool,
    values: Mapping,
    tab_factors: Sequence[float] = (),
) -> Domain:
    layers = shape.layers
    layer_of_slab = np.repeat(np.arange(len(layers)), [layer.slabs for layer in layers])
    cell_ranks = shape.ranks(comm.size)
    mesh = _create_mesh(comm, shape, layer_of_slab, np.flatnonzero(cell_ranks == comm.rank))

    node_ids = np.asarray(mesh.geometry.input_global_indices)
    cell_nodes, dimension = np.asarray(mesh.geometry.dofmaps[0]), mesh.topology.dim
    slab_names = np.resize(
        np.array([layer.name for layer in layers])[layer_of_slab], shape.levels - 1
    )
    slabs = node_ids[cell_nodes[:, 0]] % shape.levels
    thickness = {layer.name: layer.thickness for layer in layers}
    regions = {name: np.flatnonzero((slab_names == name)[slabs]) for name in thickness}

    tabs, terminal_nodes = {}, {}
    is_metal = np.isin(slab_names, [layer.name for layer in layers if layer.is_metal])
    factors = np.ones(len(node_ids)) if tab_factors else None
    for number, electrode in enumerate(("negative", "positive")):
        foil = f"{electrode}_collector"
        cells = regions[foil if foil in regions else electrode]
        patches = _tab_patches(shape, electrode, layer_of_slab, node_ids)
        if factors is not None:
            ids = node_ids[np.any(patches, axis=0)]
            factors[np.isin(node_ids, _with_metal(ids, is_metal))] = tab_factors[number]
        tabs[electrode] = np.concatenate([marked_facets(mesh, cells, patch) for patch in patches])
        nodes = np.unique(cell_nodes[cells])
        if not (ideal and foil in regions):
            nodes = nodes[np.any(patches, axis=0)[nodes]]
        is_lone = electrode == "positive" and len(patches) == 1 and not (ideal or is_whole)
        terminal_nodes[electrode] = nodes[:0] if is_lone else nodes

    is_foil = np.isin(slab_names, ROLES["sheet"])
    widths, pair = shape.plane_sides().min(axis=1, initial=np.inf), shape.pair_thickness
    columns = Columns(
        levels=shape.levels,
        pair_of_level=np.concatenate([[0], np.cumsum(is_foil)]),
        through_axis=shape.through_axis,
        sides=shape.sides(mesh.geometry.x[:, :dimension], cell_nodes),
        order=shape.order,
        are_wide=bool(np.median(widths[_core(layers)]) > pair and widths.min() > pair / 20),
        grid=shape.grid(),
        tab_factors=factors,
        copies=tuple(x.copies for x in layers) if any(x.copies != 1 for x in layers) else (),
        track=shape.track,
    )
    return Domain(
        mesh=mesh,
        regions=regions,
        tabs=tabs,
        terminal_nodes=terminal_nodes,
        thickness=thickness,
        node_ids=node_ids,
        node_count=shape.column_count * shape.levels,
        node_owners=_column_owners(shape, cell_ranks)[node_ids // shape.levels],
        columns=columns,
        ideal_collectors=ideal,
        is_whole=is_whole,
        values=values,
    )


def _column_owners(shape: Flat, cell_ranks: Indices) -> Indices:
    """Ranks share out the columns between them evenly, whatever the stride of their numbers."""
    least, most = np.full(shape.column_count, cell_ranks.max()), np.zeros(shape.column_count, int)
    np.minimum.at(least, shape.column_of[shape.plane.cells], cell_ranks[:, None])
    np.maximum.at(most, shape.column_of[shape.plane.cells], cell_ranks[:, None])
    return np.where(np.arange(shape.column_count) * _GOLDEN_RATIO % 1 < 0.5, least, most)


def _tab_patches(
    shape: Flat, electrode: str, layer_of_slab: Indices, node_ids: Indices
) -> list[NDArray[np.bool_]]:
    """For each tab, which nodes are on it. Without a foil, the electrode's back is the tab."""
    is_foil = np.array([layer.name == f"{electrode}_collector" for layer in shape.layers])
    if not is_foil.any():
        return [node_ids % shape.levels == (0 if electrode == "negative" else shape.levels - 1)]
    slabs = np.flatnonzero(is_foil[layer_of_slab])
    faces = np.concatenate([slabs, slabs + 1])
    points = (patch.nonzero()[0][:, None] for patch in shape.plane.tabs[electrode])
    return [np.isin(node_ids, shape.ids(one, faces)) for one in points]


def _with_metal(ids: Indices, is_metal: NDArray[np.bool_]) -> Indices:
    """These nodes, and those across a slab of lithium foil from them: it is all one sheet."""
    level, padded = ids % (len(is_metal) + 1), np.pad(is_metal, 1)
    return np.concatenate([ids, ids[padded[level]] - 1, ids[padded[level + 1]] + 1])


def _core(layers: Sequence[Layer]) -> Any:
    covers = next(layer.covers for layer in layers if layer.name == "positive")
    return slice(None) if covers is None else covers


def _create_mesh(comm: Any, shape: Flat, layer_of_slab: Indices, mine: Indices) -> Any:
    everywhere = np.ones(len(shape.plane.cells), dtype=bool)
    covers = np.array([everywhere if one.covers is None else one.covers for one in shape.layers])
    which, slab = np.nonzero(covers[:, mine][layer_of_slab].T)
    below = shape.ids(shape.plane.cells[mine[which]], slab[:, None])
    # Corners vary fastest along x, so the thickness comes first or last with its axis.
    cells = np.stack([below, below + 1], axis=-1 if shape.through_axis == 0 else -2)
    points = shape.coordinates(np.array_split(np.arange(shape.column_count), comm.size)[comm.rank])
    dimension = points.shape[1]
    return mesh_of_own_cells(comm, _CELL_NAMES[dimension], cells.reshape(-1, 2**dimension), points)
