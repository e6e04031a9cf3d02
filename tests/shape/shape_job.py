"""The Taylor test of each control of one of the `CASES`, on its own."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    import numpy as np
    import pyadjoint
    from shapes import CASES, functional_of, model_of, objective

    from dfn_fenicsx.stack import MPI

    def aim(run):
        return objective(run) + 1e3 * run.unevenness(time=30.0)

    names = CASES[sys.argv[1]][3]
    functional, alone = (
        functional_of(model_of(sys.argv[1], comm=comm), names, aim)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    first, answer = np.array(functional.latest()), {}
    value, slopes = float(functional.functional), np.array(functional.derivative(), float) * first
    answer["shared"], answer["alone"] = [*slopes], [*(np.array(alone.derivative(), float) * first)]
    direction = [*map(pyadjoint.AdjFloat, first * np.cos(np.arange(len(first))))]
    answer["tangent"] = float(functional.tlm(direction)), slopes @ np.cos(np.arange(len(first)))
    answer["orders"] = {}
    for name, slope, unit in zip(names, slopes, np.eye(len(names)), strict=True):
        # A tab of the roll lies near the end of its foil, where the third derivative is large.
        steps = (0.0025, 0.00125) if sys.argv[1] == "roll" else (0.01, 0.005)
        left = [float(functional(first * (1 + h * unit))) - value - h * slope for h in steps]
        answer["orders"][name] = np.log2(left[0] / left[1])
    answer["tapings"] = functional.tapings
    if answers := MPI.COMM_WORLD.gather(answer):
        print("ANSWERS" + json.dumps(answers))
