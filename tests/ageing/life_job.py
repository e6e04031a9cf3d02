"""Under mpirun: a pouch with an overhang and a grading, through skips and check-ups."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    def model(comm):
        settings = {"resolution": dfn.Resolution(3, 1, 2, 8), "accuracy": 1, "comm": comm}
        pouch = dfn.Pouch(0.02, 0.03, overhang=2e-3, columns=(1, 1), collectors="ideal")
        physics = ["sei:solvent-diffusion", "porosity-change"]
        plain = dfn.Model(dfn.load_cell("okane2022"), pouch, physics=physics, **settings)
        return plain.with_values({"positive.porosity": lambda x: 0.3 + x[0]})

    def summary(run):
        return [run.checkups["capacity"][-1], 10 * run.cycles["lithium_loss"][-4]]

    steps = ["Discharge at 1C for 20 min", "Charge at 1C for 20 min"]
    checkup = dfn.Checkup("Discharge at 1C until 3.4 V", after=[16])
    life = {"repeat": 16, "skip_cycles": True, "checkup": checkup, "initial": 0.6}
    shared, names = model(MPI.COMM_WORLD), ["sei.solvent_diffusivity", "step0.current"]
    functional = shared.reduced_functional(steps, lambda run: sum(summary(run)), names, **life)
    result = shared.solve(steps, **life)
    assert not result.cycles["simulated"].all()
    answer = {
        "taylor": taylor_figures(functional, 1e-3),
        "shared": summary(result),
        "alone": summary(model(MPI.COMM_SELF).solve(steps, **life)),
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
