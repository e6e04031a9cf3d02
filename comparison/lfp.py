"""The built-in LFP cell, made ready for fits to measured temperatures, and its physical bounds.

The bounds are those of the literature on graphite and LFP, and were set before any fit.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

import dfn_fenicsx as dfn

from .report import Report, legend

#: Each branch of the positive potential lies this far from its mean, in volts.
HYSTERESIS = 0.02
BOUNDS = {
    "negative.rate_constant": (1e-12, 1e-9),
    "positive.rate_constant": (1e-13, 1e-10),
    "negative.diffusivity": (1e-15, 1e-12),
    "positive.diffusivity": (1e-19, 1e-15),
    # These two stand for the unknown tortuosities as well.
    "electrolyte.conductivity_scale": (0.1, 3.0),
    "electrolyte.diffusivity_scale": (0.1, 3.0),
    "negative.rate_constant_activation_energy": (1e4, 8e4),
    "positive.rate_constant_activation_energy": (1e4, 8e4),
    "negative.diffusivity_activation_energy": (0.0, 8e4),
    "positive.diffusivity_activation_energy": (0.0, 8e4),
    "electrolyte.conductivity_activation_energy": (0.0, 4e4),
    "positive.hysteresis_decay": (1.0, 1000.0),
    "positive.initial_hysteresis": (-1.0, 1.0),
    "positive.entropic_change": (-5e-4, 5e-4),
    "cell.specific_heat_capacity": (700.0, 1500.0),
}
# A plain run would stop at the cell's own limits, which the measured pulses pass.
_NO_LIMITS = {"cell.lower_voltage_limit": 1.0, "cell.upper_voltage_limit": 5.0}


def lfp_cell(changes: dict[str, Any]) -> dfn.Cell:
    """With hysteresis, and with round thermal data of such cells, since its source has none."""
    cell = dfn.load_cell("prada2013")
    ocp = cell["positive.ocp"].text
    own = {
        "positive.lithiation_ocp": f"{ocp} - {HYSTERESIS}",
        "positive.delithiation_ocp": f"{ocp} + {HYSTERESIS}",
        "positive.hysteresis_decay": 50.0,
        "negative.diffusivity_activation_energy": 3e4,
        "positive.diffusivity_activation_energy": 3e4,
        "electrolyte.conductivity_activation_energy": 1.5e4,
        "electrolyte.diffusivity_activation_energy": 1.5e4,
        "cell.density": 2300.0,
        "cell.specific_heat_capacity": 1000.0,
        "cell.thermal_conductivity": 1.0,
    }
    return cell.with_values(own | _NO_LIMITS | changes)


def say_values(report: Report, fits: Mapping[str, dfn.Fit]) -> None:
    """With a check that none rests on a bound."""
    bounds = {name: one for fit in fits.values() for name, one in fit.bounds.items()}
    rows = [
        [name, f"{low:g} to {high:g}", *(fit.values.get(name, "") for fit in fits.values())]
        for name, (low, high) in bounds.items()
    ]
    report.table("The fitted values", ["Parameter", "Bounds", *fits], rows)
    on_bounds = sum(
        np.isclose(value, bounds[name], rtol=1e-3, atol=0).any()
        for fit in fits.values()
        for name, value in fit.values.items()
    )
    report.check("Fitted values that rest on a bound", on_bounds, 0, "values")


def draw_sensors(axes: Any, time: Any, kelvin: Mapping[str, tuple[Any, Any]], title: str) -> None:
    """`kelvin` has each sensor's measured and modelled temperatures."""
    for number, (name, (measured, modelled)) in enumerate(kelvin.items()):
        axes.plot(
            time, measured - 273.15, color="0.75", lw=2.5, label=None if number else "Measured"
        )
        axes.plot(time, modelled - 273.15, color=f"C{number}", lw=1, label=name, zorder=3)
    axes.set(xlabel="Time [s]", ylabel="Temperature [°C]", title=title)
    legend(axes)
