"""Automatic fits to MEASURED cells, and how well each predicts files that it did not see.

Each starts from the published parameters, and is told only which files are of the same cell. A
predicted file gives its current and its first row. Ranks share out the files.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import dfn_fenicsx as dfn
from comparison.data import data_file
from comparison.report import Report, read_options
from dfn_fenicsx.stack import MPI

BPX = {"NMC": "nmc_pouch_cell_BPX.json", "LFP": "lfp_18650_cell_BPX.json"}
MOST_MINUTES = 10


class Case(NamedTuple):
    model: dfn.Model
    fitted: list[dfn.Measurement]
    predicted: list[dfn.Measurement]
    options: dict[str, Any]
    #: The most that is allowed of the mean RMSEs: fitted and predicted in mV, and predicted in K.
    limits: tuple[float | None, float, float | None]


def about_energy(chemistry: str, limits: tuple[float, float]) -> Case:
    *fitted, drive = (
        dfn.read_measurement(data_file(f"bpx/validation/{chemistry}_25degC_{test}.csv"))
        for test in ("Co20", "Co2", "1C", "2C", "DriveCycle")
    )
    model = dfn.Model(dfn.load_cell(data_file(f"bpx/{BPX[chemistry]}")), thermal="lumped")
    return Case(model, fitted, [drive], {"groups": [1] * 5}, (*limits, None))


def lg_m50() -> Case:
    def path(name: str) -> Any:
        source = "chen2020" if name.startswith("02") else "brosaplanella2021"
        return data_file(f"measured/lgm50_{source}/lgm50_cell{name}.csv")

    fitted = ["02_0.1C", "02_1C", "785_0.5C_0degC", "785_0.5C_25degC", "796_2C_25degC"]
    names = [*fitted, "02_0.5C", "02_1.5C", "785_0.5C_10degC"]
    files = [dfn.read_measurement(path(name)) for name in names]
    # This file has no current: it is 5 A until 3443.5 s.
    seconds, volts, celsius = np.loadtxt(path("789_1C_25degC"), delimiter=",", skiprows=1).T
    amperes = np.where((np.arange(len(seconds)) > 0) & (seconds <= 3443.5), 5.0, 0.0)
    files.append(dfn.Measurement(seconds, amperes, volts, celsius + 273.15, name="cell 789, 1C"))
    model = dfn.Model(dfn.load_cell("chen2020_composite"), thermal="lumped")
    groups = [name.partition("_")[0] for name in names] + ["789"]
    return Case(model, files[:5], files[5:], {"groups": groups}, (12, 20, 1))


def pulses() -> Case:
    with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):  # Of their clocks.
        *fitted, predicted = (
            dfn.read_measurement(
                data_file(f"materials/lgm50_pulses/pulses_{name}.csv"), sign="discharge-positive"
            )
            for name in ("0degC_cell19", "45degC_cell10", "25degC_cell1")
        )
    model = dfn.Model(dfn.load_cell("chen2020_composite"))
    return Case(model, fitted, [predicted], {"segments": 5}, (None, 15, None))


CASES: dict[str, Callable[[], Case]] = {
    "nmc": lambda: about_energy("NMC", (3, 7)),
    "lfp": lambda: about_energy("LFP", (10, 20)),
    "m50": lg_m50,
    "pulses": pulses,
}


def kelvin_error(curve: Any) -> float:
    """Until the sensor jumps by 5 K between two rows, as one file's does."""
    if (measured := curve.measurement.temperature) is None or curve.temperature is None:
        return np.nan
    end = np.append(np.flatnonzero(np.abs(np.diff(measured)) > 5), len(measured))[0] + 1
    return float(np.sqrt(np.mean((curve.temperature - measured)[:end] ** 2)))


def draw(report: Report, name: str, fit: dfn.Fit) -> None:
    with report.picture(f"auto_fit_{name}", 1, 2) as panels:
        for axes, title, curves in zip(
            panels, ("Fitted", "Predicted"), (fit.curves, fit.held_out), strict=True
        ):
            for curve in curves:
                data = curve.measurement
                misses = 1e3 * (curve.voltage - data.voltage)
                axes.plot(100 * data.time / data.time[-1], misses, lw=0.7, label=data.name)
            axes.set(xlabel="% of the file's time", title=f"{title}, less the data [mV]")
            if len(curves) < 6:
                axes.legend(frameon=False, fontsize="x-small")


def judge(report: Report, folder: Any, name: str, case: Case) -> None:
    began = time.process_time()
    problem = dfn.Calibration(
        case.model, case.fitted, "auto", held_out=case.predicted, **case.options
    )
    fit = problem.solve()
    minutes = MPI.COMM_WORLD.allreduce(time.process_time() - began, MPI.MAX) / 60
    with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
        dfn.write_fit(fit, folder / name, overwrite=True)
    draw(report, name, fit)
    report.table(
        f"{name}: what was tried",
        ["Subject", "Kept", "Because"],
        [[one.subject[:70], one.is_kept, one.reason] for one in fit.choices],
    )
    report.table(
        f"{name}: RMSEs",
        ["File", "Held out", "Published, mV", "Fitted, mV", "K"],
        [
            [x.measurement.name, not x.weight, 1e3 * x.initial_rmse, 1e3 * x.rmse, kelvin_error(x)]
            for x in (*fit.curves, *fit.held_out)
        ],
    )
    found = {
        "fitted files": (1e3 * fit.rmse, "mV"),
        "predicted files": (1e3 * fit.held_out_rmse, "mV"),
        "predicted temperatures": (np.mean([*map(kelvin_error, fit.held_out)]), "K"),
    }
    for (claim, (value, unit)), limit in zip(found.items(), case.limits, strict=True):
        if limit is not None:
            report.check(f"{name}: the {claim}", value, limit, unit)
    report.check(f"{name}: CPU time on each rank", minutes, MOST_MINUTES, "minutes")


def main() -> None:
    options = read_options(__doc__, **{name: f"only the case {name}" for name in CASES})
    report = Report(options.folder)
    for name in [name for name in CASES if getattr(options, name)] or CASES:
        with report.optional(f"the automatic fit {name}"):
            judge(report, options.folder, name, CASES[name]())
    report.finish()


if __name__ == "__main__":
    main()
