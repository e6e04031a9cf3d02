"""Runs at default settings against far finer ones: some hard inputs, and 300 random cases.

In P2D the finer run has two more levels in the layers and the time steps, and one in the particles.
In 3D such a run would take too long, so two differences are added: that to a plane with two more
levels, and that which one more level in all else makes on the first plane. Ranks share the cases.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mesh_cases import Case, draw, hard_inputs
from tqdm import tqdm

import dfn_fenicsx as dfn
from comparison.data import NMC_CELL, PLAIN_CELLS, data_file
from comparison.report import Report, read_options, rms
from dfn_fenicsx.accuracy.plane import Plane, size
from dfn_fenicsx.geometry.refinement import FINEST, Refinement
from dfn_fenicsx.model import setup_of
from dfn_fenicsx.runs.attempt import Attempt
from dfn_fenicsx.runs.result import record_of
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solving import Request
from dfn_fenicsx.stack import MPI

SHAPES = ["p2d"] * 260 + ["pouch"] * 30 + ["roll"] * 10
# Lower seeds were looked at while the indicators were made.
FIRST_SEED = 20_000
LFP_CELL, WORLD = "bpx/lfp_18650_cell_BPX.json", MPI.COMM_WORLD


@dataclass(frozen=True)
class Outcome:
    """In mV, per cent and K."""

    error: float
    estimate: float
    end_time: float
    margin: float
    hottest: float
    has_warned: bool
    columns: int
    unknowns: int
    seconds: float


def pairs_of_meshes(setup: Any, used: Refinement) -> list[tuple[Refinement, Refinement]]:
    """Their differences add up to the error."""
    more = 2 if setup.geometry is None else 1
    steps = {"layers": more, "negative": 1, "positive": 1, "steps": more}
    finer = replace(used, **{x: min(getattr(used, x) + steps[x], FINEST[x]) for x in steps})
    if setup.geometry is None:
        return [(used, finer)]
    plane, level = Plane(setup), 0
    while size(plane.refinement(level, 1).plane) < size(used.plane):
        level += 1

    def on(own: Refinement, level: int) -> Refinement:
        graded = plane.refinement(level, 1)
        return replace(own, plane=graded.plane, tab_factors=graded.tab_factors)

    return [(used, on(used, level + 2)), (on(used, 0), on(finer, 0))]


def voltages(trace: Trace, load: int, seconds: Any) -> Any:
    """So long after that load began."""
    return trace.at(0, *trace.locate(trace.starts[trace.loads == load][0] + seconds))


def length(trace: Trace, load: int) -> float:
    return float((trace.ends - trace.starts)[trace.loads == load].sum())


def voltage_error(pairs: list[list[Trace]]) -> float:
    """At 1,000 even times in each step of the protocol, from its own start."""
    traces, shares = [*itertools.chain(*pairs)], (np.arange(1000) + 0.5) / 1000
    squares, lengths = [], []
    for load in range(min(one.loads[-1] for one in traces) + 1):
        lengths.append(min(length(one, load) for one in traces))
        # A pair's own lengths, or one on the first plane would be cut off before its end.
        times = [shares * min(length(one, load) for one in pair) for pair in pairs]
        gaps = [
            voltages(a, load, own) - voltages(b, load, own)
            for (a, b), own in zip(pairs, times, strict=True)
        ]
        squares.append(rms(sum(gaps)) ** 2)
    return math.sqrt(np.average(squares, weights=lengths)) if any(lengths) else 0.0


def outcome(case: Case) -> Outcome:
    model = case.model(comm=MPI.COMM_SELF)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = model.solve(case.steps, initial=case.soc)
    setup, record = setup_of(model), record_of(result)
    own, index = record.trace, record.trajectory.stepper.outputs.index
    steps = round(math.log(setup.tolerance / record.trajectory.accuracy.tolerance, 8))
    used = replace(record.discretisation.recipe.refinement, steps=steps)
    duty = Request(case.soc, None, None, "second-order").duty(setup, setup.parsed(case.steps))
    pairs = [
        [own if one == used else Attempt(setup.refined(one), duty).advance().trace for one in pair]
        for pair in pairs_of_meshes(setup, used)
    ]

    def gap(of: Callable[[Trace], float]) -> float:
        return float(abs(sum(of(one) - of(other) for one, other in pairs)))

    hottest = index.get("max_temperature")
    return Outcome(
        1e3 * voltage_error(pairs),
        1e3 * result.error_estimate,
        100 * gap(lambda one: one.ends[-1]) / (own.ends[-1] or 1.0),
        1e3 * gap(lambda one: one.readings[..., index["plating_margin"]].min()),
        gap(lambda one: one.readings[..., hottest].max()) if hottest else 0.0,
        any("may be off" in str(one.message) for one in caught),
        math.prod(record.inputs["mesh"]()["columns"]),
        result.unknowns,
        result.solve_seconds,
    )


def outcomes(cases: list[Case]) -> list[Outcome]:
    found = {}
    for number in tqdm(range(WORLD.rank, len(cases), WORLD.size), disable=WORLD.rank > 0 or None):
        with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
            found[number] = outcome(cases[number])
    every = {number: one for part in WORLD.allgather(found) for number, one in part.items()}
    return [every[number] for number in range(len(cases))]


def judge_hard_inputs(report: Report, cases: dict[str, Case]) -> None:
    found = dict(zip(cases, outcomes([*cases.values()]), strict=True))
    header = "Input, Error mV, Estimate mV, End %, Margin mV, Hottest K, Columns, Unknowns, Seconds"
    rows = (
        [name, *(one for one in vars(own).values() if not isinstance(one, bool))]
        for name, own in found.items()
    )
    report.table("Hard inputs", header.split(", "), rows)
    limits = {
        "error": (1, "mV"),
        "end_time": (0.3, "%"),
        "margin": (1, "mV"),
        "hottest": (0.1, "K"),
    }
    for name, limit in limits.items():
        values = [getattr(one, name) for one in found.values()]
        report.check(f"Hard inputs: {name.replace('_', ' ')}", values, *limit)
    report.check("The large pouch's plane", found["Large pouch"].columns, 2000, "columns")


def judge_random_cases(report: Report, cells: list[str]) -> None:
    cases = [draw(seed, cells, shape) for seed, shape in enumerate(SHAPES, FIRST_SEED)]
    found = outcomes(cases)
    errors, estimates, has_warned = np.array([(x.error, x.estimate, x.has_warned) for x in found]).T
    factors = np.maximum(errors / estimates, estimates / errors.clip(1e-9)) * (errors > 0.3)
    for case, one, factor in zip(cases, found, factors, strict=True):
        if one.error > 1 or factor > 3 or one.has_warned:
            report.say(f"- {one}, in {case}")
    report.say(
        f"The median error is {np.median(errors):.2f} mV, and the largest {errors.max():.2f} mV. "
        f"{(errors > 0.3).sum()} are above 0.3 mV, and {has_warned.sum():.0f} runs gave a warning."
    )
    report.check(f"Of {len(cases)} cases, those above 1 mV", 100 * np.mean(errors > 1), 5, "%")
    report.check("The largest error without a warning", errors * (1 - has_warned), 3, "mV")
    report.check("Above 0.3 mV, the estimate is off by", factors, 3, "times")


def main() -> None:
    options = read_options(__doc__, hard="only the hard inputs", random="only the random cases")
    report, cells, lfp = Report(options.folder), list(PLAIN_CELLS), None
    with report.optional("The LFP and NMC cells of the BPX files"):
        cells += [lfp := str(data_file(LFP_CELL)), str(data_file(NMC_CELL))]
    if not options.random:
        judge_hard_inputs(report, hard_inputs(lfp))
    if not options.hard:
        judge_random_cases(report, cells)
    report.finish()


if __name__ == "__main__":
    main()
