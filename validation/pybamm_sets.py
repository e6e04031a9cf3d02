"""Each of PyBaMM's full-cell parameter sets, loaded as it is, against a converged PyBaMM run."""

import warnings

import numpy as np

import dfn_fenicsx as dfn
from comparison.pybamm_sets import SETS, has_heat, reference, shipped
from comparison.report import Report, read_options, rms

RATES = (0.2, 2)


def compare(report: Report) -> None:
    rows = []
    for name in SETS:
        parameters = shipped(name)
        with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
            cell, thermal = dfn.load_cell(parameters), "lumped" if has_heat(parameters) else "none"
        model = dfn.Model(cell, thermal=thermal)
        for rate in RATES:
            end = model.solve(step := f"Discharge at {rate}C").time[-1]
            theirs = reference(parameters, rate, end, 80, 16)
            run = model.solve(step, times=theirs.time)
            gaps = 1e3 * (np.interp(theirs.time, run.time, run.voltage) - theirs.voltage)
            kelvins: float | str = "No data"
            if run.temperature is not None:
                warmer = np.interp(theirs.time, run.time, run.temperature) - theirs.temperature
                kelvins = float(np.abs(warmer).max())
            errors = rms(gaps), rms(gaps[theirs.time <= 0.99 * theirs.time[-1]])
            late = 100 * abs(float(end / theirs.end - 1))
            rows.append([name, f"{rate}C", *errors, 1e3 * theirs.uncertainty, late, kelvins])
            print(f"{name} at {rate}C: {errors[0]:.2f} mV", flush=True)
    report.table(
        "Against converged PyBaMM, with lumped heat where the set has the data",
        ["Set", "Rate", "RMSE, mV", "To 99%, mV", "Uncertainty, mV", "End, %", "Most, K"],
        rows,
    )
    report.check("PyBaMM's sets, to the very end", [row[2] for row in rows], 1, "mV")
    # Where a particle fills or the salt runs out, the last seconds show PyBaMM's smoothing.
    report.check("PyBaMM's sets, to 99% of each discharge", [row[3] for row in rows], 1, "mV")
    report.check("PyBaMM's sets, the time to the cut-off", [row[5] for row in rows], 0.1, "%")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("PyBaMM's sets"):
        compare(report)
    report.finish()


if __name__ == "__main__":
    main()
