"""The race to 9.0 mV in the eight-parameter fit of the measured NMC discharges.

All start from the published cell, on one core, and are timed in CPU seconds, without imports and
with compiled forms at hand. PyBOP needs an older NumPy: install it and bpx in an environment of its
own, and set DFN_PYBOP_PYTHON to that interpreter.
"""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison.data import NMC_CELL, data_file, nmc_problem
from comparison.report import MissingReference, Report, read_options

TARGET = 9e-3
#: Times sooner than a rival: the goal, and the ratio below which we have clearly become slower.
SPEED_UPS = {"L-BFGS-B": (4, 0.9), "Least squares": (12, 5)}
#: A rival gives up after this many seconds.
PATIENCE = 20.0
OURS = {
    "Least squares": ("least-squares", {}),
    "Least squares, coarse": (
        "least-squares",
        {"resolution": 0.5, "tolerance": 1e-3, "accuracy": 1},
    ),
    "L-BFGS-B": ("l-bfgs-b", {}),
}
#: The optimiser's options, the cells in each electrode, and the solver's tolerance.
RIVALS = {
    "PyBaMM with SciPy": (
        "scipy",
        {
            "trf, differences": (["trf", "differences"], 10, 1e-5),
            "dogbox, differences": (["dogbox", "differences"], 10, 1e-5),
            "dogbox, sensitivities": (["dogbox", "sensitivities"], 10, 1e-3),
        },
    ),
    "PyBOP": ("pybop", {name: ([name], 8, 1e-4) for name in ("SLSQP", "L-BFGS-B", "COBYQA")}),
}


class Reached(Exception):
    pass


def run_ours(method: str, settings: dict[str, float]) -> dict[str, Any]:
    """It is stopped as the rivals are, so the standard errors that follow a fit are not timed."""
    cell, files, bounds = nmc_problem()
    seen: list[tuple[float, Any]] = []

    def watch(iteration: Any) -> None:
        seen.append((time.process_time(), iteration))
        if iteration.rmse <= TARGET:
            raise Reached

    dfn.Calibration(dfn.Model(cell, **settings), files[-1], bounds).solve(method, max_iterations=1)
    began = time.process_time()
    problem = dfn.Calibration(dfn.Model(cell, **settings), files, bounds)
    built = time.process_time()
    with contextlib.suppress(Reached):
        problem.solve(method, progress=watch)
    ended, last = seen[-1]
    times = {"set_up": built - began, "search": ended - built}
    return {"rmse": last.rmse, "values": last.values, "runs": last.forward_runs, **times}


def run_rival(rival: str, options: list[str], cells: int, tolerance: float) -> dict[str, Any]:
    python = os.environ.get("DFN_PYBOP_PYTHON") if rival == "pybop" else None
    cell, files, bounds = nmc_problem()
    task = {
        "rival": rival,
        "options": options,
        "cells": cells,
        "tolerance": tolerance,
        "target": TARGET,
        "patience": PATIENCE,
        "cell": str(data_file(NMC_CELL)),
        "bounds": bounds,
        "start": {name: cell[name] for name in bounds},
        # The first row is at rest. Leaving it out lets the current be one number.
        "files": [
            {
                "time": (one.time[1:] - one.time[1]).tolist(),
                "voltage": one.voltage[1:].tolist(),
                "current": float(np.trapezoid(one.current, one.time) / one.time[-1]),
            }
            for one in files
        ],
    }
    command = [python or sys.executable, str(Path(__file__).with_name("fit_rivals.py"))]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command,
            input=json.dumps(task),
            capture_output=True,
            text=True,
            env=os.environ | threads,
        )
    except OSError as error:
        raise MissingReference(f"{command[0]} cannot be run: {error.strerror}") from None
    for module, advice in (("pybamm", "run `make setup-dev`"), ("pybop", "set DFN_PYBOP_PYTHON")):
        if f"No module named '{module}'" in done.stderr:
            raise MissingReference(f"{command[0]} has no {module}: {advice}")
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.rpartition("ANSWER")[2])


def checked_rmse(values: dict[str, float]) -> float:
    """On all rows, with one finer model for everyone."""
    cell, files, bounds = nmc_problem()
    model = dfn.Model(cell, resolution=dfn.Resolution(48, 12, 48), tolerance=5e-5)
    return dfn.Calibration(model, files, bounds).value_and_gradient(values)[0]


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.optional("the race of fits"):
        results = {"dfn-fenicsx": {name: run_ours(*entry) for name, entry in OURS.items()}}
        for tool, (rival, entries) in RIVALS.items():
            with report.optional(tool):
                results[tool] = {name: run_rival(rival, *entry) for name, entry in entries.items()}
        rows = [
            [
                tool,
                name,
                *(one[key] for key in ("set_up", "search", "runs")),
                1e3 * one["rmse"],
                1e3 * checked_rmse(one["values"]),
            ]
            for tool, entries in results.items()
            for name, one in entries.items()
        ]
        header = ["Tool", "Search", "Set-up, s", "Search, s", "Runs", "Own mV", "Checked mV"]
        report.table(f"Until the mean RMSE is {1e3 * TARGET:.1f} mV", header, rows)
        ours = results.pop("dfn-fenicsx")
        for name in SPEED_UPS:
            report.check(f"{name} reaches the target", 1e3 * ours[name]["rmse"], 1e3 * TARGET, "mV")
        for tool, entries in results.items():
            # A search that ended above the target has taken at least the time allowed.
            best = min(
                one["search"] if one["rmse"] <= TARGET else PATIENCE for one in entries.values()
            )
            for name, aims in SPEED_UPS.items():
                report.aim(
                    f"The best of {tool} over our {name}", best / ours[name]["search"], *aims
                )
    report.finish()


if __name__ == "__main__":
    main()
