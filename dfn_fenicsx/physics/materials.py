"""Material properties as UFL expressions."""

from collections.abc import Callable, Mapping
from typing import Any

import ufl

from dfn_fenicsx.cell import Formula, Table
from dfn_fenicsx.cell.constants import GAS_CONSTANT
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr, Law
from dfn_fenicsx.forms.tables import look_up
from dfn_fenicsx.physics.guards import short_of_pole

#: A scalar that is 1 if the temperature is the reference, and stays so. It only saves work.
AT_REFERENCE = "model.at_reference_temperature"


def _tanh(x: Expr) -> Expr:
    """From one exponential. UFL's own derivative of tanh takes two more, and can overflow."""
    sign = ufl.conditional(ufl.lt(x, 0), -1.0, 1.0)
    return sign * (2 / (1 + ufl.exp(-2 * sign * x)) - 1)


# The hyperbolic functions go through exp, which has a vector form in C.
_FUNCTIONS: Mapping[str, Callable[[Expr], Expr]] = {
    "exp": ufl.exp,
    "log": ufl.ln,
    "sqrt": ufl.sqrt,
    "tanh": _tanh,
    "cosh": lambda x: (ufl.exp(x) + ufl.exp(-x)) / 2,
    "sinh": lambda x: (ufl.exp(x) - ufl.exp(-x)) / 2,
    "arctan": ufl.atan,
    "abs": abs,
}


class SymbolicMaterials(Materials):
    """At a place. Properties that are not among the functions are run-time numbers."""

    def _plain(self, name: str, function: Any, x: Expr) -> Expr:
        if isinstance(function, Table):
            return look_up(function, x)
        if isinstance(function, Formula):
            guard = short_of_pole if name.startswith("electrolyte.") else None
            return function.evaluate(x, self.temperature, _FUNCTIONS, guard)
        return self.at[name]

    def _exp(self, x: Expr) -> Expr:
        return ufl.exp(x)

    def _shift(self, electrode: str, x: Expr, warming: Expr) -> Expr:
        shift = warming * self.value(f"{electrode}.entropic_change", x)
        return ufl.conditional(ufl.eq(self.at[AT_REFERENCE], 1), 0.0, shift)


def materials_at(functions: Mapping[str, Any], at: Place) -> Materials:
    return SymbolicMaterials(at, functions, at["temperature"])


def parameter(name: str) -> Law:
    """The law of a quantity that is its region's parameter, until a submodel changes it."""
    return lambda at: at[f"{at.region}.{name}"]


def transport_property(at: Place, name: str, x: Expr) -> Expr:
    """A diffusivity or a conductivity, with its multiplier and its Arrhenius factor."""
    return at.function(name, x) * at[f"{name}_scale"] * arrhenius(at, name)


def arrhenius(at: Place, name: str) -> Expr:
    """exp(E/R (1/T_ref - 1/T))."""
    coldness = 1 / at["cell.reference_temperature"] - 1 / at["temperature"]
    return ufl.exp(at[f"{name}_activation_energy"] / GAS_CONSTANT * coldness)
