"""Under mpirun: a half cell in a pouch, and on a mesh from a file."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    cell = dfn.load_cell("marquis2019").half("negative").with_values({"negative.thickness": 1e-4})
    settings = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 0.1}
    pouch, file = dfn.Pouch(overhang=2e-3, columns=(3, 2)), dfn.MeshFile(sys.argv[1], "um")
    steps = "Discharge at 1C for 100 s"

    def ends(geometry, comm):
        result = dfn.Model(cell, geometry, comm=comm, **settings).solve(steps, initial=0.7)
        return [result.voltage[-1], *(one[-1] for one in result.losses.values())]

    def objective(run):
        return run["negative_potential"][-1] + 10 * run.losses["collectors"][-1]

    names = ["negative.exchange_current_scale", "negative.conductivity", "negative.thickness"]
    model = dfn.Model(cell, pouch, **settings)
    answer = {
        "taylor": taylor_figures(
            model.reduced_functional(steps, objective, names, initial=0.7), 2e-3
        ),
        "shared": [*ends(pouch, MPI.COMM_WORLD), *ends(file, MPI.COMM_WORLD)],
        "alone": [*ends(pouch, MPI.COMM_SELF), *ends(file, MPI.COMM_SELF)],
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
