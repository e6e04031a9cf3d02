"""Make every table and picture of docs/validation.md. Exits with 1 unless all claims are met."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PARTS = {
    "paper1": "demos/paper1_discharge_2d.py",
    "paper2": "demos/paper2_identification_2d.py",
    "paper3": "demos/paper3_cells_3d.py",
    "paper4": "demos/paper4_identification_3d.py",
    "cells": "validation/cells.py",
    "thermal": "validation/thermal.py",
    "thermal-fit": "demos/thermal_fit.py",
    "hot-spot": "demos/thermal_hot_spot.py",
    "coverage": "validation/coverage.py",
    "curves": "validation/curves.py",
}
RANKS = {"paper4": 2}
# A deadlock between ranks must end as a failure.
MOST_SECONDS = 3 * 3600
# How a script's report begins each line of a verdict.
MET, NOT_MET = "met: ", ("MISSED: ", "NOT RUN: ")


def run(part: str, folder: Path) -> list[str]:
    """The part's verdicts. It has a process of its own, so that a crash costs no other part."""
    report = folder / "report.md"
    report.unlink(missing_ok=True)
    command = [sys.executable, str(ROOT / PARTS[part]), str(folder)]
    if part in RANKS:
        command = ["mpirun", "-n", str(RANKS[part]), *command]
    search = [str(ROOT / "demos"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(search),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]),
        "MPIEXEC_TIMEOUT": str(MOST_SECONDS),
    }
    try:
        status = subprocess.run(command, env=environment, check=False).returncode
    except OSError as error:
        return [f"FAILED: {error}"]
    lines = report.read_text(encoding="utf-8").splitlines() if report.is_file() else []
    verdicts = [line for line in lines if line.startswith((MET, *NOT_MET))]
    # A miss alone gives status 3.
    return verdicts if status in (0, 3) else [*verdicts, f"FAILED: exit status {status}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(PARTS)}")
    parser.add_argument("--out", type=Path, default=Path("out/validation"), metavar="DIR")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}: choose from {', '.join(PARTS)}")

    summary, all_met = [], True
    for part in options.parts or PARTS:
        print(f"\n== {part}: {PARTS[part]}", flush=True)
        began, verdicts = time.perf_counter(), run(part, options.out / part)
        summary.append(f"{part} ({time.perf_counter() - began:.0f} s)")
        summary += [f"  {verdict}" for verdict in verdicts]
        all_met &= all(verdict.startswith(MET) for verdict in verdicts)
    print("\n== Summary", *summary, f"The tables and pictures are in {options.out}", sep="\n")
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
