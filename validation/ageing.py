"""Each mechanism of ageing against converged PyBaMM, and swelling against a measurement.

The runs are at our default settings.
"""

import warnings
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison import pybamm_ageing as theirs
from comparison.data import data_file
from comparison.enertech import fit_enertech
from comparison.report import Report, legend, read_options, rms


def growth(run: dfn.Result, field: str, time: float) -> float:
    """Of a field's mean over its electrode, since the start."""

    def mean(at: float) -> float:
        x, values = run.profile(field, at)
        own = np.isfinite(values)
        return float(np.trapezoid(values[own], x[own]) / np.ptp(x[own]))

    return mean(time) - mean(0.0)


def compare(name: str, case: theirs.Case, axes: Any) -> list[Any]:
    reference = theirs.reference(case)
    time, cell = reference["time"], dfn.load_cell(case.parameters())
    run = dfn.Model(cell, physics=case.physics, thermal=case.thermal).solve(case.steps, times=time)

    def ours(output: str) -> Any:
        # A run that stopped early must not pass.
        return np.interp(time, run.time, run[output], right=np.nan)

    gaps, misses = 1e3 * (ours("voltage") - reference["voltage"]), {"": 0.0}
    for output in case.outputs:
        wanted = reference[output]
        gap = growth(run, output, time[-1]) - wanted[-1] if "." in output else ours(output) - wanted
        misses[output] = float(100 * np.abs(gap).max() / np.abs(wanted).max())
    axes.plot(time / 3600, gaps, lw=1)
    axes.set(title=name, xlabel="Time [h]", ylabel="Ours less PyBaMM's [mV]")
    worst = max(misses, key=misses.__getitem__)
    print(f"{name}: {rms(gaps):.2f} mV", *(f"{x} {misses[x]:.2f}%" for x in case.outputs), sep=", ")
    return [name, rms(gaps), float(np.max([*misses.values()])), worst]


def mechanisms(report: Report) -> None:
    with report.picture("ageing", 5, 4, 2.3) as axes:
        rows = [compare(*x, one) for x, one in zip(theirs.CASES.items(), axes.flat, strict=True)]
    report.table(
        "Against converged PyBaMM. A loss's largest gap is a share of its largest value",
        ["Case", "Voltage's RMSE, mV", "Worst loss, %", "Which is"],
        rows,
    )
    report.check("Ageing, in voltage", [row[1] for row in rows], 1, "mV")
    report.check("Ageing, in each loss", [row[2] for row in rows], 1, "%")


def measured_thickness(rate: float) -> tuple[np.ndarray, np.ndarray]:
    file = data_file(f"ageing/enertech_swelling/thickness_{rate:g}C.csv")
    time, thickness = np.loadtxt(file, delimiter=",", skiprows=1).T
    return time, 1e6 * (thickness - thickness[0])


def thickness(cell: dfn.Cell, rate: float) -> np.ndarray:
    """In µm, at the measured times, or NaN once the discharge has ended."""
    model = dfn.Model(cell, physics=["swelling"], thermal="lumped")
    run, (time, _) = model.solve(f"Discharge at {rate}C until 3 V"), measured_thickness(rate)
    return np.interp(time, run.time, 1e6 * run["thickness_change"], right=np.nan)


def scaled_to_slow_discharge(cell: dfn.Cell) -> tuple[dfn.Cell, float]:
    """One factor on both electrodes' change of volume, by least squares at 0.1C."""
    simulated, (_, measured) = thickness(cell, 0.1), measured_thickness(0.1)
    factor = float(np.nansum(simulated * measured) / np.nansum(simulated**2))
    names = "negative.volume_change", "positive.volume_change"
    return cell.with_values({x: f"{factor} * ({cell[x].text})" for x in names}), factor


def swelling(report: Report) -> None:
    """Nothing that was measured at 1C is fitted."""
    time, measured = measured_thickness(1)
    theirs.load_pybamm()
    cells = {"Published": dfn.load_cell("pybamm:Ai2020")}
    cells["Fitted to voltages"] = fit_enertech(cells["Published"]).cell
    cells["And to 0.1C's thickness"], factor = scaled_to_slow_discharge(cells["Fitted to voltages"])
    report.say(f"The thickness at 0.1C asks for {factor:.3f} times the published change of volume")
    with report.picture("swelling", 1, 1) as axes:
        axes.plot(time / 60, measured, "k", label="Measured")
        for name, cell in cells.items():
            simulated = thickness(cell, 1)
            report.say(f"{name}: {(error := rms(simulated - measured)):.2f} µm RMSE")
            axes.plot(time / 60, simulated, label=name)
        axes.set(title="Enertech cell at 1C", xlabel="Time [min]", ylabel="Thickness change [µm]")
        legend(axes)
    report.check("The Enertech cell's thickness at 1C, calibrated at other rates", error, 8, "µm")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    warnings.simplefilter("ignore", dfn.InputWarning)
    with report.optional("Swelling against a measurement"):
        swelling(report)
    with report.optional("Ageing against PyBaMM"):
        theirs.load_pybamm()
        mechanisms(report)
    report.finish()


if __name__ == "__main__":
    main()
