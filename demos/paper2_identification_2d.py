# %% [markdown]
"""
# Identification in 2D

Example 2 of Xu et al. (2025): eight parameters from four rates, by gradients and by evolution.
Times are CPU times, so run it on one rank.

The paper's measurements are not public. So the data are first synthetic charges of its commercial
cell, and then About:Energy's measured discharges of an NMC pouch cell. Without them, that part is
left out. `docs/reference-data.md` says where to get them.
"""

# %%
import time
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison.data import nmc_problem
from comparison.report import Report, legend, read_options

options = read_options(__doc__, quick="leave out the population method, which takes a long time")
report = Report(options.folder)

# %% [markdown]
# These are the searches. `race` runs each of them on one problem, and compares their costs.

# %%
STRIP = dfn.Section(height=10e-6, collectors="ideal", rows=1)
MESH = dfn.Resolution(16, 4, 16)
# Every search starts with no knowledge but the bounds, and stops by the paper's rule.
STAGED: dict[str, Any] = {"start": "middle", "two_stage": True}
STAGNATION = 0.09e-3
# The solution on the paper's strip does not vary with height, so P2D gives the same fit. The
# methods race there, where the population's tens of thousands of runs take minutes.
SEARCHES = {
    "L-BFGS-B, in 2D": (STRIP, "l-bfgs-b", STAGED),
    "L-BFGS-B": (None, "l-bfgs-b", STAGED),
    "Least squares": (None, "least-squares", STAGED),
    "Default": (None, "l-bfgs-b", {}),
}
EVOLUTIONS = {
    f"Evolution, seed {seed}": (None, "differential-evolution", {"seed": seed})
    for seed in range(0 if options.quick else 3)
}
PAPER = [
    ["Paper: L-BFGS-B, on its own data", 8.87, 28, 250, 3.17 * 3600],
    ["Paper: best genetic run", 9.33, 28, 7424, 11.64 * 3600],
]


def race(
    title: str, cell: dfn.Cell, data: list[dfn.Measurement], bounds: Any, restarts: int
) -> dict[str, dfn.Fit]:
    fits, seconds = {}, {}
    for name, (geometry, method, plan) in (SEARCHES | EVOLUTIONS).items():
        problem = dfn.Calibration(dfn.Model(cell, geometry, resolution=MESH), data, bounds)
        problem.solve(max_iterations=1)  # So that no time goes on compiling.
        plan = plan | {"restarts": restarts} if plan is STAGED else plan
        began = time.process_time()
        fits[name] = problem.solve(method, **(plan and plan | {"stagnation": STAGNATION}))
        seconds[name] = time.process_time() - began
    rows = [
        [name, f"{1e3 * fit.rmse:.3f}", iterations(fit), fit.forward_runs, seconds[name]]
        for name, fit in fits.items()
    ]
    report.table(
        title, ["Search", "RMSE, mV", "Iterations", "Forward runs", "Seconds"], rows + PAPER
    )
    if EVOLUTIONS:
        best = min(EVOLUTIONS, key=lambda name: fits[name].rmse)
        for name in ("L-BFGS-B", "Least squares"):
            claim = f"{title}: {name} against the best evolution"
            ours, theirs = fits[name], fits[best]
            report.check(f"{claim}, runs", 100 * ours.forward_runs / theirs.forward_runs, 4, "%")
            report.check(f"{claim}, time", 100 * seconds[name] / seconds[best], 28, "%")
            report.check(f"{claim}, RMSE", 1e3 * ours.rmse, 1e3 * theirs.rmse, "mV")
        claim = f"{title}: the default fit against the best evolution, RMSE"
        report.check(claim, 1e3 * fits["Default"].rmse, 1e3 * fits[best].rmse, "mV")
    return fits


def iterations(fit: dfn.Fit) -> int:
    """The history also has the start of each stage, if the search has a single point."""
    starts = len({one.stage for one in fit.history}) * (fit.method != "differential-evolution")
    return len(fit.history) - starts


# %% [markdown]
# The synthetic data are the commercial cell as the paper identified it, charged at four rates, with
# 2 mV of noise.

# %%
cell, random, charges = dfn.load_cell("xu2025"), np.random.default_rng(seed=0), []
exact = dfn.Model(cell, resolution=dfn.Resolution(64, 16, 64, 24), tolerance=1e-5)
for rate in (0.2, 0.5, 1, 1.5):
    run = exact.solve(f"Charge at {rate}C until 4.45 V", times=np.arange(0, 3600, 5) / rate)
    noisy = run.voltage + random.normal(0, 2e-3, len(run.time))
    charges.append(dfn.Measurement(run.time, run.current, noisy, name=f"{rate}C"))
bounds = {
    "negative.bruggeman": (1.5, 2.5),
    "separator.bruggeman": (1.5, 2.5),
    "positive.bruggeman": (1.5, 2.5),
    "electrolyte.transference_number": (0.2, 0.5),
    "negative.rate_constant": (5e-12, 5e-10),
    "positive.rate_constant": (5e-12, 5e-10),
    "negative.initial_stoichiometry": (0.001, 0.2),
    "positive.initial_stoichiometry": (0.8, 0.999),
}
# Where more than noise is left, the staged searches restart once, with the electrodes mirrored.
cases = {"Synthetic charges": (cell, charges, bounds, 0)}
with report.optional("the fit to measured data"):
    cases["Measured NMC discharges"] = *nmc_problem(), 1

# %% [markdown]
# Run the searches on each set of data, and draw the fits and their progress.

# %%
with report.picture("identification_2d", len(cases), 3) as axes:
    for (title, case), (voltages, errors, descent) in zip(
        cases.items(), axes.reshape(-1, 3), strict=True
    ):
        cell, measurements, bounds, _ = case
        fits = race(title, *case)
        report.table(
            f"{title}: the values found",
            ["Parameter", "Published", *fits],
            [
                [name, *(f"{v[name]:.4g}" for v in [cell, *(f.values for f in fits.values())])]
                for name in bounds
            ],
        )
        for curve in fits["L-BFGS-B, in 2D"].curves:
            data = curve.measurement
            charge = np.abs(data.time * np.median(data.current)) / 3600
            label = f"{abs(np.median(data.current)) / cell['cell.nominal_capacity']:.2g}C"
            voltages.plot(charge, data.voltage, color="0.75", lw=3)
            voltages.plot(charge, curve.voltage, lw=1, label=label)
            errors.plot(charge, 1e3 * (curve.voltage - data.voltage), lw=0.5)
        voltages.set(xlabel="Charge [A.h]", title=f"{title} [V]")
        errors.set(xlabel="Charge [A.h]", title="Fit in 2D less data [mV]")
        for name in ("L-BFGS-B", "Least squares", *EVOLUTIONS):
            whole = [one for one in fits[name].history if one.stage == "all"]
            runs, rmse = [one.forward_runs for one in whole], [1e3 * one.rmse for one in whole]
            descent.loglog(runs, rmse, ".-", ms=3, lw=1, label=name)
        descent.set(xlabel="Forward runs", title="Mean RMSE of all four rates [mV]")
        descent.set_yticks([2, 5, 10, 20, 50], [2, 5, 10, 20, 50])
        descent.minorticks_off()
        legend(voltages, "Grey: data")
        legend(descent)

report.finish()
