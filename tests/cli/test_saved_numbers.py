"""Whatever befalls a picture or a field, the numbers of a finished run are kept."""

import csv
import errno
import json
import os
import re
import resource
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import dfn_fenicsx
from dfn_fenicsx.output import result_files
from dfn_fenicsx.runs import attempt
from dfn_fenicsx.runs.history import History
from dfn_fenicsx.runs.result import Result

RUN = ("simulate", "marquis2019", "Discharge at 1C for 100 s", "--out", "a")
NUMBERS = {"summary.json", "timeseries.csv", "state.npz"}
ON_TWO_RANKS = """
import sys
from matplotlib.figure import Figure
from dfn_fenicsx.cli import main
from dfn_fenicsx.output import views

def save(figure, file, **_):
    1 / (file.name != "voltage.png")
    file.write_bytes(b"")

field = views.field_in
Figure.savefig = save
views.field_in = lambda run, name, *at: field(run, {"current_density": "?"}.get(name, name), *at)
sys.exit(main(sys.argv[1:]))
"""


def summary(folder="a"):
    return json.loads(Path(folder, "summary.json").read_text())


def assert_whole_numbers(folder="a"):
    """100 s at 1C, which is 24 A/m² on 0.207 m by 0.137 m."""
    assert {*os.listdir(folder)} >= NUMBERS
    last = np.loadtxt(Path(folder, "timeseries.csv"), delimiter=",", skiprows=1)[-1]
    for charge in (last[3], summary(folder)["discharge_capacity_Ah"]):
        assert charge == pytest.approx(24 * 0.207 * 0.137 / 36)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture
def failing(monkeypatch):
    """The errors that pictures raise, by name. The others become empty files, which is quick."""
    errors = {}

    def save(_, file, **__):
        file.write_bytes(b"")
        if file.name in errors:
            raise errors[file.name]

    monkeypatch.setattr(Figure, "savefig", save)
    return errors


def test_a_failed_picture_is_named_stops_no_other_and_is_drawn_by_the_same_command(dfn, failing):
    failing["voltage.png"] = ValueError("no ink")
    assert re.search("voltage.png is left out.*no ink", dfn(*RUN).err)
    assert_whole_numbers()
    assert {*os.listdir("a")} == NUMBERS | {"profiles.png"}
    assert not summary()["complete"]
    assert "voltage.png" in summary()["warnings"][0]
    failing.clear()
    dfn(*RUN)
    assert (summary()["complete"], summary()["warnings"]) == (True, [])
    assert "this very command" in dfn(*RUN, status=2).err


def test_an_interrupted_run_in_its_own_folder_is_kept_and_does_not_go_on_twice(dfn, failing):
    dfn("simulate", "marquis2019", "Rest for 1 s", "--no-plots", "--out", "a")
    failing["voltage.png"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        dfn(*RUN, "--initial", "a", "--overwrite")
    assert "that it started from" in dfn(*RUN, "--initial", "a", "--overwrite", status=2).err
    assert_whole_numbers()


@pytest.mark.usefixtures("failing")
def test_states_that_cannot_be_had_again_cost_only_what_needs_them(dfn, monkeypatch):
    fail = raising(dfn_fenicsx.SolverError("no second time"))
    monkeypatch.setattr(History, "moment", fail)
    monkeypatch.setattr(Result, "_extreme", fail)
    said = dfn(*RUN, "--fields", status=1)
    for name in ("least_plating_margin", "profiles.png", "fields/"):
        assert f"{name} is left out: no second time" in said.err
    assert_whole_numbers()
    assert {*os.listdir("a")} == NUMBERS | {"voltage.png"}


def test_failures_on_two_ranks_leave_none_waiting(launch):
    Path("failing.py").write_text(ON_TWO_RANKS)
    said = launch(2, *RUN, "--geometry=p3d", "--resolution=0.25", script="failing.py", timeout=200)
    assert re.findall(r"(\S+) is left out", said.err) == ["voltage.png", "current_distribution.png"]
    assert_whole_numbers()
    assert {*os.listdir("a")} == NUMBERS | {"profiles.png", "collector_potentials.png"}


def test_a_fit_keeps_its_numbers_and_its_report_without_a_picture(dfn, failing):
    dfn(*RUN, "--no-plots")
    failing["fit.png"] = MemoryError()
    words = ("--fit=negative.bruggeman=1.2:2.5", "--max-iterations=1", "--out=fit")
    assert "fit.png is left out" in dfn("calibrate", "marquis2019", "a/timeseries.csv", *words).err
    written = {"fit.json", "cell.json", "curves.csv", "convergence.png", "report.html"}
    assert {name for name in os.listdir("fit") if "checkpoint" not in name} == written


def test_a_batch_lists_the_numbers_of_a_case_without_its_pictures_and_tries_again(dfn, failing):
    def row():
        with Path("all/summary.csv").open() as file:
            return next(csv.DictReader(file))

    case = f'command = "simulate"\ncell = "marquis2019"\nsteps = ["{RUN[2]}"]\nout = "all"\n'
    Path("batch.toml").write_text(case + "[[cases]]")
    failing["profiles.png"] = ValueError()
    dfn("run", "batch.toml")
    assert (row()["status"], float(row()["end_time_s"])) == ("numbers only", 100)
    assert "profiles.png" in row()["message"]
    failing.clear()
    dfn("run", "batch.toml")
    assert row()["status"] == "done"


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_numbers_that_their_folder_refuses_go_to_another(dfn, monkeypatch, tmp_path, code):
    write = result_files.write_csv

    def write_elsewhere_only(file, columns):
        if file.resolve().is_relative_to(tmp_path / "a"):
            raise OSError(code, os.strerror(code))
        write(file, columns)

    monkeypatch.setattr(result_files, "write_csv", write_elsewhere_only)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    said = dfn(*RUN, status=2).err
    assert os.strerror(code) in said
    assert_whole_numbers(re.search(r"The numbers are in (\S+)", said)[1])


@pytest.mark.usefixtures("failing")
def test_pictures_solve_nothing_again_and_fields_each_step_once(marquis, monkeypatch):
    monkeypatch.setattr(attempt, "_HISTORY_MEGABYTES", 0)
    result = marquis.solve(["Discharge at 2C for 20 minutes", "Charge at 2C for 5 minutes"])
    again, redo = [], History._redo
    monkeypatch.setattr(History, "_redo", lambda *all: again.append(all[1]) or redo(*all))
    dfn_fenicsx.write_result(result, "pictures")
    assert again == []
    dfn_fenicsx.write_result(result, "fields", fields=True)
    assert again == sorted({*again}) != []


def test_a_warning_during_a_solve_is_shown_once_and_recorded(dfn, monkeypatch):
    note = attempt.Trajectory.record

    def note_and_warn(*arguments):
        warnings.warn("something is odd", dfn_fenicsx.InputWarning, stacklevel=1)
        note(*arguments)

    monkeypatch.setattr(attempt.Trajectory, "record", note_and_warn)
    assert dfn(*RUN, "--no-plots").err == "dfn: warning: something is odd\n"
    assert summary()["warnings"] == ["something is odd"]


@pytest.mark.parametrize(
    "words", [RUN, ("calibrate", "chen2020", "a.csv", "--fit=negative.bruggeman=1:2", "--out=a")]
)
def test_too_little_address_space_for_the_solver_is_one_line(launch, words):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (400_000 * 1024,) * 2)

    threads = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    (line,) = launch(1, *words, status=2, preexec_fn=limit, env=threads).err.splitlines()
    assert "out of memory under the limit of 410 MB" in line


def test_data_that_exhaust_the_memory_are_one_line(dfn, monkeypatch):
    monkeypatch.setattr("dfn_fenicsx.cases.simulate.read_load", raising(MemoryError()))
    (line,) = dfn("simulate", "chen2020", "Follow a.csv", "--out=a", status=2).err.splitlines()
    assert "out of memory" in line
