"""The route for a machine that has its own DOLFINx, and so its own MPI."""

import runpy
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from dfn_fenicsx import stack

ROOT = Path(__file__).resolve().parents[2]
SCRIPT = str(ROOT / "scripts" / "install_beside_dolfinx.py")


@pytest.fixture
def asked_of_pip(monkeypatch):
    calls = []
    monkeypatch.setattr(subprocess, "call", lambda words: calls.append(words[4:]))
    monkeypatch.setattr(sys, "argv", [SCRIPT])
    runpy.run_path(SCRIPT, run_name="__main__")
    return calls


def brought_by(needs):
    names = set()
    for need in map(Requirement, needs):
        if not need.marker or need.marker.evaluate({"extra": ""}):
            names |= {canonicalize_name(need.name)} | brought_by(metadata.requires(need.name) or ())
    return names


def test_pip_brings_all_that_is_needed_but_no_part_of_the_stack(asked_of_pip):
    dependencies, package = asked_of_pip
    assert package == ["--no-deps", str(ROOT)]
    brought = brought_by(dependencies)
    assert not [name for name in brought if "mpi" in name or "petsc" in name or "fenics" in name]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = {canonicalize_name(Requirement(need).name) for need in project["dependencies"]}
    assert needed - brought == {"dolfinx-solver-real", "gmsh"}  # This environment has a gmsh.


def test_conda_is_asked_for_the_dolfinx_that_the_package_accepts():
    wanted = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert f"fenics-dolfinx={stack._DOLFINX_SERIES}" in wanted
