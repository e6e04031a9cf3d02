"""Jobs for test_ranks.py to run under mpirun. Each rank's answer is printed as JSON."""

import contextlib
import json
import os
import resource
import sys
from pathlib import Path

import numpy as np

import dfn_fenicsx as dfn
from dfn_fenicsx.solver.linear import choice, coarse, dissection, native, sheets
from dfn_fenicsx.stack import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from balances import integral, lithium
from gradients import PARAMETERS, taylor_figures

CELL = dfn.load_cell("marquis2019")
CYCLE = ["Discharge at 2C until 3.6 V", "Hold at 3.6 V for 1 minute", "Charge at 2 W for 1 minute"]


def simulate():
    answers = {}
    for name, geometry in (
        ("pouch", dfn.Pouch(columns=(3, 3))),
        ("ideal", dfn.Pouch(columns=(1, 1), collectors="ideal")),
        ("section", dfn.Section(rows=2)),
        ("p2d", None),
    ):
        model = dfn.Model(CELL, geometry, resolution=0.4)
        result = model.solve(CYCLE, times=np.linspace(0, 900, 40))
        counts = model._setup.discretisation.stage.counts
        answers[name] = {
            "voltage": result.voltage.tolist(),
            "lithium": [sum(lithium(result, CELL, time).values()) for time in (0, None)],
            "fields": [
                integral(result.field(f, 300)) for f in ("phi_s", "c_surf", "current_density")
            ],
            "krylov": counts["krylov iterations"] / counts["newton iterations"],
        }
    return answers


def kept_factors():
    """Voltages and a gradient, with new factors of the collectors each time and with old ones."""
    answers = []
    for coarse._LEAST_TO_KEEP in (np.inf, 0):
        model = dfn.Model(CELL, dfn.Pouch(columns=(4, 4)), resolution=0.4)
        stage = model._setup.discretisation.stage
        voltage = model.solve(CYCLE, times=np.linspace(0, 900, 40)).voltage
        taped = model.reduced_functional(CYCLE, lambda run: run.energy, ["positive.bruggeman"])
        answers.append(
            {"voltage": voltage.tolist(), "slope": float(taped.derivative()[0]), **stage.counts}
            | {"factorisations": stage.linear.columns.coarse.shared.factorisations}
        )
    return answers


def dissected():
    """The errors against dense solves, for a matrix whose shares are scattered over the ranks."""
    comm, random, size = MPI.COMM_WORLD, np.random.default_rng(0), 90
    # The second rank has nothing, and the last unknown is tied to all, like a mean over the cell.
    busy = np.delete(np.arange(comm.size), 1)
    owners = np.sort(random.choice(busy, size))
    steps = np.subtract.outer(np.arange(size), np.arange(size))
    rows, columns = np.nonzero(np.isin(steps, (-9, -1, 0, 1, 4)) | (np.arange(size) == size - 1))
    holders = np.where(random.random(len(rows)) < 0.9, owners[rows], random.choice(busy, len(rows)))
    is_mine, owned = holders == comm.rank, np.flatnonzero(owners == comm.rank)
    ghosts = np.setdiff1d([rows[is_mine], columns[is_mine]], owned)
    held, places = np.r_[owned, ghosts], np.zeros(size, int)
    places[held] = np.arange(len(held))
    shares = sheets.Shares(comm, len(owned), ghosts, *places[[rows[is_mine], columns[is_mine]],])
    solver, solution, errors = dissection.Dissection(shares, "test_"), np.zeros(len(held)), []
    library, branch = native.library(comm), solver._branch
    # A singular matrix must leave no rank waiting, and no trace.
    solver.factor(np.zeros(is_mine.sum()), True)
    library.solve_branch(branch, False, np.ones(len(held)).ctypes, solution.ctypes)
    assert not np.isfinite(solution).any()
    for transposed in (False, True):
        matrix, right = 9 * np.eye(size), np.zeros(size)
        matrix[rows, columns] += random.normal(size=len(rows))
        right[held] = np.cos(held + comm.rank)
        solver.factor(matrix[rows, columns][is_mine], True)
        library.solve_branch(branch, transposed, right[held].ctypes, solution.ctypes)
        expected = np.linalg.solve(matrix.T if transposed else matrix, comm.allreduce(right))
        errors.append(np.abs(solution - expected[held]).max(initial=0))
    return errors


def divided_sheets():
    """Heated cells by a direct solve of all sheets, and then by the solvers of large meshes."""
    answers, coarse._CUT_FOR_MULTIGRID = [], 0
    for geometry, most in (
        (dfn.Stack(columns=(9, 9), layers=2), np.inf),
        (dfn.JellyRoll(turns=2, columns=(6, 3)), np.inf),
        (dfn.Pouch(columns=(3, 3)), 0),
    ):
        coarse._MOST_IN_A_CUT = most
        for coarse._LEAST_TO_KEEP in (np.inf, 0):
            coarse._LEAST_TO_DIVIDE = coarse._MOST_TO_REPEAT = coarse._LEAST_TO_KEEP
            model = dfn.Model(
                CELL, geometry, thermal="resolved", resolution=dfn.Resolution(2, 1, 2)
            )
            stage, steps = (
                model._setup.discretisation.stage,
                ["Discharge at 2C for 20 s", *CYCLE[1:]],
            )
            voltage = model.solve(steps, time_step=20).voltage
            taped = model.reduced_functional(
                steps, lambda run: run.energy, ["positive.bruggeman"], time_step=20
            )
            solvers = [type(one).__name__ for one in stage.linear.columns.coarse._solvers]
            slope = float(taped.derivative()[0])
            answers.append(
                {"voltage": voltage.tolist(), "slope": slope, "solvers": solvers, **stage.counts}
            )
    return answers


def ragged():
    """Layers that end where one rank's columns meet another's."""
    tabs = [
        dfn.Tab("negative", "top", 0.05, 0.1, 0.01),
        dfn.Tab("positive", "left", 0.04, 0.08, 0.01),
    ]
    # This one takes multigrid, and the rank that owns its terminal has no node of the tab.
    corner = [dfn.Tab(side, "bottom", 5e-5, 1e-4) for side in ("negative", "positive")]
    choice._MOST_FOR_DIRECT[3] = 0
    answers = []
    for geometry in (
        dfn.Stack(4e-4, 4e-4, corner, columns=(3, 3), layers=1),
        dfn.Pouch(0.1, 0.08, tabs, columns=(1, 1), overhang=2e-4),
        dfn.Pouch(0.1, 0.08, tabs, "ideal", columns=(1, 1), overhang=2e-4),
        dfn.JellyRoll(turns=2, tabs="continuous", columns=(4, 1)),
        dfn.JellyRoll(turns=1.5, collectors="ideal", columns=(4, 1)),
    ):
        model = dfn.Model(CELL, geometry, resolution=dfn.Resolution(2, 1, 2))
        result = model.solve("Discharge at 3C for 60 s", time_step=60)
        state = result._record.end_state().values
        answers.append(model.unknowns)
        answers += [
            result.voltage[-1],
            integral(result.field("c_surf")),
            len(model.points("positive")),
        ]
        answers += [values.magnitude() for values in state.values()]
    return answers


def short():
    model = dfn.Model(CELL, dfn.Pouch(columns=(1, 1)), resolution=0.2, tolerance=1e-2)
    return model.solve("Discharge at 1C for 1 second").voltage[-1]


def save(folder):
    model = dfn.Model(CELL, dfn.Pouch(columns=(2, 2)), resolution=0.4)
    first = model.solve("Discharge at 2C for 5 minutes")
    dfn.write_result(first, folder)
    return model.solve("Rest for 10 seconds", initial=first).voltage[-1]


def resume(folder):
    model = dfn.Model(CELL, dfn.Pouch(columns=(2, 2)), resolution=0.4)
    return model.solve("Rest for 10 seconds", initial=folder).voltage[-1]


def taylor():
    changes = {"cell.ambient_temperature": 305.0, "cell.contact_resistance": 0.01}
    foils = dfn.Collectors(5e-7, 5e-7)
    figures = []
    for diffusivity, name in ((3.9e-14, "diffusivity"), ("2e-14 + 4e-14 * x", "diffusivity_scale")):
        cell = CELL.with_values(
            {**changes, "separator.porosity": 0.5, "negative.diffusivity": diffusivity}
        )
        model = dfn.Model(
            cell, dfn.Pouch(collectors=foils, columns=(2, 2)), resolution=0.3, tolerance=1e-3
        )
        functional = model.reduced_functional(
            ["Discharge at 2C until 3.5 V", *CYCLE[1:]],
            lambda run: (
                run.voltage[-1]
                + 1e-3 * run.time[-1]
                + 1e-3 * run.mean("c_e", 200, region="negative")
            ),
            [one.replace("negative.diffusivity", f"negative.{name}") for one in PARAMETERS],
        )
        figures.append(taylor_figures(functional, 8e-4))
    return figures


def heat_and_fields():
    cooling = {"cell.tab_heat_transfer_coefficient": 1e3, "cell.edge_heat_transfer_coefficient": 20}
    cell = CELL.with_values({**cooling, "cell.heat_transfer_coefficient": 1.0})
    model = dfn.Model(
        cell, dfn.Pouch(columns=(2, 2)), thermal="resolved", resolution=0.25, tolerance=1e-3
    ).with_values({"negative.porosity": lambda x: 0.3 + 0.2 * x[0]})
    names = [
        *cooling,
        "cell.heat_transfer_coefficient",
        "cell.tab_ambient_temperature",
        "cell.initial_temperature",
        "negative.porosity",
        "negative.density",
        "positive_collector.thermal_conductivity",
        "electrolyte.conductivity_activation_energy",
        "step0.current",
    ]

    def objective(run):
        warmth = run.max_temperature[-1] + run.mean("temperature", 20, region="positive_collector")
        return warmth + 1e-2 * run.time[-1] + 1e2 * run.plating_margin[-1] + 1e3 * run.unevenness()

    steps = ["Discharge at 3C until 3.6 V", "Discharge at 1C for 10 s"]
    functional = model.reduced_functional(steps, objective, names)
    gradient = np.hstack(functional.derivative()).tolist()
    return gradient, taylor_figures(functional, 1e-3)


def real_cells():
    """For each geometry, with heat: a voltage, its gradient, and its tangent along the values."""
    tabs = [dfn.Tab("negative", "top", 0.03, 0.02, 0.01), dfn.Tab("positive", "left", 0.04, 0.02)]
    pillars = Path(__file__).parents[2] / "meshes" / "interdigitated.msh"
    names, answers = ["negative.porosity", "cell.heat_transfer_coefficient"], []
    choice._MOST_FOR_DIRECT[3] = 0
    for geometry in (
        dfn.Stack(0.1, 0.08, tabs, columns=(1, 1), overhang=3e-4, layers=2),
        dfn.JellyRoll(turns=1.5, columns=(4, 1)),
        dfn.MeshFile(pillars, "um"),
    ):
        model = dfn.Model(CELL, geometry, thermal="resolved", resolution=dfn.Resolution(2, 1, 2))
        functional = model.reduced_functional(
            "Discharge at 3C for 40 s", lambda run: run.voltage[-1], names, time_step=40
        )
        value, gradient = float(functional.functional), functional.derivative()
        values = np.array([CELL[name] for name in names])
        difference = (functional(1.001 * values) - functional(0.999 * values)) / 2e-3
        answers.append([value, np.dot(gradient, values), difference, *gradient])
    return answers


def interrupt(file, stop):
    def progress(number, time, voltage):
        if time > float(stop):
            raise TimeoutError

    os.environ["DFN_CHECKPOINT_SECONDS"] = "0"
    model = dfn.Model(CELL, dfn.Section(rows=3), resolution=0.3, tolerance=1e-3)
    with contextlib.suppress(TimeoutError):
        return model.solve(CYCLE[:2], checkpoint=file, progress=progress).voltage.tolist()


def fit():
    model = dfn.Model(CELL, dfn.Pouch(columns=(1, 2)), resolution=0.3)
    result = model.solve("Discharge at 2C for 10 minutes", time_step=150)
    file = dfn.Measurement(result.time, result.current, result.voltage)
    bounds = {"positive.bruggeman": (1.2, 2.5), "positive.rate_constant": (5e-13, 5e-10)}
    return dfn.Calibration(model, file, bounds, time_step=150).solve(start="middle").values


def starts_from_a_saved_state():
    model = dfn.Model(CELL, dfn.Section(rows=2), resolution=0.2)
    first = model.solve("Discharge at 2C for 60 s", time_step=60)
    result = model.solve("Discharge at 2C for 120 s", initial=first, time_step=60)
    file = dfn.Measurement(result.time, result.current, result.voltage)
    bounds = {"positive.bruggeman": (1.2, 2.5)}
    problem = dfn.Calibration(model, file, bounds, initial=first, time_step=60)
    return problem.solve("least-squares", start="middle", starts=2).values["positive.bruggeman"]


def leak(steps, gradients):
    model = dfn.Model(CELL, dfn.Section(rows=2), resolution=dfn.Resolution(2, 1, 2, 3))
    functional = model.reduced_functional(
        f"Discharge at 1C for {steps} seconds",
        lambda run: run.voltage[-1],
        ["negative.porosity"],
        time_step=1,
    )
    peaks = []
    for trial in range(int(gradients)):
        functional([0.3 + 1e-4 * trial])
        functional.derivative()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return peaks


def fail_on_one_rank():
    model = dfn.Model(CELL, dfn.Section(rows=4), resolution=0.3)
    edges = model._setup.discretisation.workspace.entities("edges", "separator")
    if MPI.COMM_WORLD.rank == 1:
        edges.sizes[:] = np.nan
    try:
        model.solve("Discharge at 1C for 1 minute")
    except dfn.SolverError as error:
        return str(error)
    return "solved"


if __name__ == "__main__":
    answers = MPI.COMM_WORLD.gather(globals()[sys.argv[1]](*sys.argv[2:]))
    if answers:
        print("\nANSWERS" + json.dumps(answers))
