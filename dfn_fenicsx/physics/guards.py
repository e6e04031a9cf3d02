"""Keeps roots, logarithms and properties finite where the salt runs out or a particle fills.

The balances use the bare concentrations, so the guards create no lithium.
"""

import ufl

from dfn_fenicsx.physics.terms import Expr, Place

_DRY = 1e-2  # mol/m³
_EMPTY = 4e-6  # stoichiometry


def salt_concentration(at: Place) -> Expr:
    """c_e, kept above zero."""
    return _smooth_positive(at.value("c_e"), _DRY)


def occupied_times_vacant(stoichiometry: Expr) -> Expr:
    """x (1 - x), kept above zero."""
    return _smooth_positive(stoichiometry, _EMPTY) * _smooth_positive(1 - stoichiometry, _EMPTY)


def within_unit_range(stoichiometry: Expr) -> Expr:
    """x, kept between 0 and 1."""
    return _smooth_positive(stoichiometry, _EMPTY) - _smooth_positive(stoichiometry - 1, _EMPTY)


def _smooth_positive(x: Expr, width: float) -> Expr:
    """(x + sqrt(x² + width²)) / 2, written so that it does not cancel below zero."""
    above = ufl.gt(x, 0)
    size = (ufl.conditional(above, x, -x) + ufl.sqrt(x * x + width**2)) / 2
    return ufl.conditional(above, size, width**2 / 4 / size)
