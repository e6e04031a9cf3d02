"""The impedance of a cell whose salt stays even, in closed form (Newman and Tobias; Meyers)."""

import numpy as np

FARADAY, GAS_CONSTANT = 96485.33212, 8.314462618
#: Changes to a cell that keep its salt even.
EVEN_SALT = {"electrolyte.transference_number": 1 - 1e-12}


def slope(function, x):
    return (function(x + 1e-6) - function(x - 1e-6)) / 2e-6


def interface(cell, material, omega, potential_slope=None, radius=None, diffusivity=None):
    """Of the reaction and the particle, in Ω m² of its surface. At the reference temperature."""
    x, most = cell[f"{material}.initial_stoichiometry"], cell[f"{material}.max_concentration"]
    radius = radius or cell[f"{material}.particle_radius"]
    diffusivity = diffusivity or cell[f"{material}.diffusivity"]
    if potential_slope is None:
        potential_slope = slope(cell[f"{material}.ocp"], x)
    reactants = cell["electrolyte.initial_concentration"] * x * (1 - x)
    exchange = FARADAY * cell[f"{material}.rate_constant"] * most * np.sqrt(reactants)
    beta = radius * np.sqrt(1j * omega / diffusivity)
    sphere = np.tanh(beta) / (beta - np.tanh(beta))
    diffusion = -potential_slope * radius / (FARADAY * most * diffusivity) * sphere
    return thermal_voltage(cell) / exchange + diffusion


def thermal_voltage(cell):
    return GAS_CONSTANT * cell["cell.ambient_temperature"] / FARADAY


def admittance(cell, material, omega, ohms=None):
    """In S/m³ of electrode, with the double layer beside the `ohms` of the interface."""
    ohms = interface(cell, material, omega) if ohms is None else ohms
    area = 3 * cell[f"{material}.active_fraction"] / cell[f"{material}.particle_radius"]
    return area * (1 / ohms + 0.2j * omega)


def pores(cell, layer):
    bulk = cell["electrolyte.conductivity"](cell["electrolyte.initial_concentration"])
    return float(bulk) * cell[f"{layer}.porosity"] ** cell[f"{layer}.bruggeman"]


def electrode(cell, side, siemens):
    """In Ω m². The solid's conductivity is taken as the effective one."""
    kappa, sigma, length = (
        pores(cell, side),
        cell[f"{side}.conductivity"],
        cell[f"{side}.thickness"],
    )
    nu = length * np.sqrt(siemens * (1 / kappa + 1 / sigma))
    ends = 4 * np.exp(-nu) / -np.expm1(-2 * nu) + (sigma / kappa + kappa / sigma) / np.tanh(nu)
    return length / (kappa + sigma) * (1 + ends / nu)


def whole(cell, omega, **siemens):
    """In Ω. An electrode's admittance may be given, and is None for one that is not porous."""
    total = cell["separator.thickness"] / pores(cell, "separator")
    for side in ("negative", "positive"):
        own = siemens[side] if side in siemens else admittance(cell, side, omega)
        total = total + (0 if own is None else electrode(cell, side, own))
    return total / cell["cell.electrode_area"]
