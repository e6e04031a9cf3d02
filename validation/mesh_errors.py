"""Runs at default settings against far finer ones: some hard inputs, and 300 random cases.

The finer run has one more level in the particles. In P2D it has two more in the layers and the time
steps. In 3D it has one more in those, and two more in a plane that was left open, but beyond half a
million unknowns only the plane is finer. Ranks share out the cases.
"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mesh_cases import Case, draw, hard_inputs
from tqdm import tqdm

import dfn_fenicsx as dfn
from comparison.data import NMC_CELL, data_file
from comparison.report import Report, read_options, rms
from dfn_fenicsx.accuracy.plane import Plane, size
from dfn_fenicsx.cell import BUILT_IN_CELLS
from dfn_fenicsx.geometry.refinement import FINEST, Refinement
from dfn_fenicsx.model import setup_of
from dfn_fenicsx.runs.attempt import Attempt
from dfn_fenicsx.runs.result import record_of
from dfn_fenicsx.runs.trace import Trace
from dfn_fenicsx.solving import Request
from dfn_fenicsx.stack import MPI

SHAPES = ["p2d"] * 260 + ["pouch"] * 30 + ["roll"] * 10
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


def finer_than(setup: Any, used: Refinement, unknowns: int) -> Refinement:
    more = {"layers": 2 if setup.geometry is None else 1, "negative": 1, "positive": 1, "steps": 2}
    levels = {x: min(getattr(used, x) + more[x], FINEST[x]) for x in more}
    if setup.geometry is None:
        return replace(used, **levels)
    levels["steps"] = min(used.steps + 1, FINEST["steps"])
    if not setup.goal.has_free_plane:
        return replace(used, **levels)
    if unknowns > 5e5:
        levels = {x: getattr(used, x) for x in more}
    plane, level = Plane(setup), 0
    while size(plane.refinement(level, 1).plane) < size(used.plane):
        level += 1
    return replace(plane.refinement(level + 2, 1), **levels)


def voltages(trace: Trace, load: int, seconds: Any) -> Any:
    """So long after that load began."""
    return trace.at(0, *trace.locate(trace.starts[trace.loads == load][0] + seconds))


def length(trace: Trace, load: int) -> float:
    return float((trace.ends - trace.starts)[trace.loads == load].sum())


def voltage_error(one: Trace, other: Trace) -> float:
    """At 1,000 even times in each step of the protocol, from its own start."""
    loads = range(min(one.loads[-1], other.loads[-1]) + 1)
    lengths = [min(length(one, load), length(other, load)) for load in loads]
    shares = (np.arange(1000) + 0.5) / 1000
    errors = [
        rms(voltages(one, load, shares * own) - voltages(other, load, shares * own))
        for load, own in zip(loads, lengths, strict=True)
    ]
    return math.sqrt(np.average(np.square(errors), weights=lengths)) if any(lengths) else 0.0


def outcome(case: Case) -> Outcome:
    model = case.model(comm=MPI.COMM_SELF)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = model.solve(case.steps, initial=case.soc)
    setup, record = setup_of(model), record_of(result)
    own, index = record.trace, record.trajectory.stepper.outputs.index
    steps = round(math.log(setup.tolerance / record.trajectory.accuracy.tolerance, 8))
    used = replace(record.discretisation.recipe.refinement, steps=steps)
    finer = finer_than(setup, used, result.unknowns)
    duty = Request(case.soc, None, None, "second-order").duty(setup, setup.parsed(case.steps))
    exact = Attempt(setup.refined(finer), duty).advance().trace

    def gap(name: str, extreme: Any) -> float:
        ends = [extreme(one.readings[..., index.get(name, 0)]) for one in (own, exact)]
        return float(abs(ends[0] - ends[1])) * (name in index)

    return Outcome(
        1e3 * voltage_error(own, exact),
        1e3 * result.error_estimate,
        100 * abs(own.ends[-1] - exact.ends[-1]) / (exact.ends[-1] or 1.0),
        1e3 * gap("plating_margin", np.min),
        gap("max_temperature", np.max),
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
    cases = [draw(seed, cells, shape) for seed, shape in enumerate(SHAPES)]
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
    report, cells, lfp = Report(options.folder), list(BUILT_IN_CELLS), None
    with report.optional("The LFP and NMC cells of the BPX files"):
        cells += [lfp := str(data_file(LFP_CELL)), str(data_file(NMC_CELL))]
    if not options.random:
        judge_hard_inputs(report, hard_inputs(lfp))
    if not options.hard:
        judge_random_cases(report, cells)
    report.finish()


if __name__ == "__main__":
    main()
