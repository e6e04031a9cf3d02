"""Recover four parameters of a cell from its voltage, with adjoint gradients.

The data are synthetic: the model's own voltage at known values, plus 1 mV of noise. For real
data, use `dfn.read_measurement`. Run it as `python demos/calibrate.py [FOLDER]`.
"""

import sys
import warnings

import numpy as np

import dfn_fenicsx as dfn

folder = sys.argv[1] if len(sys.argv) > 1 else "out/calibrate"
model = dfn.Model(dfn.load_cell("marquis2019"))

# The values to find, and the bounds of the search. It starts from the published cell.
truth = {
    "negative.bruggeman": 2.0,
    "negative.initial_stoichiometry": 0.76,
    "positive.diffusivity": 3e-14,
    "positive.rate_constant": 1.5e-11,
}
bounds = {
    "negative.bruggeman": (1.2, 2.5),
    "negative.initial_stoichiometry": (0.6, 0.9),
    "positive.diffusivity": (1e-14, 1e-12),
    "positive.rate_constant": (1e-12, 1e-10),
}

# Two discharges, each followed by a rest, logged every 5 s and on both sides of the switch.
random, measurements = np.random.default_rng(seed=0), []
for rate, seconds in (("0.5C", 6600), ("2C", 1500)):
    steps = [f"Discharge at {rate} for {seconds} s", "Rest for 10 minutes"]
    times = np.sort([*np.arange(0, seconds + 601, 5), seconds + 1e-3])
    run = model.with_values(truth).solve(steps, times=times)
    noisy = run.voltage + random.normal(0, 1e-3, len(run.time))
    measurements.append(dfn.Measurement(run.time, run.current, noisy, name=f"synthetic {rate}"))

fit = dfn.Calibration(model, measurements, bounds).solve()

# The fitted cell is saved as BPX, with what that standard lacks under User-defined.
warnings.filterwarnings("ignore", "BPX cannot hold")
files = dfn.write_fit(fit, folder, overwrite=True)

if model.comm.rank == 0:
    print("Synthetic data: the model's own voltage, plus 1 mV of noise")
    print(f"Mean RMSE: from {1e3 * fit.initial_rmse:.1f} mV to {1e3 * fit.rmse:.2f} mV")
    for name, value in fit.values.items():
        print(f"  {name} = {value:.4g} ± {fit.standard_errors[name]:.1g} (true: {truth[name]:g})")
    print(f"Report: {folder}/report.html")
    print("Pictures:", *(file for file in files if file.suffix == ".png"), sep="\n  ")
