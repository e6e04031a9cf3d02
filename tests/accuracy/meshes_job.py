"""A graded pouch that goes on from P2D, on a mesh that is refined in every direction."""

import json
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))
from gradients import mean_square_voltage, taylor_figures

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI


def answers():
    cell, name, step = dfn.load_cell("chen2020"), "positive.porosity", "Discharge at 4C for 4 s"
    tabs = [dfn.Tab("negative", "top", 0.05, 0.1), dfn.Tab("positive", "bottom", 0.1, 0.2)]
    pouch = dfn.Pouch(0.2, 0.3, tabs, dfn.Collectors(6e-6, 8e-6))
    before = dfn.Model(cell, accuracy=5e-3).solve("Discharge at 4C for 40 s")
    model = dfn.Model(cell, pouch, accuracy=5e-3, tolerance=1e-3)
    model = model.with_values({name: lambda x: 0.335 + 0.1 * (x[0] - 0.1)})
    first = model.solve(step, initial=before)
    # A finer plane, from a state that the ranks hold between them.
    second = model.solve("Charge at 6C for 0.5 s", initial=first, times=[0, 0.25])
    functional = model.reduced_functional(
        "Discharge at 4C for 0.3 s", mean_square_voltage, [name], initial=first
    )
    order, slope, _ = taylor_figures(functional, 2e-3)
    voltage = [first.voltage[-1], *second.voltage]
    sizes = {"unknowns": first.unknowns, "given unknowns": model.unknowns}
    return sizes | {"voltage": voltage, "order": order, "slope": slope}


if __name__ == "__main__":
    if found := MPI.COMM_WORLD.gather(answers()):
        print("ANSWERS", json.dumps(found))
