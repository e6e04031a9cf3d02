"""What the voltage's losses are made of: laws at the nodes, whose means `runs/losses.py` takes."""

from operator import itemgetter

import numpy as np
import ufl
from numpy.polynomial.legendre import leggauss

from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr, Law
from dfn_fenicsx.physics.guards import salt_concentration
from dfn_fenicsx.physics.materials import number_or_function
from dfn_fenicsx.physics.terminals import series_resistance

#: The voltage's losses in the plain model.
LOSSES = (
    "negative_diffusion",
    "positive_diffusion",
    "negative_reaction",
    "positive_reaction",
    "electrolyte_concentration",
    "electrolyte_resistance",
    "solid_resistance",
    "collectors",
    "contact",
)
# Rounded, so that the last bits of one machine's LAPACK do not make the forms new.
_GAUSS_RULE = np.column_stack(leggauss(6)).round(12).tolist()


def _junction_potential(at: Place) -> Expr:
    """The part of φ_e that moves no current: 2RT/F ∫ (1 - t+) χ d ln c, from the first c_e."""
    first = at["electrolyte.initial_concentration"]
    span, mean = ufl.ln(salt_concentration(at) / first), 0
    for point, weight in _GAUSS_RULE:
        c = first * ufl.exp((1 + point) / 2 * span)
        anion_share = 1 - number_or_function(at, "electrolyte.transference_number", c)
        mean += weight / 2 * anion_share * at.function("electrolyte.thermodynamic_factor", c)
    return 2 * at["thermal_voltage"] * mean * span


IN_ELECTRODES: dict[str, Law] = {
    "phi_s": itemgetter("phi_s"),
    "phi_e": itemgetter("phi_e"),
    "junction": _junction_potential,
    "surface": itemgetter("open_circuit_potential"),
}
#: Summed over the sizes of a material. The last two over the first are its means.
IN_MATERIALS: dict[str, Law] = {
    "solid": itemgetter("active_fraction"),
    "lithium": lambda at: at["active_fraction"] * at["mean_stoichiometry"],
    "hysteresis": lambda at: at["active_fraction"] * at["hysteresis"],
}
OF_THE_CELL: dict[str, Law] = {
    "voltage": itemgetter("voltage"),
    "contact": lambda at: at["current"] * series_resistance(at),
    "temperature": itemgetter("temperature"),
}
