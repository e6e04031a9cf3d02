"""Material properties as UFL expressions, and the guards that keep them finite."""

from collections.abc import Callable, Mapping

import ufl

from dfn_fenicsx.cell import Formula, Table
from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.physics.curves import adjusted
from dfn_fenicsx.physics.tables import look_up
from dfn_fenicsx.physics.temperature import arrhenius, temperature
from dfn_fenicsx.physics.terms import Expr, Place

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
# Guards act on the arguments of properties, roots and logarithms. The balances use the bare
# concentrations, so they conserve lithium.
_DRY = 1e-2  # mol/m³
_EMPTY = 4e-6  # stoichiometry
_BARRIER = 1e3  # volts for each unit of stoichiometry past empty or full


class Materials:
    """The properties of a cell. Those that are not in `functions` are run-time numbers."""

    def __init__(self, functions: Mapping[str, Formula | Table | Adjustable]) -> None:
        self.functions = functions

    def at(self, place: Place, name: str, x: Expr) -> Expr:
        function = self.functions.get(name)
        if isinstance(function, Adjustable):
            return adjusted(place, function, _plain(place, function.base_name, function.base, x), x)
        return _plain(place, name, function, x)

    def activated(self, place: Place, name: str, x: Expr) -> Expr:
        """A transport property, with its multiplier and its Arrhenius factor."""
        return self.at(place, name, x) * place[f"{name}_scale"] * arrhenius(place, name)

    def open_circuit_potential(self, place: Place, electrode: str, x: Expr) -> Expr:
        """U(x) + (T - T_ref) dU/dT."""
        warming = temperature(place) - place["cell.reference_temperature"]
        entropic_change = self.at(place, f"{electrode}.entropic_change", x)
        shift = ufl.conditional(ufl.eq(place[AT_REFERENCE], 1), 0.0, warming * entropic_change)
        return self.at(place, f"{electrode}.ocp", x) + shift

    def surface_potential(self, place: Place, stoichiometry: Expr) -> Expr:
        """The open-circuit potential, with a steep wall past an empty or a full particle."""
        x = within_unit_range(stoichiometry)
        return self.open_circuit_potential(place, place.region, x) + _BARRIER * (x - stoichiometry)


def _plain(place: Place, name: str, function: float | Formula | Table | None, x: Expr) -> Expr:
    if isinstance(function, Table):
        return look_up(function, x)
    if isinstance(function, Formula):
        return function.evaluate(x, temperature(place), _FUNCTIONS)
    return place[name]


def salt_concentration(place: Place) -> Expr:
    """c_e, kept above zero."""
    return _smooth_positive(place.value("c_e"), _DRY)


def occupied_times_vacant(stoichiometry: Expr) -> Expr:
    """x (1 - x), kept above zero."""
    return _smooth_positive(stoichiometry, _EMPTY) * _smooth_positive(1 - stoichiometry, _EMPTY)


def within_unit_range(stoichiometry: Expr) -> Expr:
    return _smooth_positive(stoichiometry, _EMPTY) - _smooth_positive(stoichiometry - 1, _EMPTY)


def _smooth_positive(x: Expr, width: float) -> Expr:
    """(x + sqrt(x² + width²)) / 2, written so that it does not cancel below zero."""
    above = ufl.gt(x, 0)
    size = (ufl.conditional(above, x, -x) + ufl.sqrt(x * x + width**2)) / 2
    return ufl.conditional(above, size, width**2 / 4 / size)
