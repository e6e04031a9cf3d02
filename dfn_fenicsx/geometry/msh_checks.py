"""Refuses a mesh that is no working cell, and says where the fault lies."""

import itertools

import basix
import numpy as np

from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Indices
from dfn_fenicsx.geometry.measures import facet_areas, frame_volumes
from dfn_fenicsx.geometry.msh_file import RawMesh

_SHARE_NODES = "Layers that touch must share their nodes: fragment the volumes in gmsh"
# An electrode outside these is in other units than were stated.
_THINNEST, _THICKEST = 2e-7, 5e-3


def check_mesh(mesh: RawMesh) -> None:
    _check_cells(mesh)
    _check_size(mesh)
    sides = {side: (side, f"{side}_collector") for side in ELECTRODES}
    for one, other in itertools.product(*sides.values()):
        if len(shared := np.intersect1d(_nodes(mesh, one), _nodes(mesh, other))):
            raise InputError(
                f"{one} touches {other} {_at(mesh, shared[:1])}, which shorts the cell"
            )
    _check_pieces(mesh, LAYERS, {side: _nodes(mesh, side) for side in sides})
    for side, solid in sides.items():
        tab = mesh.tabs[side]
        if not np.isin(as_keys(tab), as_keys(_boundary(mesh, *solid))).all():
            raise InputError(f"{side}_tab is not on the surface of {' or '.join(solid)}")
        _check_pieces(mesh, solid, {f"{side}_tab": tab.ravel(), side: _nodes(mesh, side)})


def as_keys(facets: Indices) -> Indices:
    """One item for each row of nodes, whatever their order."""
    rows = np.ascontiguousarray(np.sort(facets, axis=1), dtype=np.int64)
    return rows.view(f"V{8 * rows.shape[1]}").ravel()


def _check_cells(mesh: RawMesh) -> None:
    _, first, counts = np.unique(as_keys(mesh.cells), return_index=True, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{_cell(mesh, first[counts.argmax()])} is there twice, or in two groups")
    volumes = frame_volumes(mesh.points[mesh.cells])
    is_bad = volumes.min(axis=1) <= 1e-14 * np.abs(volumes).mean()
    if is_bad.any():
        others = f", like {is_bad.sum() - 1} more" if is_bad.sum() > 1 else ""
        raise InputError(f"{_cell(mesh, is_bad.argmax())} is inverted or flat{others}")


def _check_size(mesh: RawMesh) -> None:
    for name in ELECTRODES:
        corners = mesh.points[mesh.cells[mesh.regions[name]]]
        volume = np.broadcast_to(frame_volumes(corners), corners.shape[:2]).sum()
        area = facet_areas(mesh.points[_boundary(mesh, name)]).sum()
        if not _THINNEST < 2 * volume / area < _THICKEST:
            raise InputError(
                f"its {name} electrode would be about {2 * volume / area:.2g} m thick: state the "
                'units of its coordinates, as in units = "mm"'
            )


def _check_pieces(mesh: RawMesh, names: tuple[str, ...], needed: dict[str, Indices]) -> None:
    """Each connected piece of these regions must hold a node of each of `needed`."""
    from scipy import sparse

    members = _members(mesh, *names)
    cells, size = mesh.cells[members], len(mesh.points)
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = sparse.coo_array((np.ones(cells.size), links), shape=(size, size))
    _, piece = sparse.csgraph.connected_components(graph, directed=False)
    for target, nodes in needed.items():
        if (is_cut_off := ~np.isin(piece[cells[:, 0]], piece[nodes])).any():
            stray = _cell(mesh, members[is_cut_off.argmax()])
            raise InputError(f"{stray} touches nothing that leads to {target}. {_SHARE_NODES}")


def _members(mesh: RawMesh, *names: str) -> Indices:
    """The cells of those of these regions that the mesh has."""
    return np.concatenate([mesh.regions.get(name, np.zeros(0, int)) for name in names])


def _nodes(mesh: RawMesh, name: str) -> Indices:
    return np.unique(mesh.cells[_members(mesh, name)])


def _boundary(mesh: RawMesh, *names: str) -> Indices:
    corners = np.array(basix.topology(basix.CellType[mesh.kind])[2])
    facets = mesh.cells[_members(mesh, *names)][:, corners].reshape(-1, corners.shape[1])
    _, first, counts = np.unique(as_keys(facets), return_index=True, return_counts=True)
    return facets[first[counts == 1]]


def _cell(mesh: RawMesh, cell: int | np.integer) -> str:
    region = next(name for name, cells in mesh.regions.items() if cell in cells)
    return f"the cell of {region} {_at(mesh, mesh.cells[cell])}"


def _at(mesh: RawMesh, nodes: Indices) -> str:
    return f"at ({', '.join(f'{x:.6g}' for x in mesh.points[nodes].mean(axis=0))}) m"
