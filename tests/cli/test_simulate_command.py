import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from dfn_fenicsx import load_cell

ROOT = Path(__file__).resolve().parents[2]
DISCHARGE = ("simulate", "marquis2019", "Discharge at 1C until 3.105 V")
ONE_C = 0.680616


def table(folder):
    return np.loadtxt(Path(folder, "timeseries.csv"), delimiter=",", skiprows=1, ndmin=2).T[:5]


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_the_files_hold_the_discharge_that_pybamm_gives(dfn):
    said = dfn(*DISCHARGE, "Rest for 10 minutes", "--out", "a")
    header = Path("a/timeseries.csv").read_text().splitlines()[0]
    assert header.startswith("Time [s],Current [A],Voltage [V],Discharge capacity [A.h],Step,")
    time, current, voltage, capacity, step = table("a")
    pybamm = {0: 3.7714, 900: 3.6705, 1800: 3.6129, 2700: 3.5838}
    assert np.interp([*pybamm], time, voltage) == pytest.approx([*pybamm.values()], abs=5e-4)
    (jump,) = np.flatnonzero(np.diff(step))
    assert time[jump] == time[jump + 1] == pytest.approx(3618, abs=2)
    assert current[jump : jump + 2] == pytest.approx([ONE_C, 0])
    assert capacity[-1] == pytest.approx(ONE_C * time[jump] / 3600)
    record = summary("a")
    assert record["format_version"] == 1
    assert [one["end_time_s"] for one in record["steps"]] == [time[jump], time[-1]]
    assert {"stop_reason", "unknowns", "solve_seconds", "inputs", "versions"} < record.keys()
    assert {file.name for file in Path("a").glob("*.png")} == {"voltage.png", "profiles.png"}
    assert not list(Path("a").glob(".*"))
    assert said.err == ""


def test_a_cell_limit_ends_a_job_with_status_0(dfn):
    dfn("simulate", "marquis2019", "Discharge at 1C for 2 hours", "--out", "a", "--no-plots")
    assert "lower voltage limit" in summary("a")["stop_reason"]


def test_a_run_goes_on_from_the_folder_of_another(dfn):
    half = ("simulate", "marquis2019", "Discharge at 1C for 15 minutes", "--no-plots")
    dfn(*half, "--out", "first")
    dfn(*half, "--out", "second", "--initial", "first")
    dfn(*half, "--out", "both", "--repeat", 2)
    assert table("second")[2][-1] == pytest.approx(table("both")[2][-1], abs=1e-4)


def test_a_result_is_a_measurement(dfn):
    dfn(*DISCHARGE, "--out", "a", "--no-plots")
    facts = json.loads(dfn("inspect", "a/timeseries.csv", "--json").out)
    time, _, voltage, capacity, _ = table("a")
    expected = {
        "rows": len(time),
        "duration_s": time[-1],
        "voltage_min_V": voltage.min(),
        "voltage_max_V": voltage.max(),
        "discharge_capacity_Ah": capacity[-1],
    }
    assert {key: facts[key] for key in expected} == pytest.approx(expected)


def test_the_replay_of_a_result_with_jumps_has_no_misfit(dfn):
    pulse = ("Rest for 10 s", "Discharge at 2C for 10 s", "Rest for 10 s")
    dfn("simulate", "marquis2019", *pulse, "--out", "a", "--no-plots")
    said = dfn("simulate", "marquis2019", "Follow a/timeseries.csv", "--out", "b", "--no-plots")
    assert float(re.search(r"([\d.]+) mV RMSE", said.out)[1]) < 0.2


def test_a_solver_failure_has_status_1_and_the_results_so_far(dfn, monkeypatch):
    from dfn_fenicsx.solver.time.integrator import AdaptiveIntegrator, StepFailure

    follow = AdaptiveIntegrator.follow

    def fail_in_a_rest(integrator, before, last, ramps, *more):
        if ramps[0].setpoints[0] == 0:
            raise StepFailure("made to fail")
        return follow(integrator, before, last, ramps, *more)

    monkeypatch.setattr(AdaptiveIntegrator, "follow", fail_in_a_rest)
    said = dfn(*DISCHARGE, "Rest for 1 hour", "--out", "a", "--no-plots", status=1)
    assert "made to fail" in said.err
    assert "made to fail" in summary("a")["stop_reason"]
    assert table("a")[0][-1] == pytest.approx(3618, abs=2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--set", "negative.brugeman=2"], "negative.bruggeman"),
        (["--set", "negative.porosity=1.5"], "negative.porosity"),
        (["--set", "negative.ocp=exit(7)"], "exit"),
        (["--set", "negative.porosity"], "NAME=VALUE"),
        (["--soc", "1.2"], "--soc"),
        (["--soc", "0.5", "--soc", "0.6"], "--soc"),
        (["--soc", "0.5", "--set", "negative.initial_stoichiometry=0.5"], "initial_stoichiometry"),
        (["--soc", "0.5", "--initial", "3.7V"], "one or the other"),
        (["--initial", "nowhere"], "nowhere"),
        (["--ambient", "25"], "298.15K or 25C"),
        (["--ambient", "-400C"], "--ambient"),
        (["--columns", "4x4"], "--geometry pouch"),
        (["--geometry", "pouch", "--columns", "0x4"], "--columns"),
        (["--geometry", "cube"], "cube"),
        (["--geometry", "lost.toml"], "lost.toml"),
        (["--feilds"], "--fields"),
        (["--fit", "negative.bruggeman=1:2"], "dfn calibrate"),
        (["--cycles", "3"], "--repeat"),
        (["Discharge quickly"], "step 1"),
        (["Follow lost.csv"], "lost.csv"),
    ],
)
def test_bad_input_has_status_2_names_its_cause_and_leaves_nothing(dfn, words, cause):
    assert cause in dfn(*DISCHARGE, *words, "--out", "a/b", status=2).err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("words", "assumed"),
    [
        ([], ["Ambient temperature", "state-of-charge"]),
        (["--ambient", "10C"], ["state-of-charge"]),
        (["--soc", "0.5"], ["Ambient temperature"]),
    ],
)
def test_what_an_option_gives_is_not_said_to_be_assumed(dfn, words, assumed):
    with pytest.warns(UserWarning, match="BPX cannot hold"):
        document = load_cell("marquis2019").to_bpx()
    del document["State"]
    Path("cell.json").write_text(json.dumps(document))
    said = dfn("simulate", "cell.json", "Rest for 1 s", *words, "--out", "a", "--no-plots")
    for text in (said.out, " ".join(summary("a")["assumptions"])):
        assert [one for one in ("Ambient temperature", "state-of-charge") if one in text] == assumed


def test_a_formula_in_a_cell_file_is_not_executed(launch):
    with pytest.warns(UserWarning, match="BPX cannot hold"):
        document = load_cell("marquis2019").to_bpx()
    document["Parameterisation"]["Negative electrode"]["OCP [V]"] = "exit(7)"
    Path("cell.json").write_text(json.dumps(document))
    said = launch(2, "simulate", "cell.json", "Rest for 1 s", "--out", "a", status=2)
    assert said.err.count("dfn: error: cell.json") == 1
    assert "OCP [V]" in said.err


@pytest.mark.parametrize("geometry", ["p2d", "section.toml"])
def test_more_ranks_than_work_write_the_same_files_once(dfn, launch, geometry):
    Path("section.toml").write_text('shape = "section"\nrows = 1')
    words = ("simulate", "marquis2019", "Charge at 1C for 1 minute", "--geometry", geometry)
    words += ("--fields", "--no-plots", "--out")
    assert launch(2, *words, "two").out.count("Wrote to") == 1
    dfn(*words, "one")
    assert table("two") == pytest.approx(table("one"), abs=1e-6)
    assert summary("two")["ranks"] == 2
    one, two = (sorted(f.name for f in Path(folder).rglob("*")) for folder in ("one", "two"))
    assert one == two


def test_a_terminal_gets_a_progress_bar(dfn, monkeypatch):
    reader, terminal = os.openpty()
    os.set_blocking(reader, False)
    with open(terminal, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        dfn(*DISCHARGE, "--out", "a", "--no-plots")
        assert b"Solving" in os.read(reader, 1000)
    os.close(reader)


def test_the_pouch_demo_runs_on_two_ranks(launch):
    launch(2, script=ROOT / "demos" / "pouch3d.py")
    time, _, voltage, _, _ = table("out/pouch3d")
    # The collectors cost under a millivolt, so PyBaMM's 1D figures nearly hold.
    assert np.interp(1800, time, voltage) == pytest.approx(3.6129, abs=1.5e-3)
    assert voltage[-1] == pytest.approx(3.105, abs=1e-5)
    assert Path("out/pouch3d/current_distribution.png").read_bytes().startswith(b"\x89PNG")
    assert Path("out/pouch3d/fields/c_e.h5").stat().st_size > 1e6
    assert "Hexahedron" in Path("out/pouch3d/fields/c_e.xdmf").read_text()


def test_checkups_and_an_end_at_a_capacity_from_the_command_line(dfn):
    steps = "Discharge at 1C for 1 min", "Charge at 1C for 1 min"
    checkup = (
        "--checkup",
        "Discharge at 1C for 6 min",
        "--checkup-after",
        "1",
        "--checkup-after",
        "3",
    )
    life = "--repeat", "4", "--until-capacity", "0.1 A.h", "--soc", "0.5", "--no-plots"
    dfn("simulate", "marquis2019", *steps, *checkup, *life, "--out", "out")
    table = np.loadtxt("out/checkups.csv", delimiter=",", skiprows=1, ndmin=2)
    assert table[:, :2] == pytest.approx(np.array([[1, 0.0680616]]))
    dfn("simulate", "marquis2019", *steps, *checkup[:2], *life, "--out", "other", status=2)
