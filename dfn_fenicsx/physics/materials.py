"""Material properties as UFL expressions."""

from collections.abc import Callable, Mapping

import ufl

from dfn_fenicsx.cell import Formula, Table
from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.forms.place import Expr, Place
from dfn_fenicsx.forms.tables import look_up
from dfn_fenicsx.physics.guards import short_of_pole, within_unit_range
from dfn_fenicsx.physics.temperature import arrhenius, temperature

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
_BARRIER = 1e3  # volts for each unit of stoichiometry past empty or full


class Materials:
    """The properties of a cell. Those that are not in `functions` are run-time numbers."""

    def __init__(self, functions: Mapping[str, Formula | Table | Adjustable]) -> None:
        self.functions = functions

    def value(self, at: Place, name: str, x: Expr) -> Expr:
        """Of a property at the stoichiometry or the concentration x."""
        function = self.functions.get(name)
        if not isinstance(function, Adjustable):
            return _evaluated(at, name, function, x)
        # It is being fitted: U(x) + f(x) or D(x) exp f(x), with run-time coefficients in f.
        base = _evaluated(at, function.base_name, function.base, x)
        return function.corrected(base, x, [at[one] for one in function.coefficient_names], ufl.exp)

    def transport_property(self, at: Place, name: str, x: Expr) -> Expr:
        """A diffusivity or a conductivity, with its multiplier and its Arrhenius factor."""
        return self.value(at, name, x) * at[f"{name}_scale"] * arrhenius(at, name)

    def open_circuit_potential(self, at: Place, electrode: str, x: Expr) -> Expr:
        """U(x) + (T - T_ref) dU/dT."""
        warming = temperature(at) - at["cell.reference_temperature"]
        entropic_change = self.value(at, f"{electrode}.entropic_change", x)
        shift = ufl.conditional(ufl.eq(at[AT_REFERENCE], 1), 0.0, warming * entropic_change)
        return self.value(at, f"{electrode}.ocp", x) + shift

    def surface_potential(self, at: Place, stoichiometry: Expr) -> Expr:
        """The open-circuit potential, with a steep wall past an empty or a full particle."""
        x = within_unit_range(stoichiometry)
        return self.open_circuit_potential(at, at.region, x) + _BARRIER * (x - stoichiometry)


def _evaluated(at: Place, name: str, function: float | Formula | Table | None, x: Expr) -> Expr:
    if isinstance(function, Table):
        return look_up(function, x)
    if isinstance(function, Formula):
        guard = short_of_pole if name.startswith("electrolyte.") else None
        return function.evaluate(x, temperature(at), _FUNCTIONS, guard)
    return at[name]
