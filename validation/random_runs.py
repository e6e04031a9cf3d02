"""10,000 random runs, each held to its limits and balances, and pairs of routes to one answer.

The cells range from a coin cell to 100 A.h, at -20 to 55 °C and C/20 to 10C, with and without
heat. One run in 33 has a geometry in 2D or 3D. One in 10 has a double layer or a film,
and as many of those with heat have the heat of mixing. Half cells, and cells that age, are drawn
apart from them. Ranks share out the seeds.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from differential import invariants, routes
from differential.cases import Case, Kinds, draw
from tqdm import tqdm

import dfn_fenicsx as dfn
from comparison.data import NMC_CELL, PLAIN_CELLS, data_file
from comparison.report import Report, read_options
from dfn_fenicsx.stack import MPI

RUNS, PAIRS, PAIRS_ON_RANKS = 10_000, 100, 30
HALF_RUNS, HALF_PAIRS = 500, 10
AGED_RUNS, AGED_PAIRS = 200, 6
WORLD = MPI.COMM_WORLD


def run(case: Case, folder: Path) -> None:
    invariants.check(case, routes.solved(case))


def faults(check: Callable[[Case, Path], None], kinds: Kinds, seeds: Iterable[int]) -> list[str]:
    found = []
    for seed in tqdm(seeds, check.__name__, disable=WORLD.rank > 0 or None, leave=False):
        case = draw(seed, kinds)
        try:
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
                check(case, Path(folder))
        except (AssertionError, dfn.SolverError, dfn.InputError) as error:
            found.append(f"{type(error).__name__}: {error}, in {case}")
            print(found[-1], flush=True)
    return found


def main() -> None:
    report, cells = (
        Report(read_options(__doc__).folder),
        [*PLAIN_CELLS, "general", "blend", "sizes"],
    )
    with report.optional("The LFP and NMC cells of the BPX files"):
        cells += [str(data_file(name)) for name in ("bpx/lfp_18650_cell_BPX.json", NMC_CELL)]
    kinds = Kinds(cells, extended=0.1, mixing=0.1, mounted=0.15, grouped=0.4)
    mine = partial(range, WORLD.rank)

    def judge(claim: str, found: list[str]) -> None:
        for fault in found:
            report.say(f"- {fault}")
        report.check(claim, len(found), 0, "cases do not")

    found = WORLD.allreduce(faults(run, kinds, mine(RUNS, WORLD.size)))
    judge(f"{RUNS:,} runs are solved, and keep their limits and balances", found)
    for name, route in routes.ROUTES.items():
        found = WORLD.allreduce(faults(route, replace(kinds, meshed=0.1), mine(PAIRS, WORLD.size)))
        judge(f"{PAIRS} pairs agree, {name.replace('_', ' ')}", found)
    found = faults(routes.one_rank_and_all, replace(kinds, meshed=1), range(PAIRS_ON_RANKS))
    judge(f"{PAIRS_ON_RANKS} pairs agree, on 1 rank and on {WORLD.size}", found)
    halves = replace(kinds, halved=1)
    found = faults(run, halves, mine(HALF_RUNS, WORLD.size))
    for route in routes.ROUTES.values():
        found += faults(route, replace(halves, meshed=0.1), mine(HALF_PAIRS, WORLD.size))
    judge(
        f"{HALF_RUNS} half cells keep their balances, and their routes agree",
        WORLD.allreduce(found),
    )
    aged = Kinds(["okane2022"], thermal=["lumped"], meshed=0, aged=1)
    found = faults(run, aged, mine(AGED_RUNS, WORLD.size))
    for name, route in routes.ROUTES.items():
        if name != "spectrum_and_sine":  # A cell that plates or cracks is not at rest.
            found += faults(route, aged, mine(AGED_PAIRS, WORLD.size))
    judge(
        f"{AGED_RUNS} ageing cells keep their balances, and their routes agree",
        WORLD.allreduce(found),
    )
    report.finish()


if __name__ == "__main__":
    main()
