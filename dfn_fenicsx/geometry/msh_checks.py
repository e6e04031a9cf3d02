"""Refuses a mesh that is no working cell, and says where the fault lies."""

import itertools
from collections.abc import Iterable

import basix
import numpy as np

from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.cell.thermal_parameters import PASSIVE
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices, Reals
from dfn_fenicsx.geometry.exchange import among, are_single
from dfn_fenicsx.geometry.measures import facet_areas, frame_volumes
from dfn_fenicsx.geometry.msh_file import MeshShare

_SHARE_NODES = "Layers that touch must share their nodes: fragment the volumes in gmsh"
# An electrode outside these is in other units than were stated.
_THINNEST, _THICKEST = 2e-7, 5e-3


def check_mesh(mesh: MeshShare) -> None:
    """All ranks check together, and raise the same error."""
    _check_cells(mesh)
    _check_size(mesh)
    sides = {side: (side, f"{side}_collector") for side in ELECTRODES}
    for one, other in itertools.product(*sides.values()):
        members = mesh.members(one)
        nodes, first = np.unique(mesh.cells[members], return_index=True)
        shared = first[among(mesh.comm, nodes, _nodes(mesh, other))][:1]
        cell, corner = np.divmod(shared, mesh.cells.shape[1])
        nodes, points = mesh.cells[members[cell], corner], mesh.corners[members[cell], corner]
        if place := _first(mesh, nodes, map(_at, points)):
            raise InputError(f"{one} touches {other} {place}, which shorts the cell")
    _check_pieces(mesh, LAYERS, {side: _nodes(mesh, side) for side in sides})
    for side, solid in sides.items():
        tab, outside = mesh.tabs[side], mesh.cells[_boundary(mesh, *solid)]
        if mesh.comm.allreduce(np.sum(~among(mesh.comm, tab, outside))):
            raise InputError(f"{side}_tab is not on the surface of {' or '.join(solid)}")
        _check_pieces(mesh, solid, {f"{side}_tab": np.unique(tab), side: _nodes(mesh, side)})
    if any(name.startswith(PASSIVE) for name in mesh.names):
        _check_pieces(mesh, mesh.names, {"the cell": _nodes(mesh, "separator")})


def _check_cells(mesh: MeshShare) -> None:
    comm = mesh.comm
    if cell := _first_cell(mesh, np.flatnonzero(~are_single(comm, mesh.cells))):
        raise InputError(f"{cell} is there twice, or in two groups")
    volumes = frame_volumes(mesh.corners)
    usual = comm.allreduce(np.abs(volumes).sum()) / comm.allreduce(volumes.size)
    bad = np.flatnonzero(volumes.min(axis=1) <= 1e-14 * usual)
    if count := comm.allreduce(len(bad)):
        others = f", like {count - 1} more" if count > 1 else ""
        raise InputError(f"{_first_cell(mesh, bad)} is inverted or flat{others}")


def _check_size(mesh: MeshShare) -> None:
    for name in ELECTRODES:
        corners = mesh.corners[mesh.members(name)]
        volume = mesh.comm.allreduce(
            np.broadcast_to(frame_volumes(corners), corners.shape[:2]).sum()
        )
        area = mesh.comm.allreduce(facet_areas(mesh.corners[_boundary(mesh, name)]).sum())
        if not _THINNEST < 2 * volume / area < _THICKEST:
            raise InputError(
                f"its {name} electrode would be about {2 * volume / area:.2g} m thick: state the "
                'units of its coordinates, as in units = "mm"'
            )


def _check_pieces(mesh: MeshShare, names: tuple[str, ...], needed: dict[str, Indices]) -> None:
    """Each connected piece of these regions must hold a node of each of `needed`."""
    from scipy import sparse

    members = mesh.members(*names)
    nodes = np.unique(mesh.cells[members])
    cells = nodes.searchsorted(mesh.cells[members])
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = sparse.coo_array((np.ones(cells.size, bool), links), shape=(len(nodes), len(nodes)))
    _, piece = sparse.csgraph.connected_components(graph, directed=False)
    for target, front in needed.items():
        # Each rank finds its own pieces, and those that were reached lead on to the other ranks'.
        is_reached = np.zeros(len(nodes), dtype=bool)
        while mesh.comm.allreduce(len(front)):
            is_new = np.isin(piece, piece[among(mesh.comm, nodes, front)]) & ~is_reached
            front, is_reached = nodes[is_new], is_reached | is_new
        if stray := _first_cell(mesh, members[~is_reached[cells[:, 0]]]):
            raise InputError(f"{stray} touches nothing that leads to {target}. {_SHARE_NODES}")


def _nodes(mesh: MeshShare, name: str) -> Indices:
    return np.unique(mesh.cells[mesh.members(name)])


def _boundary(mesh: MeshShare, *names: str) -> tuple[Indices, Indices]:
    """The cell and the corners of each of this rank's facets that bound these regions."""
    corners, members = np.array(basix.topology(basix.CellType[mesh.kind])[2]), mesh.members(*names)
    facets = mesh.cells[members][:, corners].reshape(-1, corners.shape[1])
    cell, facet = np.divmod(np.flatnonzero(are_single(mesh.comm, facets)), len(corners))
    return members[cell, None], corners[facet]


def _first_cell(mesh: MeshShare, cells: Indices) -> str:
    """Describes the first of any rank's `cells`, if there are any."""
    texts = (
        f"the cell of {mesh.names[mesh.regions[one]]} {_at(mesh.corners[one].mean(axis=0))}"
        for one in cells
    )
    return _first(mesh, mesh.numbers[cells[:1]], texts)


def _first(mesh: MeshShare, numbers: Indices, texts: Iterable[str]) -> str:
    """The text of the least number on any rank, so that the count of ranks changes no message."""
    found = mesh.comm.allgather([*zip(numbers, texts, strict=False)])
    return min(itertools.chain(*found), default=(0, ""))[1]


def _at(point: Reals) -> str:
    return f"at ({', '.join(f'{x:.6g}' for x in point)}) m"
