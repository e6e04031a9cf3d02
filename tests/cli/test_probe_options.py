import json
from pathlib import Path

import pytest

import dfn_fenicsx

CASE = """
command = "calibrate"
cell = "marquis2019"
thermal = "lumped"
out = "fit"
no_plots = true
target = "1V"
method = "least-squares"
data = [{ file = "cycler.csv", logger_file = "logger.csv" }]
fit = { cell.heat_transfer_coefficient = [1, 20] }
sensor = { "Can no. 1 [K]" = "max_temperature" }
probe = { Salt = { field = "c_e", point = 5e-5 }, end = "phi_s:front:highest" }
"""


def test_probes_are_columns_of_a_simulation(dfn):
    words = "simulate", "marquis2019", "Discharge at 1C for 60 s", "--no-plots", "--out", "run"
    dfn(*words, "--probe", "end=phi_s:front")
    stored = dfn_fenicsx.load_result("run")
    assert stored["end"] == pytest.approx(stored.voltage)
    assert "NAME=FIELD" in dfn(*words, "--probe", "a=c_e@1 mm", status=2).err


@pytest.mark.long
def test_a_case_file_has_probes_sensors_and_a_logger_beside_it(dfn):
    (folder := Path("case")).mkdir()
    (folder / "case.toml").write_text(CASE)
    (folder / "cycler.csv").write_text("t [s],I [A],V [V]\n0,0,3.85\n5,0,3.85\n10,1,3.8\n20,1,3.79")
    (folder / "logger.csv").write_text("t [s],Can no. 1 [K]\n-3,299.15\n9,299.15\n21,299.15")
    said = dfn("run", folder / "case.toml").out
    assert "at max_temperature" in said and "from 0.9" in said
    assert "salt" in json.loads((folder / "fit" / "fit.json").read_text())["inputs"]["probes"]
