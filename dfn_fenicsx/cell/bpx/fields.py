"""Where each parameter lives in a BPX 1.x document, and the three that BPX defines otherwise."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

from dfn_fenicsx.cell.composition import all_materials, electrode_of
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.parameters import (
    COLLECTORS,
    ELECTRODES,
    LAYERS,
    PARAMETERS,
    Specification,
    checked_number,
    plain_name,
)
from dfn_fenicsx.cell.properties import Property, as_property, is_of_temperature
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError

type KeyPath = tuple[str, ...]
#: Each material's key under "Particle", or None if its fields stand in its electrode's section.
type Layout = Mapping[str, str | None]

USER_DEFINED = ("Parameterisation", "User-defined")
INITIAL = ("State", "Initial conditions")
_ENVIRONMENT = ("State", "Thermal environment")
TITLES = {
    "negative": "Negative electrode",
    "separator": "Separator",
    "positive": "Positive electrode",
    "negative_collector": "Negative current collector",
    "positive_collector": "Positive current collector",
    "electrolyte": "Electrolyte",
    "cell": "Cell",
}
_LAYER = {
    "thickness": "Thickness [m]",
    "porosity": "Porosity",
    "transport_efficiency": "Transport efficiency",
}
_CONDUCTION = {"conductivity": "Conductivity [S.m-1]"}
_DIFFUSION = {
    "diffusivity": "Diffusivity [m2.s-1]",
    "diffusivity_activation_energy": "Diffusivity activation energy [J.mol-1]",
}
_PARTICLE = {
    **_DIFFUSION,
    "particle_radius": "Particle radius [m]",
    "specific_area": "Surface area per unit volume [m-1]",
    "max_concentration": "Maximum concentration [mol.m-3]",
    "min_stoichiometry": "Minimum stoichiometry",
    "max_stoichiometry": "Maximum stoichiometry",
    "normalised_rate": "Reaction rate constant [mol.m-2.s-1]",
    "rate_constant_activation_energy": "Reaction rate constant activation energy [J.mol-1]",
    "ocp": "OCP [V]",
    "entropic_change": "Entropic change coefficient [V.K-1]",
    "lithiation_ocp": "OCP (lithiation) [V]",
    "delithiation_ocp": "OCP (delithiation) [V]",
    "hysteresis_decay": "OCP hysteresis decay constant",
}
_ELECTROLYTE = {
    "transference_number": "Cation transference number",
    "conductivity_activation_energy": "Conductivity activation energy [J.mol-1]",
}
_CELL = {
    "electrode_area": "Electrode area [m2]",
    "electrode_pairs": "Number of electrode pairs connected in parallel to make a cell",
    "nominal_capacity": "Nominal cell capacity [A.h]",
    "lower_voltage_limit": "Lower voltage cut-off [V]",
    "upper_voltage_limit": "Upper voltage cut-off [V]",
    "reference_temperature": "Reference temperature [K]",
    "volume": "Volume [m3]",
    "surface_area": "External surface area [m2]",
    "density": "Density [kg.m-3]",
    "specific_heat_capacity": "Specific heat capacity [J.K-1.kg-1]",
}
_SECTIONS = {
    "cell": _CELL,
    "electrolyte": _ELECTROLYTE | _CONDUCTION | _DIFFUSION,
    **dict.fromkeys(ELECTRODES, _LAYER | _CONDUCTION),
    "separator": _LAYER,
}
_THERMAL = {
    "density": "density [kg.m-3]",
    "specific_heat_capacity": "specific heat capacity [J.kg-1.K-1]",
    "thermal_conductivity": "thermal conductivity [W.m-1.K-1]",
}
_FOIL = {"thickness": "thickness [m]", "conductivity": "conductivity [S.m-1]"}
_DOUBLE_LAYER = "double-layer capacity [F.m-2]"
_TRANSFER = "Butler-Volmer transfer coefficient"

# BPX has no field for these, so they go under the names that PyBaMM looks for.
USER_FIELDS = {
    "cell.contact_resistance": "Contact resistance [Ohm]",
    "electrolyte.thermodynamic_factor": "Thermodynamic factor",
    "cell.thermal_conductivity": "Thermal conductivity [W.m-1.K-1]",
    "cell.edge_heat_transfer_coefficient": "Edge heat transfer coefficient [W.m-2.K-1]",
    "cell.edge_ambient_temperature": "Edge ambient temperature [K]",
    "cell.tab_heat_transfer_coefficient": "Tab heat transfer coefficient [W.m-2.K-1]",
    "cell.tab_ambient_temperature": "Tab ambient temperature [K]",
    **{f"{e}.double_layer_capacity": f"{TITLES[e]} {_DOUBLE_LAYER}" for e in ELECTRODES},
    **{f"{e}.transfer_coefficient": f"{TITLES[e]} {_TRANSFER}" for e in ELECTRODES},
    "empty_voltage": "Open-circuit voltage at 0% SOC [V]",
    "full_voltage": "Open-circuit voltage at 100% SOC [V]",
    **{
        f"{part}.{name}": f"{TITLES[part]} {key}"
        for part in LAYERS + COLLECTORS
        for name, key in (_THERMAL | _FOIL if part in COLLECTORS else _THERMAL).items()
    },
}
#: Those of no material.
FIELDS: dict[str, KeyPath] = {
    **{
        f"{part}.{name}": ("Parameterisation", TITLES[part], key)
        for part, members in _SECTIONS.items()
        for name, key in members.items()
    },
    "soc": (*INITIAL, "Initial state-of-charge"),
    "cell.initial_temperature": (*INITIAL, "Initial temperature [K]"),
    "electrolyte.initial_concentration": (*INITIAL, "Initial electrolyte concentration [mol.m-3]"),
    "cell.ambient_temperature": (*_ENVIRONMENT, "Ambient temperature [K]"),
    "cell.heat_transfer_coefficient": (*_ENVIRONMENT, "Heat transfer coefficient [W.m-2.K-1]"),
    **{name: (*USER_DEFINED, key) for name, key in USER_FIELDS.items()},
}
# The ranges of the fields that are not parameters of a cell. The rest must be positive.
_RANGES = {
    "soc": Specification(high=1.0, ends="[]"),
    "empty_voltage": Specification(low=-math.inf),
    "full_voltage": Specification(low=-math.inf),
    **{f"{layer}.transport_efficiency": Specification(high=1.0, ends="(]") for layer in LAYERS},
}


def places_in(layout: Layout) -> dict[str, KeyPath]:
    """Of all fields, in a document with these materials. BPX has none for lithium foil."""
    absent = {*ELECTRODES} - {*map(electrode_of, layout)}
    places = {name: one for name, one in FIELDS.items() if electrode_of(name) not in absent}
    for material, key in layout.items():
        title, own = TITLES[electrode_of(material)], () if key is None else (key,)
        section = ("Parameterisation", title, *("Particle",) * len(own), *own)
        places |= {f"{material}.{name}": (*section, one) for name, one in _PARTICLE.items()}
        state = f"Initial hysteresis state: {title}"
        places[f"{material}.initial_hysteresis"] = (*INITIAL, state, *own)
        if material not in ELECTRODES:
            places.pop(f"{electrode_of(material)}.transfer_coefficient", None)
    return places


def is_one_number(name: str) -> bool:
    """Whether other tools take it only as that, though a cell may have a function."""
    others = "electrolyte.transference_number", *(f"{e}.conductivity" for e in ELECTRODES)
    return name in others or (name in PARAMETERS and is_of_temperature(name))


@contextlib.contextmanager
def at(*place: str) -> Iterator[None]:
    """Put the place in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{describe(place)}: {error}") from None


def describe(place: KeyPath) -> str:
    """A place as users see it, without the control characters that a file's keys may hold."""
    return " > ".join(key[:120] if key.isprintable() else repr(key[:120]) for key in place)


def decode(name: str, entry: Any, may_be_function: bool = True) -> Property:
    """The checked value of the field `name`, from its JSON."""
    parameter = PARAMETERS.get(plain_name(name))
    if parameter and parameter.may_be_function and may_be_function:
        if isinstance(entry, dict):
            if set(entry) != {"x", "y"} or not all(isinstance(v, list) for v in entry.values()):
                raise InputError("a table holds two lists, x and y, and nothing else")
            entry = {key: [unquoted(item) for item in column] for key, column in entry.items()}
        elif isinstance(entry, list):
            raise InputError("expected a number, a formula, or a table with lists x and y")
        return as_property(name, entry)
    if parameter:
        return checked_number(name, unquoted(entry))
    number, valid = finite_number("the value", unquoted(entry)), _RANGES.get(name, Specification())
    if not valid.admits(number):
        raise InputError(f"the value must be {valid.describe_range()}, not {number:.10g}")
    return number


def encode(value: Property) -> Any:
    """The JSON of a value."""
    if isinstance(value, Table):
        return {"x": value.x.tolist(), "y": value.y.tolist()}
    return value.text if isinstance(value, Formula) else value


def from_bpx_terms(fields: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
    """Bruggeman exponents, active fractions and rate constants, in place of BPX's terms."""
    values, places = dict(fields), places_in(layout)

    def derive(name: str, source: str, value: float) -> None:
        with at(*places[source]):
            values[name] = checked_number(name, value)

    for layer in porous_layers(values):
        source = f"{layer}.transport_efficiency"
        porosity, efficiency = values[f"{layer}.porosity"], values.pop(source)
        if porosity == 1 and efficiency != 1:
            raise InputError(f"{describe(FIELDS[source])}: must be 1 where the porosity is 1")
        exponent = abs(math.log(efficiency) / math.log(porosity)) if porosity < 1 else 1.5
        derive(f"{layer}.bruggeman", source, exponent)
    for e in layout:
        area, rate = values.pop(f"{e}.specific_area"), values.pop(f"{e}.normalised_rate")
        fraction = area * values[f"{e}.particle_radius"] / 3
        if math.isclose(fraction, 1.0, rel_tol=1e-14):
            fraction = 1.0
        derive(f"{e}.active_fraction", f"{e}.specific_area", fraction)
        rate /= values[f"{e}.max_concentration"]
        rate /= math.sqrt(values["electrolyte.initial_concentration"])
        derive(f"{e}.rate_constant", f"{e}.normalised_rate", rate)
        values[f"{electrode_of(e)}.solid_bruggeman"] = 0.0
    return values


def to_bpx_terms(values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `from_bpx_terms`. Rounding gives a file's own 0.1 again, to the last bit."""
    fields = {}
    for layer in porous_layers(values):
        efficiency = values[f"{layer}.porosity"] ** values[f"{layer}.bruggeman"]
        fields[f"{layer}.transport_efficiency"] = efficiency
    root = math.sqrt(values["electrolyte.initial_concentration"])
    for e in all_materials(values):
        radius, most = values[f"{e}.particle_radius"], values[f"{e}.max_concentration"]
        fields[f"{e}.specific_area"] = 3 * values[f"{e}.active_fraction"] / radius
        fields[f"{e}.normalised_rate"] = values[f"{e}.rate_constant"] * most * root
    return {**values, **{name: float(f"{value:.15g}") for name, value in fields.items()}}


def porous_layers(values: Mapping[str, Any]) -> list[str]:
    return [layer for layer in LAYERS if f"{layer}.porosity" in values]


def unquoted(entry: Any) -> Any:
    """A number that was saved as text, which `bpx` accepts too."""
    if isinstance(entry, str):
        with contextlib.suppress(ValueError):
            return float(entry)
    return entry
