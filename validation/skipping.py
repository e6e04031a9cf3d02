"""Skipping cycles against running every one, and its gradient in 3D on several ranks."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from gradients import taylor_figures

import dfn_fenicsx as dfn
from comparison.life import CYCLE, FILM
from comparison.report import Report, legend, read_options

CELL = dfn.load_cell("okane2022")
ALL = [
    *FILM,
    *("plating:partially-reversible", "cracking", "sei-on-cracks"),
    *("material-loss:stress", "stress-diffusion"),
]
KNEE = {"sei.rate_constant": 2e-15, "sei.ec_diffusivity": 1e-16}
SHALLOW = ["Discharge at 1C for 9 min", "Charge at 0.3C for 30 min"]
WINDOW = ["Discharge at 1C until 3.5 V", "Charge at 0.5C until 3.9 V"]
FASTER = {"sei.solvent_diffusivity": 2e-21}
# The physics, the changes to the cell, the cycle, how many, and the first state of charge.
LIVES = {
    "SEI that clogs the pores": (FILM, {}, CYCLE, 1000, None),
    "With plating, cracks and loss of material": (ALL, {}, CYCLE, 1000, None),
    "A knee": (["sei:ec-reaction", "porosity-change"], KNEE, CYCLE, 200, None),
    "Shallow cycles": (FILM, {}, SHALLOW, 1000, 0.85),
    "Between two voltages": (FILM, FASTER, WINDOW, 1000, 0.5),
    "Storage": (FILM, {}, ["Rest for 24 hours"], 1000, 0.9),
}


def compare_lives(report: Report) -> None:
    rows = []
    with report.picture("skipping", 2, len(LIVES) // 2) as panels:
        for axes, (title, life) in zip(panels.flat, LIVES.items(), strict=True):
            physics, changes, cycle, count, soc = life
            # On one mesh, so that only the skips lie between the two.
            model = dfn.Model(CELL.with_values(changes), physics=physics, resolution=1, accuracy=1)
            every, some = (
                model.solve(cycle, repeat=count, initial=soc, times=[0], skip_cycles=one).cycles
                for one in (False, True)
            )
            # The last cycle of a life that ends is cut short.
            whole = min(len(one["end_time"]) for one in (every, some)) - 1
            capacity, lithium = (
                100 * np.abs(some[x][:whole] - every[x][:whole]).max() / (every[x].max() or 1)
                for x in ("discharge_capacity", "lithium_loss")
            )
            lengths = len(every["end_time"]), len(some["end_time"]), int(some["simulated"].sum())
            rows.append((title, *lengths, capacity, lithium))
            shown = "discharge_capacity" if cycle in (CYCLE, WINDOW) else "lithium_loss"
            axes.plot(every[shown], color="0.7", linewidth=4, label="every cycle")
            axes.plot(some[shown], ".-", markevery=list(some["simulated"]), label="skipping")
            axes.set(title=title, xlabel="Cycle", ylabel=f"{shown.replace('_', ' ')} [A.h]")
        legend(panels[0, 0])
    header = "Life", "Cycles", "With skipping", "Run", "Capacity, %", "Lithium lost, %"
    report.table("The largest differences", header, rows)
    report.check("Skipping keeps every cycle's capacity", [row[4] for row in rows], 0.2, "%")
    report.check("Each life ends in the same cycle", [abs(x[1] - x[2]) for x in rows], 0, "cycles")


def check_gradient(report: Report) -> None:
    coarse = {"resolution": dfn.Resolution(4, 1, 3, 12), "accuracy": 1, "thermal": "lumped"}
    model = dfn.Model(CELL, dfn.Pouch(0.1, 0.15, columns=(2, 2)), physics=FILM, **coarse)

    def objective(run: Any) -> Any:
        return run.cycles["discharge_capacity"][-1] - 10 * run.cycles["lithium_loss"][-5]

    names = ["sei.solvent_diffusivity", "sei.resistivity", "cell.ambient_temperature"]
    functional = model.reduced_functional(CYCLE[::2], objective, names, repeat=24, skip_cycles=True)
    order, adjoint, tangent = taylor_figures(functional, 2e-3)
    report.check(
        "In a pouch, Taylor's remainder through skips is of order 2", 2 - order, 0.1, "less"
    )
    report.check("Its tangent is its adjoint", abs(tangent / adjoint - 1), 1e-5, "apart")


if __name__ == "__main__":
    report = Report(read_options(__doc__).folder)
    check_gradient(report)
    compare_lives(report)
    report.finish()
