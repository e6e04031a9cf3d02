"""The DFN model, fitted to each electrode of a MEASURED three-electrode cell of LG M50 electrodes.

Forty pulses of about C/10 discharge it. The first 38 stay within the cell's limit of 2.5 V, and are
fitted first. The last two go on to 1 V, and take the negative electrode to 2.45 V against lithium.
Each fitted cell is run again on a finer mesh, lest the fit rest on our own errors.
"""

import time
import warnings

import numpy as np

import dfn_fenicsx as dfn
from comparison.data import data_file
from comparison.report import Report, legend, read_options, rms

FOLDER = "materials/lgm50_electrodes"
SIDES = ("negative", "positive")
AREA = np.pi * 0.009**2
# The 39th pulse begins just after this many seconds.
WITHIN_LIMITS = 71_347.0
BOUNDS = {
    "negative.initial_stoichiometry": (0.7, 0.99),
    "positive.initial_stoichiometry": (0.2, 0.35),
    "negative.active_fraction": (0.55, 0.75),
    "positive.active_fraction": (0.55, 0.665),
    "negative.rate_constant": (1e-12, 1e-9),
    "positive.rate_constant": (1e-12, 1e-9),
    "positive.diffusivity": (1e-16, 1e-13),
}
FUNCTIONS: dict[str, dict[str, float]] = {
    "negative.ocp": {},
    "positive.ocp": {},
    "negative.diffusivity": {},
}
# The negative's potential was not measured above 1.4 V, so there its curve must be free.
FREER_FUNCTIONS = FUNCTIONS | {
    "negative.ocp": {"points": 40, "limit": 1.0, "smoothness": 0.01},
    "negative.diffusivity": {"limit": 1e4, "smoothness": 0.1},
}
FIT = {"resolution": dfn.Resolution(3, 1, 3, 12), "tolerance": 1e-3, "accuracy": 1}
FINE = {"resolution": dfn.Resolution(12, 4, 12, 20), "tolerance": 2e-4, "accuracy": 1}
ITERATIONS, GOAL_MV = {38: 8, 40: 20}, 10.0


def disc_cell(room: float) -> dfn.Cell:
    """chen2020 on a disc of 18 mm, with the negative's potential as measured in delithiation.

    Over a further share `room` of its sites, that potential goes on to 3 V.
    """
    cell = dfn.load_cell("chen2020")
    ocp = dfn.read_table(data_file(f"{FOLDER}/negative_delithiation_2electrode.csv"))
    if room:
        ocp = dfn.Table(np.r_[0, room + (1 - room) * ocp.x], np.r_[3.0, ocp.y])
    capacity = cell["cell.nominal_capacity"] * AREA / cell["cell.electrode_area"]
    return cell.with_values(
        {
            "cell.electrode_area": AREA,
            "cell.nominal_capacity": capacity,
            "cell.lower_voltage_limit": 0.2,
            "negative.ocp": ocp,
        }
    )


def finer_errors_mv(fit: dfn.Fit) -> list[float]:
    file = fit.curves[0].measurement
    run = dfn.Model(fit.cell, **FINE).solve(file, times=file.time)
    names = (f"{side}_potential" for side in SIDES)
    return [1e3 * rms(np.interp(file.time, run.time, run[x]) - getattr(file, x)) for x in names]


def draw(report: Report, name: str, fit: dfn.Fit) -> None:
    (curve,) = fit.curves
    hours = curve.measurement.time / 3600
    with report.picture(name, 2, 2) as (top, bottom):
        for upper, lower, side in zip(top, bottom, SIDES, strict=True):
            one = curve.potentials[side]
            upper.plot(hours, one.measured, color="0.75", lw=3)
            upper.plot(hours, one.initial, lw=0.7, label="Before")
            upper.plot(hours, one.fitted, lw=0.7, label="Fitted")
            upper.set(title=f"The {side} electrode against lithium [V]")
            lower.plot(hours, 1e3 * (one.fitted - one.measured), "C1", lw=0.7)
            lower.set(xlabel="Time [h]", title="Fitted less data [mV]")
        legend(top[0], "Grey: data")


def fit_pulses(report: Report, pulses: int) -> list[float]:
    """Each electrode's RMSE in mV, on the finer mesh."""
    is_whole, began = pulses == 40, time.process_time()
    window = None if is_whole else (0, WITHIN_LIMITS)
    file = dfn.read_measurement(data_file(f"{FOLDER}/gitt_3electrode.csv"), window=window)
    problem = dfn.Calibration(
        dfn.Model(disc_cell(room=0.04 * is_whole), **FIT),
        file,
        BOUNDS,
        functions=FREER_FUNCTIONS if is_whole else FUNCTIONS,
    )
    fit = problem.solve("least-squares", max_iterations=ITERATIONS[pulses])
    with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
        finer = finer_errors_mv(fit)
    potentials = [fit.curves[0].potentials[side] for side in SIDES]
    report.table(
        f"{pulses} pulses, {len(file.time):,} rows: RMSE in mV, after "
        f"{time.process_time() - began:.0f} CPU seconds",
        ["Cell", "Negative", "Positive"],
        [
            ["Before", *(1e3 * one.initial_rmse for one in potentials)],
            ["Fitted", *(1e3 * one.rmse for one in potentials)],
            ["Fitted, on a finer mesh", *finer],
        ],
    )
    rows = [[x, "{:g} to {:g}".format(*BOUNDS[x]), value] for x, value in fit.values.items()]
    report.table("The values, in SI units", ["Parameter", "Bounds", "Fitted"], rows)
    for warning in fit.warnings:
        report.say(warning)
    draw(report, f"three_electrodes_{pulses}", fit)
    return finer


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("the fit to the three-electrode cell"):
        report.check(
            "Each electrode, within the cell's limits", fit_pulses(report, 38), GOAL_MV, "mV"
        )
        worst = max(fit_pulses(report, 40))
        report.check("Each electrode, on to 1 V", worst, GOAL_MV, "mV")
    report.finish()


if __name__ == "__main__":
    main()
