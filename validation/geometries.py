"""Each geometry in meshes/, through the command to its pictures.

It runs a slow and a fast step, with and without heat, on one rank and on two. Words pick some of
these runs: `--only stack roll_single_tabs fast 1`. Each run's files stay in the folder.
"""

import argparse
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from comparison.report import Report

MESHES = Path(__file__).resolve().parents[1] / "meshes"
STEPS = {
    "slow": ["Discharge at C/10 for 1 hour", "--soc=0.9"],
    "fast": ["Charge at 3C for 5 minutes", "--soc=0.1"],
}
HEAT = {"isothermal": "none", "heat": "resolved"}
# The paper gives no thermal data for its cell, so these are usual values.
CELL_B_HEAT = [
    f"--set=cell.{one}"
    for one in ("density=2500", "specific_heat_capacity=1000", "thermal_conductivity=1")
]
AXES = (sorted(file.stem for file in MESHES.glob("*.toml")), [*STEPS], [*HEAT], ["1", "2"])
# A shorter solve may take less time than Matplotlib needs for any run.
LONG_SOLVE_SECONDS = 10
PATIENCE_SECONDS = 3600


def run(folder: Path, geometry: str, step: str, heat: str, ranks: str) -> dict[str, Any]:
    """Its summary, with the seconds from its first file to its exit, and what went wrong."""
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    words = [str(launcher), "-n", ranks] * (ranks != "1") + [sys.executable, "-m", "dfn_fenicsx"]
    words += ["simulate", "xu2025" if geometry == "cell_b" else "marquis2019", *STEPS[step]]
    words += [f"--geometry={MESHES / geometry}.toml", f"--thermal={HEAT[heat]}", f"--out={folder}"]
    words += CELL_B_HEAT * (geometry == "cell_b" and heat == "heat")
    shutil.rmtree(folder, ignore_errors=True)
    done = subprocess.run(
        ["timeout", str(PATIENCE_SECONDS), *words],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    if done.returncode:
        return {"fault": f"status {done.returncode}: {done.stderr.strip()[-200:]}"}
    seconds = time.time() - (folder / "timeseries.csv").stat().st_mtime
    pictures = ["voltage", "profiles", "current_distribution"]
    pictures += ["plating_margin"] * (step == "fast")
    pictures += ["temperature", "temperature_distribution"] * (heat == "heat")
    summary = json.loads((folder / "summary.json").read_bytes())
    faults = [f"no {name}.png" for name in pictures if not (folder / f"{name}.png").exists()]
    faults += [] if summary["complete"] else summary["warnings"]
    return summary | {"write_seconds": seconds, "fault": ". ".join(faults)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("out/geometries"))
    parser.add_argument("--only", nargs="+", default=[], choices=[*itertools.chain(*AXES)])
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    report, runs = Report(options.folder), {}
    chosen = ([one for one in axis if one in options.only] or axis for axis in AXES)
    for key in itertools.product(*chosen):
        runs[key] = run(options.folder / "-".join(key), *key)
        print(*key, runs[key]["fault"] or "done", flush=True)

    whole = {key: one for key, one in runs.items() if not one["fault"]}
    figures = ("end_voltage_V", "solve_seconds", "write_seconds")
    report.table(
        "Each geometry through the command line",
        ["Geometry", "Step", "Heat", "Ranks", "Unknowns", "End, V", "Solve, s", "Write, s"],
        [[*key, f"{one['unknowns']:,}", *map(one.get, figures)] for key, one in whole.items()],
    )
    for key in sorted(runs.keys() - whole.keys()):
        report.say(f"{' '.join(key)}: {runs[key]['fault']}")
    report.check("geometries that do not reach their pictures", len(runs) - len(whole), 0, "runs")
    if long := [one for one in whole.values() if one["solve_seconds"] > LONG_SOLVE_SECONDS]:
        shares = [100 * one["write_seconds"] / one["solve_seconds"] for one in long]
        report.check(f"writing, of a solve of over {LONG_SOLVE_SECONDS} s", shares, 100, "%")
    gaps = [
        1e3 * abs(one["end_voltage_V"] - whole[*key[:-1], "1"]["end_voltage_V"])
        for key, one in whole.items()
        if key[-1] == "2" and (*key[:-1], "1") in whole
    ]
    if gaps:
        report.check("the end voltage on two ranks against one", gaps, 0.5, "mV")
    report.finish()


if __name__ == "__main__":
    main()
