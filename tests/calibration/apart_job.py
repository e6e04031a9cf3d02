"""Restarts and a cross-validation, as a script for any number of ranks."""

import json

import numpy as np
from synthetic import synthetic

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI

OHMS = "cell.contact_resistance"


def figures(comm):
    cell = dfn.load_cell("marquis2019")
    alone, times = dfn.Model(cell, comm=MPI.COMM_SELF), np.arange(0, 120, 4)
    files = [
        synthetic(
            alone.with_values({OHMS: c / 100}), f"Discharge at {c}C for 2 min", 1e-3, c, times=times
        )
        for c in (1, 2, 3, 4)
    ]
    bounds = {OHMS: (0, 0.1), "positive.bruggeman": (1.2, 3)}
    options = {"held_out": files[3], "per_file": [OHMS]}
    problem = dfn.Calibration(dfn.Model(cell, comm=comm), files[:3], bounds, **options)
    fit = problem.solve("least-squares", restarts=2, cross_validate=True)
    width = problem.sensitivity().parameters["positive.bruggeman"].width
    errors = [one.rmse for one in (*fit.restarts, *fit.cross_validation.curves)]
    return [*fit.per_file[OHMS], *errors, fit.held_out[0].band[1][-1], width]


if __name__ == "__main__":
    if answers := MPI.COMM_WORLD.gather(figures(None)):
        print("ANSWERS", json.dumps(answers))
