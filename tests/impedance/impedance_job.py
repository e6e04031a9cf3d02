"""Under mpirun: the impedance of a graded pouch with real foils, and its gradient."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    import numpy as np
    from gradients import taylor_figures

    import dfn_fenicsx as dfn
    from dfn_fenicsx.stack import MPI

    def functional(comm):
        settings = {"resolution": dfn.Resolution(3, 1, 3), "accuracy": 1, "comm": comm}
        pouch = dfn.Pouch(0.1, 0.15, columns=(2, 2))
        model = dfn.Model(dfn.load_cell("chen2020"), pouch, **settings)
        model = model.with_values({"negative.porosity": lambda x: 0.2 + 0.3 * x[1]})
        names = ["negative.porosity", "positive.thickness"]
        return model.impedance_functional(
            [3e-3, 300], lambda real, imag: np.sum(real**2 + 3 * imag**2), names
        )

    def summary(one):
        by_node, by_thickness = one.derivative()
        return [float(one.functional), *by_node[:5], by_node.sum(), float(by_thickness)]

    shared = functional(MPI.COMM_WORLD)
    answer = {
        "shared": summary(shared),
        "alone": summary(functional(MPI.COMM_SELF)),
        "taylor": taylor_figures(shared, 2e-3),
    }
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
