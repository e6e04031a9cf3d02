"""A MEASURED LG M50T at C/10, down and up, fitted with silicon's hysteresis and without it.

The discharge, six hours of rest and the charge are one replay, from the voltage at rest after a
full charge. Each fit takes numbers first, and then potentials too. At one current, resistance and
slow diffusion open a loop as hysteresis does. So both fits are also made with those held.
"""

import itertools
import warnings
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison.data import data_file
from comparison.report import Report, legend, read_options, rms

FILE = "materials/lgm50t_pocv/c10_discharge_charge_25degC.csv"
FIRST_STEP, LAST_STEP = 4, 8
GOAL_MV = 10.0
BOUNDS = {
    "negative.graphite.active_fraction": (0.5, 0.75),
    "negative.silicon.active_fraction": (0.003, 0.03),
    "positive.active_fraction": (0.5, 0.75),
    # The start is at the measured voltage, so this sets the amount of lithium.
    "negative.graphite.initial_stoichiometry": (0.6, 0.99),
}
RESISTANCE = {"cell.contact_resistance": (0.0, 0.03)}
DECAY = {"negative.silicon.hysteresis_decay": (1.0, 100.0)}
#: Each material's may change by this factor.
FACTORS = {"diffusivity": 10, "rate_constant": 10}
MATERIALS = ("negative.graphite", "negative.silicon", "positive")
CURVE = {"points": 16}
ITERATIONS = 30
FIT = {"resolution": dfn.Resolution(4, 2, 4, 8), "tolerance": 5e-4, "accuracy": 1}
NO_LIMITS = {"cell.lower_voltage_limit": 0.5, "cell.upper_voltage_limit": 5.0}


def measured() -> dfn.Measurement:
    rows = np.loadtxt(data_file(FILE), delimiter=",", skiprows=1)
    seconds, _, current, voltage, _ = rows[(rows[:, 1] >= FIRST_STEP) & (rows[:, 1] <= LAST_STEP)].T
    # The last row of each rest already has the next step's current in its voltage.
    kept = np.r_[(current[:-1] != 0) | (current[1:] == 0), True]
    return dfn.Measurement(seconds[kept] - seconds[0], current[kept], voltage[kept], name="C/10")


def without_hysteresis(cell: dfn.Cell) -> dfn.Cell:
    """Silicon then has the mean of its branches."""
    low, high = (cell[f"negative.silicon.{x}lithiation_ocp"].text for x in ("", "de"))
    parameters = {**cell.values, **cell.functions, "negative.silicon.ocp": f"({low} + {high}) / 2"}
    kept = {k: x for k, x in parameters.items() if "lithiation" not in k and "hysteresis" not in k}
    return dfn.Cell(cell.name, kept)


def bounds_of(cell: dfn.Cell, has_free_rates: bool) -> dict[str, tuple[float, float]]:
    bounds = BOUNDS | {name: one for name, one in DECAY.items() if name in cell}
    factors = {f"{x}.{kind}": one for x in MATERIALS for kind, one in FACTORS.items()}
    rates = {name: (cell[name] / one, cell[name] * one) for name, one in factors.items()}
    return bounds | RESISTANCE | rates if has_free_rates else bounds


def fitted(cell: dfn.Cell, data: dfn.Measurement, bounds: Any) -> list[dfn.Fit]:
    model, fits = dfn.Model(cell, **FIT), []
    for functions in ({}, {name: CURVE for name in cell.functions if name.endswith("ocp")}):
        problem = dfn.Calibration(model, data, bounds, functions=functions, initial="measured")
        start = fits[-1].values if fits else None
        fits.append(problem.solve("least-squares", start=start, max_iterations=ITERATIONS))
    return fits


def replayed(cell: dfn.Cell, data: dfn.Measurement) -> Any:
    """At the default settings, lest a fit rest on the errors of its coarse mesh."""
    model = dfn.Model(cell.with_values(NO_LIMITS))
    run = model.solve(data, initial=f"{data.voltage[0]} V", times=data.time)
    return np.interp(data.time, run.time, run.voltage, right=np.nan)


def draw(report: Report, data: dfn.Measurement, voltages: dict[str, dict[str, Any]]) -> None:
    charge = np.cumsum(data.current * np.diff(data.time, prepend=0)) / 3600
    with report.picture("slow_loop", 2, 3) as rows:
        for (whole, end, errors), (rates, own) in zip(rows, voltages.items(), strict=True):
            for axes in (whole, end):
                axes.plot(charge, data.voltage, color="0.75", lw=3, label="Measured")
            for kind, voltage in own.items():
                for axes in (whole, end):
                    axes.plot(charge, voltage, lw=1, label=f"{kind} hysteresis")
                errors.plot(data.time / 3600, 1e3 * (voltage - data.voltage), lw=1)
            whole.set(ylabel="Voltage [V]", title=f"LG M50T at C/10, rates {rates.lower()}")
            end.set(title="Near empty", xlim=(3.6, 4.85), ylim=(2.5, 3.7))
            errors.set(xlabel="Time [h]", title="Fitted less measured [mV]")
            for axes in (whole, end):
                axes.set_xlabel("Discharged [A.h]")
            legend(whole)


def compare(report: Report) -> None:
    data, source = measured(), dfn.load_cell("chen2020_composite")
    cells = {"Without": without_hysteresis(source), "With": source}
    parts = data.current > 0, data.current == 0, data.current < 0, slice(None)

    def errors(voltage: Any) -> list[float]:
        return [1e3 * rms((voltage - data.voltage)[part]) for part in parts]

    rows = [["Nothing", "", kind, *errors(replayed(one, data))] for kind, one in cells.items()]
    voltages: dict[str, dict[str, Any]] = {"Held": {}, "Fitted": {}}
    values = {}
    for rates, (kind, cell) in itertools.product(voltages, cells.items()):
        fits = fitted(cell, data, bounds_of(cell, rates == "Fitted"))
        for stage, fit in zip(("Numbers", "Numbers and potentials"), fits, strict=True):
            voltages[rates][kind] = replayed(fit.cell, data)
            rows.append([stage, rates, kind, *errors(voltages[rates][kind])])
        values[f"{rates}, {kind.lower()}"] = last = fits[-1].values
    header = ["Fitted", "Rates", "Hysteresis", "Discharge", "Rest", "Charge", "All"]
    report.table("RMSE in mV", header, rows)
    report.table(
        "The numbers that go with the fitted potentials, by rates and hysteresis",
        ["Parameter", "Built in", *values],
        [[name, source[name], *(one.get(name, "") for one in values.values())] for name in last],
    )
    draw(report, data, voltages)
    discharge, _, charge, whole = rows[-1][3:]
    report.check("The slow loop with hysteresis", [discharge, charge, whole], GOAL_MV, "mV")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    warnings.simplefilter("ignore", dfn.InputWarning)
    with report.optional("the LG M50T's slow loop"):
        compare(report)
    report.finish()


if __name__ == "__main__":
    main()
