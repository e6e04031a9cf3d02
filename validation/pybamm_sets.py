"""Each of PyBaMM's full-cell parameter sets, loaded as it is, against a converged PyBaMM run."""

import warnings

import numpy as np

import dfn_fenicsx as dfn
from comparison.pybamm_sets import SETS, has_heat, reference, shipped
from comparison.report import Report, read_options, rms

RATES = (0.2, 2)
FINE = {"resolution": dfn.Resolution(40, 10, 40, 24), "tolerance": 2e-5}


def compare(report: Report) -> None:
    rows, errors = [], []
    for name in SETS:
        parameters = shipped(name)
        with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
            cell, thermal = dfn.load_cell(parameters), "lumped" if has_heat(parameters) else "none"
        models = [dfn.Model(cell, thermal=thermal, **settings) for settings in ({}, FINE)]
        for rate in RATES:
            step = f"Discharge at {rate}C"
            ends = [model.solve(step).time[-1] for model in models]
            theirs = reference(parameters, rate, min(ends), 80, 16)
            runs = [model.solve(step, times=theirs.time) for model in models]
            volts = [np.interp(theirs.time, run.time, run.voltage) for run in runs]
            errors.append([1e3 * rms(one - theirs.voltage) for one in volts])
            kelvins: float | str = "No data"
            if (own := runs[0].temperature) is not None:
                gaps = np.interp(theirs.time, runs[0].time, own) - theirs.temperature
                kelvins = float(np.abs(gaps).max())
            late = 100 * float(ends[0] / theirs.end - 1)
            rows.append([name, f"{rate}C", *errors[-1], 1e3 * theirs.uncertainty, late, kelvins])
            print(f"{name} at {rate}C: {errors[-1][0]:.2f} mV", *rows[-1][3:], flush=True)
    report.table(
        "Against converged PyBaMM, with lumped heat where the set has the data",
        ["Set", "Rate", "RMSE, mV", "On a fine mesh", "Uncertainty", "End, %", "Most, K"],
        rows,
    )
    report.check("PyBaMM's sets, at the default settings", np.array(errors)[:, 0], 1, "mV")
    report.check("PyBaMM's sets, on a fine mesh", np.array(errors)[:, 1], 1, "mV")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("PyBaMM's sets"):
        compare(report)
    report.finish()


if __name__ == "__main__":
    main()
