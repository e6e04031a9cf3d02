"""Blends, hysteresis, distributions of size, a half cell and their heat, against converged PyBaMM.

Each case is a discharge at 1C, a rest and a charge at C/2, at our default settings.
"""

import warnings
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison import pybamm_materials as theirs
from comparison.report import Report, read_options, rms
from dfn_fenicsx.cell.parameter_set import state_at_voltage

SOCS, VOLTAGES = (0.0, 0.05, 0.2, 0.5, 0.8, 1.0), (3.0, 3.3, 3.7, 4.1)


def compare(name: str, case: theirs.Case, axes: Any) -> list[Any]:
    reference = theirs.reference(case)
    run = dfn.Model(case.cell(), **case.model).solve(case.steps, times=reference.time)
    # A run that stopped early must not pass.
    voltage = np.interp(reference.time, run.time, run.voltage, right=np.nan)
    gaps = 1e3 * (voltage - reference.voltage)
    steps = np.split(gaps, np.searchsorted(reference.time, case.seconds[0] + np.array([0, 1800])))
    kelvins: float | str = ""
    if run.temperature is not None:
        warmer = np.interp(reference.time, run.time, run.temperature) - reference.temperature
        kelvins = float(np.abs(warmer).max())
    axes.plot(reference.time / 3600, gaps, lw=1)
    axes.set(title=name, xlabel="Time [h]", ylabel="Ours less PyBaMM's [mV]")
    print(f"{name}: {rms(gaps):.2f} mV", flush=True)
    return [name, rms(gaps), *map(rms, steps), 1e3 * reference.uncertainty, kelvins]


def runs(report: Report) -> None:
    rows = []
    with report.picture("materials", 3, 4, 2.6) as axes:
        for (name, case), one in zip(theirs.CASES.items(), axes.flat, strict=False):
            with report.optional(name):
                rows.append(compare(name, case, one))
        for one in axes.flat:
            one.set_visible(one.has_data())
    report.table(
        "Against converged PyBaMM: the voltage's RMSE in mV, and the most that temperatures differ",
        ["Case", "All", "Discharge", "Rest", "Charge", "PyBaMM's uncertainty", "Most, K"],
        rows,
    )
    report.check("Materials, through discharge, rest and charge", [x[1] for x in rows], 1, "mV")
    report.check("Heats of mixing and hysteresis", [x[-1] for x in rows if x[-1] != ""], 0.1, "K")


def starts(report: Report) -> None:
    rows = []
    for name, parameters, options in (
        ("Without hysteresis", theirs.shipped("Chen2020_composite"), theirs.BLEND),
        ("With hysteresis", theirs.composite(), theirs.SILICON),
    ):
        cell, by_soc, by_voltage = dfn.load_cell(parameters), [], []
        for soc in SOCS:
            ours, other = cell.at_soc(soc), theirs.start(parameters, options, soc)
            by_soc += [ours[f"{one}.initial_stoichiometry"] - x for one, x in other.items()]
        for volts in VOLTAGES:
            other = theirs.start(parameters, options, f"{volts} V")
            by_voltage += [x - other[one] for one, x in state_at_voltage(cell, volts).items()]
        rows.append([name, *(float(np.abs(one).max()) for one in (by_soc, by_voltage))])
    report.table(
        "Starts of Chen2020_composite: the most that a stoichiometry differs from PyBaMM's",
        ["Silicon", "At a state of charge", "At a voltage"],
        rows,
    )
    # PyBaMM adds a steep term to every potential within about this of empty.
    report.check("A blend's starts", [row[1:] for row in rows], 1e-3, "in stoichiometry")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    warnings.simplefilter("ignore", dfn.InputWarning)
    with report.optional("Materials against PyBaMM"):
        theirs.load_pybamm()
        starts(report)
        runs(report)
    report.finish()


if __name__ == "__main__":
    main()
