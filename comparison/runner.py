"""Runs scripts that each write a report, and sums up their verdicts. It starts no MPI itself."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# A deadlock between ranks must end as a failure.
MOST_SECONDS = 3 * 3600
# How a script's report begins each line of a verdict.
MET, SHORT, MISSED, NOT_RUN = "met: ", "short: ", "MISSED: ", "NOT RUN: "


def _run(script: str, ranks: int, folder: Path) -> list[str]:
    """The part's verdicts. It has a process of its own, so that a crash costs no other part."""
    report = folder / "report.md"
    report.unlink(missing_ok=True)
    command = [sys.executable, str(ROOT / script), str(folder)]
    if ranks > 1:
        command = ["mpirun", "-n", str(ranks), *command]
    environment = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]),
        "MPIEXEC_TIMEOUT": str(MOST_SECONDS),
    }
    try:
        status = subprocess.run(command, env=environment, check=False).returncode
    except OSError as error:
        return [f"FAILED: {error}"]
    lines = report.read_text(encoding="utf-8").splitlines() if report.is_file() else []
    verdicts = [line for line in lines if line.startswith((MET, SHORT, MISSED, NOT_RUN))]
    # A miss alone gives status 3.
    return verdicts if status in (0, 3) else [*verdicts, f"FAILED: exit status {status}"]


def run_parts(
    description: str | None, parts: dict[str, str], ranks: dict[str, int], out: str
) -> int:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(parts)}")
    parser.add_argument("--out", type=Path, default=Path(out), metavar="DIR")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in parts]:
        parser.error(f"there is no part {unknown[0]!r}: choose from {', '.join(parts)}")

    summary, all_met = [], True
    for part in options.parts or parts:
        print(f"\n== {part}: {parts[part]}", flush=True)
        began = time.perf_counter()
        verdicts = _run(parts[part], ranks.get(part, 1), options.out / part)
        summary.append(f"{part} ({time.perf_counter() - began:.0f} s)")
        summary += [f"  {verdict}" for verdict in verdicts]
        all_met &= all(verdict.startswith((MET, SHORT)) for verdict in verdicts)
    print("\n== Summary", *summary, f"The tables and pictures are in {options.out}", sep="\n")
    return 0 if all_met else 1
