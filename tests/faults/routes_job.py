"""Under mpirun: so many random cases in 2D and 3D, on all ranks and on each alone."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from differential import routes
    from differential.cases import Kinds, draw

    from dfn_fenicsx.stack import MPI

    for seed in range(int(sys.argv[1])):
        routes.one_rank_and_all(draw(seed, Kinds(["chen2020"], meshed=1)), Path())
    if answers := MPI.COMM_WORLD.gather("agree"):
        print("ANSWERS" + json.dumps(answers))
