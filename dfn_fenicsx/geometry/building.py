"""From a geometry and a cell to a meshed domain."""

import math
from collections.abc import Callable, Container
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import is_half
from dfn_fenicsx.cell.parameter_set import provenance
from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.geometry import outline, plane
from dfn_fenicsx.geometry.domain import (
    INTERFACES,
    LITHIUM,
    Domain,
    Indices,
    Reals,
    facet_corners,
    mesh_of_own_cells,
    with_all_nodes,
)
from dfn_fenicsx.geometry.exchange import Route, among, combined
from dfn_fenicsx.geometry.extrusion import Flat, Layer, extrude
from dfn_fenicsx.geometry.groups import groups_note, stacked
from dfn_fenicsx.geometry.measures import corner_areas, corner_volumes
from dfn_fenicsx.geometry.msh_checks import check_mesh
from dfn_fenicsx.geometry.msh_file import MeshShare, read_msh
from dfn_fenicsx.geometry.refinement import Refinement, columns_of
from dfn_fenicsx.geometry.resolution import Resolution
from dfn_fenicsx.geometry.rings import ring_plane, rings_of
from dfn_fenicsx.geometry.shapes import Collectors, Geometry, JellyRoll, MeshFile, Section, Stack
from dfn_fenicsx.geometry.winding import Spiral, Wound
from dfn_fenicsx.parallel import on_root
from dfn_fenicsx.stack import MPI

#: Told about how many nodes a mesh will have, before it is built. It may refuse.
type Admit = Callable[[float], None]

#: By a cell's name for it, the field of `Collectors`.
FOIL_FIELDS = {one.name.replace("_", "_collector."): one.name for one in fields(Collectors)}


def build_domain(
    cell: Cell,
    geometry: Geometry,
    resolution: Resolution,
    comm: Any,
    admit: Admit = lambda _: None,
    foils: Collectors | None = None,
    refinement: Refinement | None = None,
) -> Domain:
    """`foils`, by default the cell's, serve a geometry that is given none."""
    notes: list[str] = []
    foils = chosen_foils(geometry, foils or foils_of(cell))
    unused = sorted(provenance(cell).altered & FOIL_FIELDS.keys())
    if unused and geometry is not None and foils is geometry.collectors:
        notes.append(f"The geometry's collectors win over {' and '.join(unused)}")
    if isinstance(geometry, MeshFile):
        domain = _from_file(cell, geometry, foils, comm, admit)
        notes += domain.notes
    else:
        domain = _layered(
            cell, geometry, (resolution, refinement or Refinement()), foils, comm, notes, admit
        )
    if geometry and geometry.collectors is None and set(COLLECTORS) & set(domain.regions):
        notes.append(_foils_note(cell, foils, is_sized=not isinstance(geometry, MeshFile)))
    if domain.columns and (copies := domain.columns.copies):
        notes.append(groups_note(copies, is_roll=not domain.is_flat))
    if is_half(cell.values):
        domain = replace(domain, interfaces={LITHIUM: _between(domain, *INTERFACES[LITHIUM])})
    domain = with_all_nodes(domain)

    def total(shares: Any) -> float:
        return float(domain.comm.allreduce(shares.sum()))

    volumes = {name: total(corner_volumes(domain, cells)) for name, cells in domain.regions.items()}
    volumes |= {name: total(corner_areas(domain, one)) for name, one in domain.interfaces.items()}
    areas = {x: volumes[x] / domain.thickness[x] for x in ELECTRODES if x not in domain.metals}
    footprint = areas["positive"] if domain.columns else min(areas.values())
    values = {
        **domain.values,
        **{f"mesh.{name}_thickness": domain.thickness[name] for name in LAYERS},
        # For each electrode pair, so a foil that two of them share counts half.
        **{f"mesh.{x}_thickness": volumes[x] / footprint for x in volumes if x in COLLECTORS},
        **{f"mesh.{name}_volume": volume for name, volume in volumes.items()},
        "mesh.footprint": footprint,
        "mesh.positive_tab_area": total(corner_areas(domain, domain.tabs["positive"])),
    }
    given = cell["cell.electrode_area"] * (cell["cell.electrode_pairs"] if domain.is_whole else 1)
    # Rounded, so that a mesh of the cell's own area gives exactly 1.
    ratio = float(f"{footprint / given:.10g}") if domain.dimension == 3 else 1.0
    if abs(ratio - 1) > 1e-6:
        notes.append(
            f"The geometry has {ratio:.4g} times the cell's electrode area, "
            f"so 1C is {ratio * cell['cell.nominal_capacity']:.4g} A"
        )
    return replace(domain, values=values, area_ratio=ratio, notes=tuple(notes))


def _layered(
    cell: Cell,
    geometry: Any,
    fineness: tuple[Resolution, Refinement],
    foils: Collectors,
    comm: Any,
    notes: list[str],
    admit: Admit,
) -> Domain:
    shape = layered_shape(cell, geometry, fineness, foils, comm, notes, admit)
    if geometry is None:
        # One column cannot be divided, so each rank solves all of it.
        return extrude(MPI.COMM_SELF, shape, True, False, {})
    ideal, is_whole = geometry.collectors == "ideal", isinstance(geometry, Stack | JellyRoll)
    values = _conductivities(foils) if is_whole or not ideal else {}
    return extrude(comm, shape, ideal, is_whole, values, fineness[1].tab_factors)


def layered_shape(
    cell: Cell,
    geometry: Any,
    fineness: tuple[Resolution, Refinement],
    foils: Collectors,
    comm: Any,
    notes: list[str],
    admit: Admit = lambda _: None,
) -> Flat:
    """The plane and the layers on it. Every rank has all of it."""
    foils = chosen_foils(geometry, foils)
    resolution, refinement = fineness
    layers = {
        x: Layer(x, cell[f"{x}.thickness"], refinement.layer_cuts(x, getattr(resolution, x)))
        for x in LAYERS
    }
    if is_half(cell.values):  # All is linear through the foil, so one cell is enough.
        layers["negative"] = Layer("negative", cell["negative.thickness"], is_metal=True)
    if geometry is None:
        return Flat(plane.point(), [*layers.values()])
    levels, area = 2 + sum(layer.slabs for layer in layers.values()), cell["cell.electrode_area"]
    order, is_whole = list(LAYERS), isinstance(geometry, Stack | JellyRoll)
    # Ideal foils stay between the pairs, since they keep the electrolytes apart.
    if has_foils := is_whole or geometry.collectors != "ideal":
        for side, foil in zip(ELECTRODES, COLLECTORS, strict=True):
            layers[foil] = Layer(foil, getattr(foils, f"{side}_thickness"))
        order = [COLLECTORS[0], *order, COLLECTORS[1]]
    lines = [*map(len, refinement.plane)] or [n + 1 for n in columns_of(geometry) or ()]
    in_a_pair = levels * math.prod(lines)

    shape: Flat
    if isinstance(geometry, Section):
        height = section_height(geometry, area)
        if geometry.height is None:
            notes.insert(0, f"Assumed a height of {1e3 * height:.4g} mm, from the electrode area")
        admit(in_a_pair)
        shape = Flat(plane.line(height, geometry.rows), [layers[name] for name in order])
    elif isinstance(geometry, JellyRoll):
        spiral = Spiral(geometry, layers, area * cell["cell.electrode_pairs"], notes)
        admit(min(2 * spiral.turns, geometry.groups or math.inf) * in_a_pair)
        if geometry.groups and geometry.groups < spiral.pairs:
            shape = rings_of(spiral, on_root(comm, lambda: ring_plane(spiral)))
        else:
            shape = Wound(spiral, on_root(comm, spiral.plane))
    else:
        pairs = int(geometry.layers or cell["cell.electrode_pairs"]) if is_whole else 1
        meshed = (
            stacked(layers, pairs, geometry.groups)
            if is_whole
            else [*map(layers.__getitem__, order)]
        )
        admit(sum(x.name == "separator" for x in meshed) * in_a_pair)
        size = outline.pouch_size(geometry, area, notes)
        tabs = outline.pouch_tabs(geometry, size, notes)
        flat, covers = on_root(comm, lambda: outline.pouch_plane(geometry, size, tabs, has_foils))
        shape = Flat(flat, [replace(one, covers=covers[one.name]) for one in meshed])
    if not refinement.plane:
        return shape
    if [cuts[-1] for cuts in refinement.plane] != shape.intervals():
        raise InputError("the stored mesh belongs to another geometry")
    return shape.divided(refinement.plane)


def section_height(section: Section, area: float) -> float:
    return section.height or math.sqrt(area * outline.HEIGHT / outline.WIDTH)


def _from_file(cell: Cell, file: MeshFile, foils: Collectors, comm: Any, admit: Admit) -> Domain:
    with naming(file.path):
        share = read_msh(file, comm)
        check_mesh(share)
    admit(share.node_count)
    mesh = mesh_of_own_cells(comm, share.kind, share.cells, _points_in_order(share))
    node_ids = np.asarray(mesh.geometry.input_global_indices)
    given = mesh.topology.original_cell_index - (comm.exscan(len(share.cells)) or 0)
    regions = {x: np.flatnonzero(share.regions[given] == k) for k, x in enumerate(share.names)}
    tabs, terminal_nodes, every = {}, {}, np.arange(len(given))
    for side, facets in share.tabs.items():
        cells = np.concatenate([regions[name] for name in regions if name.startswith(side)])
        tabs[side] = _own_facets(mesh, cells, facets)
        terminal_nodes[side] = np.flatnonzero(among(comm, node_ids, facets.ravel()))
    return Domain(
        mesh=mesh,
        regions=regions,
        tabs=tabs,
        terminal_nodes=terminal_nodes,
        thickness={name: cell[f"{name}.thickness"] for name in LAYERS},
        node_ids=node_ids,
        node_count=share.node_count,
        node_owners=combined(comm, node_ids, np.full(len(node_ids), comm.rank), np.minimum),
        columns=None,
        ideal_collectors=False,
        is_whole=True,
        values=_conductivities(foils),
        named_surfaces={x: _own_facets(mesh, every, one) for x, one in share.surfaces.items()},
        notes=share.notes,
    )


def _points_in_order(share: MeshShare) -> Reals:
    """Those of this rank's stretch of the nodes' numbers, whichever ranks have their cells."""
    nodes, first = np.unique(share.cells, return_index=True)
    route = Route(share.comm, nodes * share.comm.size // share.node_count)
    points = route.send(share.corners.reshape(-1, 3)[first])
    return points[np.unique(route.send(nodes), return_index=True)[1]]


def _own_facets(mesh: Any, cells: Indices, facets: Indices) -> Indices:
    """(cell, local facet) for those of the file's `facets` that belong to these local cells."""
    corners = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0][cells]]
    own = corners[:, facet_corners(mesh)]
    is_listed = among(mesh.comm, own.reshape(-1, own.shape[2]), facets)
    which, facet = np.nonzero(is_listed.reshape(own.shape[:2]))
    return np.column_stack([cells[which], facet])


def _between(domain: Domain, first: str, second: str) -> Indices:
    """(cell, local facet) where the second region touches the first, which any rank may hold."""
    corners = domain.node_ids[domain.cell_nodes[domain.regions[first]]]
    facets = corners[:, facet_corners(domain.mesh)]
    return _own_facets(domain.mesh, domain.regions[second], facets.reshape(-1, facets.shape[2]))


def _conductivities(foils: Collectors) -> dict[str, float]:
    return {f"{x}_collector.conductivity": getattr(foils, f"{x}_conductivity") for x in ELECTRODES}


def foils_of(cell: Cell, among: Container[str] | None = None) -> Collectors:
    """The cell's own values, or those of them that are `among` some, and else the defaults."""
    own = cell if among is None else among
    return Collectors(**{field: cell[name] for name, field in FOIL_FIELDS.items() if name in own})


def chosen_foils(geometry: Geometry, otherwise: Collectors) -> Collectors:
    """The geometry's own, if it was given any."""
    given = geometry and geometry.collectors
    return given if isinstance(given, Collectors) else otherwise


def _foils_note(cell: Cell, foils: Collectors, is_sized: bool) -> str:
    def foil(side: str) -> str:
        size = f"{1e6 * getattr(foils, f'{side}_thickness'):.4g} µm at " * is_sized
        return f"{size}{getattr(foils, f'{side}_conductivity'):.4g} S/m"

    own = all(cell.values.get(name) == getattr(foils, one) for name, one in FOIL_FIELDS.items())
    source = "The cell has" if own else "Assumed"
    return f"{source} collectors of {foil('negative')} (negative) and {foil('positive')}"
