"""Ctrl-C on the last rank alone, between two calls to C, while the others go on into the next."""

import json
import signal
from unittest import mock

import dfn_fenicsx as dfn
from dfn_fenicsx.runs.trajectory import Trajectory
from dfn_fenicsx.stack import MPI

STEP = "Discharge at 2C for 10 minutes"


def main():
    comm, stopped, pull_back = MPI.COMM_WORLD, [], Trajectory.pull_back
    signal.signal(signal.SIGINT, signal.default_int_handler)
    cell, mesh = dfn.load_cell("marquis2019"), dfn.Resolution(2, 1, 2)
    model = dfn.Model(cell, dfn.Pouch(columns=(2, 2)), resolution=mesh)
    taped = model.reduced_functional(STEP, lambda run: run.energy, ["positive.bruggeman"])

    def interrupt(*_):
        if comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGINT)

    def figures():
        return [model.solve(STEP).voltage[-1], float(taped.derivative()[0])]

    before = figures()
    try:
        model.solve(STEP, progress=interrupt)
    except KeyboardInterrupt:
        stopped.append("solve")
    try:
        with mock.patch.object(Trajectory, "pull_back", lambda *x: interrupt() or pull_back(*x)):
            taped.derivative()
    except KeyboardInterrupt:
        stopped.append("derivative")
    answers = comm.gather([stopped, before, figures()])
    if comm.rank == 0:
        print("ANSWERS", json.dumps(answers))


if __name__ == "__main__":
    main()
