"""How often the 95% intervals hold the truth, over 100 fits of SYNTHETIC data for each noise.

Four parameters of the Marquis cell are fitted to two discharges, each with a rest. The noise has
2 mV in all: white, or correlated in time, or half and half. Ranks share out the fits.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal, stats

import dfn_fenicsx as dfn
from comparison.report import Report, read_options
from dfn_fenicsx.stack import MPI

FITS, NOISE, SECONDS_A_ROW = 100, 2e-3, 2.0
BOUNDS = {
    "negative.bruggeman": (1.0, 2.5),
    "negative.initial_stoichiometry": (0.7, 0.9),
    "positive.diffusivity": (1e-14, 1e-12),
    "positive.rate_constant": (1e-12, 1e-10),
}
#: The share of the variance that is correlated, and the seconds over which it forgets.
NOISES = {
    "white": (0.0, 1.0),
    "correlated over 30 s": (1.0, 30.0),
    "half white, half over 200 s": (0.5, 200.0),
}


class Trial(NamedTuple):
    """Each has an entry for each parameter."""

    is_covered: list[bool]
    misses: list[float]
    standard_errors: list[float]


def noise(random: np.random.Generator, rows: int, share: float, seconds: float) -> np.ndarray:
    memory = np.exp(-SECONDS_A_ROW / seconds)
    kicks = random.normal(0, 1, rows) * np.r_[1, np.full(rows - 1, np.sqrt(1 - memory**2))]
    correlated = signal.lfilter([1], [1, -memory], kicks)
    return NOISE * (np.sqrt(share) * correlated + np.sqrt(1 - share) * random.normal(0, 1, rows))


def exact_runs(cell: dfn.Cell) -> list[dfn.Result]:
    """On finer time steps than the fits take."""
    model, runs = dfn.Model(cell, tolerance=1e-6, comm=MPI.COMM_SELF), []
    for rate, seconds in ((0.5, 6600), (2, 1500)):
        times = np.sort([*np.arange(0, seconds + 601, SECONDS_A_ROW), seconds + 1e-3])
        steps = [f"Discharge at {rate}C for {seconds} s", "Rest for 10 minutes"]
        runs.append(model.solve(steps, times=times))
    return runs


def trial(model: dfn.Model, runs: list[dfn.Result], kind: str, number: int) -> Trial:
    random = np.random.default_rng([list(NOISES).index(kind), number])
    files = [
        dfn.Measurement(
            run.time, run.current, run.voltage + noise(random, len(run.time), *NOISES[kind])
        )
        for run in runs
    ]
    # Off the truth, lest a search that stops early look good.
    start = {name: model.cell[name] * random.uniform(0.98, 1.02) for name in BOUNDS}
    fit = dfn.Calibration(model, files, BOUNDS).solve("least-squares", start=start, restarts=0)
    return Trial(
        [low <= model.cell[name] <= high for name, (low, high) in fit.intervals.items()],
        [value - model.cell[name] for name, value in fit.values.items()],
        list(fit.standard_errors.values()),
    )


def main() -> None:
    report, world = Report(read_options(__doc__).folder), MPI.COMM_WORLD
    cell = dfn.load_cell("marquis2019")
    model, runs = dfn.Model(cell, comm=MPI.COMM_SELF), exact_runs(cell)
    rows, coverage = [], {}
    for kind in NOISES:
        mine = [trial(model, runs, kind, one) for one in range(world.rank, FITS, world.size)]
        covered, misses, errors = np.array(world.allreduce(mine)).transpose(1, 0, 2)
        coverage[kind] = 100 * covered.mean()
        ratios = np.sqrt(np.mean(errors**2, axis=0) / np.mean(misses**2, axis=0))
        counts = covered.sum(axis=0).astype(int)
        rows.append([kind, *counts, coverage[kind], f"{ratios.min():.2f} to {ratios.max():.2f}"])
    header = ["Noise", *BOUNDS, "All, %", "Standard error over true scatter"]
    report.table(f"Intervals that hold the truth, of {FITS} fits", header, rows)
    # The parameters of one fit are correlated, so together they count as one draw.
    allowed = 100 * stats.norm.ppf(0.975) * np.sqrt(0.95 * 0.05 / FITS)
    for kind, percent in coverage.items():
        report.check(f"Coverage is about 95%, {kind}", abs(percent - 95), allowed, "points off")
    report.finish()


if __name__ == "__main__":
    main()
