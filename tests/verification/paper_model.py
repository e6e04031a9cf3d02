"""The functions of `plain_cell`, and the paper's constitutive laws, written apart from the package.

`lib` is NumPy or UFL. As in the paper, j is a molar flux here, in mol/(m² s).
"""

import math

from scipy import constants, optimize

F = constants.value("Faraday constant")
RT = constants.R * 298.15
ELECTRODES = ("negative", "positive")
LAYERS = ("negative", "separator", "positive")


def salt_diffusivity(lib, c):
    return 5.34e-10 * lib.exp(-0.65 * c / 1000)


def ionic_conductivity(c):
    m = c / 1000
    return 0.0911 + 1.9101 * m - 1.052 * m**2 + 0.1554 * m**3


def open_circuit_potential(lib, electrode, x):
    return 0.1 + 0.6 * lib.exp(-3 * x) if electrode == "negative" else 4.4 - 1.2 * x * x


def exchange_current(lib, cell, electrode, c_e, c_surf):
    vacant = cell[f"{electrode}.max_concentration"] - c_surf
    return cell[f"{electrode}.rate_constant"] * F * lib.sqrt(c_surf * vacant * c_e)


def transport_efficiency(cell, layer):
    return cell[f"{layer}.porosity"] ** cell[f"{layer}.bruggeman"]


def solid_conductivity(cell, electrode):
    efficiency = cell[f"{electrode}.active_fraction"] ** cell[f"{electrode}.bruggeman"]
    return efficiency * cell[f"{electrode}.conductivity"]


def specific_area(cell, electrode):
    return 3 * cell[f"{electrode}.active_fraction"] / cell[f"{electrode}.particle_radius"]


def initial_concentration(cell, electrode):
    return cell[f"{electrode}.initial_stoichiometry"] * cell[f"{electrode}.max_concentration"]


def one_c_density(cell):
    return cell["cell.nominal_capacity"] / cell["cell.electrode_area"]


def sphere_roots(count):
    """The first positive roots of tan λ = λ."""
    return [
        optimize.brentq(lambda x: math.sin(x) - x * math.cos(x), n * math.pi, (n + 0.5) * math.pi)
        for n in range(1, count + 1)
    ]
