"""The public reference data, which are not part of the repository."""

import os
from pathlib import Path

import numpy as np

import dfn_fenicsx as dfn

from .report import MissingReference

#: The built-in cells with one material in each electrode.
PLAIN_CELLS = ("marquis2019", "xu2025", "chen2020", "ecker2015", "ai2020", "prada2013")
NMC_CELL = "bpx/nmc_pouch_cell_BPX.json"
NMC_RATES = {"C/20": "Co20", "C/2": "Co2", "1C": "1C", "2C": "2C"}


def data_file(name: str) -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    file = Path(os.environ.get("DFN_DATA", default), name)
    if not file.is_file():
        raise MissingReference(
            f"there is no {file}. Set DFN_DATA to the folder of reference data, "
            "which docs/reference-data.md describes"
        )
    return file


def nmc_measurement(test: str) -> dfn.Measurement:
    return dfn.read_measurement(data_file(f"bpx/validation/NMC_25degC_{test}.csv"))


def nmc_problem() -> tuple[dfn.Cell, list[dfn.Measurement], dict[str, tuple[float, float]]]:
    """About:Energy's NMC pouch cell, its four measured discharges, and eight bounds to fit in."""
    cell, bounds = dfn.load_cell(data_file(NMC_CELL)), {}
    for electrode in ("negative", "positive"):
        for name in (f"{electrode}.diffusivity", f"{electrode}.rate_constant"):
            bounds[name] = (cell[name] / 10, cell[name] * 10)
        bounds[f"{electrode}.bruggeman"] = (1.2, 2.5)
        name = f"{electrode}.initial_stoichiometry"
        bounds[name] = (0.9 * cell[name], 1.1 * cell[name])
    return cell, [nmc_measurement(test) for test in NMC_RATES.values()], bounds


def enertech(rate: float) -> dfn.Measurement:
    """A discharge of the Enertech cell, with its temperature if that was measured."""
    file = data_file(f"measured/enertech_ai2020/enertech_{rate:g}C_voltage.csv")
    time, voltage = np.loadtxt(file, delimiter=",", skiprows=1).T
    # The first row is the voltage at rest, so the current comes on within the first second.
    current = np.where(time > 0, 2.28 * rate, 0.0)
    temperature = np.interp(time, *enertech_temperature(rate)) if rate >= 0.5 else None
    return dfn.Measurement(time, current, voltage, temperature, name=f"{rate:g}C")


def enertech_temperature(rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and kelvins, which go on after the discharge. The file has the rise above 25 °C."""
    file = data_file(f"measured/enertech_ai2020/enertech_{rate:g}C_temperature.csv")
    time, rise = np.loadtxt(file, delimiter=",", skiprows=1).T
    return time, 298.15 + rise
