"""Under mpirun: a grouped stack or flat roll with heat."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    cell = dfn.load_cell("marquis2019").with_values({"cell.heat_transfer_coefficient": 500.0})
    settings = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 1, "thermal": "resolved"}
    names = ["separator.thermal_conductivity", "positive.thermal_conductivity", "negative.porosity"]
    geometry = {
        "stack": dfn.Stack(overhang=1e-3, columns=(1, 1), layers=42, groups=3),
        "rings": dfn.FlatRoll(turns=20.4, tabs="continuous", columns=(4, 1), groups=3),
        "spiral": dfn.FlatRoll(turns=1.6, columns=(4, 1)),
    }[sys.argv[1]]
    names += ["separator.thickness"] * isinstance(geometry, dfn.Stack)
    steps = "Discharge at 3C for 100 s"

    def ends(comm):
        result = dfn.Model(cell, geometry, comm=comm, **settings).solve(steps)
        return [result.voltage[-1], result.max_temperature[-1] - 298]

    def objective(run):
        return run.temperature[-1] + run.voltage[-1]

    functional = dfn.Model(cell, geometry, **settings).reduced_functional(steps, objective, names)
    answer = {
        "taylor": taylor_figures(functional, 1e-2),
        "shared": ends(MPI.COMM_WORLD),
        "alone": ends(MPI.COMM_SELF),
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
