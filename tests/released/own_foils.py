"""Runs whose results a later release corrected. As a script, it makes own_foils/: see README.md."""

import contextlib
import itertools
import json
import os
import sys
from pathlib import Path

import numpy as np

import dfn_fenicsx as dfn

FAULTS = Path(__file__).parents[1] / "faults" / "data"
STEPS = ["Discharge at 2C for 2 minutes", "Hold at 3.9 V for 20 seconds"]
RESOLUTION = dfn.Resolution(2, 1, 2, 12)
PULSES = dfn.Measurement([0, 600, 600, 1800, 1800, 2400], [3.75e-3] * 2 + [0] * 2 + [3.75e-3] * 2)
ROLL = dfn.JellyRoll(turns=1.5, columns=(4, 1))
#: The changes to chen2020, the geometry and the steps.
RUNS = {
    "roll": ({}, ROLL, STEPS),
    "ideal_roll": ({}, dfn.JellyRoll(turns=1.5, columns=(4, 1), collectors="ideal"), STEPS),
    "stack": ({"negative_collector.thickness": 8e-6}, dfn.Stack(layers=2, columns=(1, 1)), STEPS),
    "section": ({}, dfn.Section(rows=2), STEPS),
    "coin": ({"cell.electrode_area": 1.54e-4}, None, ["Discharge at 3 mA for 1 minute", PULSES]),
    "switches": ({}, None, f"Follow {FAULTS / 'late_first_row.csv'}"),
}


class Killed(BaseException):
    pass


def killing(calls):
    count = itertools.count(1)

    def progress(*_):
        if next(count) >= calls:
            raise Killed

    return progress


def run(name):
    """The model and its steps."""
    changes, geometry, steps = RUNS[name]
    if isinstance(steps, str):
        steps = dfn.read_measurement(steps.removeprefix("Follow "))
    cell = dfn.load_cell("chen2020").with_values(changes)
    return dfn.Model(cell, geometry, resolution=RESOLUTION), steps


def calibration():
    measured = dfn.Measurement([0, 30, 60], [1.0, 1.0, 1.0], [4.0, 3.97, 3.96])
    model = dfn.Model(dfn.load_cell("chen2020"), ROLL, resolution=RESOLUTION)
    return dfn.Calibration(model, measured, {"positive.rate_constant": (1e-12, 1e-9)})


if __name__ == "__main__":
    from dfn_fenicsx.simulation import checkpoint

    os.chdir(sys.argv[1])
    os.environ["DFN_CHECKPOINT_SECONDS"] = "0"
    checkpoint._MOST_MILESTONES = 1  # Keeps the files small.
    ends = {}
    for name in RUNS:
        model, steps = run(name)
        result = model.solve(steps)
        ends[name] = [result.time[-1], result.voltage[-1], result.discharge_capacity[-1]]
        with contextlib.suppress(Killed):
            model.solve(steps, checkpoint=f"{name}.npz", progress=killing(8))
        with np.load(f"{name}.npz") as saved:
            np.savez_compressed(f"{name}.npz", **dict(saved))
        if name == "roll":
            dfn.write_result(result, "roll", plots=False)
            ends["after_roll"] = model.solve("Discharge at 1C for 10 s", initial="roll").voltage[-1]
    ends["fit"] = calibration().solve().values
    with contextlib.suppress(Killed):
        calibration().solve(checkpoint="fit.json", progress=killing(2))
    Path("ends.json").write_text(json.dumps(ends, indent=1) + "\n")
