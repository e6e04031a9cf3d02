"""A few meshed pairs that stand for groups, against all pairs: errors and CPU seconds."""

from dataclasses import replace
from typing import Any

import numpy as np
from timing import least_seconds

import dfn_fenicsx as dfn
from comparison.report import Report, read_options

CELL, GROUPS = dfn.load_cell("marquis2019"), 7
STEP, TIMES = "Discharge at 2C for 1740 s", np.linspace(0, 1740, 59)
SETTINGS: dict[str, Any] = {"thermal": "resolved", "resolution": 1, "accuracy": 1}
STACK = dfn.Stack(columns=(2, 3), layers=42)
ROLL = dfn.JellyRoll(turns=22, tabs="continuous", columns=(4, 4))
FLAT_ROLL = dfn.FlatRoll(turns=22, tabs="continuous", columns=(6, 2))
#: With the surfaces that are cooled, at 200 W/(m² K).
CASES = {
    "Stack, both faces": (STACK, ("front", "back")),
    "Stack, one face": (STACK, ("back",)),
    "Roll, its side": (ROLL, ("side",)),
    "Roll, one end": (ROLL, ("bottom",)),
    "Flat roll, its side": (FLAT_ROLL, ("side",)),
}


def through_the_stack(result: Any) -> tuple[Any, Any]:
    """Depths, and the last temperature's mean over the nodes at each."""
    field = result.field("temperature")
    z = field.function_space.tabulate_dof_coordinates()[:, 2].round(9)
    depths, level = np.unique(z, return_inverse=True)
    return depths, np.bincount(level, field.x.array) / np.bincount(level)


def compared(geometry: Any, surfaces: tuple[str, ...]) -> list[Any]:
    cooling = {f"cell.{name}_heat_transfer_coefficient": 200.0 for name in surfaces}
    cell = CELL.with_values({"cell.heat_transfer_coefficient": 0.0, **cooling})
    models = [dfn.Model(cell, x, **SETTINGS) for x in (geometry, replace(geometry, groups=GROUPS))]
    whole, few = (model.solve(STEP, times=TIMES) for model in models)
    volts, *kelvins = (
        np.abs(few[name] - whole[name]).max()
        for name in ("voltage", "temperature", "max_temperature")
    )
    if geometry is STACK:
        depths, expected = through_the_stack(whole)
        kelvins.append(np.abs(np.interp(depths, *through_the_stack(few)) - expected).max())
    seconds = least_seconds([lambda _, x=x: x.solve(STEP, times=TIMES) for x in models], budget=0)
    spread = np.ptp(whole.field("temperature").x.array)
    return [float(one) for one in (spread, 1e3 * volts, max(kelvins), *seconds)]


def main() -> None:
    report = Report(read_options(__doc__).folder)
    rows = [[title, *compared(*case)] for title, case in CASES.items()]
    header = ("Cooled", "Hottest - coldest [K]", "Error [mV]", "Error [K]", "All [s]", "Groups [s]")
    report.table(f"{GROUPS} groups against all pairs", header, rows)
    report.check("Voltage", [row[2] for row in rows], 1.0, "mV")
    report.check("Temperature", [row[3] for row in rows], 0.1, "K")
    for title, *_, whole, few in rows:
        report.aim(title, whole / few, 5, 3)
    report.finish()


if __name__ == "__main__":
    main()
