"""Under mpirun: a roll in a can, with tabs and bus bars, and cooled unevenly."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from bench import CAN, bench_cell
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    def model(comm):
        roll = dfn.JellyRoll(0.05, turns=2.5, columns=(4, 2), casing=CAN)
        settings = {"resolution": dfn.Resolution(2, 1, 2, 12), "accuracy": 1, "comm": comm}
        plain = dfn.Model(bench_cell(), roll, thermal="resolved", **settings)
        return plain.with_values({"cell.side_heat_transfer_coefficient": lambda x: 5 + 500 * x[2]})

    def objective(run):
        return run.temperature[-1] + run["negative_busbar_temperature"][-1] + 100 * run.voltage[-1]

    def summary(result):
        names = "temperature", "max_temperature", "positive_busbar_temperature"
        return [result.heat["cooling"][-1], *(result[name][-1] - 290 for name in names)]

    steps, shared = ["Discharge at 4C for 150 s"], model(MPI.COMM_WORLD)
    names = [
        *(f"casing.{x}" for x in ("thickness", "thermal_conductivity", "top_contact_resistance")),
        *(f"cell.{x}_thermal_conductivity" for x in ("through", "vertical")),
        *(f"cell.{x}_heat_transfer_coefficient" for x in ("side", "bottom", "core")),
        *(f"negative_tab.{x}" for x in ("thickness", "conductivity", "weld_resistance")),
        *(f"negative_busbar.{x}" for x in ("heat_capacity", "resistance", "cooled_area")),
        "cell.side_emissivity",
        "cell.top_ambient_temperature",
    ]
    answer = {
        "taylor": taylor_figures(shared.reduced_functional(steps, objective, names), 2e-4),
        "shared": summary(shared.solve(steps, time_step=30)),
        "alone": summary(model(MPI.COMM_SELF).solve(steps, time_step=30)),
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
