"""What two cores can tell of many ranks, and a projection from that.

Ranks that share a core cannot be timed by the clock. So mpi_meter.c is preloaded into each, to
count its messages and to take the time spent inside MPI out of its CPU time.
"""

import ctypes
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison.report import Report, read_options
from dfn_fenicsx.solver.linear import dissection
from dfn_fenicsx.stack import MPI

#: Columns a side, for an eighth of a million unknowns, a million and ten million.
EIGHTH, MILLION, TEN_MILLION = 35, 102, 326
RANKS = (1, 2, 4, 8, 16)
#: What is assumed: the network's seconds a message and bytes a second, and those of the memory.
LATENCY, BANDWIDTH, MEMORY_BANDWIDTH = 2e-6, 5e9, 10e9
#: The parts of a run whose work is also told apart.
PARTS = ("collectors", "cuts factored")
type Figures = dict[str, float]


def discharge(columns: str, thermal: str) -> Figures:
    """On each rank. A figure is that of the rank which has the most of it."""
    comm, spent = MPI.COMM_WORLD, dict.fromkeys(PARTS, 0.0)
    meter = (ctypes.c_double * 4).in_dll(ctypes.CDLL(None), "meter")

    def work() -> float:
        return time.thread_time() - meter[0]

    def timed(*arguments: Any, factor: Any = dissection._Join.factor) -> Any:
        began, answer = work(), factor(*arguments)
        spent["cuts factored"] += work() - began
        return answer

    dissection._Join.factor = timed
    began, geometry = work(), dfn.Pouch(columns=(int(columns),) * 2)
    model = dfn.Model(dfn.load_cell("marquis2019"), geometry, thermal=thermal)
    made, paces, sample = model._setup.discretisation, [], np.linspace(0, 1, 10_000)
    model.solve("Discharge at 1C for 1 ms")
    set_up, counts = work() - began, made.stage.counts

    def probe(*_: Any) -> None:
        """A shared machine's speed drifts by half within minutes, so a fixed task is timed too."""
        began = work()
        for _ in range(40):
            np.sqrt(np.exp(sample) * sample + 1).sum()
        paces.append(work() - began)

    counts.clear()
    coarse = made.stage.linear.columns.coarse.shared
    coarse.clock = ctypes.cast(ctypes.CDLL(None).work, ctypes.c_void_p)
    spent.update(dict.fromkeys(PARTS, 0.0))
    began, before = work(), np.array(meter)
    result = model.solve("Discharge at 1C for 3600 s", progress=probe)
    spent["collectors"] = coarse.seconds
    own = {"work": work() - began - sum(paces), "clock": result.solve_seconds, **spent}
    own |= zip(("messages", "bytes", "collectives"), (np.array(meter) - before)[1:], strict=True)
    # Each solve reads the cuts' factors. There is at most one more for a Jacobian and a stage.
    solves = counts["krylov iterations"] + counts["jacobians"] + counts["stages"]
    joins = getattr(made.stage.linear.columns.coarse._solvers[0], "_joins", ())
    numbers = sum(join._cut * (2 * len(join._factors) - join._cut) for join in joins)
    own["cuts solved"] = solves * 8 * numbers / MEMORY_BANDWIDTH
    own |= {"set-up": set_up, "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}
    return {name: comm.allreduce(value, MPI.MAX) for name, value in own.items()} | {
        "ranks": comm.size,
        "unknowns": model.unknowns,
        "steps": len(paces),
        "pace": comm.allreduce(np.mean(paces)) / comm.size,
        "voltage": result.voltage[-1],
        "newton": counts["newton iterations"],
        "krylov": counts["krylov iterations"],
        "all work": comm.allreduce(own["work"]),
        "all peaks": comm.allreduce(own["peak"]),
        "estimate": made.memory.bytes or math.nan,
    }


def measure(ranks: int, columns: int, thermal: str = "none") -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        meter, source = Path(folder, "meter.so"), Path(__file__).with_name("mpi_meter.c")
        macros = f"-DREQUEST=int{8 * MPI._sizeof(MPI.Request)}_t", f'-DLIBRARY="{MPI.__file__}"'
        compiling = ["-O2", "-std=gnu11", "-shared", "-fPIC", *macros, source, "-o", meter, "-ldl"]
        subprocess.run([os.environ.get("CC", "cc"), *compiling], check=True)
        job = [sys.executable, __file__, "--job", str(columns), thermal]
        command = [
            "timeout",
            "1800",
            "mpirun",
            "-n",
            str(ranks),
            "env",
            f"LD_PRELOAD={meter}",
            *job,
        ]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def at_one_pace(*runs: Figures) -> list[Figures]:
    """With their CPU times as if the machine had kept the pace that it had in the first."""
    times = ("work", "all work", "set-up", *PARTS)
    paced = [run | {"pace": run["pace"] / runs[0]["pace"]} for run in runs]
    return [run | {name: run[name] / run["pace"] for name in times} for run in paced]


def projected(run: Figures, ranks: float = 0) -> float:
    """Seconds with a core for each rank. No message overlaps another, or any work."""
    rounds = 2 * math.log2(ranks or run["ranks"])
    latencies = run["messages"] + rounds * run["collectives"]
    return run["work"] + LATENCY * latencies + run["bytes"] / BANDWIDTH


def projected_on_128(part: Figures, million: Figures) -> float:
    """For 8 times the mesh of `part`, whose 16 ranks each have what one of 128 would.

    The larger mesh adds longer cuts, which are those of the `million` on 16 ranks, scaled.
    """
    scale = 8 * part["unknowns"] / million["unknowns"]
    cuts = scale * million["cuts solved"] + scale**1.5 * million["cuts factored"]
    return projected(part, 128) + cuts


def tabulate(report: Report, title: str, runs: list[Figures]) -> None:
    columns = {
        "Ranks": lambda run: run["ranks"],
        "Unknowns": lambda run: f"{run['unknowns']:,}",
        "Newton": lambda run: run["newton"],
        "Krylov": lambda run: run["krylov"],
        "Pace": lambda run: run["pace"],
        "Set-up, s": lambda run: run["set-up"],
        "Work, s": lambda run: run["work"],
        "Mean work, s": lambda run: run["all work"] / run["ranks"],
        "Collectors, s": lambda run: run["collectors"],
        "Peak, GB": lambda run: run["peak"] / 1e9,
        "Messages": lambda run: f"{run['messages']:,.0f}",
        "Sent, MB": lambda run: run["bytes"] / 1e6,
        "Collectives": lambda run: f"{run['collectives']:,.0f}",
        "Projected, s": projected,
    }
    rows = [[value(run) for value in columns.values()] for run in runs]
    report.table(f"{title}. The figures are those of the largest rank", [*columns], rows)


def agreement(report: Report, label: str, runs: list[Figures]) -> None:
    first = runs[0]
    apart = [1e6 * abs(run["voltage"] - first["voltage"]) for run in runs]
    report.check(f"{label}, the last voltage against one rank's", apart, 1, "µV")
    growth = [run[kind] / first[kind] for run in runs for kind in ("newton", "krylov")]
    report.check(f"{label}, iterations over one rank's", growth, 1.1, "times")


def isothermal(report: Report) -> None:
    *runs, eighth = at_one_pace(*(measure(ranks, MILLION) for ranks in RANKS), measure(16, EIGHTH))
    tabulate(report, "A 1C discharge of the pouch", [*runs, eighth])
    agreement(report, "Isothermal", runs)
    one, many = runs[0], runs[-1]
    for label, part in (("The collectors' solve", "collectors"), ("All work", "work")):
        share = (many[part] - one[part] / 16) / one["work"]
        report.say(f"{label} on the largest of 16 ranks, less its even share: {share:.2%} of a run")
        if part == "collectors":
            report.aim("That, against 0.3% of a run", share / 0.003, 1, 7)
    report.say(
        f"Projected with {1e6 * LATENCY:g} µs a message and {BANDWIDTH / 1e9:g} GB/s, where one "
        "rank's time is in proportion to the unknowns:"
    )
    report.aim("A million unknowns on 16 ranks", one["work"] / projected(many), 14, 7)
    for label, part, worst in (("A million", eighth, 18), ("8 million", many, 42)):
        alone = one["work"] * 8 * part["unknowns"] / one["unknowns"]
        speed_up = alone / projected_on_128(part, many)
        report.aim(f"{label} unknowns on 128 ranks", speed_up, 80, worst)


def heat(report: Report) -> None:
    runs = at_one_pace(*(measure(ranks, MILLION, "resolved") for ranks in (1, 4, 16)))
    tabulate(report, "The same with a resolved temperature", runs)
    agreement(report, "With heat", runs)
    report.aim("With heat on 16 ranks", runs[0]["work"] / projected(runs[-1]), 14, 7)


def very_large(report: Report) -> None:
    runs = at_one_pace(measure(2, MILLION), measure(2, TEN_MILLION))
    costs = [1e6 * run["all work"] / run["unknowns"] / run["steps"] for run in runs]
    header = [
        "Unknowns",
        "Steps",
        "Newton",
        "Krylov",
        "Pace",
        "Seconds",
        "CPU µs an unknown and step",
        "GB",
        "Estimate",
    ]
    rows = [
        [
            f"{r['unknowns']:,}",
            r["steps"],
            r["newton"],
            r["krylov"],
            r["pace"],
            r["clock"],
            cost,
            r["all peaks"] / 1e9,
            r["estimate"] / 1e9,
        ]
        for r, cost in zip(runs, costs, strict=True)
    ]
    report.table("On two ranks", header, rows)
    each = runs[1]["all peaks"] / runs[1]["unknowns"]
    report.check("Peak memory an unknown, of ten million", each / 1e3, 1.6, "kB")
    report.aim("Time an unknown and step, over the million's", costs[1] / costs[0], 1.5, 2.6)


def main() -> None:
    options = read_options(__doc__, huge="run only ten million unknowns, which take 16 GB")
    report = Report(options.folder)
    if options.huge:
        very_large(report)
    else:
        isothermal(report)
        heat(report)
    report.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        answer = discharge(*sys.argv[2:])
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(answer))
    else:
        main()
