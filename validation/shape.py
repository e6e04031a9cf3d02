"""Derivatives by a cell's shape, against differences of separately built models on finer meshes.

The gradient is on the plane that a model chooses by default. Each difference is between two new
models, 6% to either side, whose planes are chosen for a far tighter accuracy. All have the same
time steps and, in 3D, the same few cells through the layers, so that the plane's error shows alone.
"""

import warnings
from dataclasses import replace

import numpy as np

import dfn_fenicsx as dfn
from comparison.report import Report, read_options

CELL = dfn.load_cell("marquis2019").with_values({"cell.heat_transfer_coefficient": 10.0})
STEP, TIME_STEP, SHARE = "Discharge at 3C for 40 s", 20.0, 0.06
FEW_CELLS = dfn.Resolution(4, 1, 4, 6)
#: In volts, for the differences. With heat, the hottest point calls for a fine plane sooner.
ACCURACY = {"none": 5e-6, "resolved": 4e-5}

FOILS = [
    f"{x}_collector.{y}" for x in ("negative", "positive") for y in ("thickness", "conductivity")
]
LAYERS = [f"{x}.thickness" for x in ("negative", "separator", "positive")]
TABS = [f"geometry.tab{n}.{name}" for n in (0, 1) for name in ("centre", "width")]
FLAT = ["geometry.width", "geometry.height", *TABS, *FOILS]
ON_TOP = [dfn.Tab("negative", "top", 0.06, 0.04), dfn.Tab("positive", "top", 0.147, 0.04)]
APART = [ON_TOP[0], dfn.Tab("positive", "right", 0.04, 0.03)]
WOUND = [dfn.Tab("negative", "bottom", 0.031, 0.004), dfn.Tab("positive", "top", 0.008, 0.004)]
#: The geometry, its thermal model and its controls.
CASES = {
    "section": (dfn.Section(0.137), "resolved", ["geometry.height", *FOILS]),
    "pouch": (dfn.Pouch(0.207, 0.137, ON_TOP), "resolved", FLAT),
    "stack": (dfn.Stack(0.207, 0.137, APART, layers=2), "none", FLAT),
    "roll": (dfn.JellyRoll(0.065, turns=2.3, tabs=WOUND), "none", [*FLAT[1:], *LAYERS]),
}


def rebuilt(geometry, name: str, factor: float):
    """The cell and the geometry with that number times the factor, made without `with_values`."""
    if not name.startswith("geometry."):
        return CELL.with_values({name: factor * CELL[name]}), geometry
    *tab, field = name.split(".")[1:]
    if not tab:
        return CELL, replace(geometry, **{field: factor * getattr(geometry, field)})
    tabs, number = list(geometry.tabs), int(tab[0].removeprefix("tab"))
    tabs[number] = replace(tabs[number], **{field: factor * getattr(tabs[number], field)})
    return CELL, replace(geometry, tabs=tabs)


def compare(report: Report, case: str) -> None:
    geometry, thermal, names = CASES[case]
    outputs = ["voltage", *["max_temperature"] * (thermal != "none")]
    own = {"thermal": thermal, "resolution": None if case == "section" else FEW_CELLS}
    model, slopes, differences = dfn.Model(CELL, geometry, **own), [], []
    for output in outputs:
        functional = model.reduced_functional(
            STEP, lambda run, output=output: run[output][-1], names, time_step=TIME_STEP
        )
        pairs = zip(functional.derivative(), functional.controls, strict=True)
        slopes.append([float(slope) * float(one.tape_value()) for slope, one in pairs])
    for name in names:
        above, below = (
            dfn.Model(*rebuilt(geometry, name, 1 + side), accuracy=ACCURACY[thermal], **own).solve(
                STEP, time_step=TIME_STEP
            )
            for side in (SHARE, -SHARE)
        )
        differences.append([(above[x][-1] - below[x][-1]) / (2 * SHARE) for x in outputs])
    for output, found, wanted in zip(outputs, slopes, np.transpose(differences), strict=True):
        errors, unit = 100 * np.abs(found / wanted - 1), "mV" if output == "voltage" else "mK"
        rows = zip(names, 1e3 * np.array(found), 1e3 * wanted, errors, strict=True)
        title = f"The {case}: its last {output}, by the logarithm of each control"
        report.table(title, ("Control", f"Gradient [{unit}]", "Difference", "Error [%]"), rows)
        if output == "voltage":
            report.check(f"{case}, voltage, each derivative", errors, 2, "%")
        else:
            # A tab far from the hottest point hardly moves it, so its own size is no scale.
            errors = 100 * np.abs(found - wanted) / np.abs(wanted).max()
            report.check(f"{case}, hottest point, over the largest derivative", errors, 2, "%")


def main() -> None:
    options = read_options(__doc__, **{case: f"only the {case}" for case in CASES})
    warnings.filterwarnings("ignore", "The voltage may be off")  # By what all runs share.
    report = Report(options.folder)
    for case in [one for one in CASES if getattr(options, one)] or CASES:
        compare(report, case)
    report.finish()


if __name__ == "__main__":
    main()
