"""PyBaMM with SciPy, and PyBOP, on the fit that fits.py poses. JSON comes in and goes out.

It does not import dfn_fenicsx, since PyBOP may live in an environment of its own. Both are tuned:
one build with input parameters, a constant current, a coarse mesh, loose tolerances, the voltage
as the only output, few output times, and variables from 0 to 1.
"""

import contextlib
import json
import os
import sys
import tempfile
import time
import warnings
from typing import Any

import numpy as np
from scipy import interpolate, optimize

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")

import pybamm

VOLTAGE, CURRENT = "Voltage [V]", "Current function [A]"
OUTPUT_TIMES = 100
# Or a trial that empties the cell can take a minute.
GIVE_UP = {"num_steps_no_progress": 50, "t_no_progress": 0.5}


class Finished(BaseException):
    """Leaves an optimiser. PyBOP would swallow an `Exception`."""


class Race:
    def __init__(self, task: dict[str, Any]) -> None:
        self.task, self.names = task, list(task["bounds"])
        self.first = np.array([self._design(name) for name in self.names])
        self.runs, self.best, self.began = 0, (np.inf, self.first), time.process_time()
        self.built = self.began

    def note(self, rmse: float, design: np.ndarray) -> None:
        if rmse < self.best[0]:
            self.best = rmse, design.copy()
        if rmse <= self.task["target"] or time.process_time() - self.built > self.task["patience"]:
            raise Finished

    def answer(self) -> dict[str, Any]:
        rmse, design = self.best
        return {
            "rmse": float(rmse),
            "values": {
                n: float(self._value(n, w)) for n, w in zip(self.names, design, strict=True)
            },
            "runs": self.runs,
            "set_up": self.built - self.began,
            "search": time.process_time() - self.built,
        }

    def parameters(self) -> Any:
        with tempfile.TemporaryDirectory() as tempfile.tempdir:  # The package bpx leaves files.
            parameters = pybamm.ParameterValues.create_from_bpx(self.task["cell"])
        tempfile.tempdir = None
        values = {name: self._value(name, pybamm.InputParameter(name)) for name in self.names}
        for side in ("negative", "positive"):
            part, rate = side.capitalize(), values[f"{side}.rate_constant"] * pybamm.constants.F
            most = parameters[f"Maximum concentration in {side} electrode [mol.m-3]"]
            parameters.update(
                {
                    f"{part} particle diffusivity [m2.s-1]": values[f"{side}.diffusivity"],
                    f"{part} electrode Bruggeman coefficient (electrolyte)": values[
                        f"{side}.bruggeman"
                    ],
                    f"Initial concentration in {side} electrode [mol.m-3]": most
                    * values[f"{side}.initial_stoichiometry"],
                    f"{part} electrode exchange-current density [A.m-2]": (
                        lambda salt, c, full, _, rate=rate: rate * (salt * c * (full - c)) ** 0.5
                    ),
                }
            )
        parameters["Lower voltage cut-off [V]"], parameters["Upper voltage cut-off [V]"] = 2, 4.7
        return parameters

    def settings(self) -> dict[str, Any]:
        cells, tolerance = self.task["cells"], self.task["tolerance"]
        return {
            "var_pts": {"x_n": cells, "x_s": cells // 2, "x_p": cells, "r_n": 6, "r_p": 6},
            "solver": pybamm.IDAKLUSolver(
                rtol=tolerance, atol=tolerance, output_variables=[VOLTAGE], options=GIVE_UP
            ),
        }

    def _value(self, name: str, design: Any) -> Any:
        low, high = self.task["bounds"][name]
        return low * (high / low) ** design if _is_rate(name) else low + design * (high - low)

    def _design(self, name: str) -> float:
        points = [*self.task["bounds"][name], self.task["start"][name]]
        low, high, start = np.log(points) if _is_rate(name) else points
        return float((start - low) / (high - low))


def _is_rate(name: str) -> bool:
    return name.endswith(("diffusivity", "rate_constant"))


def with_scipy(race: Race, method: str, jacobian: str) -> None:
    """Each file's squares are weighted by one over its RMSE, so their sum is the objective."""
    parameters = race.parameters()
    parameters[CURRENT] = "[input]"
    model = pybamm.Simulation(
        pybamm.lithium_ion.DFN(), parameter_values=parameters, **race.settings()
    )

    def run(design: np.ndarray, file: dict[str, Any], sensitive: bool = False) -> np.ndarray:
        """The residuals in the first column, and any derivatives in the others."""
        race.runs += 1
        inputs = dict(zip(race.names, design, strict=True)) | {CURRENT: file["current"]}
        times = file["time"][-1] * (1 - np.cos(np.linspace(0, np.pi, OUTPUT_TIMES))) / 2
        wanted = race.names if sensitive else False
        found = model.solve(
            [0, times[-1]], t_interp=times, inputs=inputs, calculate_sensitivities=wanted
        )
        columns = [found[VOLTAGE].entries, *(found[VOLTAGE].sensitivities[n] for n in wanted or ())]
        # A run that ends early keeps its last voltage.
        at = file["time"].clip(max=found.t[-1])
        table = interpolate.make_interp_spline(found.t, np.column_stack(columns), k=3)(at)
        table[:, 0] -= file["voltage"]
        return table

    files, latest = race.task["files"], []

    def weighted(tables: list[np.ndarray]) -> np.ndarray:
        weights = [np.sqrt(len(one) * np.sum(one**2)) ** -0.5 for one in latest]
        return np.concatenate([w * one for w, one in zip(weights, tables, strict=True)])

    def residuals(design: np.ndarray) -> np.ndarray:
        latest[:] = [run(design, file) for file in files]
        race.note(np.mean([np.sqrt(np.mean(one**2)) for one in latest]), design)
        return weighted(latest)[:, 0]

    def sensitivities(design: np.ndarray) -> np.ndarray:
        return weighted([run(design, file, True)[:, 1:] for file in files])

    def differences(design: np.ndarray) -> np.ndarray:
        steps = np.where(design < 0.5, 2e-3, -2e-3)
        return weighted(
            [
                (np.hstack([run(design + step, file) for step in np.diag(steps)]) - base) / steps
                for file, base in zip(files, latest, strict=True)
            ]
        )

    derive = sensitivities if jacobian == "sensitivities" else differences
    run(race.first, files[0])
    race.built, race.runs = time.process_time(), 0
    optimize.least_squares(residuals, race.first, derive, bounds=(0, 1), method=method, x_scale=1.0)


def with_pybop(race: Race, method: str) -> None:
    import pybop

    class Watched(pybop.MetaProblem):
        def evaluate_batch(self, inputs: Any, calculate_sensitivities: bool) -> Any:
            found = super().evaluate_batch(inputs, calculate_sensitivities)
            race.runs += len(inputs) * len(self.problems)
            for one, rmse in zip(inputs, found.values, strict=True):
                race.note(rmse, np.array([one[name] for name in race.names], dtype=float))
            return found

    race.began = time.process_time()
    parameters, problems = race.parameters(), []
    for name, first in zip(race.names, race.first, strict=True):
        # The voltage feels the stoichiometries far more than the rest.
        stretch = pybop.ScaledTransformation(50.0 if "stoichiometry" in name else 2.0)
        parameter = pybop.Parameter(bounds=[0, 1], initial_value=first, transformation=stretch)
        parameters.update({name: parameter})
    for file in race.task["files"]:
        # Evenly spaced, so that their RMSE stands for that of all rows.
        rows = (
            (np.arange(2 * OUTPUT_TIMES) + 0.5) / (2 * OUTPUT_TIMES) * len(file["time"])
        ).astype(int)
        rows = np.r_[0, rows]
        data = pybop.Dataset({"Time [s]": file["time"][rows], VOLTAGE: file["voltage"][rows]})
        parameters[CURRENT] = file["current"]
        simulator = pybop.pybamm.Simulator(
            pybamm.lithium_ion.DFN(), parameters, protocol=data["Time [s]"], **race.settings()
        )
        problems.append(pybop.Problem(simulator, pybop.RootMeanSquaredError(data)))
    problem = Watched(*problems, weights=[1 / len(problems)] * len(problems))
    problem.evaluate(race.first)
    race.built, race.runs = time.process_time(), 0
    pybop.SciPyMinimize(problem, pybop.SciPyMinimizeOptions(method=method, tol=1e-9)).run()


def main() -> None:
    warnings.simplefilter("ignore")
    task = json.load(sys.stdin)
    for file in task["files"]:
        file["time"], file["voltage"] = np.array(file["time"]), np.array(file["voltage"])
    race = Race(task)
    with contextlib.suppress(Finished):
        {"scipy": with_scipy, "pybop": with_pybop}[task["rival"]](race, *task["options"])
    print("ANSWER", json.dumps(race.answer()))


if __name__ == "__main__":
    main()
