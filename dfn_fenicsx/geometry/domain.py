"""A mesh as the solver needs it: regions, tabs, and columns of nodes through the thickness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from numpy.typing import NDArray

from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS
from dfn_fenicsx.geometry.grid import Grid
from dfn_fenicsx.geometry.track import Track
from dfn_fenicsx.stack import dolfinx

type Indices = NDArray[np.integer[Any]]
type Reals = NDArray[np.float64]

#: The regions in each role.
ROLES = {
    "porous": LAYERS,
    # Electrons meet a resistance there.
    "conducting": ELECTRODES + COLLECTORS,
    # Their thickness is a parameter, which needs no new mesh.
    "stretching": LAYERS,
    # They tie the columns together, and some of them hold the grounded terminal.
    "sheet": COLLECTORS,
    "grounded": ("negative_collector", "negative"),
}
REGIONS = LAYERS + COLLECTORS
#: In a half cell the negative electrode is lithium foil. It has no pores, and reacts on its face.
LITHIUM = "lithium"
#: Regions without a thickness, and the two that each lies between. It has the first's parameters.
#: It has only nodes, whose "volumes" are their areas, and it sees the states of both sides.
#: What is declared for both it and its first side acts on whichever of the two reacts.
INTERFACES = {LITHIUM: ("negative", "separator")}


@dataclass(frozen=True)
class Columns:
    """The structure of a layered mesh, whose cells are boxes, or are bent from boxes.

    A node's global number is its column times `levels`, plus its level.
    """

    levels: int
    #: For each level, which electrode pair it belongs to.
    pair_of_level: Indices
    #: The axis of a cell that runs through the layers. In a flat mesh it is that coordinate too.
    through_axis: int
    #: The true length of each local cell along each of its axes.
    sides: Reals
    #: The regions in their order through the thickness; empty if they are wound.
    order: tuple[str, ...]
    #: Whether the columns are wide enough to be nearly independent outside the collectors.
    are_wide: bool
    grid: Grid
    #: For each local node, the factor on the resistance of edges that leave its tab, or else 1.
    tab_factors: Reals | None
    #: If pairs are grouped, how many of the cell's layers each meshed one stands for, in order.
    copies: tuple[float, ...] = ()
    #: What a roll is wound along.
    track: Track | None = None

    def of(self, node_ids: Indices) -> Indices:
        """A number for each column through one electrode pair."""
        column, level = np.divmod(node_ids, self.levels)
        return np.asarray(column * self.levels + self.pair_of_level[level])


@dataclass(frozen=True)
class Domain:
    """One rank's part of a meshed cell. Nodes are the corners of its cells."""

    mesh: Any
    #: Local cells of each region.
    regions: Mapping[str, Indices]
    #: For each electrode, the (cell, local facet) rows of its tabs.
    tabs: Mapping[str, Indices]
    #: The nodes that are at each terminal's potential. A rank may hold one without any facet.
    #: A lone positive tab has none: it carries an even current, as in the paper.
    terminal_nodes: Mapping[str, Indices]
    #: The thickness at which each region was meshed. Another one is a stretch in the forms.
    thickness: Mapping[str, float]
    #: Each node's global number, and how many such numbers there are.
    node_ids: Indices
    node_count: int
    #: The rank that holds the unknowns of each node. It is the same along a column.
    node_owners: Indices
    columns: Columns | None
    #: Whether the foils, if they are meshed at all, have no resistance.
    ideal_collectors: bool
    #: Whether the mesh is all of the cell, and not one of its pairs.
    is_whole: bool
    #: Numbers that the forms need, by name: areas, and the collectors' conductivities.
    values: Mapping[str, float]
    #: Each node's coordinates, and for each region which nodes are in it. See `with_all_nodes`.
    points: Reals = field(default_factory=lambda: np.zeros((0, 0)))
    members: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)
    #: The electrode area of the modelled cell over that of the cell as it was given.
    area_ratio: float = 1.0
    #: These four are complete once `with_surfaces` has run. Facets are (cell, local facet) rows.
    named_surfaces: Mapping[str, Indices] = field(default_factory=dict)
    #: The surface or the group whose cooling each follows, or None if it is insulated until set.
    leaders: Mapping[str, str | None] = field(default_factory=dict)
    #: The facets by site and region, and those under a casing by "edges.faces" or "edges.rim".
    surfaces: Mapping[tuple[str, str], Indices] = field(default_factory=dict)
    casing: Mapping[tuple[str, str], Indices] = field(default_factory=dict)
    #: For those of `INTERFACES` that it has, the (cell, local facet) rows on their second side.
    interfaces: Mapping[str, Indices] = field(default_factory=dict)
    #: Whether its shape has controls. The sizes of its nodes and edges are then parameters.
    is_moving: bool = False
    #: What was assumed, for the user.
    notes: tuple[str, ...] = ()

    @property
    def comm(self) -> Any:
        return self.mesh.comm

    @property
    def dimension(self) -> int:
        return int(self.mesh.topology.dim)

    @property
    def is_flat(self) -> bool:
        """If so, a layer can change in thickness without a new mesh."""
        return bool(self.columns and self.columns.order)

    @property
    def directions(self) -> tuple[str, ...]:
        """In which a layered mesh's edges run. Those of a section run through it and up it."""
        return ("through", "vertical", "horizontal")[: self.dimension] if self.columns else ()

    @property
    def has_wide_columns(self) -> bool:
        """If so, the column preconditioner serves."""
        return self.dimension > 1 and bool(self.columns and self.columns.are_wide)

    @property
    def metals(self) -> tuple[str, ...]:
        """The layers without pores. They conduct along the plane about as well as a sheet."""
        return tuple(INTERFACES[name][0] for name in self.interfaces)

    @property
    def cell_nodes(self) -> Indices:
        return np.asarray(self.mesh.geometry.dofmaps[0])

    @property
    def grounded_nodes(self) -> Indices:
        return self.terminal_nodes["negative"]

    @property
    def joined_nodes(self) -> Indices:
        """Those that share the potential of the other terminal."""
        return self.terminal_nodes["positive"]

    def has(self, where: str, region: str) -> bool:
        """Whether any rank has this place in that region."""
        if region in INTERFACES:
            return where == "nodes" and region in self.interfaces
        if where in ("nodes", "edges", "cells"):
            return region in self.regions
        if where == "level":
            return self.columns is not None
        if where.removeprefix("edges.") in self.directions:
            return region in self.regions
        if where == "terminal":
            return region in self.tabs
        return (where, region) in self.surfaces or (where, region) in self.casing

    def among(self, regions: Sequence[str]) -> tuple[str, ...]:
        """Those of some declared regions that it has. An interface stands in for its first side."""
        own = [name for name in regions if self.has("nodes", name)]
        replaced = [INTERFACES[name][0] for name in own if name in INTERFACES]
        return tuple(name for name in own if name not in replaced)

    def having(self, role: str) -> tuple[str, ...]:
        """The regions with one of the `ROLES`. Ideal foils are at one potential throughout."""
        is_ideal = role == "conducting" and self.ideal_collectors
        lacking = ROLES["sheet"] if is_ideal else self.metals if role == "porous" else ()
        return tuple(name for name in self.regions if name in ROLES[role] and name not in lacking)

    def facet_nodes(self, facets: Indices) -> Indices:
        return self.cell_nodes[facets[:, :1], facet_corners(self.mesh)[facets[:, 1]]]

    def nodes(self, *regions: str) -> Indices:
        masks = [self.members[name] for name in regions if name in self.members]
        return np.flatnonzero(np.any(masks, axis=0)).astype(np.int32)

    def thicknesses(self, values: Mapping[str, float]) -> tuple[float, ...]:
        """Of each region in a cell with these values. The collectors stay as they were meshed."""
        return tuple(
            values[f"{name}.thickness"] if name in ROLES["stretching"] else meshed
            for name, meshed in self.thickness.items()
        )

    def stretched_points(self, points: Reals, to: Sequence[float]) -> Reals:
        """Where `points` lie when the regions have the thicknesses `to`."""
        moved = points.copy()
        if self.columns and self.columns.order:
            sizes, axis = dict(zip(self.thickness, to, strict=True)), self.columns.through_axis
            copies = np.array(self.columns.copies or 1.0)
            meshed, wanted = (
                np.cumsum([0.0, *(copies * [of[name] for name in self.columns.order])])
                for of in (self.thickness, sizes)
            )
            moved[:, axis] = np.interp(points[:, axis], meshed, wanted)
        return moved


def with_all_nodes(domain: Domain) -> Domain:
    """Let each rank know all about the nodes that it owns, even those in none of its cells.

    That happens where a layer ends between two ranks. Such nodes come after the mesh's own.
    """
    comm, ids, owners = domain.comm, domain.node_ids, domain.node_owners
    sets = [
        *(domain.cell_nodes[one] for one in domain.regions.values()),
        *map(domain.facet_nodes, domain.interfaces.values()),
        *domain.terminal_nodes.values(),
    ]
    masks = np.zeros((len(ids), len(sets)), dtype=bool)
    for mask, nodes in zip(masks.T, sets, strict=True):
        mask[nodes] = True
    points = domain.mesh.geometry.x[:, : domain.dimension]
    foreign = np.flatnonzero(owners != comm.rank)
    sent = [foreign[owners[foreign] == rank] for rank in range(comm.size)]
    told, their_masks, their_points = (
        np.concatenate(comm.alltoall([one[part] for part in sent])) for one in (ids, masks, points)
    )
    new, first = np.unique(told, return_index=True)
    first = first[~np.isin(new, ids)]
    ids, masks = np.append(ids, told[first]), np.vstack([masks, their_masks[first]])
    order = np.argsort(ids)
    np.logical_or.at(masks, order[ids.searchsorted(told, sorter=order)], their_masks)
    names = [*domain.regions, *domain.interfaces]
    terminals = map(np.flatnonzero, masks.T[len(names) :])
    return replace(
        domain,
        node_ids=ids,
        node_owners=np.append(owners, np.full(len(first), comm.rank)),
        terminal_nodes=dict(zip(domain.terminal_nodes, terminals, strict=True)),
        points=np.vstack([points, their_points[first]]),
        members=dict(zip(names, masks.T, strict=False)),
    )


def facet_corners(mesh: Any) -> Indices:
    """The corners of each local facet of a cell."""
    return np.array(mesh.ufl_domain().ufl_coordinate_element().reference_topology[-2])


def marked_facets(mesh: Any, cells: Indices, marked: NDArray[np.bool_]) -> Indices:
    """(cell, local facet) for the facets of `cells` whose nodes are all marked."""
    corners = facet_corners(mesh)
    which, facet = np.nonzero(marked[mesh.geometry.dofmaps[0][cells]][:, corners].all(axis=2))
    return np.column_stack([cells[which], facet])


def mesh_of_own_cells(comm: Any, kind: str, cells: Indices, points: Reals) -> Any:
    """Each rank keeps the cells that it gives. `points` is its share of all, in their order."""

    def keep_here(comm: Any, parts: int, cell_types: Any, topology: Any) -> Any:
        ranks = np.full((len(cells), 1), comm.rank, dtype=np.int32)
        return dolfinx.graph.adjacencylist(ranks)._cpp_object  # noqa: SLF001 (DOLFINx asks for it)

    element = basix.ufl.element("Lagrange", kind, 1, shape=(points.shape[1],))
    partitioner = keep_here if comm.size > 1 else None
    cells = np.ascontiguousarray(cells, dtype=np.int64)
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner=partitioner)


def bisect(centres: Reals, parts: int) -> Indices:
    """The part of each cell, by recursive bisection across the side with more cells."""
    ranks = np.zeros(len(centres), dtype=np.int64)
    if parts > 1 and len(centres) > 1:
        counts = [(len(np.unique(one.round(12))), np.ptp(one)) for one in centres.T]
        order = np.argsort(centres[:, counts.index(max(counts))], kind="stable")
        half = parts // 2
        first, second = np.split(order, [max(len(order) * half // parts, 1)])
        ranks[first] = bisect(centres[first], half)
        ranks[second] = half + bisect(centres[second], parts - half)
    return ranks
