"""Keeps roots, logarithms and properties finite where the salt runs out or a particle fills.

The balances use the bare concentrations, so the guards create no lithium.
"""

import math
from typing import Any

import ufl

from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr

_DRY = 1e-2  # mol/m³
_OVERDRAWN = 3e-3  # mol/m³
# Of the initial concentration, and the resistance in Ω m² where none of that is left.
_NEARLY_DRY, _AT_DRY_FOIL = 5e-4, 0.1
_EMPTY = 4e-6  # stoichiometry
_NEAR_POLE = 1e-9


def salt_concentration(at: Any, halfway: bool = False) -> Expr:
    """c_e, kept above zero."""
    return _smooth_positive(at.halfway(at["c_e"]) if halfway else at["c_e"], _DRY)


def salt_log_gradient(at: Place) -> Expr:
    """grad ln c_e, of that guarded c_e. Where there is no salt, it drives no current."""
    c = at["c_e"]
    return at.grad(c) / ufl.sqrt(c * c + _DRY**2)


def dry_resistance(at: Any) -> Expr:
    """In Ω m². It stops a reaction that has used up the salt, and is 0 while any is left."""
    square = (at["c_e"] / _OVERDRAWN) ** 2
    return ufl.conditional(ufl.lt(at["c_e"], 0), square * square, 0.0)


def dry_foil_drop(at: Any) -> Expr:
    """In volts. It stops plating on lithium foil just before the salt at its face runs out.

    All of the cell's current passes that face, so `dry_resistance` would act within nanoseconds.
    """
    lacking = 1 - at["c_e"] / (_NEARLY_DRY * at["electrolyte.initial_concentration"])
    is_starved = ufl.And(ufl.gt(lacking, 0), ufl.lt(at["j"], 0))
    return ufl.conditional(is_starved, _AT_DRY_FOIL * lacking**4 * at["j"], 0.0)


def occupied_times_vacant(stoichiometry: Expr) -> Expr:
    """x (1 - x), kept above zero."""
    return _smooth_positive(stoichiometry, _EMPTY) * _smooth_positive(1 - stoichiometry, _EMPTY)


def within_unit_range(stoichiometry: Expr) -> Expr:
    """x, kept between 0 and 1."""
    return _smooth_positive(stoichiometry, _EMPTY) - _smooth_positive(stoichiometry - 1, _EMPTY)


def clamped(stoichiometry: Expr) -> Expr:
    """The same with corners, for a law that needs it many times: it compiles far sooner."""
    above = ufl.conditional(ufl.lt(stoichiometry, _EMPTY), _EMPTY, stoichiometry)
    return ufl.conditional(ufl.gt(above, 1 - _EMPTY), 1 - _EMPTY, above)


def short_of_pole(divisor: Any, usual: float) -> Any:
    """A divisor in a formula's program, kept on the side of zero that it is usually on.

    A law such as exp(-B / (T - T0 - k c)) falls to zero as a cold, salty electrolyte turns to
    glass. It stays zero beyond that, where the bare formula would be infinite.
    """
    if not 0 < abs(usual) < math.inf:
        return divisor
    return usual * (divisor / usual).at_least(_NEAR_POLE)


def _smooth_positive(x: Expr, width: float) -> Expr:
    """(x + sqrt(x² + width²)) / 2, written so that it does not cancel below zero."""
    above = ufl.gt(x, 0)
    size = (ufl.conditional(above, x, -x) + ufl.sqrt(x * x + width**2)) / 2
    return ufl.conditional(above, size, width**2 / 4 / size)
