"""The temperature at a place, and the factors that depend on it alone."""

import ufl

from dfn_fenicsx.cell.constants import FARADAY, GAS_CONSTANT
from dfn_fenicsx.forms.place import Expr, Place


def temperature_variable(at: Place) -> str | None:
    """The field if there is one, else the one temperature of a lumped cell."""
    return next((name for name in ("temperature", "mean_temperature") if at.has(name)), None)


def temperature(at: Place) -> Expr:
    """Without heat it is the ambient one. So it is in a cell at rest, which has no mesh."""
    variable = temperature_variable(at)
    if variable is None or at.region == "rest":
        return at["cell.ambient_temperature"]
    return at.value(variable)


def thermal_voltage(at: Place) -> Expr:
    """RT/F."""
    return GAS_CONSTANT / FARADAY * temperature(at)


def arrhenius(at: Place, name: str) -> Expr:
    """exp(E/R (1/T_ref - 1/T))."""
    coldness = 1 / at["cell.reference_temperature"] - 1 / temperature(at)
    return ufl.exp(at[f"{name}_activation_energy"] / GAS_CONSTANT * coldness)
