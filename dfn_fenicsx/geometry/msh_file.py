"""A user's gmsh file, shared out among the ranks as it is read."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.cell.thermal_parameters import GROUPS, PASSIVE
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices, Reals
from dfn_fenicsx.geometry.exchange import Route, Rows, among, combined, looked_up, ranked
from dfn_fenicsx.geometry.msh_parser import BLOCK_ROWS, ONE_KIND, Blocks, Contents, read_blocks
from dfn_fenicsx.geometry.second_order import straightening_note
from dfn_fenicsx.geometry.shapes import METRES, TAB_GROUPS, VOLUME_GROUPS, MeshFile, plain_group
from dfn_fenicsx.parallel import on_root

_MOST_BYTES = 2e9
# By the parser's name: DOLFINx's name, its order of the corners, and a facet's name and corners.
_KINDS = {
    **dict.fromkeys(("tetra", "tetra10"), ("tetrahedron", [0, 1, 2, 3], "triangle", 3)),
    **dict.fromkeys(
        ("hexahedron", "hexahedron20", "hexahedron27"),
        ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6], "quad", 4),
    ),
}
_SAVE_AGAIN = "Save it with only the elements of physical groups, by Mesh.SaveAll = 0"


@dataclass(frozen=True)
class MeshShare:
    """One rank's cells, in metres. Nodes go by their order in the file, among those in use."""

    comm: Any
    kind: str
    node_count: int
    #: The regions that any rank has.
    names: tuple[str, ...]
    #: For each cell: its nodes, their coordinates, and its region's place among the `names`.
    cells: Indices
    corners: Reals
    regions: Indices
    #: Cells are numbered by region, and then as in the file.
    numbers: Indices
    #: For each electrode, the nodes of some facets of its tabs, which may be any rank's.
    tabs: Mapping[str, Indices]
    #: The same for each of the file's other physical surfaces.
    surfaces: Mapping[str, Indices]
    #: What reading it changed, for the user.
    notes: tuple[str, ...]

    def members(self, *names: str) -> Indices:
        """This rank's cells of those of these regions that the mesh has."""
        return np.flatnonzero(np.isin(self.names, names)[self.regions])

    def moved(self, move: Callable[[Rows], Rows]) -> "MeshShare":
        cells, corners, regions = move(self.cells), move(self.corners), move(self.regions)
        return replace(
            self, cells=cells, corners=corners, regions=regions, numbers=move(self.numbers)
        )


def read_msh(file: MeshFile, comm: Any) -> MeshShare:
    return _bisected(_numbered(file, comm))


def _numbered(file: MeshFile, comm: Any) -> MeshShare:
    contents, rows = _dealt(file.path, comm)
    if None in contents.tags and len(contents.tags) > 1:
        raise InputError(f"some elements are in no physical group. {_SAVE_AGAIN}")
    solids = sorted(contents.solids)
    if len(solids) != 1 or solids[0] not in _KINDS:
        raise InputError(f"{ONE_KIND} {' and '.join(solids) or 'no 3D cells'}")
    kind, order, facet_kind, facet_size = _KINDS[solids[0]]
    if contents.groups and not any(contents.tags):
        raise InputError(
            "it names physical groups, but no element is in one, as when format 2.2 is saved "
            f"with SaveAll. {_SAVE_AGAIN}"
        )
    elements = rows.pop(solids[0], np.zeros((0, 1), int))
    # An element of any order lists its corners first.
    of_any_order = [rows[name][:, : 1 + facet_size] for name in rows if name.startswith(facet_kind)]
    facets = np.concatenate([np.zeros((0, 1 + facet_size), int), *of_any_order])
    volumes = _groups(contents, file, 3, elements[:, 0], comm)
    surfaces = _groups(contents, file, 2, facets[:, 0], comm)
    _check_groups(file, volumes, surfaces, ", ".join(map(repr, contents.groups)) or "none")
    names = tuple(name for name in (*VOLUME_GROUPS, *file.passive) if name in volumes)
    members = np.concatenate([volumes[name] for name in names])
    regions = np.repeat(np.arange(len(names)), [len(volumes[name]) for name in names])
    numbers, _ = ranked(comm, (regions << 48) + members * comm.size + comm.rank)
    if contents.solids[solids[0]] > comm.allreduce(len(members)):
        raise InputError("some of its cells are in no named physical volume")

    tags, points = rows.get("tags", np.zeros(0, int)), rows.get("points", np.zeros((0, 3)))
    in_file = np.arange(len(tags)) * comm.size + comm.rank
    latest = combined(comm, tags, in_file, np.maximum)  # Of two nodes with one tag.
    cells = looked_up(comm, tags, latest, elements[members, 1:])
    tabs = {name: looked_up(comm, tags, latest, facets[surfaces[name], 1:]) for name in surfaces}
    if comm.allreduce(sum((one < 0).sum() for one in (cells, *(tabs[x] for x in TAB_GROUPS)))):
        raise InputError("a cell refers to a node that the file does not have")
    corners = looked_up(comm, in_file, METRES[file.units] * points, cells)
    if comm.allreduce(np.sum(~np.isfinite(corners))):
        raise InputError("some of its coordinates are not finite")
    notes: tuple[str, ...] = ()
    if cells.shape[1] > len(order):
        notes = (straightening_note(comm, solids[0], corners, regions, names),)
    cells, corners = cells[:, order], corners[:, order]
    used = in_file[among(comm, in_file, np.unique(cells))]
    ids, count = ranked(comm, used)
    own = {name: looked_up(comm, used, ids, one) for name, one in tabs.items()}
    tabs = {name.removesuffix("_tab"): own.pop(name) for name in TAB_GROUPS}
    # A surface may reach beyond the volumes that are in use.
    own = {name: one[(one >= 0).all(axis=1)] for name, one in own.items()}
    cells = looked_up(comm, used, ids, cells)
    names = tuple(PASSIVE * (name in file.passive) + name for name in names)
    return MeshShare(comm, kind, count, names, cells, corners, regions, numbers, tabs, own, notes)


def _dealt(path: Any, comm: Any) -> tuple[Contents, dict[str, Rows]]:
    """Rank 0 reads, and deals each kind of row out in turn, like cards."""
    contents, dealt = Contents(), dict[str, int]()
    blocks, hands = _explained(path, contents), [dict[str, Rows]()] * comm.size

    def deal() -> bool:
        read: dict[str, list[Rows]] = {}
        count = 0
        while count < BLOCK_ROWS and (block := next(blocks, None)):
            read.setdefault(block[0], []).append(block[1])
            count += len(block[1])
        hands[:] = ({} for _ in hands)
        for name, parts in read.items():
            rows, first = np.concatenate(parts), dealt.get(name, 0)
            dealt[name] = first + len(rows)
            for rank, hand in enumerate(hands):
                hand[name] = rows[(rank - first) % comm.size :: comm.size]
        return bool(read)

    mine: dict[str, list[Rows]] = {}
    while on_root(comm, deal):
        for name, rows in comm.scatter(hands).items():
            mine.setdefault(name, []).append(
                rows.copy()
            )  # A view would keep the other ranks' rows.
    return comm.bcast(contents), {name: np.concatenate(mine.pop(name)) for name in [*mine]}


def _explained(path: Any, contents: Contents) -> Blocks:
    if not os.path.isfile(path):
        raise InputError("there is no such file")
    if os.path.getsize(path) > _MOST_BYTES:
        raise InputError(f"it is larger than the limit of {_MOST_BYTES / 1e9:g} GB")
    try:
        yield from read_blocks(path, contents)
    except InputError:
        raise
    except Exception as error:  # A damaged file has many ways to fail.
        cause = f" ({error!s:.200})" if str(error) else ""
        raise InputError(f"it cannot be read as a gmsh mesh of format 4.1 or 2.2{cause}") from None


def _bisected(mesh: MeshShare) -> MeshShare:
    """Divides the cells as `bisect` does: each half goes to half of the ranks, and so on."""
    comm = mesh.comm.Dup()
    while comm.size > 1:
        centres = mesh.corners.mean(axis=1)
        ends = np.array(
            comm.allgather([centres.min(0, initial=np.inf), centres.max(0, initial=-np.inf)])
        )
        lengths = ends[:, 1].max(axis=0) - ends[:, 0].min(axis=0)
        counts = [(ranked(comm, centres[:, k].round(12))[1], lengths[k]) for k in range(3)]
        # Complex numbers sort by their real parts, and then by the others.
        places, count = ranked(comm, centres[:, counts.index(max(counts))] + 1j * mesh.numbers)
        firsts = count * np.arange(1, comm.size) // comm.size
        route = Route(comm, firsts.searchsorted(places, "right"))
        mesh = mesh.moved(route.send)
        comm, whole = comm.Split(comm.rank >= comm.size // 2), comm
        whole.Free()
    comm.Free()
    order = np.argsort(mesh.numbers)
    return mesh.moved(lambda rows: rows[order])


def _groups(
    contents: Contents, file: MeshFile, dimension: int, tags: Indices, comm: Any
) -> dict[str, Indices]:
    """Which of the elements with these physical tags are in each group, by our name for it."""
    renamed = {plain_group(theirs): ours for ours, theirs in file.groups.items()}
    found = set().union(*comm.allgather(np.unique(tags).tolist()))
    parts: dict[str, list[Indices]] = {}
    for name, (own_dimension, tag) in contents.groups.items():
        if own_dimension == dimension and tag in found:
            ours = renamed.get(plain_group(name), plain_group(name))
            parts.setdefault(ours, []).append(np.flatnonzero(tags == tag))
    return {name: np.concatenate(members) for name, members in parts.items()}


def _check_groups(
    file: MeshFile, volumes: Collection[str], surfaces: Collection[str], listed: str
) -> None:
    """The foils may be left out, unless the user has named them."""
    needed = [name for name in VOLUME_GROUPS if name in file.groups or name not in COLLECTORS]
    needed += file.passive
    for kind, names, found in (("volume", needed, volumes), ("surface", TAB_GROUPS, surfaces)):
        if missing := [file.groups.get(name, name) for name in names if name not in found]:
            raise InputError(
                f"it has no physical {kind} {missing[0]!r} (its groups: {listed:.300}). "
                "Name one so, or give its own name under groups"
            )
    if unknown := [name for name in volumes if name not in (*VOLUME_GROUPS, *file.passive)]:
        raise InputError(
            f"the volume {unknown[0]!r:.80} is none of {', '.join(VOLUME_GROUPS)}. If it only "
            "conducts and stores heat, list it under passive"
        )
    if taken := [name for name in surfaces if name in GROUPS.values()]:
        raise InputError(
            f"a surface may not be named {taken[0]!r}, since cell.{taken[0]}_heat_transfer_"
            "coefficient belongs to a group of surfaces: rename it"
        )
