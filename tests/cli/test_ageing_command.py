import json
from pathlib import Path

import pytest

from dfn_fenicsx import Checkup, Model, load_cell

CHECKUP = ["Discharge at 1C for 20 minutes", "Charge at 1C for 20 minutes"]
PHYSICS, RATE = ["sei:solvent-diffusion", "porosity-change"], "sei.solvent_diffusivity"
CASE = f"""
command = "calibrate"
cell = "okane2022"
physics = {PHYSICS}
fit = {{ "{RATE}" = [1e-21, 1e-18] }}
method = "least-squares"
target = "0.01mV"
resolution = 0.5
soc = 0.5
out = "fit"
checkup = {CHECKUP}
data = [{{ file = "cell.csv", rows = "1-2", checkup_units = {{ lithium_loss = "%" }} }}]
[[held_out]]
file = "cell.csv"
rows = 3
checkup_units = "lithium_loss=%"
checkup = {CHECKUP}
"""


@pytest.mark.long
def test_a_case_file_fits_early_checkups_and_predicts_a_later_one(dfn):
    model = Model(load_cell("okane2022").with_values({RATE: 1e-20}), physics=PHYSICS)
    checkup = Checkup(CHECKUP, every=10)
    own = model.solve("Rest for 1 day", repeat=20, checkup=checkup, initial=0.5).checkups
    lost = 100 * (own["lithium_loss"] - own["lithium_loss"][0]) / own["capacity"][0]
    rows = (f"{days},{one}" for days, one in zip(own["cycle"], lost, strict=True))
    Path("cell.csv").write_text("\n".join(["Days,LLI", *rows]))
    Path("case.toml").write_text(CASE)

    assert "cell.csv (rows 3) (held out)" in dfn("run", "case.toml").out
    fit = json.loads(Path("fit/fit.json").read_text())
    assert fit["values"][RATE] == pytest.approx(1e-20, rel=0.01, abs=0)
    assert fit["held_out_ageing_tests"][0]["rmse_percent"]["lithium_loss"] < 0.01 * lost[2]
    assert Path("fit/fit_ageing.png").exists()


def test_a_table_is_inspected_and_options_of_other_kinds_are_refused(dfn):
    Path("cell.csv").write_text("Cycles,SoH [%]\n0,100\n500,90\n")
    assert "2 rows over 500 cycles, ending at capacity 90.0%" in dfn("inspect", "cell.csv").out
    assert "use `rows`" in dfn("inspect", "cell.csv", "--cycles", "1", status=2).err
    Path("series.csv").write_text("Time [s],Current [A],Voltage [V]\n0,1,4\n60,1,3.9\n")
    words = "okane2022", "series.csv", "--fit", f"{RATE}=1e-21:1e-18", "--out", "fit"
    assert "no file is a table" in dfn("calibrate", *words, "--cycle", CHECKUP[0], status=2).err
