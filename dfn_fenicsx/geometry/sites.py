"""Where in a mesh a probe reads: the cell that holds a point, or the facets of a surface."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import basix
import numpy as np

from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import Domain, Indices, Reals
from dfn_fenicsx.stack import MPI

# As shares of the mesh's largest extent: round-off, and how far a point may be above a surface.
_ROUND_OFF, _ABOVE = 1e-7, 0.1
# Above a ridge between two facets of a mesh file, a point lies beside both, by up to this slope.
_RIDGE = 0.3
_ROUND_A_ROLL = ("side", "core", "front", "back", "left", "right")
# By the dimension and the number of corners.
_KINDS = {
    (1, 2): "interval",
    (2, 3): "triangle",
    (2, 4): "quadrilateral",
    (3, 4): "tetrahedron",
    (3, 8): "hexahedron",
}


@dataclass(frozen=True)
class Site:
    """A point in space, a point of a surface, or all of a surface, within some regions."""

    point: tuple[float, ...] | None
    surface: str | None
    regions: tuple[str, ...]
    #: Whether it reads each node's whole column through the region.
    is_column: bool = False


class Located(NamedTuple):
    """The global numbers of the corners around a point, and their weights. Alike on all ranks."""

    region: str
    ids: Indices
    weights: Reals


def surface_facets(domain: Domain, site: Site) -> dict[str, Indices]:
    """This rank's, in those of the site's regions that the surface touches on any rank."""
    facets = domain.named_surfaces[str(site.surface)]
    found = {name: facets[np.isin(facets[:, 0], domain.regions[name])] for name in site.regions}
    return {name: one for name, one in found.items() if domain.comm.allreduce(len(one))}


def locate(domain: Domain, site: Site) -> Located | None:
    """Of two regions that meet at the point, the site's first. All ranks call it together."""
    if site.surface is None:
        corners = {name: domain.cell_nodes[domain.regions[name]] for name in site.regions}
    else:
        corners = {x: domain.facet_nodes(one) for x, one in surface_facets(domain, site).items()}
    point, free_axis = _completed(domain, site, corners)
    spans, offers = np.ptp(extent(domain), axis=0), []
    size = float(spans.max())
    reach = size * (_ROUND_OFF if site.surface is None else _ABOVE)
    if _is_wound(domain, site) and site.surface != "core":  # Or it might lie on the axis.
        reach = min(reach, float(spans[:2].min()) / 4)
    for order, (region, nodes) in enumerate(corners.items()):
        offsets = _offsets(domain, nodes, point)
        heights = offsets[..., 1].copy() if _is_wound(domain, site) else 0 * offsets[..., 0]
        if free_axis is not None:
            offsets[..., free_axis] = 0
        is_near = ((offsets.min(axis=1) <= reach) & (offsets.max(axis=1) >= -reach)).all(axis=1)
        if not is_near.any():
            continue
        dimension = domain.dimension - (site.surface is not None)
        weights, above, beside = _nearest(offsets[is_near], dimension)
        above += np.abs((weights * heights[is_near]).sum(axis=1))
        slack = size * _ROUND_OFF + (0 if domain.columns else _RIDGE * above)
        for row in np.flatnonzero((beside <= slack) & (above <= reach)):
            ids = domain.node_ids[nodes[is_near][row]]
            key = round(np.hypot(above, beside)[row] / (size * _ROUND_OFF)), order, sorted(ids)
            offers.append((key, Located(region, ids, weights[row])))
    offers = [one for part in domain.comm.allgather(offers) for one in part]
    return min(offers, key=lambda one: one[0])[1] if offers else None


def extent(domain: Domain) -> Reals:
    """The least and the greatest coordinates."""
    ends = (sign * domain.points for sign in (-1, 1))
    greatest = np.array([one.max(axis=0, initial=-np.inf) for one in ends])
    domain.comm.Allreduce(MPI.IN_PLACE, greatest, MPI.MAX)
    return greatest * [[-1], [1]] + 0.0


def _completed(
    domain: Domain, site: Site, corners: Mapping[str, Indices]
) -> tuple[Reals, int | None]:
    """With all its coordinates, and the axis of the one that a flat surface made needless."""
    point, count = np.array(site.point), domain.dimension
    if _is_wound(domain, site):  # The point moves onto it along the radius.
        if len(point) == 2 and site.surface in ("back", "front"):
            point = np.insert(point, 1, extent(domain)[int(site.surface == "front"), 1])
        if len(point) == count:
            # On the roll's middle line there is no angle.
            return np.add(point, (0, 1e-12 * (not point[1]), 0)), 1
    if len(point) == count:
        return point, None
    axes, free = "xyz"[:count], _normal_axis(domain, [*corners.values()]) if site.surface else None
    if free is not None and len(point) == count - 1:
        return np.insert(point, free, 0.0), free
    wanted = [axes] if free is None or count == 1 else [axes.replace(axes[free], ""), axes]
    listed = " or ".join(f"({', '.join(one)})" for one in wanted)
    raise InputError(f"its point must be {listed} in this geometry, and is {site.point}")


def _is_wound(domain: Domain, site: Site) -> bool:
    """Whether its surface runs round a roll."""
    return bool(domain.columns and domain.columns.track) and site.surface in _ROUND_A_ROLL


def _normal_axis(domain: Domain, parts: Sequence[Indices]) -> int | None:
    """Of a surface whose facets all face along one axis."""
    spans = (np.ptp(domain.points[one], axis=1).max(axis=0, initial=0) for one in parts)
    widest = np.max([np.zeros(domain.dimension), *spans], axis=0)
    domain.comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
    return int(widest.argmin()) if widest.min() <= 1e-9 * widest.max() else None


def _offsets(domain: Domain, corners: Indices, point: Reals) -> Reals:
    """From the point to the corners. A roll is unrolled about the point, so its cells are round."""
    x = domain.points[corners]
    if (track := domain.columns.track if domain.columns else None) is None:
        return np.asarray(x - point)
    (share, radius), (own_share, own_radius) = (
        track.locate(one[..., 0] + 1j * one[..., 1]) for one in (x, point)
    )
    first = (share[:, :1] - own_share + 0.5) % 1 - 0.5
    turned = first + (share - share[:, :1] + 0.5) % 1 - 0.5
    along = turned * track.length(0, 1, radius.mean(axis=1, keepdims=True))
    return np.stack([along, radius - own_radius, x[..., 2] - point[2]], axis=-1)


def _nearest(corners: Reals, dimension: int) -> tuple[Reals, Reals, Reals]:
    """For the origin and each cell or facet: the corners' weights at the place nearest to it, and
    how far it is above that place and beside it.
    """
    if not dimension:
        return np.ones((len(corners), 1)), np.abs(corners[:, 0, 0]), np.zeros(len(corners))
    kind = basix.CellType[_KINDS[dimension, corners.shape[1]]]
    element = basix.create_element(basix.ElementFamily.P, kind, 1)

    def at(places: Any) -> tuple[Reals, Reals, Reals, Reals]:
        table = np.asarray(element.tabulate(1, places))[..., 0]
        axes = np.einsum("aek,ekx->exa", table[1:], corners)
        offset = np.einsum("ek,ekx->ex", table[0], corners)
        return table[0], offset, axes, np.einsum("eax,ex->ea", np.linalg.pinv(axes), offset)

    places = np.full((len(corners), dimension), 0.25)
    for _ in range(
        12
    ):  # Newton's method. It may leave the cell a little, to converge along a side.
        places = (places - at(places)[3]).clip(-0.5, 1.5)
    places = places.clip(0, 1)
    if corners.shape[1] == dimension + 1:
        places /= places.sum(axis=1, keepdims=True).clip(1)
    weights, offset, axes, step = at(places)
    beside = np.einsum("exa,ea->ex", axes, step)
    return weights, np.linalg.norm(offset - beside, axis=1), np.linalg.norm(beside, axis=1)
