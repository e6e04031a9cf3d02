"""Under mpirun: every mechanism of ageing, in a pouch with a resolved temperature."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    faster = {
        "sei.solvent_diffusivity": 1e-19,
        "plating.dead_lithium_rate": 1e-3,
        "negative.stress_loss_rate": 1e-4,
        "negative.reaction_loss_volume": 1e-4,
        "negative.cracking_rate": 1e-18,
    }
    physics = ["sei:solvent-diffusion", "plating:partially-reversible", "porosity-change"]
    physics += ["cracking", "sei-on-cracks", "material-loss:stress", "material-loss:reaction"]
    weights = {
        "voltage": 1,
        "lithium_loss": 10,
        "dead_lithium": 100,
        "negative_material_loss": 100,
        "sei_thickness": 1e6,
        "thickness_change": 1e5,
    }

    def model(comm):
        settings = {"resolution": dfn.Resolution(3, 1, 3, 12), "accuracy": 1, "comm": comm}
        cell, pouch = dfn.load_cell("okane2022"), dfn.Pouch(0.1, 0.15, columns=(2, 2))
        added = {"thermal": "resolved", "physics": [*physics, "swelling"]}
        return dfn.Model(cell.with_values(faster), pouch, **added, **settings)

    def summary(run):
        return [weight * run[name][-1] for name, weight in weights.items()]

    steps = ["Discharge at 1C for 3 min", "Charge at 1C for 3 min"]
    names = [*faster, "plating.rate_constant", "sei.growth_activation_energy"]
    shared = model(MPI.COMM_WORLD)
    functional = shared.reduced_functional(steps, lambda run: sum(summary(run)), names, initial=0.5)
    answer = {
        "taylor": taylor_figures(functional, 2e-3),
        "shared": summary(shared.solve(steps, initial=0.5)),
        "alone": summary(model(MPI.COMM_SELF).solve(steps, initial=0.5)),
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
