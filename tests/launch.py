"""Runs a script of the tests on several ranks."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def on_ranks(ranks, script, *arguments):
    """It saves its checkpoint whenever it can."""
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    command = ["timeout", "300", launcher, "-n", str(ranks), sys.executable, script.__file__]
    return subprocess.run(
        [*command, *arguments],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        env=os.environ | {"DFN_CHECKPOINT_SECONDS": "0", "PYTHONUNBUFFERED": "1"},
    )


def answers_of(done):
    """What the script printed after the word ANSWERS: one for each rank."""
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.partition("ANSWERS")[2].splitlines()[0])


def assert_exact_on_two_ranks(script, *arguments):
    """It answers with its "taylor" figures, and with some numbers "shared" and "alone"."""
    for answer in answers_of(on_ranks(2, script, *arguments)):
        order, adjoint, tangent = answer["taylor"]
        assert order > 1.9
        assert tangent == pytest.approx(adjoint, rel=1e-5)
        assert answer["shared"] == pytest.approx(answer["alone"], rel=1e-5)
