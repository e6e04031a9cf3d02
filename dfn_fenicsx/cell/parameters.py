"""The name, unit and valid range of every parameter."""

import difflib
import math
from dataclasses import dataclass, replace

from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError

ELECTRODES = ("negative", "positive")
LAYERS = ("negative", "separator", "positive")
COLLECTORS = ("negative_collector", "positive_collector")


@dataclass(frozen=True)
class Parameter:
    """What a parameter may be. `ends` says which bounds are valid, as in interval notation."""

    unit: str = ""
    low: float = 0.0
    high: float = math.inf
    ends: str = "()"
    default: float | None = None
    may_be_function: bool = False
    fittable: bool = True

    def admits(self, value: float) -> bool:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above and below

    def describe_range(self) -> str:
        limits = []
        if self.low > -math.inf:
            limits.append(f"{'at least' if self.ends[0] == '[' else 'above'} {self.low:g}")
        if self.high < math.inf:
            limits.append(f"{'at most' if self.ends[1] == ']' else 'below'} {self.high:g}")
        return f"{' and '.join(limits)} {self.unit}".strip() if limits else "finite"


_SCALE = Parameter(default=1.0)
_FRACTION = Parameter(high=1.0, ends="(]")
_EXPONENT = Parameter(ends="[)")
_ENERGY = Parameter("J/mol", low=-1e6, high=1e6, default=0.0)
_WINDOW = Parameter(high=1.0, ends="[]", fittable=False)
_VOLTAGE_LIMIT = Parameter("V", low=-10.0, high=10.0, fittable=False)
# The bounds of lengths and temperatures catch micrometres and degrees Celsius.
_LENGTH = Parameter("m", high=0.1)
_TEMPERATURE = Parameter("K", low=150.0, high=500.0, ends="[]", default=298.15)
_COOLING = Parameter("W/(m2 K)", ends="[)")

_THERMAL = {
    "density": Parameter("kg/m3"),
    "specific_heat_capacity": Parameter("J/(kg K)"),
    "thermal_conductivity": Parameter("W/(m K)"),
}
_LAYER = {"thickness": _LENGTH, "porosity": _FRACTION, "bruggeman": _EXPONENT}
_DIFFUSION = {
    "diffusivity": Parameter("m2/s", may_be_function=True),
    "diffusivity_scale": _SCALE,
    "diffusivity_activation_energy": _ENERGY,
}
_ELECTRODE = {
    "active_fraction": _FRACTION,
    "conductivity": Parameter("S/m"),
    "solid_bruggeman": _EXPONENT,
    "particle_radius": _LENGTH,
    "rate_constant": Parameter("m^2.5/(mol^0.5 s)"),
    "rate_constant_activation_energy": _ENERGY,
    "max_concentration": Parameter("mol/m3"),
    "initial_stoichiometry": Parameter(high=1.0),
    "min_stoichiometry": _WINDOW,
    "max_stoichiometry": _WINDOW,
    "ocp": Parameter("V", low=-math.inf, may_be_function=True),
    "entropic_change": Parameter("V/K", low=-1.0, high=1.0, default=0.0, may_be_function=True),
}
_ELECTROLYTE = {
    "transference_number": Parameter(low=-1.0, high=1.0, ends="[]"),
    "initial_concentration": Parameter("mol/m3", high=1e5),
    "conductivity": Parameter("S/m", may_be_function=True),
    "conductivity_scale": _SCALE,
    "conductivity_activation_energy": _ENERGY,
    "thermodynamic_factor": Parameter(default=1.0, may_be_function=True),
    "thermodynamic_factor_scale": _SCALE,
}
_COLLECTOR = {
    "thickness": replace(_LENGTH, fittable=False),
    "conductivity": Parameter("S/m", fittable=False),
}
_CELL = {
    "electrode_area": Parameter("m2"),
    "electrode_pairs": Parameter(low=1.0, ends="[)", default=1.0, fittable=False),
    "nominal_capacity": Parameter("A.h", fittable=False),
    "lower_voltage_limit": _VOLTAGE_LIMIT,
    "upper_voltage_limit": _VOLTAGE_LIMIT,
    "contact_resistance": Parameter("ohm", ends="[)", default=0.0),
    "reference_temperature": replace(_TEMPERATURE, fittable=False),
    "ambient_temperature": _TEMPERATURE,
    "initial_temperature": replace(_TEMPERATURE, default=None),
    "heat_transfer_coefficient": replace(_COOLING, default=0.0),
    "edge_ambient_temperature": replace(_TEMPERATURE, default=None),
    "edge_heat_transfer_coefficient": _COOLING,
    "tab_ambient_temperature": replace(_TEMPERATURE, default=None),
    "tab_heat_transfer_coefficient": _COOLING,
    "volume": Parameter("m3"),
    "surface_area": Parameter("m2"),
}
_PARTS = {
    **dict.fromkeys(ELECTRODES, _LAYER | _ELECTRODE | _DIFFUSION | _THERMAL),
    "separator": _LAYER | _THERMAL,
    "electrolyte": _ELECTROLYTE | _DIFFUSION,
    **dict.fromkeys(COLLECTORS, _COLLECTOR | _THERMAL),
    "cell": _CELL | _THERMAL,
}
PARAMETERS = {
    f"{part}.{name}": parameter
    for part, members in _PARTS.items()
    for name, parameter in members.items()
}
DEFAULTS = {name: p.default for name, p in PARAMETERS.items() if p.default is not None}


def look_up(name: object) -> Parameter:
    """The parameter of that name; a misspelt one is refused with the nearest right one."""
    if isinstance(name, str) and name in PARAMETERS:
        return PARAMETERS[name]
    typed = str(name)[:100].lower().replace("anode", "negative").replace("cathode", "positive")
    nearest = [known for known in PARAMETERS if known.endswith(f".{typed}")]
    nearest = nearest or difflib.get_close_matches(typed, PARAMETERS, n=1, cutoff=0.0)
    raise InputError(f"there is no parameter {str(name)[:100]!r}; try {' or '.join(nearest)}")


def checked_number(name: str, value: object) -> float:
    """`value` as a float, if it is valid for the parameter `name`."""
    parameter, number = look_up(name), finite_number(name, value)
    if not parameter.admits(number):
        raise InputError(f"{name} must be {parameter.describe_range()}, not {number:.10g}")
    if name == "cell.electrode_pairs" and not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:.10g}")
    return number
