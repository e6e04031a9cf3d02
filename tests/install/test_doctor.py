import os
import sys
from pathlib import Path

import pytest

from dfn_fenicsx import installation
from dfn_fenicsx.cli import main


@pytest.fixture(autouse=True)
def _activated(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("DFN_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture
def mpirun(monkeypatch, tmp_path):
    """Put a shell script first on PATH under that name."""

    def install(script):
        (tmp_path / "mpirun").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "mpirun").chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    return install


def test_a_sound_install_is_in_order_also_as_rank_0_of_a_job(capsys, monkeypatch):
    for name, value in {"PMI_RANK": "0", "PMI_SIZE": "4", "PMI_FD": "99"}.items():
        monkeypatch.setenv(name, value)
    assert main(["doctor"]) == 0
    *lines, last = capsys.readouterr().out.splitlines()
    assert last == "All is in order."
    assert {line.split()[0] for line in lines} == {"ok"}
    assert {"DOLFINx", "PETSc", "MPI", "mpirun", "compiler"} <= {line.split()[1] for line in lines}


@pytest.mark.parametrize(
    ("code", "told"),
    [
        ("raise OSError('libmpi.so.12: cannot open')", "libmpi.so.12"),
        ("import os; os.kill(os.getpid(), 9)", "ended on signal 9"),
    ],
)
def test_it_goes_on_when_the_stack_does_not_load(capsys, monkeypatch, tmp_path, code, told):
    for module in ("mpi4py", "dolfinx_solver", "gmsh"):
        (tmp_path / f"{module}.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert main(["doctor"]) == 2
    out, err = capsys.readouterr()
    assert told in out
    assert "libglu1-mesa" in out
    assert "ok       compiler" in out
    assert "2 faults: DOLFINx, gmsh" in err


def test_a_launcher_that_leaves_each_rank_alone(mpirun):
    mpirun('shift 2; exec "$@"')
    finding = installation._launcher()
    assert finding.verdict == "FAULT"
    assert "another MPI's" in finding.text
    assert "PATH" in finding.text


def test_a_launcher_that_hangs(mpirun, monkeypatch):
    mpirun("sleep 300")
    monkeypatch.setattr(installation, "_PATIENCE_SECONDS", 0.2)
    assert "hung" in installation._launcher().text


def test_no_launcher(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "none on PATH" in installation._launcher().text


@pytest.mark.parametrize(
    ("variable", "value", "verdicts"),
    [("CC", "no-such-cc", ["FAULT", "untried"]), ("DFN_CACHE_DIR", os.devnull, ["ok", "FAULT"])],
)
def test_the_compiler_is_told_from_the_cache(monkeypatch, variable, value, verdicts):
    monkeypatch.setenv(variable, value)
    findings = list(installation._compiler_and_cache())
    assert [finding.verdict for finding in findings] == verdicts
    assert variable in findings[verdicts.index("FAULT")].text
