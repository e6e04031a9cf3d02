"""The reaction at the particles' surface, and what it adds to each balance.

`surface` is the stoichiometry there, c_surf / c_max.
"""

import ufl

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.forms.place import Expr, Form, Place
from dfn_fenicsx.physics.guards import occupied_times_vacant, salt_concentration
from dfn_fenicsx.physics.materials import Materials
from dfn_fenicsx.physics.temperature import arrhenius, thermal_voltage

#: Gives the kinetic equation the units and about the size of the balances, in S/m³.
KINETIC_WEIGHT = 1e7


def volumetric_current(at: Place) -> Expr:
    """a j, with a = 3 ε_s / R."""
    return 3 * at["active_fraction"] / at["particle_radius"] * at.value("j")


def reaction_sources(at: Place) -> list[Form]:
    """Salt gains (1 - t+) a j. The current a j passes from the solid to the electrolyte."""
    current = volumetric_current(at)
    return [
        -(1 - at["electrolyte.transference_number"]) * current * at.test("c_e") * at.dx,
        -current * at.test("phi_e") * at.dx,
        current * at.test("phi_s") * at.dx,
    ]


def exchange_current(at: Place, surface: Expr) -> Expr:
    """i0 = k F sqrt(c_e c_surf (c_max - c_surf))."""
    rate_constant = at["rate_constant"] * arrhenius(at, f"{at.region}.rate_constant")
    reactants = salt_concentration(at) * occupied_times_vacant(surface)
    return FARADAY * rate_constant * at["max_concentration"] * ufl.sqrt(reactants)


def overpotential(at: Place, materials: Materials, surface: Expr) -> Expr:
    """η = φ_s - φ_e - U."""
    return at.value("phi_s") - at.value("phi_e") - materials.surface_potential(at, surface)


def butler_volmer(at: Place, materials: Materials, surface: Expr) -> Form:
    """η = 2RT/F asinh(j / 2 i0). Solved for η, it cannot overflow."""
    needed = 2 * thermal_voltage(at) * _asinh(at.value("j") / (2 * exchange_current(at, surface)))
    mismatch = needed - overpotential(at, materials, surface)
    return KINETIC_WEIGHT * mismatch * at.test("j") * at.dx


def _asinh(x: Expr) -> Expr:
    sign = ufl.conditional(ufl.lt(x, 0), -1.0, 1.0)
    return sign * ufl.ln(sign * x + ufl.sqrt(x * x + 1))
