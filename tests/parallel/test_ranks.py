import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest


def on_ranks(ranks, *job):
    """Each rank's answer to one of the jobs in rank_jobs.py."""
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    script = Path(__file__).with_name("rank_jobs.py")
    command = ["timeout", "400", launcher, "-n", str(ranks), sys.executable, script, *map(str, job)]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.partition("ANSWERS")[2].splitlines()[0])


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.long)])
def test_several_ranks_agree_with_one_to_a_microvolt(ranks):
    (serial,) = on_ranks(1, "simulate")
    for answer in on_ranks(ranks, "simulate"):
        for geometry, expected in serial.items():
            assert len(expected["voltage"]) > 20
            assert answer[geometry]["voltage"] == pytest.approx(expected["voltage"], abs=1e-6)
            assert answer[geometry]["fields"] == pytest.approx(expected["fields"], rel=1e-6, abs=0)
            start, end = answer[geometry]["lithium"]
            assert end == pytest.approx(start, rel=1e-8)
            assert answer[geometry]["krylov"] <= 3


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.long)])
def test_the_collectors_old_factors_serve_as_well_as_new_ones(ranks):
    new, old = on_ranks(ranks, "kept_factors")[0]
    assert old["factorisations"] < 0.2 * new["factorisations"]
    # Old factors may miss 0.2% of a last update, which may be as large as the tolerance.
    assert old["voltage"] == pytest.approx(new["voltage"], abs=2e-3 * 2e-4)
    assert old["slope"] == pytest.approx(new["slope"], rel=1e-6)
    assert old["krylov iterations"] <= 1.05 * new["krylov iterations"]
    assert old["derivative iterations"] <= 3 * old["derivative solves"]


def test_the_dissection_solves_exactly_however_the_shares_lie():
    assert np.max(on_ranks(5, "dissected")) < 1e-13


@pytest.mark.long
def test_divided_factors_and_multigrid_agree_with_a_direct_solve_of_the_sheets():
    answers = on_ranks(2, "divided_sheets")[0]
    firsts = ("Dissection", "Dissection", "Direct")
    for direct, divided, first in zip(answers[::2], answers[1::2], firsts, strict=True):
        assert divided["solvers"][:2] == [first, "Multigrid"]
        assert divided["voltage"] == pytest.approx(direct["voltage"], abs=1e-7)
        assert divided["slope"] == pytest.approx(direct["slope"], rel=2e-5)
        for kind in ("newton iterations", "krylov iterations", "derivative iterations"):
            assert divided[kind] <= 1.2 * direct[kind]


@pytest.mark.long
def test_layers_that_end_between_two_ranks_lose_no_node():
    assert on_ranks(4, "ragged")[0] == pytest.approx(on_ranks(1, "ragged")[0], rel=1e-7, abs=0)


@pytest.mark.long
def test_more_ranks_than_cells_give_the_same_answer(monkeypatch):
    # By default 8 ranks take 42 MB of /dev/shm, and a container has 64 MB for all the tests.
    monkeypatch.setenv("UCX_TLS", "self,sysv,tcp")
    assert on_ranks(8, "short") == pytest.approx(8 * on_ranks(1, "short"), abs=1e-6)


@pytest.mark.long
def test_all_parameters_together_pass_the_taylor_test_in_3d_on_two_ranks():
    first, second = on_ranks(2, "taylor")
    assert first == second
    for order, adjoint, tangent in first:
        assert order >= 1.9
        assert tangent == pytest.approx(adjoint, rel=1e-5)


def test_heat_and_graded_fields_pass_the_taylor_test_in_3d_on_two_ranks():
    first, second = on_ranks(2, "heat_and_fields")
    assert first == second
    gradient, (order, adjoint, tangent) = first
    assert order >= 1.9
    assert tangent == pytest.approx(adjoint, rel=1e-5)
    assert gradient == pytest.approx(on_ranks(1, "heat_and_fields")[0][0], rel=1e-4, abs=0)


@pytest.mark.long
def test_real_geometries_have_heat_and_gradients_on_two_ranks():
    (serial,), (first, second) = on_ranks(1, "real_cells"), on_ranks(2, "real_cells")
    assert first == second
    for (value, slope, difference, *gradient), expected in zip(first, serial, strict=True):
        assert value == pytest.approx(expected[0], abs=1e-7)
        assert gradient == pytest.approx(expected[3:], rel=1e-4, abs=0)
        assert slope == pytest.approx(difference, rel=1e-4)


@pytest.mark.long
def test_a_run_stopped_on_two_ranks_goes_on_on_one(tmp_path):
    assert on_ranks(2, "interrupt", tmp_path / "stopped.npz", 100) == [None, None]
    (resumed,) = on_ranks(1, "interrupt", tmp_path / "stopped.npz", "inf")
    assert resumed == pytest.approx(
        on_ranks(1, "interrupt", tmp_path / "new.npz", "inf")[0], abs=1e-6
    )


def test_a_fit_on_two_ranks_finds_the_truth():
    first, second = on_ranks(2, "fit")
    assert first == second
    truth = {"positive.bruggeman": 1.5, "positive.rate_constant": 6.2186e-12}
    assert first == pytest.approx(truth, rel=1e-4, abs=0)


def test_each_group_of_a_fit_gets_the_state_that_it_starts_from():
    assert on_ranks(2, "starts_from_a_saved_state") == pytest.approx([1.5, 1.5], rel=1e-4)


def test_a_state_saved_on_two_ranks_goes_on_on_one(tmp_path):
    expected = on_ranks(2, "save", tmp_path)[0]
    assert on_ranks(1, "resume", tmp_path) == pytest.approx([expected], abs=1e-8)


@pytest.mark.long
def test_memory_is_flat_over_many_gradients():
    for peaks in on_ranks(2, "leak", 30, 25):
        assert np.ptp(peaks[5:]) < 0.01 * peaks[5]


def test_a_failure_on_one_rank_is_raised_on_all():
    first, second = on_ranks(2, "fail_on_one_rank")
    assert first == second
    assert "solver failed" in first
