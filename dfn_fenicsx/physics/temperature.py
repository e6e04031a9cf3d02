"""The temperature at a place, and the factors that depend on it alone."""

import ufl

from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.physics.terms import Expr, Place


def temperature_variable(place: Place) -> str | None:
    """The field if there is one, else the one temperature of a lumped cell."""
    return next((name for name in ("temperature", "mean_temperature") if place.has(name)), None)


def temperature(place: Place) -> Expr:
    """Without heat it is the ambient one. So it is in a cell at rest, which has no mesh."""
    variable = temperature_variable(place)
    if variable is None or place.region == "rest":
        return place["cell.ambient_temperature"]
    return place.value(variable)


def thermal_voltage(place: Place) -> Expr:
    """RT/F."""
    return GAS_CONSTANT / FARADAY * temperature(place)


def arrhenius(place: Place, name: str) -> Expr:
    """exp(E/R (1/T_ref - 1/T))."""
    coldness = 1 / place["cell.reference_temperature"] - 1 / temperature(place)
    return ufl.exp(place[f"{name}_activation_energy"] / GAS_CONSTANT * coldness)
