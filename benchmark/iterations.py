"""What an iteration of a fit or a design costs on a pouch with heat, in forward runs."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from timing import least_seconds

import dfn_fenicsx as dfn
from comparison.report import Report, read_options

CELL, STEP = dfn.load_cell("marquis2019"), "Discharge at 2C until 3.3 V"


def of_both(*names: str) -> list[str]:
    return [f"{electrode}.{name}" for electrode in ("negative", "positive") for name in names]


def fit(model: dfn.Model, run: dfn.Result) -> Callable[..., Any]:
    names = of_both("bruggeman", "diffusivity", "rate_constant")
    start = model.with_values({name: 1.2 * CELL[name] for name in names})
    file = dfn.Measurement(run.time, run.current, run.voltage)
    bounds = {name: (0.7 * CELL[name], 2 * CELL[name]) for name in names}
    return partial(dfn.Calibration(start, file, bounds).solve, "least-squares")


def design(model: dfn.Model, run: dfn.Result) -> Callable[..., Any]:
    """Of its seven constraints, only the first is reached."""
    names, peak = of_both("thickness", "porosity", "particle_radius"), run["max_temperature"].max()
    constraints: list[Any] = [
        ("peak_temperature", None, peak + 0.02),
        ("time", None, 1.2 * run.time[-1]),
        ("charge", run.discharge_capacity[-1] / 2, None),
        ("unevenness", None, 0.5),
        ("plating_margin", 0, None),
        (lambda taped: taped.voltage[1], 3.5, None),
        (lambda taped: taped["temperature"][-1], None, peak + 3),
    ]
    controls = {name: (0.7 * CELL[name], 1.3 * CELL[name]) for name in names}
    return dfn.Design(model, STEP, "energy", controls, constraints).solve


def iteration_seconds(search: Callable[..., Any]) -> float:
    ends: list[float] = []
    search(max_iterations=8, progress=lambda _: ends.append(time.process_time()))
    return float(np.median(np.diff(ends)))


def main() -> None:
    report = Report(read_options(__doc__).folder)
    model = dfn.Model(CELL, dfn.Pouch(), thermal="lumped")
    run, (forward,) = model.solve(STEP), least_seconds([lambda _: model.solve(STEP)])
    for name, search, aims in (("least squares", fit, (4, 7)), ("a design", design, (6, 12))):
        seconds = iteration_seconds(search(model, run))
        report.aim(f"An iteration of {name} over a forward run", seconds / forward, *aims)
    report.finish()


if __name__ == "__main__":
    main()
