import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from dfn_fenicsx.cli import main


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def dfn(capsys):
    """Run the command in this process, which saves loading DOLFINx again."""

    def run(*words, status=0):
        found = main([*map(str, words)])
        out, err = capsys.readouterr()
        assert found == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture(scope="session")
def python_on():
    """The words that start Python on some ranks."""
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    return lambda ranks: [launcher, "-n", str(ranks)] * (ranks > 1) + [sys.executable]


@pytest.fixture(scope="session")
def launch(python_on):
    """Run the command, or a script, in processes of its own."""

    def run(ranks, *words, status=0, script=None, **options):
        program = [script] if script else ["-m", "dfn_fenicsx"]
        command = ["timeout", "500", *python_on(ranks), *map(str, [*program, *words])]
        done = subprocess.run(
            command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return SimpleNamespace(out=done.stdout, err=done.stderr)

    return run
