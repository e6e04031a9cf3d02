"""Loading the stack happens once a process, so each test starts its own."""

import importlib.util
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
LOAD = "from dfn_fenicsx.stack import MPI, PETSc, dolfinx"
SLURM_PMIX = {"PMIX_NAMESPACE": "slurm.pmix.77.0", "PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"}
needs_wheel = pytest.mark.skipif(
    importlib.util.find_spec("dolfinx_solver") is None, reason="DOLFINx is not from the wheel"
)

USER_SCRIPT = f"""
import json, os
import numpy, threadpoolctl
{LOAD}
import dolfinx.mesh

mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 7)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({{
        "ranks": MPI.COMM_WORLD.size,
        "cells": mesh.topology.index_map(1).size_global,
        "threads": [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
        "options": PETSc.Options().getAll(),
        "environment": {{
            name: value for name, value in os.environ.items() if name.endswith(("THREADS", "TLS"))
        }},
    }}))
"""


def run(code, *arguments, launcher=(), **variables):
    """Run Python without the settings that this process's own stack has exported."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.endswith("_THREADS") and name not in ("UCX_TLS", "PETSC_OPTIONS")
    }
    return subprocess.run(
        [*launcher, sys.executable, "-c", code, *arguments],
        env=environment | variables,
        capture_output=True,
        text=True,
        timeout=120,
    )


def report(*arguments, **options):
    process = run(USER_SCRIPT, *arguments, **options)
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout.splitlines()[0])  # PETSc goes on to list unused options.


def refusal(before="", **variables):
    process = run(f"{before}\n{LOAD}", **variables)
    assert process.returncode == 1, process.stderr
    _, found, message = process.stderr.rpartition("\nImportError: ")
    assert found, process.stderr
    return message


@pytest.fixture(scope="module")
def default():
    return report("-ksp_type", "cg", "-help", PETSC_OPTIONS="-pc_type lu")


def test_a_users_script_can_use_dolfinx(default):
    assert default["cells"] == 7


def test_one_thread_even_when_numpy_came_first(default):
    assert set(default["threads"]) == {1}


def test_petsc_reads_its_variable_but_not_the_command_line(default):
    assert default["options"] == {"pc_type": "lu"}


@needs_wheel
def test_the_wheel_gets_safe_transports(default):
    assert default["environment"]["UCX_TLS"] == "self,sm,tcp"


def test_a_closed_pipe_and_sigterm_act_as_in_any_python_script():
    process = run(
        f"{LOAD}\nimport signal\n"
        "signal.raise_signal(signal.SIGPIPE)\nsignal.raise_signal(signal.SIGTERM)"
    )
    assert process.returncode == -15
    assert "PETSC ERROR" not in process.stderr


def test_the_users_settings_are_kept():
    chosen = {"OMP_NUM_THREADS": "2", "UCX_TLS": "self,sm"}
    assert report(**chosen)["environment"] == chosen


def test_the_matching_launcher_joins_its_ranks():
    beside_python = Path(sys.executable).with_name("mpirun")
    mpirun = beside_python if beside_python.exists() else "mpirun"
    # What Slurm with MpiDefault=pmix hands down through the wheel's mpirun.
    inherited = SLURM_PMIX if importlib.util.find_spec("dolfinx_solver") else {}
    assert report(launcher=(mpirun, "-n", "2"), **inherited)["ranks"] == 2


@needs_wheel
def test_a_lone_task_under_pmix_has_nothing_to_join_and_runs():
    assert report(**SLURM_PMIX)["ranks"] == 1


@needs_wheel
@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_foreign_launcher_is_refused(variable):
    message = refusal(**{variable: "4"})
    assert "4 ranks were started, but each is alone" in message
    assert str(Path(sys.executable).with_name("mpirun")) in message


@needs_wheel
@pytest.mark.parametrize("size", [{}, {"SLURM_STEP_NUM_TASKS": "4"}])
def test_a_pmix_launcher_is_refused_before_mpich_aborts(size):
    message = refusal(PMIX_NAMESPACE="job", **size)
    assert "Open MPI" in message
    assert str(Path(sys.executable).with_name("mpirun")) in message


def test_without_the_wheel_transports_are_left_alone():
    process = run(
        "import os, sys\n"
        "sys.modules['dolfinx_solver'] = sys.modules['mpi4py'] = None\n"
        f"try: {LOAD}\n"
        "except ImportError: print(os.environ.get('UCX_TLS'))"
    )
    assert process.stdout == "None\n"


@pytest.mark.parametrize("module", ["dolfinx", "petsc4py"])
def test_a_missing_part_is_named_with_a_remedy(module):
    message = refusal(f"import sys; sys.modules[{module!r}] = None")
    assert module in message.splitlines()[0]
    assert "conda-forge" in message


@pytest.mark.parametrize(
    ("version", "scalar", "fault"),
    [
        ("0.9.0", "float64", "version 0.9.0"),
        ("0.11.0", "complex128", "computes in complex128"),
        ("0.11.0", "float32", "computes in float32"),
    ],
)
def test_an_unfit_build_is_refused(tmp_path, version, scalar, fault):
    package = tmp_path / "dolfinx"
    (package / "fem").mkdir(parents=True)
    (package / "fem" / "petsc.py").touch()
    (package / "__init__.py").write_text(
        f"from numpy import {scalar} as default_scalar_type\n__version__ = {version!r}\n"
    )
    message = refusal(f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
    assert fault in message
    assert str(package) in message


@needs_wheel
def test_a_second_petsc_is_refused(tmp_path):
    (tmp_path / "petsc4py").mkdir()
    (tmp_path / "petsc4py" / "__init__.py").touch()
    message = refusal(f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
    assert str(tmp_path) in message
    assert "new virtual environment" in message


def test_the_lock_pins_every_dependency_and_nothing_else():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (specifier,) = pin.specifier  # An address or a path has none.
        assert specifier.operator == "=="
        pins[pin.name] = specifier.version
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for need in map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]):
        name = canonicalize_name(need.name)
        assert name in pins and pins[name] in need.specifier, f"run `make lock` for {need}"
