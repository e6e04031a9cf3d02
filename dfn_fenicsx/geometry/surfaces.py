"""The outside of a cell: its named surfaces, and the sites that are each cooled alike."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.cooling import CASED
from dfn_fenicsx.cell.parameters import COLLECTORS, LAYERS
from dfn_fenicsx.cell.thermal_parameters import GROUPS, TABS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Domain, Indices, facet_corners
from dfn_fenicsx.geometry.exchange import combined
from dfn_fenicsx.geometry.measures import corner_areas, normal_axes
from dfn_fenicsx.stack import dolfinx

type Mask = NDArray[np.bool_]
#: For each named surface: which facets it has, and what it follows. See `Domain.leaders`.
type _Named = dict[str, tuple[Mask, str | None]]


def with_surfaces(domain: Domain, apart: Collection[str] = (), has_casing: bool = False) -> Domain:
    """With its `named_surfaces` and its sites. Those that are `apart` get sites of their own.

    The groups are the "faces", the "rim" and the "tab_surface". The faces are the outermost ones
    of a flat cell, the side of a roll, and all of a user's mesh but its tabs. Facets that look
    into a gap give off no heat.
    """
    facets = _exterior_facets(domain)
    lay_out = _of_a_file if domain.columns is None else _flat if domain.is_flat else _wound
    groups, named = lay_out(domain, facets)
    tabs: _Named = {
        name: (_among(facets, rows), "tab")
        for name, rows in zip(TABS, map(domain.tabs.get, ("negative", "positive")), strict=True)
        # Without foils, an electrode's back takes the current, and is a face.
        if not domain.columns or COLLECTORS[0] in domain.regions
    }
    is_tab = _any(facets, tabs, tabs)
    is_cased = has_casing & np.any([*groups.values()], axis=0)
    if domain.columns:
        is_cased &= _any(facets, named, named)
    # A casing covers the ends of the tabs too, or they would cut it apart.
    sites = _sites(domain, facets, {"tab_surface": is_tab}, tabs, apart, is_tab & False)
    groups = {kind: mask & (is_cased | ~is_tab) for kind, mask in groups.items()}
    sites = _sites(domain, facets, groups, named, apart, is_cased) | sites
    sites |= {
        f"faces.{x}": one for x, (one, leader) in named.items() if leader is None and x in apart
    }
    named |= tabs
    members = {f"surface.{name}": mask for name, (mask, _) in named.items()}
    members |= {"casing": is_cased} if has_casing else {}
    shell = {f"edges.{kind}": mask & is_cased for kind, mask in groups.items()}
    casing = _by_region(domain, facets, shell) if has_casing else {}
    measured = {casing_area(*place): rows for place, rows in casing.items()}
    measured["mesh.negative_tab_area"] = domain.tabs["negative"]
    areas = {x: domain.comm.allreduce(corner_areas(domain, measured[x]).sum()) for x in measured}
    return replace(
        domain,
        named_surfaces={name: facets[mask] for name, (mask, _) in named.items()},
        leaders={name: leader for name, (_, leader) in named.items()},
        surfaces=_by_region(domain, facets, sites),
        casing=casing,
        members={**domain.members, **_nodes_of(domain, facets, members)},
        values={**domain.values, **{name: float(one) for name, one in areas.items()}},
    )


def casing_area(where: str, region: str) -> str:
    """The name of the scalar that holds the area of one entry of `Domain.casing`."""
    return f"mesh.casing.{where}.{region}_area"


def _exterior_facets(domain: Domain) -> Indices:
    topology = domain.mesh.topology
    topology.create_connectivity(domain.dimension - 1, domain.dimension)
    facets = dolfinx.fem.compute_integration_domains(
        dolfinx.fem.IntegralType.exterior_facet,
        topology,
        dolfinx.mesh.exterior_facet_indices(topology),
    )
    return np.asarray(facets).reshape(-1, 2)


def _of_a_file(domain: Domain, facets: Indices) -> tuple[dict[str, Mask], _Named]:
    named: _Named = {name: (_among(facets, one), "") for name, one in domain.named_surfaces.items()}
    # A group that lies wholly inside the mesh is no surface of the cell.
    named = {name: one for name, one in named.items() if domain.comm.allreduce(one[0].sum())}
    return {"faces": np.ones(len(facets), bool)}, named


def _flat(domain: Domain, facets: Indices) -> tuple[dict[str, Mask], _Named]:
    """The foil of a tab that protrudes belongs to the groups, but to no named surface."""
    columns, (axis, is_far) = domain.columns, _normals(domain, facets)
    assert columns
    level = domain.node_ids[domain.facet_nodes(facets)[:, 0]] % columns.levels
    is_across = axis == columns.through_axis
    faces = is_across & ((level == 0) | (level == columns.levels - 1))
    sides = facet_corners(domain.mesh)[normal_axes(domain) == columns.through_axis]
    in_a_layer = np.any([domain.members[layer] for layer in LAYERS], axis=0)
    is_coated = in_a_layer[domain.cell_nodes[facets[:, 0]]][:, sides].all(axis=2).any(axis=1)
    pairs = [("back", "front", faces, "")]
    pairs += [("bottom", "top", axis == 1, "edge")] * (domain.dimension > 1)
    pairs += [("left", "right", axis == 0, "edge")] * (domain.dimension > 2)
    named: _Named = {
        name: (mask & is_coated & (is_far == end), leader)
        for *names, mask, leader in pairs
        for end, name in enumerate(names)
    }
    return {"faces": faces, "rim": ~is_across}, named


def _wound(domain: Domain, facets: Indices) -> tuple[dict[str, Mask], _Named]:
    """The strip's outer end is a part of the side, and its inner end a part of the core."""
    axis, is_far = _normals(domain, facets)
    side, ends = (axis != 1) & is_far, axis == 1
    named: _Named = {
        "side": (side, ""),
        "core": ((axis != 1) & ~is_far, None),
        "bottom": (ends & ~is_far, "edge"),
        "top": (ends & is_far, "edge"),
    }
    if flat := domain.columns and domain.columns.track and domain.columns.track.flat:
        x, y, _ = domain.points[domain.facet_nodes(facets)].mean(axis=1).T
        is_bend = np.abs(x) > flat / 2
        parts = {"front": ~is_bend & (y > 0), "back": ~is_bend & (y < 0)}
        parts |= {"left": is_bend & (x < 0), "right": is_bend & (x > 0)}
        named |= {name: (side & mask, "side") for name, mask in parts.items()}
    return {"faces": side, "rim": ends}, named


def _normals(domain: Domain, facets: Indices) -> tuple[Indices, Mask]:
    """The axis across each facet of a box, and whether it is at that axis's far end."""
    # Of a box's two facets across an axis, the near one has corner 0.
    return normal_axes(domain)[facets[:, 1]], facet_corners(domain.mesh)[facets[:, 1], 0] > 0


def _sites(
    domain: Domain,
    facets: Indices,
    groups: Mapping[str, Mask],
    named: _Named,
    apart: Collection[str],
    is_cased: Mask,
) -> dict[str, Mask]:
    """Divides each group. A surface gives way to those that follow it."""
    own = [name for name in apart if name in named and named[name][1] is not None]
    parts = {
        name: named[name][0] & ~_any(facets, named, [x for x in own if named[x][1] == name])
        for name in own
    }
    for one, other in itertools.combinations(own, 2):
        if domain.comm.allreduce((parts[one] & parts[other]).sum()):
            raise InputError(f"the surfaces {one} and {other} overlap, so only one can be set")
    rest = ~_any(facets, named, own)
    parts |= {CASED: rest & is_cased, "": rest & ~is_cased}
    return {
        f"{kind}.{name}".rstrip("."): groups[kind] & part
        for kind in GROUPS
        if kind in groups
        for name, part in parts.items()
    }


def _any(facets: Indices, named: _Named, names: Collection[str]) -> Mask:
    return np.asarray(np.any([np.zeros(len(facets), bool), *(named[x][0] for x in names)], axis=0))


def _among(facets: Indices, others: Any) -> Mask:
    # A cell has fewer than 8 facets, so this gives each (cell, local facet) a number of its own.
    return np.isin(facets @ [8, 1], others @ [8, 1])


def _by_region(
    domain: Domain, facets: Indices, masks: Mapping[str, Mask]
) -> dict[tuple[str, str], Indices]:
    """Without those that no rank has."""
    regions = {name: np.isin(facets[:, 0], cells) for name, cells in domain.regions.items()}
    found = {(x, name): facets[masks[x] & one] for x in masks for name, one in regions.items()}
    counts = domain.comm.allreduce(np.array([len(rows) for rows in found.values()]))
    return dict(itertools.compress(found.items(), counts))


def _nodes_of(domain: Domain, facets: Indices, masks: Mapping[str, Mask]) -> dict[str, Mask]:
    """A node's owner may hold none of its facets."""
    members = np.zeros((len(domain.node_ids), len(masks)), dtype=bool)
    for column, mask in zip(members.T, masks.values(), strict=True):
        column[domain.facet_nodes(facets[mask])] = True
    if domain.comm.size > 1:
        members = combined(domain.comm, domain.node_ids, members, np.logical_or)
    return dict(zip(masks, members.T, strict=True))
