"""One set of ageing parameters for four MEASURED histories of the LG M50T.

It is fitted to their first halves, then to all of them, and then with each cell left out. The
searches use a coarse model, and every figure comes from a plain run at the default accuracy.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

import dfn_fenicsx as dfn
from comparison.lgm50t import BOUNDS, HELD, HISTORIES, PHYSICS, fitted
from comparison.report import Report, legend, read_options, rms
from dfn_fenicsx.stack import MPI

TITLES = {
    "capacity": "Capacity",
    "lithium_loss": "LLI",
    "positive_material_loss": "LAM positive",
    "negative_material_loss": "LAM negative",
}
# Of the fit to all. The deep cycles age the cells most, and the warm one is the hardest to follow.
WEIGHTS = [2, 6, 1, 1]
# Without the lithium that lost positive material would have kept even in a full cell. An analysis
# by half cells' curves, as the tables' is, does not see most of that.
CYCLABLE = "Cyclable LLI"
MOST_MINUTES = 30

type Curves = dict[str, dict[str, Any]]


def kept() -> float:
    """The lithium in the positive electrode of a full cell, over that cell's capacity."""
    balance = dfn.load_cell("okane2022").balance()
    return min(balance.positive_window) * balance.positive_capacity / balance.capacity


def with_all_lithium(table: dfn.AgeingTest) -> dfn.AgeingTest:
    """With the table's LLI taken as the cyclable one."""
    own = dict(table.measured)
    own["lithium_loss"] = own["lithium_loss"] + kept() * own["positive_material_loss"]
    same = ("cycles", "temperature", "cycle", "checkup", "weights", "name")
    return dfn.AgeingTest(**own, **{key: getattr(table, key) for key in same})


def predicted(values: Mapping[str, float], name: str, kelvin: float | None) -> dict[str, Any]:
    """A whole history, in percent, by one rank."""
    table, history = HISTORIES[name].read(), HISTORIES[name]
    cell = dfn.load_cell("okane2022").with_values(
        {**HELD, **values, "cell.ambient_temperature": kelvin}
    )
    model = dfn.Model(cell, physics=PHYSICS, comm=MPI.COMM_SELF)
    cycles = table.ages.astype(int)
    life = {"repeat": cycles[-1], "checkup": dfn.Checkup(table.checkup, after=cycles)}
    found = model.solve(table.cycle, skip_cycles=True, initial=history.initial, **life).checkups
    first = found["capacity"][0]
    curves = {key: found[key] - found[key][0] for key in TITLES}
    curves |= {
        "capacity": found["capacity"] / first,
        "lithium_loss": curves["lithium_loss"] / first,
    }
    curves[CYCLABLE] = curves["lithium_loss"] - kept() * curves["positive_material_loss"]
    missing = np.full(len(cycles) - len(found["capacity"]), np.nan)
    return {key: 100 * np.r_[one, missing] for key, one in curves.items()}


def on_all_ranks(jobs: Mapping[str, tuple[dfn.Fit, dfn.AgeingTest]]) -> Curves:
    """For each history, the fit's prediction at the table's temperature."""
    comm = MPI.COMM_WORLD
    mine = [*jobs.items()][comm.rank :: comm.size]
    own = {name: predicted(fit.values, name, table.temperature) for name, (fit, table) in mine}
    return {name: one for part in comm.allgather(own) for name, one in part.items()}


def errors(report: Report, title: str, curves: Curves, rows: Mapping[str, slice]) -> Any:
    """By history and quantity."""
    found, columns = [], {key: key for key in TITLES} | {CYCLABLE: "lithium_loss"}
    for name, history in HISTORIES.items():
        misses = (curves[name][x] - 100 * history.read().relative(y) for x, y in columns.items())
        found.append([rms(one[rows[name]]) for one in misses])
    lines = [[name, *row] for name, row in zip(HISTORIES, found, strict=True)]
    header = ["Cell", *TITLES.values(), CYCLABLE]
    report.table(f"{title}: RMSE in percentage points", header, lines)
    return np.array(found)


def draw(report: Report, fits: Mapping[str, Curves]) -> None:
    with report.picture("ageing_fits", len(TITLES), len(HISTORIES), height=2.3) as axes:
        for column, (name, history) in zip(axes.T, HISTORIES.items(), strict=True):
            table = history.read()
            for own, (key, title) in zip(column, TITLES.items(), strict=True):
                own.axvspan(table.ages[history.half - 1], table.ages[-1], color="0.94")
                own.plot(table.ages, 100 * table.relative(key), "o", color="0.4", ms=4)
                for (label, curves), style in zip(fits.items(), ("-", "--", ":"), strict=True):
                    own.plot(table.ages, curves[name][key], style, label=label)
                own.set(ylabel=f"{title} [%]")
            column[0].set(title=name)
            column[-1].set(xlabel="Cycles")
        for row in axes:
            limits = np.array([one.get_ylim() for one in row])
            for one in row:
                one.set_ylim(limits.min(), limits.max())
        legend(axes[0, -1], "Fitted to")


def compare(report: Report) -> None:
    halves = {name: one.read(range(1, one.half + 1)) for name, one in HISTORIES.items()}
    wholes = {name: one.read() for name, one in HISTORIES.items()}
    later = {name: slice(one.half, None) for name, one in HISTORIES.items()}
    every = dict.fromkeys(HISTORIES, slice(1, None))

    early = fitted(halves, "middle", 10)
    ahead = on_all_ranks({name: (early, table) for name, table in halves.items()})
    second = errors(report, "The second halves, predicted from the first", ahead, later)
    report.check("The second halves' capacity", second[:, 0], 2, "% RMSE")

    whole = fitted(
        {x: with_all_lithium(one) for x, one in wholes.items()}, early.values, 5, WEIGHTS
    )
    curves = on_all_ranks({name: (whole, table) for name, table in wholes.items()})
    found = errors(report, "Fitted to all", curves, every)
    report.check("Each history's capacity", found[:, 0], 1, "% RMSE")
    for column, title in [*enumerate(TITLES.values())][1:]:
        report.check(f"Each history's {title}", found[:, column], 3, "points RMSE")
    minutes = (early.seconds + whole.seconds) / 60
    report.check(f"Both fits, on {MPI.COMM_WORLD.size} ranks", minutes, MOST_MINUTES, "minutes")
    values = [[x, early.values[x], whole.values[x], whole.standard_errors[x]] for x in BOUNDS]
    report.table("The values", ["Parameter", "First halves", "All", "Standard error"], values)

    # The other fits have seen the cell that is left out, so these do not start from them.
    others = {name: {x: one for x, one in wholes.items() if x != name} for name in wholes}
    unseen = on_all_ranks({x: (fitted(others[x], "middle", 5), wholes[x]) for x in wholes})
    errors(report, "Each cell, predicted from the other three", unseen, every)
    draw(report, {"all": curves, "the first halves": ahead, "the other three cells": unseen})


def main() -> None:
    report = Report(read_options(__doc__).folder)
    warnings.simplefilter("ignore", dfn.InputWarning)
    with report.optional("the LG M50T's histories"):
        compare(report)
    report.finish()


if __name__ == "__main__":
    main()
