"""Under mpirun: probes of every kind in a pouch with resolved heat, whose shape is a control."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    PROBES = {
        "spot": dfn.Probe("temperature", point=(0.07, 0.1), surface="front"),
        "rim": dfn.Probe("temperature", surface="top"),
        "coldest": dfn.Probe("temperature", surface="back", kind="least"),
        "particles": dfn.Probe("c_surf", point=(0.09, 0.02, 6e-5)),
        "density": dfn.Probe("current_density", point=(0.03, 0.11, 2e-4)),
    }

    def model(comm):
        settings = {"resolution": dfn.Resolution(2, 1, 2, 6), "accuracy": 1, "comm": comm}
        cell = dfn.load_cell("marquis2019").with_values({"cell.heat_transfer_coefficient": 2.0})
        pouch = dfn.Pouch(0.2, 0.14, columns=(2, 2))
        return dfn.Model(cell, pouch, thermal="resolved", probes=PROBES, **settings)

    def objective(run):
        scales = {"particles": 1e3, "density": 10.0}
        return sum(run[name][-1] / scales.get(name, 1.0) for name in PROBES) + run.highest("spot")

    steps, shared = "Discharge at 3C for 60 s", model(MPI.COMM_WORLD)
    names = ["cell.heat_transfer_coefficient", "negative.rate_constant", "geometry.height"]
    answer = {"taylor": taylor_figures(shared.reduced_functional(steps, objective, names), 2e-3)}
    for key, one in (("shared", shared), ("alone", model(MPI.COMM_SELF))):
        result = one.solve(steps)
        answer[key] = [result[name][-1] - result[name][0] for name in PROBES]
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
