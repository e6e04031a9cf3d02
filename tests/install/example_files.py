"""Stand-ins for the files that the manual's snippets take a reader to have."""

import re
import warnings
from pathlib import Path

import numpy as np

import dfn_fenicsx as dfn

MESHES = Path(__file__).resolve().parents[2] / "meshes"
PULSES = 2 * ["Discharge at 1C for 5 minutes", "Rest for 15 minutes"]
PROTOCOLS = {
    "1C.csv": ["Discharge at 1C for 30 minutes"],
    "2C.csv": ["Discharge at 2C for 10 minutes"],
    "drive.csv": ["Discharge at 2C for 1 minute", "Charge at 0.2C for 1 minute"],
    "cold.csv": ["Discharge at 1C for 20 minutes at 10 degC"],
    "warm.csv": ["Discharge at 1C for 20 minutes at 35 degC"],
    "pulses.csv": ["Rest for 1 minute", *PULSES],
    "cycler.csv": PULSES,
}


def write(code, folder):
    """Only those that the code names."""
    names, cell = set(re.findall(r"[\w-]+\.(?:csv|json)\b", code)), dfn.load_cell("chen2020")
    (folder / "meshes").symlink_to(MESHES)
    if "cell.json" in names:
        with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
            cell.save(folder / "cell.json")
    # Not quite the published cell, so that a fit has something to find.
    model = dfn.Model(cell.with_values({"negative.bruggeman": 1.7}))
    for name in sorted(names & PROTOCOLS.keys()):
        _table(folder / name, _cycled(model, name))
    for name in names & _OTHERS.keys():
        _table(folder / name, _OTHERS[name](model))


def _table(file, columns):
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt(file, rows, "%.10g", ",", header=",".join(columns), comments="")


def _cycled(model, name):
    run = model.solve(PROTOCOLS[name])
    noise = np.random.default_rng(0).normal(0, 1e-3, len(run.time))
    return {
        "Time [s]": run.time,
        "Cycle": 1 + run.step // 2,
        "Step": 1 + run.step,
        "Current [A]": -run.current,
        "Voltage [V]": run.voltage + noise,
        "Temperature [degC]": {"cold.csv": 10, "warm.csv": 35}.get(name, 25) + run.time / 600,
    }


def _spectra(model):
    frequencies, states = np.logspace(3, -2, 11), (0.3, 0.5, 0.7)
    impedance = np.concatenate([model.impedance(frequencies, soc) for soc in states])
    return {
        "SOC [%]": 100 * np.repeat(states, len(frequencies)),
        "Frequency [Hz]": np.tile(frequencies, len(states)),
        "Re Z [Ohm]": impedance.real,
        "Im Z [Ohm]": impedance.imag,
    }


def _potential(model):
    x = np.linspace(0, 1, 101)
    return {"Stoichiometry": x, "OCP [V]": model.cell.open_circuit_potential("negative", x)}


def _logger(_):
    time = np.arange(0, 2401, 10)
    return {"Time [s]": time, "Core temperature [degC]": 25 + time / 500, "Chamber [degC]": 25}


_OTHERS = {"impedance.csv": _spectra, "ocp.csv": _potential, "logger.csv": _logger}
