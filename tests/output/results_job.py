"""What a result works out when asked, on whatever ranks there are."""

import json
import sys
from pathlib import Path

import numpy as np

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from gradients import taylor_figures

STEPS = ["Charge at 2C for 200 s", "Discharge at 1C for 20 s"]


def model():
    cell = dfn.load_cell("marquis2019").with_values({"negative.ocp": "0.14 - 0.35 * x"})
    pouch = dfn.Pouch(columns=(3, 2), overhang=0.002)
    return dfn.Model(cell, pouch, resolution=dfn.Resolution(3, 1, 3, 12), accuracy=0.1)


def numbers():
    result = model().solve(STEPS, repeat=2, initial=0.2, time_step=50)
    onset, figure = result.plating_onset, result.plot_map("c_e", x=0.1)
    parts = [*result.losses.values(), *result.cycles.values(), [onset.time, *onset.point]]
    parts += [*result.profile("c_e", 130), *result.profile("c_surf"), *result.particle("negative")]
    drawn = figure and np.unique(figure.axes[0].collections[0].get_array().round(6)).tolist()
    return {"numbers": np.concatenate(parts).tolist(), "drawn": drawn}


def taylor():
    def objective(run):
        return run.losses["collectors"][-1] + run["open_circuit_voltage"].mean() + run.efficiency

    names = ["negative.active_fraction", "positive.thickness", "step0.current"]
    taped = model().reduced_functional(STEPS, objective, names, repeat=2, initial=0.2, time_step=50)
    return taylor_figures(taped, 2e-3)


if __name__ == "__main__":
    answers = MPI.COMM_WORLD.gather(numbers() | {"taylor": taylor()})
    if answers:
        print("ANSWERS", json.dumps(answers))
