"""Whether the 95% bands of predictions hold, on SYNTHETIC data from a richer model, with drift.

The data come from an LG M50 that warms, and whose positive particles have several sizes. Each file
has 1 mV of noise and drifts by about 3 mV. The fitted model is isothermal, with one size.
"""

import numpy as np

import dfn_fenicsx as dfn
from comparison.report import Report, read_options

DRAWS, NOISE, DRIFT = 4, 1e-3, 3e-3
FITTED, HELD_OUT = (0.2, 0.5, 1, 1.5), (0.35, 0.75, 1.25)
BOUNDS = {
    "negative.rate_constant": (1e-12, 1e-10),
    "positive.diffusivity": (1e-15, 4e-14),
    "negative.diffusivity": (5e-15, 3e-13),
    "electrolyte.conductivity_scale": (0.3, 3),
    "negative.active_fraction": (0.6, 0.75),
}
RICHER = {"positive.particle_radius_spread": 0.4, "cell.heat_transfer_coefficient": 30}


def exact_runs(cell: dfn.Cell) -> list[dfn.Result]:
    model, runs = dfn.Model(cell.with_values(RICHER), thermal="lumped"), []
    for rate in (*FITTED, *HELD_OUT):
        seconds = round(2900 / rate)
        times = np.r_[np.linspace(0, seconds, 300), seconds + np.linspace(1e-3, 900, 60)]
        steps = [f"Discharge at {rate}C for {seconds} s", "Rest for 15 minutes"]
        runs.append(model.solve(steps, times=times))
    return runs


def measured(run: dfn.Result, random: np.random.Generator) -> dfn.Measurement:
    drift = random.normal(0, DRIFT) * run.time / run.time[-1]
    noise = random.normal(0, NOISE, len(run.time))
    return dfn.Measurement(run.time, run.current, run.voltage + drift + noise)


def main() -> None:
    report, cell = Report(read_options(__doc__).folder), dfn.load_cell("chen2020")
    model, runs, rows = dfn.Model(cell), exact_runs(cell), []
    for draw in range(DRAWS):
        random = np.random.default_rng(draw)
        files = [measured(run, random) for run in runs]
        problem = dfn.Calibration(
            model, files[: len(FITTED)], BOUNDS, held_out=files[len(FITTED) :]
        )
        for cross_validate in (False, True):
            fit = problem.solve("least-squares", restarts=0, cross_validate=cross_validate)
            low, high = np.hstack([one.band for one in fit.held_out])
            data = np.hstack([one.measurement.voltage for one in fit.held_out])
            held, error = 100 * np.mean((low <= data) & (data <= high)), fit.held_out_rmse
            rows.append([draw, cross_validate, 1e3 * error, held, np.mean(high - low) / 2 / error])
    header = ["Draw", "Cross-validated", "Held-out RMSE, mV", "In the band, %", "Half-width / RMSE"]
    report.table("The bands of three held-out discharges", header, rows)
    held, widths = np.array([row[-2:] for row in rows]).T
    report.check("held-out rows outside the 95% bands", 100 - held, 15, "%")
    report.check("the bands' mean half-width", widths, 3, "held-out RMSEs")
    report.finish()


if __name__ == "__main__":
    main()
