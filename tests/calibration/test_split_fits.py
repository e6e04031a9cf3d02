import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import split_fit


def on_ranks(ranks, *arguments):
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    command = ["timeout", "300", launcher, "-n", str(ranks), sys.executable, split_fit.__file__]
    return subprocess.run(
        [*command, *arguments],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        env=os.environ | {"DFN_CHECKPOINT_SECONDS": "0"},
    )


def test_a_fit_killed_on_some_ranks_ends_on_others_with_the_serial_answer(tmp_path):
    _, expected = split_fit.fit(None)
    file, copy = tmp_path / "fit.checkpoint", tmp_path / "copy.checkpoint"
    assert on_ranks(2, file, "die").returncode != 0
    records = json.loads(file.read_text())["records"]
    assert records["0/all/"]["stop_reason"]
    assert not records["2/all/"]["stop_reason"]
    shutil.copy(file, copy)
    done = on_ranks(3, file)
    assert done.returncode == 0, done.stderr
    answers = json.loads(done.stdout.partition("ANSWERS")[2])
    for resumed, figures in [*answers, split_fit.fit(None, checkpoint=copy)]:
        assert resumed
        assert figures == pytest.approx(expected, rel=1e-4, abs=0)
