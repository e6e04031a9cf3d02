"""Files of a material's curve, and of a power or a C-rate, through the command."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parents[1] / "faults" / "data"


def rows(folder):
    return np.loadtxt(Path(folder, "timeseries.csv"), delimiter=",", skiprows=1).T


def test_a_swept_table_is_found_beside_its_batch_and_is_not_replaced(dfn):
    Path("job").mkdir()
    shutil.copy(DATA / "ocp_table.csv", "job/ocp.csv")
    Path("job/batch.toml").write_text(
        'command = "simulate"\ncell = "marquis2019"\nsteps = ["Rest for 1 s"]\nout = "all"\n'
        'no_plots = true\nresolution = 0.25\n[sweep]\nnegative.ocp = ["@ocp.csv"]'
    )
    dfn("run", "job/batch.toml")
    (record,) = Path("job/all").glob("*/summary.json")
    used = json.loads(record.read_text())["inputs"]["parameters"]["negative.ocp"]
    assert [used["x"], used["y"]] == np.loadtxt("job/ocp.csv", delimiter=",").T.tolist()

    Path("job/ocp.csv").rename("job/timeseries.csv")
    words = ("simulate", "marquis2019", "Rest for 1 s", "--out=job", "--overwrite", "--set")
    assert "is an input" in dfn(*words, "negative.ocp=@job/timeseries.csv", status=2).err
    assert "gone.csv" in dfn(*words, "negative.ocp=@gone.csv", status=2).err


def test_a_followed_power_gives_the_energy_of_its_file(dfn):
    step = f"Follow {DATA / 'power_profile.csv'}"
    assert "Profile: " in dfn("simulate", "marquis2019", step, "--no-plots", "--out=a").out
    time, current, voltage, *_ = rows("a")
    expected = json.loads((DATA / "expected.json").read_text())["power_profile.csv"]
    watt_hours = np.trapezoid(current * voltage, time) / 3600
    assert watt_hours == pytest.approx(expected["net_discharge_Wh"], rel=2e-3)


def test_a_followed_c_rate_is_that_of_the_cell_as_it_was_set(dfn):
    Path("rate.csv").write_text("Time [s],C-rate\n0,0.5\n36,0.5\n")
    words = ("Follow rate.csv", "--sign=discharge-positive", "--set=cell.nominal_capacity=2")
    dfn("simulate", "marquis2019", *words, "--no-plots", "--out=a")
    assert rows("a")[3, -1] == pytest.approx(0.01)
