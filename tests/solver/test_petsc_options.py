"""Whatever PETSc options a user sets, results are right or the options are refused by name."""

import os
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest
from pyadjoint import AdjFloat

import dfn_fenicsx as dfn
from dfn_fenicsx.solver.linear import choice
from dfn_fenicsx.stack import MPI, PETSc

CELL = dfn.load_cell("marquis2019")
STEPS = ["Discharge at 2C for 60 s", "Hold at 3.7 V for 1 s"]
CORNER = [dfn.Tab(side, "bottom", 5e-5, 1e-4) for side in ("negative", "positive")]
GEOMETRIES = {
    "p2d": None,
    "narrow": dfn.Section(1e-5, "ideal", rows=2),
    "pouch": dfn.Pouch(columns=(2, 2)),
    "multigrid": dfn.Stack(4e-4, 4e-4, CORNER, columns=(1, 1), layers=1),
}
MUMPS = "pc_type lu, pc_factor_mat_solver_type mumps"


@contextmanager
def options(text):
    database = PETSc.Options("dfn_")
    given = dict(one.partition(" ")[::2] for one in text.split(", ") if one)
    for name, value in given.items():
        database[name] = value or None
    try:
        yield
    finally:
        for name in given:
            del database[name]


def model_of(geometry, comm=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(choice._MOST_FOR_DIRECT, 3, 0)
        coarse = {"resolution": dfn.Resolution(3, 1, 3), "tolerance": 2e-3, "accuracy": 1}
        return dfn.Model(CELL, GEOMETRIES[geometry], comm=comm, **coarse)


def figures(model):
    """A voltage with error control, and a derivative by the adjoint and by the tangent."""
    energy = model.reduced_functional(
        STEPS, lambda run: run.energy, ["negative.bruggeman"], time_step=60
    )
    voltage = model.solve(STEPS, times=[45]).voltage[0]
    return [voltage, float(energy.derivative()[0]), float(energy.tlm([AdjFloat(1)]))]


@cache
def by_direct_solver(geometry):
    with options(MUMPS):
        return pytest.approx(figures(model_of(geometry)), rel=3e-6)


def test_the_slope_with_an_incomplete_factorisation_is_that_of_differences(marquis):
    step, name = "Discharge at 1C for 600 s", "negative.bruggeman"
    with options("pc_type ilu"), pytest.warns(RuntimeWarning, match="-dfn_pc_type ilu"):
        (slope,) = dfn.Model(CELL).reduced_functional(step, lambda r: r.energy, [name]).derivative()
    energy = marquis.reduced_functional(step, lambda run: run.energy, [name])
    low, high = (energy([AdjFloat(CELL[name] + change)]) for change in (-1e-3, 1e-3))
    assert slope == pytest.approx((high - low) / 2e-3, rel=1e-4)
    assert slope == pytest.approx(-2.63, rel=5e-3)


@pytest.mark.parametrize(
    ("geometry", "chosen"),
    [
        ("p2d", "pc_type none"),
        ("p2d", "ksp_reuse_preconditioner"),
        ("narrow", "pc_type jacobi"),
        ("narrow", "ksp_type gmres, ksp_atol 1e10"),
        ("pouch", "pc_type ilu, ksp_rtol 0.9"),
        ("pouch", "pc_type jacobi, ksp_max_it 1, ksp_norm_type none"),
        ("pouch", "coarse_pc_type jacobi, ksp_type preonly"),
        ("multigrid", "phi_e_pc_type none, phi_s_pc_type jacobi, ksp_max_it 2"),
    ],
)
def test_a_weak_solver_is_named_once_and_changes_no_result(geometry, chosen):
    expected = by_direct_solver(geometry)
    with options(chosen), pytest.warns(RuntimeWarning, match=chosen.split()[0]) as caught:
        assert figures(model_of(geometry)) == expected
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "chosen",
    [
        *(f"ksp_type {kind}" for kind in ("fgmres", "gcr", "bcgs", "richardson", "preonly")),
        "ksp_pc_side right",
        "snes_type newtonls, snes_linesearch_type basic, snes_rtol 0.5, snes_max_it 20",
    ],
)
def test_a_sound_choice_just_works(chosen):
    expected = by_direct_solver("pouch")
    with options(chosen):
        assert figures(model_of("pouch")) == expected


def test_a_preconditioner_without_a_transpose_still_gives_the_adjoint():
    expected = by_direct_solver("p2d")
    with options("ksp_type gmres, pc_type kaczmarz, ksp_max_it 2"), pytest.warns(RuntimeWarning):
        model = model_of("p2d")
        assert figures(model) == expected
    assert not model._setup.discretisation.stage.linear.checked._can_transpose


@pytest.mark.filterwarnings("error")
def test_options_that_come_after_a_model_do_not_reach_it():
    expected, model = by_direct_solver("multigrid"), model_of("multigrid")
    with options("phi_e_pc_type no_such_type"):
        assert figures(model) == expected
    assert not PETSc.Options("own_").getAll()


@pytest.mark.parametrize(
    "chosen",
    [
        "snes_type ksponly",
        "snes_linesearch_type bt",
        "snes_linesearch_damping 0.01",
        "snes_lag_jacobian -2",
        "snes_max_it 1",
        "snes_mf_operator",
        "ksp_diagonal_scale",
    ],
)
def test_what_would_spoil_newtons_method_is_left_out_by_name(chosen):
    expected = by_direct_solver("p2d")
    with options(chosen), pytest.warns(dfn.InputWarning, match=f"-dfn_{chosen} is left out"):
        assert figures(model_of("p2d")) == expected


@pytest.mark.parametrize("chosen", ["ksp_type no_such_type", "coarse_pc_type no_such_type"])
def test_what_cannot_be_obeyed_is_refused_by_name(chosen):
    with options(chosen), pytest.raises(dfn.SolverError, match=f"-dfn_{chosen}"):
        model_of("pouch")


def test_an_error_within_a_solve_gives_its_cause_each_time():
    with options("coarse_pc_factor_mat_solver_type no_such_package"):
        model = model_of("pouch")
        for _ in range(2):
            with pytest.raises(dfn.SolverError, match=r"Could not locate .* no_such_package"):
                model.solve(STEPS)


def test_monitors_show_every_solve_and_change_nothing(capfd):
    plain = figures(model_of("pouch"))
    with options("ksp_converged_reason, ksp_monitor, snes_converged_reason, snes_monitor"):
        model = model_of("pouch")
        assert figures(model) == plain
    shown, counts = capfd.readouterr().out, model._setup.discretisation.stage.counts
    solves = counts["newton iterations"] + counts["derivative solves"]
    assert shown.count("Linear dfn_ solve converged") == solves
    assert shown.count(" 0 KSP Residual norm") == solves
    assert shown.count("Nonlinear dfn_ solve converged") == counts["stages"]


def test_two_ranks_mend_a_weak_solve_and_fail_together():
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    command = ["timeout", "300", launcher, "-n", "2", sys.executable, __file__]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 ranks agree" in done.stdout


def on_two_ranks():
    warnings.simplefilter("ignore", RuntimeWarning)
    expected = pytest.approx(figures(model_of("pouch", MPI.COMM_SELF)), rel=3e-6)
    with options("ksp_type preonly, pc_type bjacobi"):
        assert figures(model_of("pouch")) == expected
    # A hold leaves one rank alone with a zero on its diagonal.
    for chosen, cause in (("pc_type sor, ksp_max_it 2", "Zero diagonal"), ("pc_type ilu", "ILU")):
        with options(chosen), pytest.raises(dfn.SolverError, match=cause):
            model_of("pouch").solve(STEPS[1])
    # One rank prints, since the words of two could be mixed.
    if ranks := MPI.COMM_WORLD.reduce(1):
        print(ranks, "ranks agree")


if __name__ == "__main__":
    on_two_ranks()
