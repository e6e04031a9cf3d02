"""The script runs in bash, with Slurm's variables and stand-ins for its commands."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "slurm.sh"


def submit(stand_ins, **variables):
    for name, body in stand_ins.items():
        Path(name).write_text(f"#!/bin/bash\n{body}\n")
        Path(name).chmod(0o755)
    path = f"{Path.cwd()}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    given = {name: str(value) for name, value in variables.items()}
    environment = {"PATH": path, "SLURM_JOB_ID": "77", "SLURM_NTASKS": "4", **given}
    words = ["bash", SCRIPT, "my batch.toml"]
    return subprocess.run(words, env=environment, capture_output=True, text=True, timeout=60)


def array(*numbers):
    names = ("JOB_ID", "TASK_ID", "TASK_MIN", "TASK_MAX", "TASK_COUNT")
    return {f"SLURM_ARRAY_{name}": n for name, n in zip(names, (70, *numbers), strict=True)}


@pytest.mark.parametrize(
    ("variables", "part"),
    [
        ({}, ""),
        (array(3, 1, 10, 10), "--part|3/10|"),
        (array(0, 0, 9, 10), "--part|10/10|"),
        (array(7, 3, 7, 2) | {"DFN_PARTS": 10}, "--part|7/10|"),
    ],
)
def test_each_task_of_an_array_gets_its_part_and_gives_back_its_status(variables, part):
    done = submit({"mpirun": "printf '%s|' \"$@\"; exit 1"}, **variables)
    assert (done.returncode, done.stdout) == (1, f"-n|4|dfn|run|my batch.toml|{part}")


@pytest.mark.parametrize("first", [0, 1, 6])
def test_an_array_covers_all_parts_and_a_task_submitted_again_keeps_its_own(first):
    def part(**variables):
        return submit({"mpirun": 'echo "${@: -1}"'}, **variables).stdout.strip()

    tasks = range(first, first + 4)
    parts = [part(**array(task, first, first + 3, 4)) for task in tasks]
    assert sorted(parts) == ["1/4", "2/4", "3/4", "4/4"]
    assert [part(**array(task, task, task, 1), DFN_PARTS=4) for task in tasks] == parts


@pytest.mark.parametrize(
    "variables",
    [
        array(7, 3, 7, 2),
        array(12, 0, 18, 10) | {"DFN_PARTS": 10},  # --array=0-18:2
        array(10, 0, 10, 11) | {"DFN_PARTS": 10},
        array(3, 3, 3, 1) | {"DFN_PARTS": 0},
        array(3, 3, 3, 1) | {"DFN_PARTS": "ten"},
    ],
)
def test_an_array_that_would_skip_or_repeat_cases_is_refused(variables):
    done = submit({"mpirun": "true"}, **variables)
    assert done.returncode == 2
    assert "DFN_PARTS" in done.stderr


def test_the_warning_of_the_time_limit_requeues_the_task():
    stand_ins = {
        "mpirun": "sleep 0.2; kill -USR1 $PPID; until [ -e asked ]; do sleep 0.05; done; exit 3",
        "scontrol": 'echo "$@"; touch asked',
    }
    done = submit(stand_ins, **array(3, 1, 10, 10))
    assert (done.returncode, done.stdout) == (3, "requeue 70_3\n")
