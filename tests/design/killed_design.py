"""A graded design, as a script for any number of ranks: CHECKPOINT [die]."""

import json
import os
import signal
import sys

import dfn_fenicsx as dfn
from dfn_fenicsx.stack import MPI

PORES, ACTIVE = "positive.porosity", "positive.active_fraction"


def search(**options):
    cell, coarse = dfn.load_cell("marquis2019"), dfn.Resolution(2, 1, 3)
    model = dfn.Model(cell, dfn.Section(rows=2), resolution=coarse, tolerance=2e-3)
    design = dfn.Design(
        model.with_values({PORES: lambda x: 0.3}),
        "Discharge at 3C for 20 s",
        "energy",
        {PORES: (0.1, 0.6)},
        [(ACTIVE, 0.5, 0.5)],
        complements={ACTIVE: PORES},
    )
    best = design.solve(tolerance=1e-3, **options)
    return best.resumed, [*best.history, best.evaluations, *best.values[PORES]]


def die_in_the_third_iteration(objective, seen=[]):  # noqa: B006
    seen.append(objective)
    if len(seen) == 3:
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    progress = die_in_the_third_iteration if "die" in sys.argv else None
    if answers := MPI.COMM_WORLD.gather(search(checkpoint=sys.argv[1], progress=progress)):
        print("ANSWERS", json.dumps(answers))
