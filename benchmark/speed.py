"""Side by side on one core with PyBaMM at its cheapest settings within 0.5 mV RMSE.

Our default settings are judged. Our cheapest within 0.5 mV stand beside them.
"""

import itertools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pybamm_side
from pybamm_side import SEVEN, Settings
from timing import least_seconds, nudged

import dfn_fenicsx as dfn
from comparison import pybamm_materials
from comparison.data import NMC_CELL, data_file, nmc_measurement
from comparison.pybamm_dfn import (
    converged_discharger,
    from_bpx,
    impedance_simulation,
    load_pybamm,
    published,
)
from comparison.report import Report, read_options, rms

ACCURACY = 0.5e-3
CELL, STEP = dfn.load_cell("marquis2019"), "Discharge at 1C for 3600 s"
TIMES, WARM = np.linspace(0, 3600, 101), "positive.bruggeman"
THEIRS = [Settings(*one) for one in itertools.product((14, 18, 24), (3, 4, 5), (1e-3, 1e-4))]
OURS = [
    {"resolution": dfn.Resolution(cells, max(cells // 4, 1), cells, modes), "tolerance": tolerance}
    | {"accuracy": 1}  # Their error is measured here, so they need not estimate it.
    for cells, modes, tolerance in itertools.product((3, 4, 6, 8, 16), (6, 12), (2e-4, 1e-3, 3e-3))
]

type Solve = Callable[[int], Any]


def values(number: int, names: Iterable[str] = (WARM,)) -> dict[str, float]:
    """Round 0 is the cell itself. Later ones hold more lithium, so that none ends early."""
    return {
        name: nudged(CELL[name], 0 if name == "positive.initial_stoichiometry" else number)
        for name in names
    }


def ours(settings: dict[str, Any], columns: int = 0) -> Solve:
    model = dfn.Model(CELL, dfn.Pouch(columns=(columns, columns)) if columns else None, **settings)
    return lambda number: model.with_values(values(number)).solve(STEP, times=TIMES).voltage


def theirs(settings: Settings, columns: int = 0) -> Solve:
    solve = pybamm_side.solver(
        published(CELL.name), settings, [WARM], [0, 3600], TIMES, columns=columns
    )
    return lambda number: solve(values(number))


def our_gradient(settings: dict[str, Any], data: Any, columns: int = 0) -> Solve:
    model = dfn.Model(CELL, dfn.Pouch(columns=(columns, columns)) if columns else None, **settings)
    file = dfn.Measurement(TIMES, np.full(len(TIMES), CELL["cell.nominal_capacity"]), data)
    problem = dfn.Calibration(
        model, file, {name: (CELL[name] / 2, CELL[name] * 1.2) for name in SEVEN}
    )
    return lambda number: problem.value_and_gradient(values(number, SEVEN))


def their_gradient(settings: Settings, data: Any, columns: int = 0) -> Solve:
    solve = pybamm_side.solver(
        published(CELL.name), settings, [*SEVEN], [0, 3600], TIMES, columns=columns, gradient=True
    )

    def value_and_gradient(number: int) -> Any:
        voltage, jacobian = solve(values(number, SEVEN))
        return rms(voltage - data), (voltage - data) @ jacobian

    return value_and_gradient


def cheapest(make: Callable[[Any], Solve], candidates: list[Any], exact: Any, budget: float) -> Any:
    """The settings, and their error."""
    good = []
    for settings in candidates:
        voltage = (solve := make(settings))(0)
        if len(voltage) == len(exact) and (error := rms(voltage - exact)) <= ACCURACY:
            good.append((settings, error, solve))
    seconds = least_seconds([solve for *_, solve in good], budget) if len(good) > 1 else [0]
    return good[int(np.argmin(seconds))][:2]


def describe(settings: dict[str, Any]) -> str:
    size = settings["resolution"]
    return f"{size.negative} cells, {size.particle} modes, {settings['tolerance']:g} V"


def drive_cycle(report: Report) -> list[Any]:
    cell, file = dfn.load_cell(data_file(NMC_CELL)), nmc_measurement("DriveCycle")
    times, pybamm = np.array(file.time), load_pybamm()

    def our_replay(settings: dict[str, Any]) -> Solve:
        model = dfn.Model(cell, **settings)
        return lambda n: (
            model.with_values({WARM: nudged(cell[WARM], n)}).solve(file, times=times).voltage
        )

    def their_replay(settings: Settings) -> Solve:
        parameters = from_bpx(data_file(NMC_CELL), cell)
        parameters["Current function [A]"] = pybamm.Interpolant(
            times, np.array(file.current), pybamm.t
        )
        parameters["Lower voltage cut-off [V]"], parameters["Upper voltage cut-off [V]"] = 2.0, 5.0
        solve = pybamm_side.solver(parameters, settings, [WARM], times, times)
        return lambda n: solve({WARM: nudged(cell[WARM], n)})

    exact = our_replay({"resolution": 2, "tolerance": 1e-5})(0)
    few = [
        one
        for one in OURS
        if one["resolution"].negative in (4, 8) and one["resolution"].particle == 6
    ]
    own, own_error = cheapest(our_replay, [*few[1::3], *few[::3], OURS[-3]], exact, 0)
    other, other_error = cheapest(their_replay, [Settings(8, 5, 1e-3)], exact, 0)
    report.say(
        f"Drive cycle: ours {describe(own)}, {1e3 * own_error:.2f} mV; "
        f"PyBaMM {other}, {1e3 * other_error:.2f} mV"
    )
    return least_seconds([their_replay(other), our_replay(own), our_replay({})], 0)


def spectrum() -> list[float]:
    """At a new state of charge each time. PyBaMM keeps its defaults, which are up to 4% off."""
    cell, hertz = dfn.load_cell("chen2020"), np.logspace(-3, 4, 50)
    simulation = impedance_simulation(published(cell.name))
    default, cheap = dfn.Model(cell), dfn.Model(cell, accuracy=4e-2)
    return least_seconds(
        [
            lambda n: simulation.solve(hertz, initial_soc=nudged(0.5, n)),
            lambda n: cheap.impedance(hertz, nudged(0.5, n)),
            lambda n: default.impedance(hertz, nudged(0.5, n)),
        ]
    )


def blend(report: Report) -> list[Any]:
    """The LG M50 with silicon and its hysteresis."""
    case = replace(pybamm_materials.CASES["Silicon, built in"], seconds=(3600, 10))
    cell, reference = case.cell(), pybamm_materials.reference(case)
    is_compared = reference.time < 3600
    times, exact = np.r_[0, reference.time[is_compared][3::4], 3600], reference.voltage[is_compared]

    def our_run(settings: dict[str, Any]) -> Solve:
        model = dfn.Model(cell, **settings)
        return lambda n: (
            model.with_values({WARM: nudged(cell[WARM], n)}).solve(STEP, times=times).voltage[1:-1]
        )

    def their_run(settings: Settings) -> Solve:
        solve = pybamm_side.solver(
            case.parameters(), settings, [WARM], [0, 3600], times, options=case.options
        )
        return lambda n: solve({WARM: nudged(cell[WARM], n)})[1:-1]

    meshes = itertools.product((8, 10, 12, 16), (3, 4, 5), (1e-3, 1e-4))
    own, own_error = cheapest(our_run, OURS, exact[3::4], 0.1)
    other, other_error = cheapest(their_run, [Settings(*one) for one in meshes], exact[3::4], 0.1)
    report.say(
        f"Blend: ours {describe(own)}, {1e3 * own_error:.2f} mV (defaults "
        f"{1e3 * rms(our_run({})(0) - exact[3::4]):.2f} mV); "
        f"PyBaMM {other}, {1e3 * other_error:.2f} mV"
    )
    return least_seconds([their_run(other), our_run(own), our_run({})])


def main() -> None:
    options = read_options(__doc__, quick="leave out the runs that take PyBaMM more than a second")
    report = Report(options.folder)
    warnings.filterwarnings("ignore", category=load_pybamm().SolverWarning)
    exact = converged_discharger(published(CELL.name))(1.0, TIMES).values
    own, own_error = cheapest(ours, OURS, exact, 0.1)
    other, other_error = cheapest(theirs, THEIRS, exact, 0.1)
    report.say(
        f"Discharge: ours {describe(own)}, {1e3 * own_error:.2f} mV (defaults "
        f"{1e3 * rms(ours({})(0) - exact):.2f} mV); PyBaMM {other}, {1e3 * other_error:.2f} mV"
    )
    data = exact + 0.01

    def race(their: Callable[..., Solve], our: Callable[..., Solve], **more: Any) -> list[float]:
        return least_seconds([their(other, **more), our(own, **more), our({}, **more)])

    gradients = partial(race, their_gradient, our_gradient, data=data)
    # The goal, and the ratio below which we have clearly become slower.
    works = {
        "P2D discharge": (2.5, 1.5, lambda: race(theirs, ours)),
        "P2D error and gradient": (15, 9, gradients),
        "Impedance at 50 frequencies": (1, 0.7, spectrum),
        "P2D discharge of a blend": (2.5, 0.9, lambda: blend(report)),
        "Pouch 10 x 10": (4, 2, lambda: race(theirs, ours, columns=10)),
    }
    if not options.quick:
        works |= {
            "Pouch 20 x 20": (4, 2.5, lambda: race(theirs, ours, columns=20)),
            "Pouch 10 x 10, gradient": (25, 10, lambda: gradients(columns=10)),
            "NMC drive cycle": (8, 5, lambda: drive_cycle(report)),
        }
    seconds = {}
    for name, (*_, work) in works.items():
        with report.optional(name):
            seconds[name] = work()
    report.table(
        "CPU seconds of a warm run, and how many times faster we are",
        ["Work", "PyBaMM", "Our defaults", "Ratio", "Our cheapest", "Ratio"],
        [[name, a, c, a / c, b, a / b] for name, (a, b, c) in seconds.items()],
    )
    for name, (other_time, _, own_time) in seconds.items():
        report.aim(f"{name}, PyBaMM's time over ours", other_time / own_time, *works[name][:2])
    report.finish()


if __name__ == "__main__":
    main()
