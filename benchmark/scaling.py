"""How time, memory and iterations grow with the mesh and the ranks, and what a gradient costs.

Each case has processes of its own. The speed-up and the command line are timed by the clock, so
they need a quiet machine.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from pybamm_side import SEVEN
from timing import least_seconds, nudged

import dfn_fenicsx as dfn
from comparison.report import Report, read_options
from dfn_fenicsx.stack import MPI

CELL, STEP = dfn.load_cell("marquis2019"), "Discharge at 1C for 3600 s"
#: Columns a side, for about 10,000, 200,000 and 1,000,000 unknowns.
SMALL, MEDIUM, LARGE = 8, 44, 102


def forward(columns: str, seconds: str = "3600", apart: str = "") -> dict[str, float]:
    comm = MPI.COMM_SELF if apart else MPI.COMM_WORLD
    model = dfn.Model(CELL, dfn.Pouch(columns=(int(columns),) * 2), comm=comm)
    model.solve("Discharge at 1C for 1 ms")
    counts = model._setup.discretisation.stage.counts
    counts.clear()
    MPI.COMM_WORLD.Barrier()
    began, steps = time.process_time(), []
    result = model.solve(f"Discharge at 1C for {seconds} s", progress=lambda *_: steps.append(1))
    return {
        "unknowns": model.unknowns,
        "steps": len(steps),
        "cpu": comm.allreduce(time.process_time() - began),
        "clock": result.solve_seconds,
        "krylov": counts["krylov iterations"] / counts["newton iterations"],
        "gigabytes": comm.allreduce(_peak_gigabytes()),
        "expected": (model._setup.discretisation.memory.bytes or np.nan) / 1e9,
    }


def long_tape() -> dict[str, float]:
    os.environ["DFN_TAPE_MB"] = "20"
    model = dfn.Model(CELL, dfn.Pouch(columns=(2, 2)))

    def gradient(steps: int) -> float:
        """The time of the sweep over that of the taping."""
        began = time.process_time()
        functional = model.reduced_functional(
            STEP, lambda run: run.voltage[-1], SEVEN, time_step=3600 / steps
        )
        taped = time.process_time()
        functional.derivative()
        return (time.process_time() - taped) / (taped - began)

    gradient(20)
    before, slower = _peak_gigabytes(), gradient(10_000)
    whole = 24e-6 * 10_000 * model._setup.discretisation.layout.size
    return {"megabytes": 1e3 * (_peak_gigabytes() - before), "whole": whole, "slower": slower}


def repeated() -> dict[str, float]:
    model = dfn.Model(CELL)
    cycle = ["Discharge at 1C until 3.3 V", "Charge at 1C until 4.1 V", "Hold at 4.1 V until C/10"]
    functional = model.reduced_functional(STEP, lambda run: run.energy, [*SEVEN][:2])
    peaks = []
    for count in (20, 200):
        for number in range(count):
            functional([nudged(1.5, number)] * 2)
            functional.derivative()
        peaks.append(_peak_gigabytes())
    for cycles in (100, 500):
        rows = len(model.solve(cycles * cycle).time)
        peaks.append(_peak_gigabytes())
    gradients, _, cycling = 1e3 * np.diff(peaks)
    return {"gradients": gradients, "cycles": cycling, "rows": rows}


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9


def on_ranks(ranks: int, *job: Any) -> dict[str, float]:
    command = ["mpirun", "-n", str(ranks), sys.executable, __file__, "--job", *map(str, job)]
    environment = os.environ | {"MPIEXEC_TIMEOUT": "1800"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def sizes(report: Report) -> None:
    cases = [(1, SMALL), (1, MEDIUM), (1, LARGE), (2, LARGE)]
    runs = {case: on_ranks(case[0], "forward", case[1]) for case in cases}
    cost = {case: 1e6 * r["cpu"] / r["unknowns"] / r["steps"] for case, r in runs.items()}
    report.table(
        "A 1C discharge of the pouch",
        [
            "Ranks",
            "Unknowns",
            "Steps",
            "Seconds",
            "CPU µs an unknown and step",
            "Krylov",
            "GB",
            "Estimate",
        ],
        [
            [
                case[0],
                f"{r['unknowns']:,}",
                r["steps"],
                r["clock"],
                cost[case],
                r["krylov"],
                r["gigabytes"],
                r["expected"],
            ]
            for case, r in runs.items()
        ],
    )
    report.check("Growth of the cost of an unknown", cost[1, LARGE] / cost[1, SMALL], 2, "times")
    report.check("Memory at a million unknowns on 2 ranks", runs[2, LARGE]["gigabytes"], 2.3, "GB")
    report.check("Krylov iterations a solve", [r["krylov"] for r in runs.values()], 10, "")


def speed_up(report: Report) -> None:
    """Two separate runs at once show what the machine's shared memory allows."""
    rounds = [
        [
            on_ranks(ranks, "forward", MEDIUM, 3600, *how)["clock"]
            for ranks, *how in ((1,), (2,), (2, "apart"))
        ]
        for _ in range(5)
    ]
    one, two, apart = np.min(rounds, axis=0)
    report.say(
        f"At 200,000 unknowns 2 ranks are {one / two:.2f} times as fast as 1. Two separate runs at "
        f"once get {2 * one / apart:.2f} times as much done."
    )
    report.aim("Time on 1 rank over that on 2", one / two, 1.7, 1.3)


def gradients(report: Report) -> None:
    rows, name = [], "positive.active_fraction"
    large = dfn.Model(CELL, dfn.Pouch(columns=(29, 29))).with_values({name: lambda x: 0.5})
    for label, model, names in (
        ("P2D", dfn.Model(CELL), [*SEVEN]),
        ("Pouch 10 x 10", dfn.Model(CELL, dfn.Pouch()), [*SEVEN]),
        ("Pouch 29 x 29", large, [name]),
    ):
        functional = model.reduced_functional(STEP, lambda run: run.energy, names)
        first = [np.array(control.tape_value()) for control in functional.controls]

        def both(number: int, functional: Any = functional, first: Any = first) -> None:
            functional([nudged(first[0], number), *first[1:]])
            functional.derivative()

        alone, together = least_seconds([lambda _, model=model: model.solve(STEP), both])
        rows.append([label, f"{sum(map(np.size, first)):,}", alone, together, together / alone])
    header = ["Model", "Controls", "Forward", "Value and gradient", "Ratio"]
    report.table("CPU seconds", header, rows)
    for label, *_, ratio in rows:
        report.aim(f"{label}, value and gradient over a forward run", ratio, 2.5, 3.2)


def heat(report: Report) -> None:
    models = [dfn.Model(CELL, dfn.Pouch(), thermal=one) for one in ("none", "lumped", "resolved")]
    plain, lumped, resolved = least_seconds([lambda _, m=m: m.solve(STEP) for m in models], 3)
    report.say(f"A lumped pouch costs {lumped / plain:.2f} times an isothermal one")
    report.aim("A resolved pouch over an isothermal one", resolved / plain, 2, 2.7)
    seconds = []
    for thermal in ("none", "resolved"):
        model = dfn.Model(CELL, dfn.Pouch(columns=(LARGE, LARGE)), thermal=thermal)
        began = time.process_time()
        model.solve(STEP)
        seconds.append(time.process_time() - began)
    report.aim(f"The same on {LARGE} x {LARGE} columns", seconds[1] / seconds[0], 2, 3)


def memory(report: Report) -> None:
    tape, growth = on_ranks(1, "long_tape"), on_ranks(1, "repeated")
    report.say(
        f"A gradient over 10,000 steps in 3D, whose states take {tape['whole']:.0f} MB, added "
        f"{tape['megabytes']:.0f} MB under a budget of 20, and its sweep took "
        f"{tape['slower']:.1f} times as long as its run.\n200 more gradients added "
        f"{growth['gradients']:.1f} MB. 500 cycles took {growth['cycles']:.0f} MB more than 100, "
        f"with {growth['rows']:,} rows of results."
    )


def command_line(report: Report) -> None:
    commands = {
        "PyBaMM": [Path(__file__).with_name("pybamm_script.py")],
        "ours": ["-m", "dfn_fenicsx", "simulate", CELL.name, STEP, "--out"],
    }
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(4):
        for name, command in commands.items():
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                subprocess.run([sys.executable, *command, folder], capture_output=True, check=True)
                seconds[name].append(time.perf_counter() - began)
    theirs, ours = map(min, seconds.values())
    report.say(f"The whole process: dfn simulate {ours:.2f} s, a PyBaMM script {theirs:.2f} s")
    report.aim("The whole process, PyBaMM's time over ours", theirs / ours, 1, 0.8)


def main() -> None:
    parts = (sizes, speed_up, gradients, heat, memory, command_line)
    options = read_options(__doc__, **{part.__name__: "run this part" for part in parts})
    report = Report(options.folder)
    for part in [part for part in parts if getattr(options, part.__name__)] or parts:
        part(report)
    report.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        answer = globals()[sys.argv[2]](*sys.argv[3:])
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(answer))
    else:
        main()
