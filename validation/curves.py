"""Potentials and diffusivities, fitted as curves to About:Energy's MEASURED NMC and LFP cells.

Four discharges of each are fitted, and its drive cycle is held out. The fitted cell is saved as
BPX. Read again, it is run on a finer mesh and in PyBaMM, lest the fit rest on our own errors.
"""

import time
import warnings
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison import pybamm_dfn
from comparison.data import data_file
from comparison.report import Report, legend, read_options, rms

TESTS = {"C/20": "Co20", "C/2": "Co2", "1C": "1C", "2C": "2C", "Drive cycle": "DriveCycle"}
CELLS = {"NMC": "nmc_pouch_cell_BPX.json", "LFP": "lfp_18650_cell_BPX.json"}
GOALS_MV = {"NMC": 5.0, "LFP": 30.0}
FUNCTIONS: dict[str, dict[str, dict[str, float]]] = {
    "NMC": {
        "negative.ocp": {},
        "positive.ocp": {},
        "negative.diffusivity": {},
        "positive.diffusivity": {},
    },
    # The knee of a fast discharge is some tenths of a volt softer than in the published cell.
    "LFP": {
        "negative.ocp": {"points": 24, "smoothness": 0.1},
        "positive.ocp": {"points": 24, "smoothness": 1e-3, "limit": 1.0},
        "positive.diffusivity": {},
    },
}
ITERATIONS = {"NMC": 6, "LFP": 16}
FIT = {"resolution": dfn.Resolution(8, 2, 8, 12), "tolerance": 1e-3, "accuracy": 1}
FINE = {"resolution": dfn.Resolution(24, 6, 24, 20), "tolerance": 2e-4}
NO_LIMITS = {"cell.lower_voltage_limit": 0.5, "cell.upper_voltage_limit": 5.0}


def bounds_of(cell: dfn.Cell, functions: Any) -> dict[str, tuple[float, float]]:
    factors = {"rate_constant": 10, "diffusivity": 10, "initial_stoichiometry": 1.1}
    factors["active_fraction"] = 1.15
    bounds = {}
    for side in ("negative", "positive"):
        bounds[f"{side}.bruggeman"] = (1.2, 2.5)
        for kind, factor in factors.items():
            if (name := f"{side}.{kind}") not in functions:
                bounds[name] = (cell[name] / factor, cell[name] * factor)
    return bounds


def errors_mv(cell: dfn.Cell, files: list[dfn.Measurement]) -> list[float]:
    model = dfn.Model(cell.with_values(NO_LIMITS), **FINE)
    runs = (model.solve(file, times=file.time) for file in files)
    return [
        1e3 * rms(np.interp(file.time, run.time, run.voltage) - file.voltage)
        for file, run in zip(files, runs, strict=True)
    ]


def draw(report: Report, chemistry: str, fit: dfn.Fit) -> None:
    with report.picture(f"curves_{chemistry.lower()}", 2, 4) as (top, bottom):
        for label, curve in zip(TESTS, fit.curves, strict=False):
            data = curve.measurement
            charge = data.time * np.median(data.current) / 3600
            top[0].plot(charge, data.voltage, color="0.75", lw=3)
            top[0].plot(charge, curve.voltage, lw=1, label=label)
            top[1].plot(charge, 1e3 * (curve.initial_voltage - data.voltage), lw=1)
            top[2].plot(charge, 1e3 * (curve.voltage - data.voltage), lw=1)
        titles = (f"{chemistry}, fitted [V]", "Published less data [mV]", "Fitted less data [mV]")
        for axes, title in zip(top, titles, strict=False):
            axes.set(xlabel="Charge [A.h]", title=title)
        top[2].sharey(top[1])
        legend(top[0], "Grey: data")
        (held,) = fit.held_out
        for label, voltage in (("Published", held.initial_voltage), ("Fitted", held.voltage)):
            misses = 1e3 * (voltage - held.measurement.voltage)
            top[3].plot(held.measurement.time, misses, lw=0.5, label=label)
        top[3].set(xlabel="Time [s]", title="Held-out drive cycle less data [mV]")
        legend(top[3])
        for axes, (name, function) in zip(bottom, fit.functions.items(), strict=False):
            axes.plot(function.stoichiometry, function.initial, label="Published")
            axes.plot(function.stoichiometry, function.fitted, label="Fitted")
            axes.set(xlabel="Stoichiometry", title=name)
            if name.endswith("diffusivity"):
                axes.set_yscale("log")
            elif function.initial.max() > 4.5:
                axes.set_ylim(function.fitted.min() - 0.1, 4.5)
        legend(bottom[0])
        for axes in bottom[len(fit.functions) :]:
            axes.set_visible(False)


def fit_cell(report: Report, folder: Any, chemistry: str) -> None:
    cell, functions = dfn.load_cell(data_file(f"bpx/{CELLS[chemistry]}")), FUNCTIONS[chemistry]
    files = [
        dfn.read_measurement(data_file(f"bpx/validation/{chemistry}_25degC_{test}.csv"))
        for test in TESTS.values()
    ]
    began, bounds = time.process_time(), bounds_of(cell, functions)
    problem = dfn.Calibration(
        dfn.Model(cell, **FIT), files[:-1], bounds, held_out=files[-1], functions=functions
    )
    fit = problem.solve("least-squares", max_iterations=ITERATIONS[chemistry])
    seconds = time.process_time() - began
    saved = folder / f"{chemistry.lower()}_fitted.json"
    with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
        fit.cell.save(saved)
    draw(report, chemistry, fit)
    curves = [*fit.curves, *fit.held_out]
    rows = {
        "Published": [1e3 * curve.initial_rmse for curve in curves],
        "Fitted": [1e3 * curve.rmse for curve in curves],
        "Saved BPX, finer mesh": errors_mv(dfn.load_cell(saved), files),
    }
    coefficients = sum(len(one.coefficients) for one in fit.functions.values())
    report.table(
        f"{chemistry}: RMSE in mV. {len(bounds)} numbers and {coefficients} coefficients, "
        f"{len(fit.history) - 1} iterations, {seconds:.0f} CPU seconds",
        ["Cell", *list(TESTS)[:-1], "Mean", "Drive cycle, held out"],
        [[name, *row[:-1], float(np.mean(row[:-1])), row[-1]] for name, row in rows.items()],
    )
    means, held = np.transpose([(np.mean(row[:-1]), row[-1]) for row in rows.values()])
    report.check(f"{chemistry}: the fitted discharges", means[1:], GOALS_MV[chemistry], "mV")
    report.check(
        f"{chemistry}: the drive cycle, against the published cell", held[1:], held[0], "mV"
    )
    with report.optional(f"{chemistry} in PyBaMM"):
        data = files[2]
        discharge = pybamm_dfn.discharger(pybamm_dfn.from_bpx(saved), 40, particle=20)
        rate = np.median(data.current) / cell["cell.nominal_capacity"]
        voltage = pybamm_dfn.voltage(discharge(rate, np.array(data.time)))
        # The first row is at rest.
        error = 1e3 * rms((voltage - data.voltage)[1:])
        report.say(f"{chemistry}: in PyBaMM, the saved BPX misses the 1C data by {error:.3g} mV")


def main() -> None:
    options = read_options(__doc__, nmc="only the NMC cell", lfp="only the LFP cell")
    report = Report(options.folder)
    for chemistry in [name for name in CELLS if getattr(options, name.lower())] or CELLS:
        with report.optional(f"the fit of curves to the {chemistry} cell"):
            fit_cell(report, options.folder, chemistry)
    report.finish()


if __name__ == "__main__":
    main()
