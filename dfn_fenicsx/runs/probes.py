"""Probes: outputs that read a field at a point, or over a surface."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.cell.thermal_parameters import TABS
from dfn_fenicsx.checks import finite_number, one_of
from dfn_fenicsx.errors import InputError, naming
from dfn_fenicsx.forms.declarations import Declarations
from dfn_fenicsx.forms.submodel import Output, Probed
from dfn_fenicsx.geometry import Domain, Geometry, JellyRoll
from dfn_fenicsx.geometry.levels import FACING
from dfn_fenicsx.geometry.sites import Site, extent, locate, surface_facets
from dfn_fenicsx.geometry.surfaces import with_surfaces
from dfn_fenicsx.physics.heat import FLOWS, FURTHER_FLOWS
from dfn_fenicsx.physics.reference import POTENTIALS

# Results and their pictures give these names a meaning, whether or not a model has them.
_RESERVED = (
    *("time", "step", "open_circuit_voltage", "temperature", "max_temperature"),
    *("hottest_point", "losses", "heat", "cycles", "ageing", *FLOWS, *FURTHER_FLOWS, *POTENTIALS),
)
# A change of the layers' thicknesses leaves the weights of the nodes on these as they are.
_ACROSS_THE_LAYERS = ("front", "back", *TABS)
# On all others, a sensor of temperature lies on the casing.
_WITHIN_A_CASING = ("core", *TABS)


@dataclass(frozen=True)
class Probe:
    """A field at a point or over a surface, as an output of a model.

    With neither a point nor a surface, it reads all the field's volume.

    Args:
        field: one of a result's `field_names`, such as "temperature".
        point: its coordinates, in m. With a surface, the point lies on that, and may leave out the
            coordinate across a flat one.
        surface: a named surface, such as "front" or "side".
        kind: "mean", or without a point also "highest" or "least".
    """

    field: str
    _: KW_ONLY
    point: Sequence[float] | float | None = None
    surface: str | None = None
    kind: str = "mean"

    def __post_init__(self) -> None:
        if not isinstance(self.field, str):
            raise InputError(f"a probe's field is a name, like 'temperature', not {self.field!r}")
        if not isinstance(self.surface, str | None):
            raise InputError(f"a probe's surface is a name, like 'front', not {self.surface!r}")
        one_of("a probe's kind", self.kind, ("mean", "highest", "least"))
        if self.point is None:
            return
        if self.kind != "mean":
            raise InputError(f"a probe at a point has one value, and so no {self.kind}")
        given: Any = self.point.tolist() if isinstance(self.point, np.ndarray) else self.point
        given = given if isinstance(given, list | tuple) else [given]
        point = tuple(finite_number("a coordinate of a probe's point", one) for one in given)
        object.__setattr__(self, "point", point)

    def __str__(self) -> str:
        if self.point is None:
            where = f"on {self.surface}" if self.surface else "in the cell"
            return f"The {self.kind} {self.field} {where}"
        point = ", ".join(f"{one:g}" for one in np.ravel(self.point))
        return f"The {self.field} at ({point}) m" + f" on {self.surface}" * bool(self.surface)


@dataclass(frozen=True)
class Probes:
    """Those of a model. Where P2D stands in for its geometry, each reads the whole volume."""

    named: Mapping[str, Probe] = field(default_factory=dict)
    are_in_p2d: bool = False

    @classmethod
    def checked(cls, given: Any, geometry: Geometry) -> "Probes":
        if not isinstance(given, Mapping | None):
            raise InputError(f"probes must be a dict of names and Probes, not {given!r:.80}")
        for name, probe in (given or {}).items():
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,59}", name, re.ASCII)):
                raise InputError(f"a probe needs a name of letters, digits and _, not {name!r:.80}")
            if not isinstance(probe, Probe):
                raise InputError(f"the probe {name} must be a Probe, not {probe!r:.80}")
        return cls(dict(given or {}), geometry is None)

    def on(self, geometry: Geometry) -> Mapping[str, Probe]:
        """Those that read a point or a surface of this geometry."""
        placed = {k: x for k, x in self.named.items() if (x.point, x.surface) != (None, None)}
        return placed if self.are_in_p2d or geometry is not None else {}

    def among_the_layers(self, geometry: Geometry) -> list[str]:
        """Those under which the layers would move if their thicknesses changed."""
        return [k for k, x in self.on(geometry).items() if x.surface not in _ACROSS_THE_LAYERS]

    def check_stay_put(self, geometry: Geometry, controls: Sequence[str]) -> None:
        for name in self.among_the_layers(geometry):
            for control in (x for x in controls if x in (f"{one}.thickness" for one in LAYERS)):
                raise InputError(
                    f"{control} moves the layers under the probe {name}, so it has no derivative "
                    "in this model. Leave that probe out, or put it on the front or the back"
                )

    def recorded(self) -> dict[str, Any]:
        return {"probes": {k: asdict(x) for k, x in self.named.items()}} if self.named else {}

    def with_their_surfaces(self, domain: Domain, geometry: Geometry) -> Domain:
        """For a model without heat, which needs them only for probes and for a casing's mass."""
        has_any = any(one.surface or one.point for one in self.on(geometry).values())
        has_casing = bool(geometry and geometry.casing)
        return with_surfaces(domain, (), has_casing) if has_any or has_casing else domain

    def outputs(
        self, declared: Declarations, geometry: Geometry, domain: Domain
    ) -> Iterator[Probed]:
        taken = {name.lower() for name in (*_RESERVED, *declared.outputs, *declared.fields)}
        is_stand_in = geometry is None and not self.are_in_p2d
        for name, probe in self.named.items():
            with naming(f"the probe {name}"):
                if name.lower() in taken or name.lower().endswith("_loss"):
                    raise InputError("its name is that of another output or a field: change it")
                taken.add(name.lower())
                read = _field(probe, declared, domain, is_stand_in)
                site = None if is_stand_in else _site(probe, read, domain, geometry)
            regions = site.regions if site else read.regions
            yield Probed(name, regions, read.unit, read.law, probe.kind, str(probe), site=site)


def _field(probe: Probe, declared: Declarations, domain: Domain, is_stand_in: bool) -> Output:
    """In the regions of this mesh."""
    if is_stand_in and probe.field in ("temperature", "surface_temperature"):
        return Output(probe.field, (FACING,), "K", itemgetter("temperature"))
    if probe.field == "temperature" and probe.field not in declared.fields:
        raise InputError("the temperature is a field only with thermal='resolved'")
    whole = declared.fields[one_of("its field", probe.field, declared.fields)]
    if probe.field == "temperature" and probe.surface not in (None, *_WITHIN_A_CASING):
        whole = declared.fields.get("surface_temperature", whole)
    regions = tuple(name for name in domain.among(whole.regions) if name in domain.regions)
    if not regions or (whole.kind == "column" and not domain.columns):
        raise InputError(f"this geometry has no {probe.field}")
    return replace(whole, regions=regions)


def _site(probe: Probe, read: Output, domain: Domain, geometry: Geometry) -> Site | None:
    """With only the regions that it reads."""
    point: Any = probe.point
    if read.kind == "column" and point is None:
        raise InputError(f"{probe.field} is a mean through an electrode: give a point within one")
    if (point, probe.surface) == (None, None):
        return None
    if probe.surface is not None:
        one_of("its surface", probe.surface, domain.named_surfaces)
    site = Site(point, probe.surface, tuple(read.regions), read.kind == "column")
    if regions := _touched(domain, site):
        return replace(site, regions=regions)
    if probe.surface is None and _is_at_the_core(point, domain, geometry):
        return _site(replace(probe, surface="core"), read, domain, geometry)
    if others := _touched(domain, replace(site, regions=tuple(domain.regions))):
        raise InputError(
            f"there is no {probe.field} in {' or '.join(others)}, where it lies. That field lives "
            f"in {', '.join(read.regions)}"
        )
    spans = zip("xyz", *extent(domain), strict=False)
    raise InputError(
        f"its point {point} is {f'not on {probe.surface}' if probe.surface else 'outside the cell'}"
        f". The mesh has {', '.join(f'{x} from {low:.6g} to {high:.6g}' for x, low, high in spans)}"
        f" m{'' if probe.surface else '. For a point of the outside, name its surface too'}"
    )


def _is_at_the_core(point: Any, domain: Domain, geometry: Geometry) -> bool:
    """A roll's first turn rises from its inner radius, and leaves a thin gap under it."""
    if not (isinstance(geometry, JellyRoll) and domain.columns and domain.columns.track):
        return False
    gap = domain.columns.track.locate(complex(*point[:2]))[1] - geometry.inner_radius
    is_inside = locate(domain, Site(point, None, tuple(domain.regions)))
    return bool(-1e-9 < gap < 2 * sum(domain.thickness.values()) and not is_inside)


def _touched(domain: Domain, site: Site) -> tuple[str, ...]:
    if site.point is None:
        return tuple(surface_facets(domain, site))
    return (found.region,) if (found := locate(domain, site)) else ()
