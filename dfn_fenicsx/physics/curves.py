"""Material functions that are being fitted. Their coefficients are run-time numbers."""

import ufl

from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.physics.terms import Expr, Place


def adjusted(place: Place, function: Adjustable, base: Expr, x: Expr) -> Expr:
    """U(x) + f(x) for a potential, and D(x) exp f(x) for a diffusivity."""
    coefficients = [place[name] for name in function.coefficient_names]
    return function.corrected(base, x, coefficients, ufl.exp)
