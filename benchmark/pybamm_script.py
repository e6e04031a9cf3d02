"""What `dfn simulate` writes for a 1C discharge, from PyBaMM at its fastest settings."""

import json
import os
import sys
from pathlib import Path

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm
from matplotlib.figure import Figure

folder = Path(sys.argv[1])
mesh = {"x_n": 14, "x_s": 3, "x_p": 14, "r_n": 4, "r_p": 4}
solver = pybamm.IDAKLUSolver(rtol=1e-3, atol=1e-3)
simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(), var_pts=mesh, solver=solver)
solution = simulation.solve([0, 3600])

names = ["Time [s]", "Current [A]", "Voltage [V]", "Discharge capacity [A.h]"]
columns = [solution[name].entries for name in names]
np.savetxt(folder / "timeseries.csv", np.transpose(columns), delimiter=",", header=",".join(names))
(folder / "summary.json").write_text(json.dumps({"stop_reason": solution.termination}))
np.savez_compressed(folder / "state.npz", state=solution.y[:, -1])

figure = Figure(figsize=(8, 5.5), layout="constrained")
for axes, index in zip(figure.subplots(2), (2, 1), strict=True):
    axes.plot(columns[0], columns[index])
    axes.set(xlabel=names[0], ylabel=names[index])
figure.savefig(folder / "voltage.png", dpi=110)

figure = Figure(figsize=(14, 7.2), layout="constrained")
fields = ["Electrolyte concentration [mol.m-3]", "Electrolyte potential [V]"]
for side in ("Negative", "Positive"):
    fields += [
        f"{side} electrode potential [V]",
        f"{side} particle surface concentration [mol.m-3]",
    ]
for axes, name in zip(figure.subplots(2, 3).ravel(), fields, strict=True):
    axes.plot(solution[name](t=np.linspace(0, 3600, 9)))
    axes.set(xlabel="Cell", ylabel=name)
figure.savefig(folder / "profiles.png", dpi=110)
