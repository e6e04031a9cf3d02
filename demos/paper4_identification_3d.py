# %% [markdown]
"""
# Identification in 3D

Example 4 of Xu et al. (2025): seven parameters of pouch cell A, from four discharges. As a script
it runs on any number of ranks: `mpirun -n 2 python demos/paper4_identification_3d.py`.
"""

# %%
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from comparison.report import Report, legend, read_options

report = Report(read_options(__doc__).folder)

# For each parameter, its bounds and the paper's error in %.
PARAMETERS = {
    "negative.bruggeman": ((1.2, 2.5), "0.040"),
    "positive.bruggeman": ((1.2, 2.5), "0.053"),
    "electrolyte.transference_number": ((0.2, 0.5), "0.15"),
    "negative.rate_constant": ((5e-12, 5e-10), "0.0048"),
    "positive.rate_constant": ((5e-12, 5e-10), "0.0032"),
    "negative.initial_stoichiometry": ((0.6, 0.9), "0.0001"),
    "positive.initial_stoichiometry": ((0.4, 0.7), "0.0001"),
}
bounds = {name: pair for name, (pair, _) in PARAMETERS.items()}
RATES, TIME_STEP = (0.5, 1, 1.5, 2), 100.0
cell, pouch = dfn.load_cell("marquis2019"), dfn.Pouch(columns=(5, 4))


def errors(values: dict[str, float]) -> list[float]:
    return [100 * abs(values[name] / cell[name] - 1) for name in bounds]


def show(iteration: Any) -> None:
    if model.comm.rank == 0:
        runs, millivolts = iteration.forward_runs, 1e3 * iteration.rmse
        print(f"  {iteration.stage}: {millivolts:.3g} mV after {runs} runs", flush=True)


def identify(title: str, problem: dfn.Calibration, **rule: float) -> dfn.Fit:
    report.say(f"\nFitting {title} on {model.comm.size} rank(s)")
    fit = problem.solve("l-bfgs-b", start="middle", two_stage=True, progress=show, **rule)
    report.say(
        f"From {1e3 * fit.initial_rmse:.0f} mV to {1e3 * fit.rmse:.2g} mV in "
        f"{fit.forward_runs} forward runs and {fit.seconds:.0f} s: {fit.stop_reason}"
    )
    return fit


# %% [markdown]
# The first data are the model's own voltage, as in the paper. The mesh has about as many hexahedra
# as the paper's 656, and the data and the fit take the same fixed steps.

# %%
model, own = dfn.Model(cell, pouch, resolution=dfn.Resolution(12, 4, 12, particle=8)), []
for rate in RATES:
    times = np.arange(0, 4000 / rate, TIME_STEP)
    run = model.solve(f"Discharge at {rate}C until 3.105 V", times=times, time_step=TIME_STEP)
    own.append(dfn.Measurement(run.time, run.current, run.voltage, name=f"{rate}C"))
problem = dfn.Calibration(model, own, bounds, time_step=TIME_STEP)
fits = {"Own data": identify("the model's own voltage", problem, target=1e-8)}

# %% [markdown]
# The second are PyBaMM's. They are converged, so here the steps are under error control.

# %%
with report.optional("the fit to PyBaMM's data"):
    parameters = pybamm_dfn.published("marquis2019")
    discharge, theirs = pybamm_dfn.converged_pouch_discharger(parameters, columns=(10, 10)), []
    for rate, one in zip(RATES, own, strict=True):
        times = np.linspace(0, one.time[-1], 200)
        voltage = model.comm.bcast(discharge(rate, times) if model.comm.rank == 0 else None)
        current = np.full(len(times), rate * cell["cell.nominal_capacity"])
        theirs.append(dfn.Measurement(times, current, voltage, name=f"PyBaMM {rate}C"))
    finer = dfn.Model(cell, pouch, resolution=dfn.Resolution(16, 4, 16))
    problem = dfn.Calibration(finer, theirs, bounds)
    fits["PyBaMM's data"] = identify("PyBaMM's 2+1D voltage", problem)

# %% [markdown]
# Compare the values that were found with the true ones.

# %%
report.table(
    "Errors of the identified parameters, in %",
    ["Parameter", "True", "Paper", *fits],
    zip(
        bounds,
        [f"{cell[name]:.5g}" for name in bounds],
        [paper for _, paper in PARAMETERS.values()],
        *([f"{error:.2g}" for error in errors(fit.values)] for fit in fits.values()),
        strict=True,
    ),
)
report.check("3D identification, worst parameter", errors(fits["Own data"].values), 0.015, "%")
report.check("3D identification, RMSE", 1e3 * fits["Own data"].rmse, 0.001, "mV")
if "PyBaMM's data" in fits:
    report.check("3D fit to PyBaMM's data, RMSE", 1e3 * fits["PyBaMM's data"].rmse, 1, "mV")

with report.picture("identification_3d", 1, 3) as (descent, *panels):
    for (name, fit), panel in zip(fits.items(), panels, strict=False):
        runs = [one.forward_runs for one in fit.history]
        descent.semilogy(runs, [1e3 * one.rmse for one in fit.history], label=name)
        panel.semilogy(runs, [errors(one.values) for one in fit.history], lw=1, label=list(bounds))
        panel.set(xlabel="Forward runs", title=f"{name}: errors [%]")
    descent.set(xlabel="Forward runs", title="Mean RMSE [mV]")
    panels[1].set_visible(len(fits) > 1)
    legend(descent)
    descent.figure.legend(
        panels[0].lines,
        bounds,
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize="small",
    )

report.finish()
