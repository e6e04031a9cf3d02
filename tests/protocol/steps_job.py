"""Every kind of step in a pouch with heat: on one rank, on all, and by the Taylor test."""

import contextlib
import json
import sys
from pathlib import Path

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI

STEPS = [
    "Discharge at 1 Ohm until 0.02 A.h at 10 degC",
    "Hold at 30 mV plating margin until 22% SOC",
    dfn.Measurement([0, 30], [0, 2], ambient=[280, 320]),
]
NAMES = ["negative.porosity", "positive.thickness", "step0.ambient", "step1.plating_margin"]


def main():
    sys.path.append(str(Path(__file__).parents[1]))
    from gradients import taylor_figures

    geometry, mesh = dfn.Pouch(columns=(2, 2)), dfn.Resolution(3, 1, 3, 6)
    answers = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        cell = dfn.load_cell("chen2020")
        model = dfn.Model(cell, geometry, thermal="resolved", resolution=mesh, comm=comm)
        taped = model.reduced_functional(
            STEPS, lambda run: run.time[-1] + run.temperature[-1], NAMES, initial=0.2
        )
        ends = [end.time for end in model.solve(STEPS, initial=0.2).step_ends]
        answers.append([*ends, *map(float, taped.derivative())])
    with contextlib.redirect_stdout(sys.stderr):
        answers = MPI.COMM_WORLD.gather([*answers, taylor_figures(taped, 4e-3)])
    if MPI.COMM_WORLD.rank == 0:
        print("ANSWERS", json.dumps(answers))


if __name__ == "__main__":
    main()
