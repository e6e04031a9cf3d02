"""Steps with ambients, through the command."""

from pathlib import Path

import numpy as np
import pytest

from dfn_fenicsx import Measurement, Model, load_cell


def last_voltage(folder):
    return np.loadtxt(Path(folder, "timeseries.csv"), delimiter=",", skiprows=1)[-1, 2]


def test_a_file_is_followed_at_an_ambient_or_in_its_chamber(dfn):
    Path("drive.csv").write_text("Time [s],Current [A],Oven [degC]\n0,1,0\n60,1,0\n")
    cold = load_cell("marquis2019").with_values({"cell.ambient_temperature": 273.15})
    expected = Model(cold).solve(Measurement([0, 60], [1, 1])).voltage[-1]
    words = ("simulate", "marquis2019", "--no-plots", "--sign=discharge-positive")
    dfn(*words, "Follow drive.csv at 0 degC", "--out=given")
    dfn(*words, "Follow drive.csv", "--ambient-column=Oven", "--out=measured")
    assert [*map(last_voltage, ("given", "measured"))] == pytest.approx([expected] * 2, abs=5e-4)
    # Another ambient is another run, which must not pass for the one in the folder.
    dfn(*words, "Follow drive.csv at 40 degC", "--out=given", status=2)
    dfn(*words, "Follow drive.csv at 0 degC", "--ambient-column=Oven", "--out=both", status=2)
