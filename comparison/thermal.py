"""The two references for coupled heat: COMSOL's pouch, and PyBaMM's lumped model."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import dfn_fenicsx as dfn

from . import pybamm_dfn
from .fields import field
from .pybamm_dfn import Array
from .report import rms

COMSOL_POUCH = "comsol/comsol_1plus1D_3C.npz"


class Pair(NamedTuple):
    """One quantity from both solvers. A field is shaped (height, time)."""

    time: Array
    ours: Array
    theirs: Array
    height: Array | None = None

    @property
    def rmse(self) -> float:
        return rms(self.ours - self.theirs)

    @property
    def worst(self) -> float:
        return float(np.abs(self.ours - self.theirs).max())

    @property
    def share(self) -> float:
        """The RMSE, over the reference's range in space and time."""
        return self.rmse / float(np.ptp(self.theirs))


def comsol_pouch(file: Path, every: int = 1) -> dict[str, Pair]:
    """Timms et al. (2021): the Marquis cell at 3C, in 2D. Fields are at `every` nth time."""
    theirs = dict(np.load(file))
    cell = dfn.load_cell("marquis2019").with_values(
        {
            # These give COMSOL's effective conductivities under this cell's Bruggeman rule.
            "negative.conductivity": 58.6 / 0.6**1.5,
            "positive.conductivity": 5.86 / 0.5**1.5,
            "negative.diffusivity_activation_energy": 0,
            "positive.diffusivity_activation_energy": 0,
            "cell.lower_voltage_limit": 2.0,
        }
    )
    section = dfn.Section(0.137, dfn.Collectors(negative_conductivity=5.96e7))
    time = theirs["time"]
    run = dfn.Model(cell, section, thermal="resolved").solve(
        f"Discharge at 3C for {time[-1]} s", times=time
    )
    some = slice(None, None, every)

    def along_height(key: str, name: str, depth: float) -> Pair:
        height = theirs[f"{key}_z"]
        ours = np.transpose([field(run, name, now)((depth, height)) for now in time[some]])
        return Pair(time[some], ours, theirs[key][:, some], height)

    def less(pair: Pair, ours: Array, other: Array) -> Pair:
        return pair._replace(ours=pair.ours - ours, theirs=pair.theirs - other)

    # Without their large common parts, which would hide any error in the shape.
    positive = along_height("phi_s_cp", "phi_s", 262.5e-6)
    warmth = along_height("temperature", "temperature", 137.5e-6)
    return {
        "voltage": Pair(time, run.voltage, theirs["voltage"]),
        "mean temperature": Pair(time, run.temperature, theirs["volume-averaged temperature"]),
        "temperature": warmth,
        "negative collector": along_height("phi_s_cn", "phi_s", 12.5e-6),
        "positive collector": less(positive, run.voltage[some], theirs["voltage"][some]),
        "current": along_height("current", "current_density", 200e-6),
        "temperature less its mean": less(warmth, warmth.ours.mean(0), warmth.theirs.mean(0)),
    }


def lumped(name: str, rates: list[float], finest: int) -> dict[float, dict[str, Pair]]:
    """Discharges of a published cell, against converged PyBaMM without heat of mixing."""
    model, parameters = dfn.Model(dfn.load_cell(name), thermal="lumped"), pybamm_dfn.published(name)
    meshes = {
        n: pybamm_dfn.discharger(parameters, n, lumped=True)
        for n in (finest // 4, finest // 2, finest)
    }

    def compare(rate: float) -> dict[str, Pair]:
        run = model.solve(f"Discharge at {rate}C")
        time = np.linspace(0, run.time[-1], 500)

        def on_mesh(cells: int) -> Array:
            solution = meshes[cells](rate, time)
            temperature = solution["Volume-averaged cell temperature [K]"].entries
            return np.array([pybamm_dfn.voltage(solution), temperature])

        voltage, temperature = pybamm_dfn.converged(on_mesh, finest).values
        return {
            "voltage": Pair(time, np.interp(time, run.time, run.voltage), voltage),
            "temperature": Pair(time, np.interp(time, run.time, run.temperature), temperature),
        }

    return {rate: compare(rate) for rate in rates}
