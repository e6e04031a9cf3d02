"""Under mpirun: graphite, and silicon with hysteresis, in a pouch with heat."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from balances import integral
    from blends import with_silicon
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    def model(comm):
        settings = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 1, "comm": comm}
        heat = {"thermal": "lumped", "physics": ["heat-of-mixing"]}
        return dfn.Model(with_silicon(), dfn.Pouch(0.1, 0.15, columns=(2, 2)), **heat, **settings)

    def objective(run):
        state = run.mean("negative.silicon.hysteresis", 200.0)
        return run.voltage[-1] + run.losses["negative_diffusion"][-1] + state + run.time[-1] / 1e3

    def summary(result):
        fields = [integral(result.field(x)) * 1e6 for x in ("negative.silicon.hysteresis", "j")]
        return [
            result.voltage[-1],
            result["open_circuit_voltage"][-1],
            result.temperature[-1],
            *fields,
        ]

    steps = ["Discharge at 1C until 15% SOC"]
    names = [f"negative.silicon.{x}" for x in ("active_fraction", "hysteresis_decay")]
    shared = model(MPI.COMM_WORLD)
    answer = {
        "taylor": taylor_figures(
            shared.reduced_functional(steps, objective, names, initial=0.3), 2e-3
        ),
        "shared": summary(shared.solve(steps, initial=0.3)),
        "alone": summary(model(MPI.COMM_SELF).solve(steps, initial=0.3)),
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
