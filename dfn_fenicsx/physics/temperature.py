"""The temperature at a place, and the factors that depend on it alone."""

import ufl

from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.physics.terms import Expr, Place


def temperature(place: Place) -> Expr:
    return place["cell.ambient_temperature"]


def thermal_voltage(place: Place) -> Expr:
    """RT/F."""
    return GAS_CONSTANT / FARADAY * temperature(place)


def arrhenius(place: Place, name: str) -> Expr:
    """exp(E/R (1/T_ref - 1/T))."""
    coldness = 1 / place["cell.reference_temperature"] - 1 / temperature(place)
    return ufl.exp(place[f"{name}_activation_energy"] / GAS_CONSTANT * coldness)
