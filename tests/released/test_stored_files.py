"""The files that the release stored still open whole. See README.md."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dfn_fenicsx as dfn
from dfn_fenicsx.cli import main

STORED = Path(__file__).parent / "stored"
SIMULATIONS = ("p2d", "pouch")
# Two runs may take other time steps, each of which may add 0.2 mV.
TOLERANCES = {
    "Voltage [V]": 1e-3,
    "Plating margin [V]": 1e-3,
    "Current [A]": 1e-2,
    "Discharge capacity [A.h]": 5e-4,
    "Temperature [K]": 1e-2,
    "Hottest point [K]": 1e-2,
}

# BPX has no place for some of the cell's numbers, and says so when the fitted cell is saved.
pytestmark = pytest.mark.filterwarnings("ignore::dfn_fenicsx.InputWarning")


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """What today's code makes of the stored case files, in folders of the same names."""
    folder = tmp_path_factory.mktemp("today")
    for case in (*SIMULATIONS, "fit", "batch"):
        run(STORED / f"{case}.toml", "--out", folder / case)
    return folder


def run(*words, status=0):
    assert main(["run", *map(str, words)]) == status


def record(file):
    return json.loads(Path(file).read_text(encoding="utf-8"))


def rows(file):
    with Path(file).open(encoding="utf-8", newline="") as text:
        return list(csv.DictReader(text))


def columns(file):
    table = rows(file)
    return {name: np.array([float(row[name]) for row in table]) for name in table[0]}


def keys(value, path=""):
    """The path of everything in nested dicts and lists."""
    if isinstance(value, list):
        return {key for member in value for key in keys(member, f"{path}[]")}
    if isinstance(value, dict):
        return {path}.union(*(keys(member, f"{path}/{key}") for key, member in value.items()))
    return {path}


def names_in(file):
    if file.suffix == ".npz":
        with np.load(file) as archive:
            return set(archive.files)
    return keys(record(file) if file.suffix == ".json" else rows(file))


def assert_same_run(folder, expected_folder):
    """Step by step, on the time since each began, so that the jumps meet."""
    found, expected = (columns(Path(one, "timeseries.csv")) for one in (folder, expected_folder))
    assert set(found["Step"]) == set(expected["Step"])
    for step in set(expected["Step"]):
        here, there = (np.flatnonzero(one["Step"] == step) for one in (found, expected))
        times, wanted = found["Time [s]"][here], expected["Time [s]"][there]
        times, wanted = times - times[0], wanted - wanted[0]
        assert times[-1] == pytest.approx(wanted[-1], rel=0.01)
        # A replay has jumps of its own, where a time has two values.
        single = (np.abs(wanted[:, None] - wanted) < 1e-6).sum(axis=1) == 1
        for name in TOLERANCES.keys() & expected.keys():
            values = np.interp(wanted[single], times, found[name][here])
            assert values == pytest.approx(expected[name][there][single], abs=TOLERANCES[name])


@pytest.mark.parametrize("case", [*SIMULATIONS, "batch/fast_negative.bruggeman=1.9"])
def test_a_case_file_gives_the_run_that_it_gave(today, case):
    assert_same_run(today / case, case)


@pytest.mark.parametrize("case", [*SIMULATIONS, "fit", "batch"])
def test_todays_files_have_every_stored_key_and_column(today, case):
    files = sorted(Path(case).rglob("*.*"))
    assert files
    for file in filter(Path.is_file, files):
        assert names_in(file) - names_in(today / file) == set(), file


@pytest.mark.parametrize("case", SIMULATIONS)
def test_a_run_goes_on_from_a_stored_state(today, case):
    for name, start in (("stored", Path(case)), ("fresh", today / case)):
        Path("next.toml").write_text(f"initial = '{start}'\n{Path(f'{case}.toml').read_text()}")
        run("next.toml", "--out", name)
    assert_same_run("stored", "fresh")


@pytest.mark.parametrize("case", SIMULATIONS)
def test_a_simulation_goes_on_from_a_stored_checkpoint(today, case, capsys):
    run(f"{case}.toml", "--out", f"cut/{case}")
    assert "Going on from" in capsys.readouterr().out
    assert_same_run(f"cut/{case}", today / case)


def test_a_program_solves_only_what_a_stored_checkpoint_lacks():
    tabs = [dfn.Tab("negative", "top", 0.05, 0.1), dfn.Tab("positive", "top", 0.15, 0.1)]
    foils = dfn.Collectors(negative_thickness=10e-6, positive_conductivity=2e7)
    pouch = dfn.Pouch(0.2, 0.14, tabs, foils, columns=(2, 1))
    model = dfn.Model(dfn.load_cell("marquis2019"), pouch, thermal="resolved", resolution=0.25)
    steps, times = ["Rest for 10 seconds", "Discharge at 3C for 3 minutes"], []
    (file,) = Path("cut/pouch").iterdir()
    with np.load(file) as saved:
        cut = saved["table"][-1, 0]
    resumed = model.solve(steps, checkpoint=file, progress=lambda _, time, __: times.append(time))
    assert min(times) > cut > 10
    whole = model.solve(steps)
    for time in ((10 + cut) / 2, None):
        field, expected = (one.field("c_e", time).x.array for one in (resumed, whole))
        assert field == pytest.approx(expected, rel=1e-3)


def test_a_fit_goes_on_from_a_stored_checkpoint(today):
    (file,) = Path("cut/fit").iterdir()
    (search,) = record(file)["records"].values()
    assert search["stop_reason"] is None
    run("fit.toml", "--out", "cut/fit")
    resumed, whole = record("cut/fit/fit.json"), record(today / "fit/fit.json")
    assert resumed["resumed"]
    earlier = [one["rmse_mV"] for one in resumed["history"][: len(search["errors"])]]
    assert earlier == pytest.approx(1e3 * np.array(search["errors"]), rel=1e-12)
    # The value that made the measurement, in batch.toml.
    for fit in (resumed, whole):
        assert fit["values"] == pytest.approx({"negative.bruggeman": 1.9}, abs=0.01)


@pytest.mark.parametrize("case", SIMULATIONS)
def test_a_stored_time_series_is_a_measurement(case):
    file = Path(case, "timeseries.csv")
    measurement, stored = dfn.read_measurement(file), columns(file)
    assert measurement.time == pytest.approx(stored["Time [s]"], rel=1e-14)
    assert measurement.current == pytest.approx(stored["Current [A]"], rel=1e-14)
    assert measurement.voltage == pytest.approx(stored["Voltage [V]"], rel=1e-14)
    assert measurement.temperature == pytest.approx(stored["Temperature [K]"], rel=1e-14)


def test_a_stored_fitted_cell_gives_its_fitted_curve():
    cell, values = dfn.load_cell("fit/cell.json"), record("fit/fit.json")["values"]
    assert {name: cell[name] for name in values} == pytest.approx(values, rel=1e-12, abs=0)
    curves = columns("fit/curves.csv")
    own = curves["Held out"] == 1
    times, currents = curves["Time [s]"][own], curves["Current [A]"][own]
    result = dfn.Model(cell, resolution=0.25).solve(dfn.Measurement(times, currents), times=times)
    assert result.voltage == pytest.approx(curves["Fitted voltage [V]"][own], abs=1e-3)


@pytest.mark.parametrize("case", [*SIMULATIONS, "fit"])
def test_a_command_knows_its_stored_folder(case, capsys):
    run(f"{case}.toml", status=2)
    assert "this very command" in capsys.readouterr().err


def test_a_later_version_knows_a_stored_folder():
    program = (
        "import dfn_fenicsx; dfn_fenicsx.__version__ = '9.9'\n"
        "from dfn_fenicsx.cli import main; main(['run', 'p2d.toml'])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "this very command" in done.stderr


def test_a_batch_knows_its_stored_cases_and_runs_only_the_new_ones(capsys):
    batch, before = Path("batch.toml"), rows("batch/summary.csv")
    batch.write_text(batch.read_text().replace("[1.9]", "[1.9, 2.0]"))
    run(batch)
    assert "4 cases, 2 to run here" in capsys.readouterr().out
    after = {row["case"]: row for row in rows("batch/summary.csv")}
    assert all(row.items() <= after[row["case"]].items() for row in before)
