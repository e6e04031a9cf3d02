"""Transport through the porous layers and the collectors. Each equation is in amperes."""

from ufl import dot

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import COLLECTORS
from dfn_fenicsx.forms.place import Expr, Form, Place
from dfn_fenicsx.geometry import Domain
from dfn_fenicsx.physics.guards import salt_concentration, salt_log_gradient
from dfn_fenicsx.physics.materials import Materials
from dfn_fenicsx.physics.temperature import thermal_voltage


def conductors(domain: Domain) -> list[str]:
    """The regions in which electrons meet a resistance."""
    left_out = ("separator", *(COLLECTORS if domain.ideal_collectors else ()))
    return [name for name in domain.regions if name not in left_out]


def salt_storage(at: Place) -> Form:
    """F ε dc/dt."""
    return FARADAY * at["porosity"] * at.rate("c_e") * at.test("c_e") * at.dx


def salt_diffusion(at: Place, materials: Materials) -> Form:
    """F div N, with N = -ε^β D grad c."""
    c, v = at.value("c_e"), at.test("c_e")
    diffusivity = materials.transport_property(
        at, "electrolyte.diffusivity", salt_concentration(at)
    )
    flux = -(at["porosity"] ** at["bruggeman"]) * diffusivity * at.grad(c)
    return -FARADAY * dot(flux, at.grad(v)) * at.dx


def ionic_current(at: Place, materials: Materials) -> Expr:
    """i_e = -ε^β κ (grad φ_e - 2RT/F (1 - t+) χ grad ln c)."""
    c = salt_concentration(at)
    conductivity = materials.transport_property(at, "electrolyte.conductivity", c)
    activity = materials.value(at, "electrolyte.thermodynamic_factor", c)
    activity *= at["electrolyte.thermodynamic_factor_scale"]
    junction = 2 * thermal_voltage(at) * (1 - at["electrolyte.transference_number"]) * activity
    drive = at.grad(at.value("phi_e")) - junction * salt_log_gradient(at)
    return -(at["porosity"] ** at["bruggeman"]) * conductivity * drive


def electrode_current(at: Place, exponent: str) -> Expr:
    """i_s = -ε_s^β σ grad φ_s. `exponent` names β."""
    conductivity = at["active_fraction"] ** at[exponent] * at["conductivity"]
    return -conductivity * at.grad(at.value("phi_s"))


def collector_current(at: Place) -> Expr:
    """i_s = -σ grad φ_s."""
    return -at["conductivity"] * at.grad(at.value("phi_s"))


def conduction(at: Place, current: Expr, potential: str) -> Form:
    """div i, in the equation of this potential."""
    return -dot(current, at.grad(at.test(potential))) * at.dx
