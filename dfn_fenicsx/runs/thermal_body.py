"""Joins a thermal model to a mesh."""

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.cell.thermal_data import Body, ThermalData
from dfn_fenicsx.cell.thermal_parameters import PASSIVE
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Domain, Geometry, MeshFile
from dfn_fenicsx.geometry.casing import parameters_of
from dfn_fenicsx.geometry.measures import corner_areas
from dfn_fenicsx.geometry.surfaces import with_surfaces
from dfn_fenicsx.physics.heat import Construction, LumpedHeat
from dfn_fenicsx.physics.resolved_heat import ResolvedHeat


def construction_of(cell: Cell, geometry: Geometry, is_column: bool) -> Construction:
    passive = geometry.passive if isinstance(geometry, MeshFile) else ()
    has_casing = bool(geometry and geometry.casing)
    return Construction(cell, has_casing, tuple(PASSIVE + name for name in passive), is_column)


def heated(
    domain: Domain, cell: Cell, geometry: Geometry, heat: LumpedHeat, whole: Body | None = None
) -> tuple[Domain, ThermalData]:
    """The mesh with its surfaces, and the data for it. A column may stand for a `whole` body."""
    casing = parameters_of(geometry.casing if geometry else None)
    is_resolved = isinstance(heat, ResolvedHeat)
    domain = with_surfaces(domain, heat.apart, bool(casing))
    body = whole or _body_of(domain, casing)
    if is_resolved and domain.dimension > 1 and len(body.foils) < 2:
        raise InputError(
            "the resolved thermal model needs the collectors, which carry most of the heat along "
            "the plane: give the geometry real ones, or use thermal='lumped'"
        )
    return domain, ThermalData(cell, is_resolved, body, heat.tabs)


def _body_of(domain: Domain, casing: dict[str, float]) -> Body:
    values, sites = domain.values, dict[str, float]()
    fixed, perimeters = 0.0, dict[str, float]()
    for (site, region), facets in domain.surfaces.items():
        area = float(domain.comm.allreduce(corner_areas(domain, facets).sum()))
        sites[site] = sites.get(site, 0.0) + area / values["mesh.footprint"]
        if domain.is_flat and site.startswith("rim") and region in domain.having("stretching"):
            perimeters[region] = perimeters.get(region, 0.0) + area / domain.thickness[region]
        else:
            fixed += area
    return Body(
        foils={x: values[f"mesh.{x}_thickness"] for x in COLLECTORS if x in domain.regions},
        sites=sites,
        leaders=domain.leaders,
        casing=casing,
        passive={x: values[f"mesh.{x}_volume"] for x in domain.regions if x.startswith(PASSIVE)},
        directions=domain.directions,
        area_ratio=domain.area_ratio,
        outer_area=fixed if domain.is_whole else None,
        perimeters=perimeters if domain.is_whole else {},
    )
