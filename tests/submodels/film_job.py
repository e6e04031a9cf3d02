"""Under mpirun: the demo's film and a double layer in a pouch with heat."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from examples import Film
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    def model(comm):
        settings = {"thermal": "lumped", "resolution": dfn.Resolution(3, 1, 3, 12), "comm": comm}
        cell, pouch = dfn.load_cell("chen2020"), dfn.Pouch(0.1, 0.15, columns=(2, 2))
        made = dfn.Model(cell, pouch, physics=[Film(), "double-layer"], **settings)
        return made.with_values({"film.exchange_current": 2e-4})

    def objective(run):
        thickness = run.mean("film_thickness", 200.0) / 1e-7
        evenness = run.unevenness("film_thickness", region="negative")
        return (
            run.voltage[-1] + run["lithium_in_film"][-1] + thickness + evenness + run.time[-1] / 1e3
        )

    def summary(result):
        thickness = result.field("film_thickness")
        largest = thickness.function_space.mesh.comm.allreduce(max(thickness.x.array), MPI.MAX)
        return [result.voltage[-1], result["lithium_in_film"][-1], result.temperature[-1], largest]

    steps = ["Rest for 100 s", "Discharge at 1C for 1 hour or until lithium_in_film > 0.003"]
    names = ["film.exchange_current", "film.resistivity", "negative.particle_radius"]
    shared = model(MPI.COMM_WORLD)
    functional = shared.reduced_functional(steps, objective, names, initial="4.1 V")
    answer = {
        "taylor": taylor_figures(functional, 2e-3),
        "shared": summary(shared.solve(steps, initial="4.1 V")),
        "alone": summary(model(MPI.COMM_SELF).solve(steps, initial="4.1 V")),
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
