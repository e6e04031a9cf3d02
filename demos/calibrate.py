# %% [markdown]
"""
# A fit to measured discharges

Fit eight parameters of a cell to four discharges, from C/20 to 2C.

The cell is an NMC pouch that About:Energy measured and published, under CC BY-SA 4.0, at
https://github.com/About-Energy-OpenSource/About-Energy-BPX-Parameterisation.
`docs/reference-data.md` says where to put its files. Without them, the data are synthetic.
"""

# %%
import sys
import warnings

import numpy as np

import dfn_fenicsx as dfn
from comparison.data import nmc_problem
from comparison.report import MissingReference

given = [] if "ipykernel" in sys.modules else sys.argv[1:]  # A script takes its folder.
folder = given[0] if given else "out/calibrate"

# %% [markdown]
# A fit needs a cell to start from, measurements, and bounds for each parameter to fit. The
# synthetic problem has the model's own voltage at four known values, plus 1 mV of noise.

# %%
TRUTH = {
    "negative.bruggeman": 2.0,
    "negative.initial_stoichiometry": 0.76,
    "positive.diffusivity": 3e-14,
    "positive.rate_constant": 1.5e-11,
}


def synthetic_problem():
    cell, random, measurements = dfn.load_cell("marquis2019"), np.random.default_rng(seed=0), []
    # Two discharges, each followed by a rest, logged every 5 s and on both sides of the switch.
    for rate, seconds in (("0.5C", 6600), ("2C", 1500)):
        steps = [f"Discharge at {rate} for {seconds} s", "Rest for 10 minutes"]
        times = np.sort([*np.arange(0, seconds + 601, 5), seconds + 1e-3])
        run = dfn.Model(cell.with_values(TRUTH)).solve(steps, times=times)
        noisy = run.voltage + random.normal(0, 1e-3, len(run.time))
        measurements.append(dfn.Measurement(run.time, run.current, noisy, name=f"synthetic {rate}"))
    bounds = {
        "negative.bruggeman": (1.2, 2.5),
        "negative.initial_stoichiometry": (0.6, 0.9),
        "positive.diffusivity": (1e-14, 1e-12),
        "positive.rate_constant": (1e-12, 1e-10),
    }
    return cell, measurements, bounds


try:
    cell, measurements, bounds = nmc_problem()
    source = "Measured data: About:Energy's NMC pouch cell"
except MissingReference:
    cell, measurements, bounds = synthetic_problem()
    source = f"Synthetic data, since the measurements are not here. The true values are\n{TRUTH}"

# %% [markdown]
# Fit it, and write the report and the fitted cell. That is saved as BPX, with what the standard
# lacks under `User-defined`.

# %%
model = dfn.Model(cell)
fit = dfn.Calibration(model, measurements, bounds).solve()
warnings.filterwarnings("ignore", "BPX cannot hold")
files = dfn.write_fit(fit, folder, overwrite=True)

# %% [markdown]
# A close curve does not make each value true, so read the standard errors and the warnings too.

# %%
if model.comm.rank == 0:
    print(source)
    print(f"Mean RMSE: from {1e3 * fit.initial_rmse:.1f} mV to {1e3 * fit.rmse:.2f} mV")
    for name, value in fit.values.items():
        print(f"  {name} = {value:.4g} ± {fit.standard_errors[name]:.1g}")
    print(*fit.warnings, f"Report: {folder}/report.html", sep="\n")
    print("Pictures:", *(file for file in files if file.suffix == ".png"), sep="\n  ")
    fit.plot()
