"""A life of 1,000 cycles, against PyBaMM. PyBaMM runs 50 of them, and its time is scaled."""

import resource
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from timing import least_seconds

import dfn_fenicsx as dfn
from comparison.life import CYCLE, FILM
from comparison.report import Report, read_options
from dfn_fenicsx.cell.pybamm_names import SAME
from dfn_fenicsx.cell.pybamm_values import load_pybamm

CELL, LIFE, TIMED = dfn.load_cell("okane2022"), 1000, 50
# PyBaMM's sensitivities are far slower still, and are timed on so many cycles.
TIMED_WITH_GRADIENT = 5
CONTROLS = [
    *(f"sei.{x}" for x in ("solvent_diffusivity", "solvent_concentration", "resistivity")),
    *(f"sei.{x}" for x in ("growth_activation_energy", "molar_volume", "lithium_ratio")),
    *(f"{x}.bruggeman" for x in ("negative", "separator", "positive")),
    "positive.conductivity",
]


def pybamm_seconds(cycles: int, controls: list[str]) -> tuple[float, float]:
    """For a cycle, in a second solve, and the capacity of the second cycle."""
    pybamm = load_pybamm()
    values = pybamm.ParameterValues("OKane2022")
    values["Negative electrode OCP [V]"] = pybamm.ParameterValues("Chen2020")[
        "Negative electrode OCP [V]"
    ]
    inputs = {key: values[key] for key, name in SAME.items() if name in controls}
    values.update(dict.fromkeys(inputs, "[input]"))
    options = {"SEI": "solvent-diffusion limited", "SEI porosity change": "true"}
    model = pybamm.lithium_ion.DFN(options)
    simulation = pybamm.Simulation(
        model,
        parameter_values=values,
        experiment=pybamm.Experiment([tuple(CYCLE)] * cycles),
        var_pts=model.default_var_pts | {"x_n": 10, "x_s": 5, "x_p": 10},
    )
    asked = {"inputs": inputs, "calculate_sensitivities": [*inputs]} if inputs else {}
    for _ in range(2):
        began = time.process_time()
        solution = simulation.solve(calc_esoh=False, **asked)
        seconds = time.process_time() - began
    return seconds / cycles, float(np.ptp(solution.cycles[1]["Discharge capacity [A.h]"].entries))


def value_and_gradient(model: dfn.Model) -> Any:
    def capacity(run: Any) -> Any:
        return run.cycles["discharge_capacity"][-1]

    life = {"repeat": LIFE, "skip_cycles": True}
    return model.reduced_functional(CYCLE, capacity, CONTROLS, **life).derivative()


def seconds(work: Callable[[], Any]) -> float:
    return least_seconds([lambda _: work()], budget=0)[0]


def pouch_life(report: Report) -> None:
    """It comes first, while the process's peak of memory is its own."""
    pouch = dfn.Model(CELL, dfn.Pouch(0.1, 0.15, columns=(10, 10)), physics=FILM, thermal="lumped")
    one, peaks = seconds(lambda: pouch.solve(CYCLE)), []
    for count in (LIFE // 20, LIFE):
        began = time.process_time()
        ran = pouch.solve(CYCLE, repeat=count, skip_cycles=True).cycles["simulated"].sum()
        life = time.process_time() - began
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        report.say(f"A pouch runs {ran} of {count} cycles, in {life:.0f} s and {peaks[-1]:.0f} MB")
    report.aim("Its 1,000 cycles over one", life / one, 60, 90)
    report.check("Their memory over that of 50", peaks[1] / peaks[0], 1.2, "times")


def main() -> None:
    report, model = Report(read_options(__doc__).folder), dfn.Model(CELL, physics=FILM)
    pouch_life(report)
    (theirs, capacity), (with_gradient, _) = (
        pybamm_seconds(*one) for one in ((TIMED, []), (TIMED_WITH_GRADIENT, CONTROLS))
    )
    ours = model.solve(CYCLE, repeat=2).cycles["discharge_capacity"][1]
    report.check("Both give one capacity", 100 * abs(ours / capacity - 1), 0.1, "%")
    works = {
        f"{TIMED} cycles, all run": (TIMED * theirs, lambda: model.solve(CYCLE, repeat=TIMED), 3),
        "1,000 cycles, with skipping": (
            LIFE * theirs,
            lambda: model.solve(CYCLE, repeat=LIFE, skip_cycles=True),
            50,
        ),
        "With the gradient by 10 parameters": (
            LIFE * with_gradient,
            lambda: value_and_gradient(model),
            200,
        ),
    }
    rows = [(title, rival, seconds(work), goal) for title, (rival, work, goal) in works.items()]
    report.table("CPU seconds", ("Work", "PyBaMM", "Ours"), [row[:3] for row in rows])
    for title, rival, own, goal in rows:
        report.aim(title, rival / own, goal, goal / 3)
    report.finish()


if __name__ == "__main__":
    main()
