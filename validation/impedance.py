"""The impedance against PyBaMM, and that of a pouch with narrow tabs against two plain sheets."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import dfn_fenicsx as dfn
from comparison.pybamm_dfn import converged, impedance_simulation, published
from comparison.report import Report, legend, read_options

HERTZ = np.logspace(-3, 4, 29)
# The pouch, in m; and its tabs' ends, as shares of its width.
WIDTH, HEIGHT, TABS = 0.1, 0.2, {"negative": (0.1, 0.3), "positive": (0.7, 0.9)}
FOILS = dfn.Collectors(8e-6, 12e-6)


def percent(found: Any, expected: Any) -> Any:
    return 100 * np.abs(found / expected - 1)


def against_pybamm(report: Report, axes: Any) -> None:
    rows = []
    for name, soc in (("chen2020", 0.5), ("chen2020", 0.1), ("ecker2015", 0.8)):

        def theirs(cells: int | None, name: str = name, soc: float = soc) -> Any:
            simulation = impedance_simulation(published(name), cells, particle=60)
            return simulation.solve(HERTZ, initial_soc=soc).impedance

        ours, exact = dfn.Model(dfn.load_cell(name)).impedance(HERTZ, soc), converged(theirs).values
        rows.append([name, soc, percent(ours, exact).max(), percent(theirs(None), exact).max()])
        if name == "chen2020":
            draw(axes, ours, exact, f"{soc:.0%} charge")
    axes.set_title("chen2020; dots: PyBaMM")
    report.table(
        "The largest difference from converged PyBaMM, in % of |Z|, from 1 mHz to 10 kHz",
        ["Cell", "State of charge", "Our defaults", "PyBaMM's defaults"],
        rows,
    )
    report.check("impedance against PyBaMM", [row[2] for row in rows], 0.1, "%")


def two_sheets(through: complex, across: int) -> complex:
    """By finite volumes: the foils, joined everywhere by `through` Ω m²."""
    up, size = round(across * HEIGHT / WIDTH), WIDTH / across

    def chain(count: int) -> Any:
        steps = sparse.eye(count - 1, count) - sparse.eye(count - 1, count, k=1)
        return steps.T @ steps

    def tab(side: str) -> Any:
        shares, on = (np.arange(across) + 0.5) / across, np.zeros((up, across))
        on[-1] = (TABS[side][0] < shares) & (shares < TABS[side][1])
        return on.ravel()

    sheet, link = (
        sparse.kronsum(chain(across), chain(up)),
        sparse.eye(up * across) * size**2 / through,
    )
    negative = FOILS.negative_conductivity * FOILS.negative_thickness
    positive = FOILS.positive_conductivity * FOILS.positive_thickness
    grounded = negative * (sheet + 2 * sparse.diags(tab("negative")))
    matrix = sparse.bmat([[grounded + link, -link], [-link, positive * sheet + link]], "csc")
    # One ampere enters evenly through the positive tab, which is half a cell from the centres.
    entering = np.r_[np.zeros(up * across), tab("positive") / tab("positive").sum()]
    return entering @ spsolve(matrix, entering) + entering.max() / (2 * positive)


def against_sheets(report: Report, axes: Any) -> None:
    cell, hertz = dfn.load_cell("chen2020"), HERTZ[::2]
    tabs = [dfn.Tab(x, "top", WIDTH * (a + b) / 2, WIDTH * (b - a)) for x, (a, b) in TABS.items()]
    ours = dfn.Model(cell, dfn.Pouch(WIDTH, HEIGHT, tabs, FOILS)).impedance(hertz)
    through = cell["cell.electrode_area"] * dfn.Model(cell, accuracy=1e-5).impedance(hertz)
    exact = converged(lambda n: np.array([two_sheets(one, n) for one in through]), 80).values
    draw(axes, ours, exact, "real foils")
    ideal = through / (WIDTH * HEIGHT)
    axes.plot(1e3 * ideal.real, -1e3 * ideal.imag, "C7--", label="ideal foils")
    axes.set_title("A pouch; dots: two sheets")
    report.say(f"The foils add {percent(exact, ideal)[-1]:.0f}% to the pouch at 10 kHz")
    report.check("impedance of a pouch against two sheets", percent(ours, exact), 0.1, "%")


def draw(axes: Any, ours: Any, theirs: Any, label: str) -> None:
    (line,) = axes.plot(1e3 * ours.real, -1e3 * ours.imag, label=label)
    axes.plot(1e3 * theirs.real, -1e3 * theirs.imag, "o", ms=3, c=line.get_c())
    axes.set(xlabel="Re Z [mΩ]", ylabel="−Im Z [mΩ]")
    axes.set_aspect("equal", "datalim")


def main() -> None:
    report = Report(read_options(__doc__).folder)
    with report.picture("impedance", 1, 2) as (first, second):
        with report.optional("The impedance against PyBaMM"):
            against_pybamm(report, first)
            legend(first)
        against_sheets(report, second)
        legend(second)
    report.finish()


if __name__ == "__main__":
    main()
