import functools
from pathlib import Path

import pytest

from dfn_fenicsx import Calibration, Model, SolverError

FIT = ("--fit", "negative.bruggeman=1.2:2.5")
COMMANDS = {
    "simulate": (Model, ("simulate", "marquis2019", "Discharge at 1C for 10 s")),
    "calibrate": (Calibration, ("calibrate", "marquis2019", "test.csv", *FIT)),
}
POUCH = ("--geometry", "pouch", "--out", "a", "--columns")


@pytest.fixture(params=COMMANDS)
def command(request, monkeypatch):
    """Its words. It fails where it would begin to solve."""
    kind, words = COMMANDS[request.param]

    @functools.wraps(kind.solve)
    def solve(*_, **__):
        raise SolverError("began to solve")

    monkeypatch.setattr(kind, "solve", solve)
    Path("test.csv").write_text("Time [s],Current [A],Voltage [V]\n0,0,3.85\n1,1,3.8\n9,1,3.7\n")
    return words


def test_the_size_of_a_large_model_is_said_before_it_is_solved(dfn, command):
    said = dfn(*command, *POUCH, "30x30", status=1)
    assert "began to solve" in said.err
    assert "unknowns need about" in said.out


def test_a_model_that_cannot_fit_is_refused_and_leaves_nothing(dfn, command, monkeypatch):
    monkeypatch.setenv("DFN_MEMORY_GB", "2")
    said = dfn(*command, *POUCH, "1000x1000", status=2)
    assert "GB on a machine that has 2 GB. Use fewer columns" in said.err
    assert not Path("a").exists()
