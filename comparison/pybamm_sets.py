"""PyBaMM's parameter sets, and its own converged discharges of them."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from . import pybamm_dfn
from .pybamm_dfn import Array
from .report import rms

#: All that PyBaMM ships for a DFN model of a full cell with one material in each electrode.
SETS = (
    *("Ai2020", "Chayambuka2022", "Chen2020", "Ecker2015", "Marquis2019", "Mohtat2020"),
    *("NCA_Kim2011", "OKane2022", "ORegan2022", "Prada2013", "Ramadass2004"),
)
_OF_HEAT = "Cell volume [m3]", "Total heat transfer coefficient [W.m-2.K-1]"
_COMPARED = "Voltage [V]", "Volume-averaged cell temperature [K]"


class Reference(NamedTuple):
    """PyBaMM's discharge, with the errors of its layers and its particles taken out."""

    time: Array
    voltage: Array
    temperature: Array
    #: The RMS of the last corrections to its voltage.
    uncertainty: float
    #: When it ended on its finest mesh.
    end: float


def shipped(name: str) -> Any:
    parameters = pybamm_dfn.load_pybamm().ParameterValues(name)
    if name == "Mohtat2020":  # It starts empty.
        parameters.set_initial_state(1.0)
    return parameters


def has_heat(parameters: Any) -> bool:
    return all(key in parameters for key in _OF_HEAT)


def reference(
    parameters: Any, rate: float, seconds: float, finest: int, modes: int, **options: str
) -> Reference:
    """For `seconds`, or until the first of its meshes reaches the cut-off."""
    pybamm, parameters = pybamm_dfn.load_pybamm(), parameters.copy()
    parameters["Current function [A]"] = rate * parameters["Nominal cell capacity [A.h]"]
    if has_heat(parameters):
        options |= {"thermal": "lumped", "heat of mixing": "false"}

    def solved(cells: int, modes: int) -> Any:
        points = {"x_n": cells, "x_s": cells // 2, "x_p": cells, "r_n": modes, "r_p": modes}
        solver = pybamm.IDAKLUSolver(rtol=1e-5, atol=1e-6)
        model = pybamm.lithium_ion.DFN(options)
        run = pybamm.Simulation(model, parameter_values=parameters, var_pts=points, solver=solver)
        with warnings.catch_warnings(action="ignore"):  # Of extrapolating its tables.
            solution = run.solve([0, 1.01 * seconds])
        return solution.t[-1], [solution[name] for name in _COMPARED]

    meshes = [(finest // factor, modes) for factor in (4, 2, 1)] + [(finest // 4, 2 * modes)]
    runs = {mesh: solved(*mesh) for mesh in meshes}
    time = np.linspace(0, min(seconds, *(end for end, _ in runs.values())), 500)

    def converged(column: int) -> tuple[Array, float]:
        values = {mesh: variables[column](time) for mesh, (_, variables) in runs.items()}
        layers = pybamm_dfn.converged(lambda cells: values[cells, modes], finest)
        particles = values[meshes[-1]] - values[meshes[0]]
        return layers.values + particles, layers.uncertainty + rms(particles)

    (voltage, uncertainty), (temperature, _) = converged(0), converged(1)
    return Reference(time, voltage, temperature, uncertainty, runs[finest, modes][0])
