"""A fit from three starts, as a script for any number of ranks: CHECKPOINT [die]."""

import json
import os
import signal
import sys

import numpy as np
from synthetic import synthetic

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI

BOUNDS = {"positive.rate_constant": (5e-13, 5e-10), "positive.bruggeman": (1.2, 3)}


def fit(comm, **options):
    cell = dfn.load_cell("marquis2019")
    alone = dfn.Model(cell, comm=MPI.COMM_SELF)
    files = [
        synthetic(alone, f"Discharge at {c}C for 2 minutes", noise=1e-3, times=np.arange(120))
        for c in (1, 2, 3)
    ]
    problem = dfn.Calibration(dfn.Model(cell, comm=comm), files[:2], BOUNDS, held_out=files[2])
    found = problem.solve("least-squares", starts=3, profile="positive.bruggeman", **options)
    ends = [one.values["positive.bruggeman"] for one in found.starts]
    figures = [*found.values.values(), *found.standard_errors.values(), found.held_out[0].rmse]
    return found.resumed, [*figures, *ends, *found.profiles["positive.bruggeman"].interval]


def die_in_the_last_start(iteration):
    if iteration.start == 2 and iteration.forward_runs > 6:
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    progress = die_in_the_last_start if "die" in sys.argv else None
    answers = MPI.COMM_WORLD.gather(fit(None, checkpoint=sys.argv[1], progress=progress))
    if answers:
        print("ANSWERS", json.dumps(answers))
