"""The Enertech cell, fitted to its measured voltage and temperature at 0.5C and 2C."""

import dfn_fenicsx as dfn
from comparison.data import enertech

# Capacities, transport and kinetics set the voltage. The last two set the temperature.
_BOUNDS = {
    "negative.initial_stoichiometry": (0.7, 0.95),
    "positive.initial_stoichiometry": (0.4, 0.5),
    "positive.active_fraction": (0.5, 0.68),
    "negative.bruggeman": (1.5, 3.5),
    "negative.diffusivity": (4e-15, 4e-13),
    "negative.rate_constant": (1e-12, 1e-10),
    "positive.rate_constant": (1e-12, 1e-10),
    "cell.heat_transfer_coefficient": (5, 100),
    "cell.specific_heat_capacity": (500, 2000),
}


def fit_enertech(cell: dfn.Cell) -> dfn.Fit:
    """The discharge at 1C is held out."""
    problem = dfn.Calibration(
        dfn.Model(cell, thermal="lumped"),
        [enertech(0.5), enertech(2)],
        _BOUNDS,
        held_out=enertech(1),
        temperature_weight=0.01,  # An error of 1 K counts as one of 10 mV.
    )
    return problem.solve("least-squares")
