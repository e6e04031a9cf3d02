"""The name, unit and valid range of every parameter."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from dfn_fenicsx.cell.ageing import AGEING, MECHANICS
from dfn_fenicsx.cell.pybamm_names import advice_on
from dfn_fenicsx.cell.specification import Specification, table
from dfn_fenicsx.cell.thermal_parameters import (
    ANISOTROPIC,
    OF_CASING,
    OF_PARTS,
    OF_SURFACES,
    SOLID,
    TEMPERATURE,
    listed_name,
)
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError

ELECTRODES = ("negative", "positive")
LAYERS = ("negative", "separator", "positive")
COLLECTORS = ("negative_collector", "positive_collector")

_OF_BOTH, _OF_T = ("x", "T"), ("T",)
_SCALE = Specification(default=1.0)
_FRACTION = Specification(high=1.0, ends="(]", gradable=True)
_EXPONENT = Specification(ends="[)")
_ENERGY = Specification("J/mol", low=-1e6, high=1e6, default=0.0)
_WINDOW = Specification(high=1.0, ends="[]", fittable=False)
_VOLTAGE_LIMIT = Specification("V", low=-10.0, high=10.0, fittable=False)
# Its bound catches micrometres.
_LENGTH = Specification("m", high=0.1)
_POTENTIAL = Specification("V", low=-math.inf, arguments=("x",))

_LAYER = {"thickness": _LENGTH, "porosity": _FRACTION, "bruggeman": _EXPONENT}
_DIFFUSION = {
    "diffusivity": Specification("m2/s", arguments=_OF_BOTH),
    "diffusivity_scale": _SCALE,
    "diffusivity_activation_energy": _ENERGY,
}
_ELECTROLYTE = {
    "transference_number": Specification(low=-1.0, high=1.0, ends="[]", arguments=_OF_BOTH),
    "initial_concentration": Specification("mol/m3", high=1e5),
    "conductivity": Specification("S/m", arguments=_OF_BOTH),
    "conductivity_scale": _SCALE,
    "conductivity_activation_energy": _ENERGY,
    "thermodynamic_factor": Specification(default=1.0, arguments=_OF_BOTH),
    "thermodynamic_factor_scale": _SCALE,
}
_SOLID = {
    "active_fraction": _FRACTION,
    "conductivity": Specification("S/m", arguments=_OF_BOTH),
    "solid_bruggeman": _EXPONENT,
}
_COLLECTOR = {
    "thickness": replace(_LENGTH, fittable=False),
    "conductivity": Specification("S/m", fittable=False),
}
_PARTICLE = {
    "particle_radius": _LENGTH,
    "particle_radius_spread": Specification(high=0.7, ends="[]"),
    "max_concentration": Specification("mol/m3"),
    "initial_stoichiometry": Specification(high=1.0),
    "min_stoichiometry": _WINDOW,
    "max_stoichiometry": _WINDOW,
}
_KINETICS = {
    "rate_constant": Specification("m^2.5/(mol^0.5 s)", gradable=True),
    "rate_constant_activation_energy": _ENERGY,
    "exchange_current": Specification("A/m2", arguments=("c_e", "x", "T")),
    "exchange_current_scale": Specification(),
    "exchange_current_activation_energy": replace(_ENERGY, default=None),
    "transfer_coefficient": Specification(high=1.0, implied=0.5),
    "ocp": _POTENTIAL,
    "entropic_change": Specification("V/K", 0.0, -1.0, 1.0, arguments=("x",)),
}
_HYSTERESIS = {
    "lithiation_ocp": _POTENTIAL,
    "delithiation_ocp": _POTENTIAL,
    "hysteresis_decay": Specification(ends="[)"),
    "lithiation_hysteresis_decay": Specification(ends="[)"),
    "initial_hysteresis": Specification(low=-1.0, high=1.0, ends="[]", implied=0.0),
}
#: In a blend, each material has these under its own name, as in negative.silicon.ocp.
OF_A_MATERIAL = {"active_fraction": _FRACTION} | _PARTICLE | _DIFFUSION | _KINETICS | _HYSTERESIS
OF_A_MATERIAL |= MECHANICS
_CIRCUIT = {
    "electrode_area": Specification("m2"),
    "electrode_pairs": Specification(low=1.0, ends="[)", default=1.0, fittable=False),
    "nominal_capacity": Specification("A.h", fittable=False),
    "lower_voltage_limit": _VOLTAGE_LIMIT,
    "upper_voltage_limit": _VOLTAGE_LIMIT,
    "contact_resistance": Specification("ohm", ends="[)", default=0.0),
}
_SURROUNDINGS = {
    "reference_temperature": replace(TEMPERATURE, default=298.15, fittable=False),
    "initial_temperature": TEMPERATURE,
    "volume": Specification("m3"),
    "surface_area": Specification("m2"),
}
_THERMAL = {name: replace(one, arguments=_OF_T) for name, one in SOLID.items()} | ANISOTROPIC

_PLAIN = {
    "electrolyte": table((LAYERS, _LAYER), (["electrolyte"], _ELECTROLYTE | _DIFFUSION)),
    "solid": table((ELECTRODES, _SOLID), (COLLECTORS, _COLLECTOR)),
    "particles": table((ELECTRODES, _PARTICLE | _DIFFUSION)),
    "kinetics": table((ELECTRODES, _KINETICS | _HYSTERESIS)),
    "circuit": table((["cell"], _CIRCUIT)) | OF_PARTS,
    "heat": table((["cell"], _SURROUNDINGS), ((*LAYERS, *COLLECTORS, "cell"), _THERMAL))
    | OF_SURFACES
    | OF_CASING,
}
#: A cell holds their defaults only once a model has the submodel.
OPTIONAL = {
    "double-layer": table((ELECTRODES, {"double_layer_capacity": Specification("F/m2", 0.2)})),
    "heat-of-mixing": {},
    **AGEING,
}
#: Those of each built-in submodel. They stand here, since cells are read without loading UFL.
OF_SUBMODELS = _PLAIN | OPTIONAL
_FITTINGS = "casing", *(f"{side}_{part}" for part in ("tab", "busbar") for side in ELECTRODES)
PARAMETERS = {
    name: one
    for part in (
        *ELECTRODES,
        "separator",
        "electrolyte",
        *COLLECTORS,
        "cell",
        *_FITTINGS,
        "sei",
        "plating",
    )
    for own in OF_SUBMODELS.values()
    for name, one in own.items()
    if name.startswith(f"{part}.")
}
DEFAULTS = {
    name: one.default
    for name, one in PARAMETERS.items()
    if one.default is not None and any(name in own for own in _PLAIN.values())
}

_MATERIAL = re.compile(r"(negative|positive)(\.(?!(negative|positive)$)[a-z][a-z0-9_]*)?")

type Specifications = Mapping[str, Specification]


@lru_cache(4096)
def material_of(name: str) -> str | None:
    """The prefix of the material that a parameter would belong to."""
    material, _, member = name.rpartition(".")
    is_named = member in OF_A_MATERIAL and _MATERIAL.fullmatch(material)
    return material if is_named else None


@lru_cache(4096)
def plain_name(name: str) -> str:
    """What a blend's parameter is called in an electrode of one material.

    For one of a mesh file's own surfaces or regions, it is a listed one of the same kind.
    """
    if material_of(name):
        return f"{name.partition('.')[0]}.{name.rpartition('.')[2]}"
    return listed_name(name)


@lru_cache(4096)
def is_free_name(name: str) -> bool:
    """Whether a user's parameter may have it. The package names its other numbers like these."""
    pattern = r"(?!(mesh|model|rest|stage|geometry|step\d+)\.)[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*)+"
    return plain_name(name) not in PARAMETERS and bool(re.fullmatch(pattern, name))


def look_up(name: object, known: Specifications = PARAMETERS) -> Specification:
    """The parameter of that name; a misspelt one is refused with the nearest right one."""
    if isinstance(name, str) and (found := known.get(name) or known.get(plain_name(name))):
        return found
    if re.fullmatch(r"passive\..*resistance", str(name)):
        raise InputError(
            f"there is no parameter {str(name)[:100]!r}: regions of a mesh that touch have no "
            "contact resistance. Mesh the gap as a thin passive region, or use a Casing"
        )
    if advice := advice_on(str(name)[:200]):
        raise InputError(f"there is no parameter {str(name)[:100]!r}; {advice}")
    typed = str(name)[:100].lower().replace("anode", "negative").replace("cathode", "positive")
    nearest = [one for one in known if one.endswith(f".{typed}")]
    nearest = nearest or difflib.get_close_matches(typed, known, n=1, cutoff=0.0)
    raise InputError(f"there is no parameter {str(name)[:100]!r}; try {' or '.join(nearest)}")


def checked_number(name: str, value: object, known: Specifications = PARAMETERS) -> float:
    """`value` as a float, if it is valid for the parameter `name`."""
    parameter, number = look_up(name, known), finite_number(name, value)
    if not parameter.admits(number):
        raise InputError(f"{name} must be {parameter.describe_range()}, not {number:.10g}")
    if name == "cell.electrode_pairs" and not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:.10g}")
    return number
