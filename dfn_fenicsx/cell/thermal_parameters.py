"""The parameters of a cell's surfaces, of its casing, and of the parts that join it to a cycler."""

import re
from collections.abc import Iterable
from dataclasses import replace

from dfn_fenicsx.cell.specification import Specification, table

#: Named surfaces are cooled as their group is, until they are set. The faces' group has no name.
GROUPS = {"faces": "", "rim": "edge", "tab_surface": "tab"}
TABS = ("negative_tab", "positive_tab")
#: Those of the built-in geometries. A mesh file has its own.
SURFACES = ("front", "back", "left", "right", "top", "bottom", "side", "core", *TABS)
COEFFICIENT, AMBIENT, EMISSIVITY, CONTACT = (
    "heat_transfer_coefficient",
    "ambient_temperature",
    "emissivity",
    "contact_resistance",
)
#: For each direction of conduction, the prefixes of its conductivity. The first that is set counts.
DIRECTIONS = {
    "through": ("through",),
    "horizontal": ("horizontal", "in_plane"),
    "vertical": ("vertical", "in_plane"),
}
#: Before the name of a volume in a mesh file that only conducts and stores heat.
PASSIVE = "passive."
#: The arguments of a parameter that may be a table in time.
OF_TIME = ("t",)
NAME = "[a-z][a-z0-9_]*"

# The bounds of lengths and temperatures catch micrometres and degrees Celsius.
TEMPERATURE = Specification("K", low=150.0, high=500.0, ends="[]")
_CONDUCTIVITY = Specification("W/(m K)")
_OF_A_SURFACE = {
    COEFFICIENT: Specification("W/(m2 K)", ends="[)", arguments=OF_TIME),
    AMBIENT: replace(TEMPERATURE, arguments=OF_TIME),
    EMISSIVITY: Specification(high=1.0, ends="[]"),
    CONTACT: Specification("m2 K/W", low=1e-7, high=1.0, ends="[]"),
}
SOLID = {
    "density": Specification("kg/m3"),
    "specific_heat_capacity": Specification("J/(kg K)"),
    "thermal_conductivity": _CONDUCTIVITY,
}
#: Copper and aluminium, as in Marquis et al. (2019).
METALS = {
    side: dict(zip((*SOLID, "conductivity"), values, strict=True))
    for side, values in (
        ("negative", (8954.0, 385.0, 401.0, 5.96e7)),
        ("positive", (2707.0, 897.0, 237.0, 3.55e7)),
    )
}
ANISOTROPIC = {
    f"{prefix}_thermal_conductivity": _CONDUCTIVITY for prefix in (*DIRECTIONS, "in_plane")
}
_OF_A_NAMED_SURFACE = re.compile(
    rf"cell\.({NAME})_(?:{COEFFICIENT}|{AMBIENT}|{EMISSIVITY})|casing\.({NAME})_{CONTACT}"
)
_OF_A_PASSIVE_REGION = re.compile(rf"passive\.{NAME}\.({'|'.join(SOLID)})")


def of_surface(surface: str, quantity: str) -> str:
    """The name of that parameter."""
    return f"{'casing' if quantity == CONTACT else 'cell'}.{surface}{'_' * bool(surface)}{quantity}"


def surface_of(name: str) -> str | None:
    """The named surface that a parameter belongs to."""
    match = _OF_A_NAMED_SURFACE.fullmatch(name)
    surface = match and (match[1] or match[2])
    return None if surface in GROUPS.values() else surface


def surfaces_in(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted({*filter(None, map(surface_of, names))}))


def listed_name(name: str) -> str:
    """A listed parameter of the same kind as one of a mesh file's own surfaces or regions."""
    if (surface := surface_of(name)) and surface not in SURFACES:
        return name.replace(f".{surface}_", ".front_", 1)
    return f"cell.{match[1]}" if (match := _OF_A_PASSIVE_REGION.fullmatch(name)) else name


def carrier(name: str) -> str:
    """The layer or the surface at whose nodes a graded parameter has its values."""
    if surface := surface_of(name):
        return f"surface.{surface}"
    return name if name.startswith("surface.") else name.partition(".")[0]


def _parts(side: str) -> dict[str, Specification]:
    metal = SOLID | {"conductivity": Specification("S/m")}
    tab = {
        "thickness": Specification("m", high=0.1),
        "width": Specification("m", high=10.0),
        "length": Specification("m", high=1.0),
        **{name: replace(one, implied=METALS[side][name]) for name, one in metal.items()},
        "weld_resistance": Specification("ohm", ends="[)", implied=0.0),
    }
    units = {"resistance": "ohm", "heat_capacity": "J/K", "cooled_area": "m2"}
    bar = {name: Specification(unit, ends="[)", implied=0.0) for name, unit in units.items()}
    return table(([f"{side}_tab"], tab), ([f"{side}_busbar"], bar))


OF_PARTS = _parts("negative") | _parts("positive")
OF_CASING = table((["casing"], {"thickness": Specification("m", high=0.01), **SOLID}))
OF_SURFACES = {
    of_surface(surface, quantity): replace(one, gradable=surface in SURFACES)
    for surface in (*GROUPS.values(), *SURFACES)
    for quantity, one in _OF_A_SURFACE.items()
} | {
    f"cell.{COEFFICIENT}": replace(_OF_A_SURFACE[COEFFICIENT], default=0.0),
    # A protocol changes this one in time.
    f"cell.{AMBIENT}": replace(TEMPERATURE, default=298.15),
}
