"""The heat that a cell makes, stores, conducts and gives off. Each equation is in watts."""

from ufl import dot

from dfn_fenicsx.forms.place import Expr, Form, Place
from dfn_fenicsx.physics.guards import within_unit_range
from dfn_fenicsx.physics.materials import Materials
from dfn_fenicsx.physics.reaction import overpotential, volumetric_current
from dfn_fenicsx.physics.temperature import temperature
from dfn_fenicsx.physics.terminals import cell_current, meshed_share


def ohmic(at: Place, current: Expr, potential: str) -> Expr:
    """-i · grad φ."""
    return -dot(current, at.grad(at.value(potential)))


def contact(at: Place) -> Expr:
    """I² R, spread over the positive tab."""
    watts = cell_current(at) ** 2 * at["cell.contact_resistance"]
    return watts * meshed_share(at) / at["mesh.positive_tab_area"]


def reaction(at: Place, materials: Materials, surface: Expr) -> Expr:
    """a j η."""
    return volumetric_current(at) * overpotential(at, materials, surface)


def reversible(at: Place, materials: Materials, surface: Expr) -> Expr:
    """a j T dU/dT."""
    x = within_unit_range(surface)
    entropic_change = materials.value(at, f"{at.region}.entropic_change", x)
    return volumetric_current(at) * temperature(at) * entropic_change


def cooling(at: Place, coefficient: str, ambient: str) -> Expr:
    """h (T - T_ambient)."""
    return at[coefficient] * (temperature(at) - at[ambient])


def storage(at: Place, heat_capacity: Expr) -> Form:
    """ρc dT/dt."""
    return heat_capacity * at.rate("temperature") * at.test("temperature") * at.dx


def conduction(at: Place, conductivity: Expr) -> Form:
    """div q, with q = -k grad T."""
    return conductivity * dot(at.grad(temperature(at)), at.grad(at.test("temperature"))) * at.dx


def mean_temperature(at: Place) -> Form:
    """∫ (T_mean - T) dx = 0. The factor gives it about the size of the balance."""
    difference = at.value("mean_temperature") - temperature(at)
    return 1e5 * difference * at.test("mean_temperature") * at.dx
