"""Real processes are killed, and the same command then has to reach the same answer."""

import contextlib
import csv
import fcntl
import json
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

BOUNDS = ("negative.bruggeman=1.2:2.5", "positive.diffusivity=1e-14:1e-12")
FIT = ("calibrate", "marquis2019", "test.csv", "--no-plots", *(f"--fit={one}" for one in BOUNDS))
BATCH = """\
command = "simulate"
cell = "marquis2019"
steps = ["Discharge at 2C for 10 minutes", "Charge at 2C for 10 minutes"]
repeat = 2
out = "all"
no_plots = true
[sweep]
negative.porosity = [0.2, 0.21, 0.22, 0.23, 0.24, 0.25]
"""


@pytest.fixture
def kill(python_on):
    """Run the command until `is_time()`, send it a signal, and wait until its ranks are gone."""

    def run(ranks, words, number, is_time, seconds_between_checkpoints="0"):
        process = subprocess.Popen(
            [*python_on(ranks), "-m", "dfn_fenicsx", *words],
            env=os.environ | {"DFN_CHECKPOINT_SECONDS": seconds_between_checkpoints},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # A shell starts its background jobs with Ctrl-C ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            while not is_time():
                assert process.poll() is None, process.stdout.read()
                time.sleep(0.005)
        finally:
            process.send_signal(number)
        said = process.communicate(timeout=60)[0]
        for folder in filter(Path.is_dir, [*Path().glob("*"), *Path().glob("*/[!.]*")]):
            handle = os.open(folder, os.O_RDONLY)
            fcntl.flock(handle, fcntl.LOCK_EX)
            os.close(handle)
        assert "Traceback" not in said
        assert "PETSC ERROR" not in said
        return said

    return run


@pytest.fixture
def _measured(dfn):
    truth = ("negative.bruggeman=2.1", "positive.diffusivity=2e-14", "negative.diffusivity=3e-14")
    steps = ("Discharge at 2C for 10 minutes", "Rest for 5 minutes", "--no-plots")
    dfn("simulate", "marquis2019", *steps, *(f"--set={one}" for one in truth), "--out", "true")
    Path("true/timeseries.csv").rename("test.csv")


def after_renewals(pattern, count):
    seen = {file.read_bytes() for file in Path().glob(pattern)}
    wanted = len(seen) + count

    def is_time():
        with contextlib.suppress(FileNotFoundError):
            seen.update(file.read_bytes() for file in Path().glob(pattern))
        return len(seen) >= wanted

    return is_time


def record(folder, name):
    return json.loads(Path(folder, name).read_text())


@contextlib.contextmanager
def files_limited_to(size):
    """Writes fail in the system call, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.usefixtures("_measured")
def test_a_fit_goes_on_after_sigkill_and_ctrl_c(dfn, kill):
    dfn(*FIT, "--out", "whole")
    words, checkpoint = (*FIT, "--out", "fit"), "fit/checkpoint-*.json"
    kill(2, words, signal.SIGKILL, after_renewals(checkpoint, 3))
    said = kill(1, words, signal.SIGINT, after_renewals(checkpoint, 2))
    assert "Going on from" in said
    assert "interrupted" in said
    assert not Path("fit/fit.json").exists()

    (saved,) = Path().glob(checkpoint)
    before = saved.read_bytes()
    assert "other inputs" in dfn(*words, "--max-iterations", 1).err
    assert saved.read_bytes() == before

    dfn(*words, "--overwrite")
    whole, resumed = record("whole", "fit.json"), record("fit", "fit.json")
    assert resumed["resumed"]
    assert resumed["history"][:2] == whole["history"][:2]
    assert resumed["rmse_mV"] == pytest.approx(whole["rmse_mV"], abs=0.01)
    assert resumed["values"] == pytest.approx(whole["values"], rel=1e-2, abs=0)
    assert sorted(os.listdir("fit")) == sorted(os.listdir("whole"))
    assert "this very command" in dfn(*words, status=2).err


@pytest.mark.usefixtures("_measured")
def test_a_fit_that_finds_the_disk_full_is_not_made_again(dfn):
    words = (*FIT, "--max-iterations", 3, "--out", "fit")
    with files_limited_to(5000):
        said = dfn(*words, status=2)
    assert "goes on from its checkpoint" in said.err
    (saved,) = Path("fit").iterdir()
    (search,) = json.loads(saved.read_text())["records"].values()
    dfn(*words)
    assert record("fit", "fit.json")["evaluations"] == search["counts"]["evaluations"]


def test_a_long_simulation_goes_on_after_sigkill_on_another_number_of_ranks(dfn, kill):
    steps = ("Discharge at 2C for 10 minutes", "Charge at 1C until 3.9 V", "--repeat", "2")
    words = ("simulate", "marquis2019", *steps, "--geometry", "p3d", "--no-plots", "--out")
    kill(2, (*words, "run"), signal.SIGKILL, after_renewals("run/checkpoint-*.npz", 5))
    assert "Going on from" in dfn(*words, "run").out
    dfn(*words, "whole")
    resumed, whole = (
        np.loadtxt(f"{folder}/timeseries.csv", delimiter=",", skiprows=1)[:, :3]
        for folder in ("run", "whole")
    )
    assert resumed[:, 0] == pytest.approx(whole[:, 0], abs=0.1)
    assert resumed[:, 1:] == pytest.approx(whole[:, 1:], abs=1e-5)
    assert sorted(os.listdir("run")) == sorted(os.listdir("whole"))


def test_fields_that_do_not_fit_on_the_disk_are_refused_before_hdf5_aborts(dfn):
    words = ("simulate", "marquis2019", "Rest for 1 s", "--no-plots", "--fields", "--out", "a")
    dfn(*words[:-1], "to compile the forms")
    with files_limited_to(10_000):
        assert "cannot be written" in dfn(*words, status=2).err
    assert not Path("a/fields").exists()


def test_a_batch_goes_on_after_sigterm_on_another_number_of_ranks(dfn, kill):
    def done():
        return {file: file.stat().st_mtime_ns for file in Path().glob("all/*/summary.json")}

    def voltages(folder):
        with Path(folder, "summary.csv").open() as file:
            return {row["case"]: float(row["end_voltage_V"]) for row in csv.DictReader(file)}

    Path("batch.toml").write_text(BATCH)
    kill(2, ("run", "batch.toml"), signal.SIGTERM, lambda: len(done()) >= 1, "30")
    finished = done()
    assert f"{6 - len(finished)} to run here" in dfn("run", "batch.toml").out
    assert finished.items() <= done().items()
    # A kill just after a case's last file was moved in leaves an empty folder.
    assert all(x.name == ".dfn-moving" and not os.listdir(x) for x in Path().glob("all/*/.dfn*"))
    dfn("run", "batch.toml", "--out", "whole")
    assert voltages("all") == pytest.approx(voltages("whole"), abs=1e-9)
