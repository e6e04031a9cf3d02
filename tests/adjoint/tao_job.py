"""Minima that are known, found by pyadjoint's TAOSolver, as a script for any number of ranks."""

import json

import numpy as np

import dfn_fenicsx as dfn

PORES, CURRENT = "positive.porosity", "step0.current"
BOUNDS = {PORES: (0.1, 0.45), CURRENT: (0.1, 1.5)}


def minimum(names):
    """The mean porosity that is wanted lies within its bounds, and the charge does not."""
    model = dfn.Model(dfn.load_cell("marquis2019"), dfn.Section(rows=2), resolution=0.25)
    model = model.with_values({PORES: lambda x: 0.3, "positive.active_fraction": lambda x: 0.5})

    def objective(run):
        return (
            100 * (run.parameter(PORES) - 0.32) ** 2 + (3600 * run.discharge_capacity[-1] - 2) ** 2
        )

    functional = model.reduced_functional("Discharge at 1 A for 1 s", objective, names, time_step=1)
    from pyadjoint import MinimizationProblem, TAOSolver

    problem = MinimizationProblem(functional, bounds=[BOUNDS[name] for name in names])
    best = TAOSolver(problem, {"tao_type": "blmvm", "tao_gatol": 1e-7}).solve()
    found = dict(zip(names, best, strict=True))
    if PORES in found:
        found[PORES] = model.with_values({PORES: found[PORES]}).cell[PORES]
    return [float(one) for one in found.values()]


def minima():
    return np.concatenate([minimum(names) for names in ([PORES], [CURRENT], [CURRENT, PORES])])


if __name__ == "__main__":
    from dfn_fenicsx.stack import MPI

    if answers := MPI.COMM_WORLD.gather(minima().tolist()):
        print("ANSWERS", json.dumps(answers))
