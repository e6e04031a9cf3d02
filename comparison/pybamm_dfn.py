"""PyBaMM's DFN as a reference, with its discretisation error taken out."""

import functools
import math
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from numpy.typing import NDArray

import dfn_fenicsx as dfn

from .report import MissingReference, rms

type Array = NDArray[np.float64]

#: The cells in each electrode, on the finest of three meshes.
FINEST = 160
PARTICLE_POINTS = 12
_ELECTRODES = ("negative", "positive")


class Converged(NamedTuple):
    values: Array
    #: The RMS of the last correction, which is larger than the error that it leaves.
    uncertainty: float


def load_pybamm() -> Any:
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    try:
        import pybamm
    except ImportError:
        raise MissingReference("PyBaMM is not installed. `make setup-dev` installs it") from None
    warnings.filterwarnings("ignore", "The default particle discretisation has changed")
    return pybamm


def published(name: str) -> Any:
    """PyBaMM's own set for a built-in cell. Nothing in it has passed through this package."""
    parameters = load_pybamm().ParameterValues(name.capitalize())
    if name == "marquis2019":
        # As Xu et al. round it. Their solid conducts by its own fraction, not by 1 - porosity.
        for electrode, active, most, initial in [
            ("Negative", 0.6, 24983, 19987),
            ("Positive", 0.5, 51218, 30731),
        ]:
            exponent = 1.5 * math.log(active) / math.log(1 - 0.3)
            parameters[f"{electrode} electrode Bruggeman coefficient (electrode)"] = exponent
            parameters[f"Maximum concentration in {electrode.lower()} electrode [mol.m-3]"] = most
            parameters[_initial_concentration(electrode.lower())] = initial
        parameters["Negative current collector conductivity [S.m-1]"] = 5.965e7
    return parameters


def from_bpx(file: Path, start: dfn.Cell | None = None) -> Any:
    """PyBaMM's reading of a file. With `start`, it begins from that cell's stoichiometries."""
    pybamm = load_pybamm()
    with (
        tempfile.TemporaryDirectory() as litter,  # The package bpx leaves files behind.
        mock.patch.object(tempfile, "tempdir", litter),
        warnings.catch_warnings(action="ignore"),
    ):
        parameters = pybamm.ParameterValues.create_from_bpx(file)
    if start is not None:
        for e in _ELECTRODES:
            concentration = start[f"{e}.initial_stoichiometry"] * start[f"{e}.max_concentration"]
            parameters[_initial_concentration(e)] = concentration
    return parameters


def simulation(
    parameters: Any,
    cells: int,
    *,
    particle: int = PARTICLE_POINTS,
    columns: tuple[int, int] | None = None,
    lumped: bool = False,
) -> Any:
    """The DFN with this many cells in each electrode. With `columns`, the 2+1D pouch model."""
    pybamm = load_pybamm()
    points = {"x_n": cells, "x_s": cells // 2, "x_p": cells, "r_n": particle, "r_p": particle}
    options: dict[str, Any] = {}
    if lumped:
        options = {"thermal": "lumped", "heat of mixing": "false"}
    if columns:
        options |= {"current collector": "potential pair", "dimensionality": 2}
        points["y"], points["z"] = columns
    return pybamm.Simulation(
        pybamm.lithium_ion.DFN(options),
        parameter_values=parameters,
        var_pts=points,
        solver=pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-8),
    )


def discharger(parameters: Any, cells: int, **mesh: Any) -> Callable[[float, Array], Any]:
    """A function of a C-rate and of times from 0, which gives the solution at those times."""
    built = simulation(_without_limits(parameters), cells, **mesh)

    def discharge(rate: float, times: Array) -> Any:
        inputs = {"Current function [A]": rate * parameters["Nominal cell capacity [A.h]"]}
        return _whole(built.solve([0, times[-1]], t_interp=times, inputs=inputs), times)

    return discharge


def converged_discharger(
    parameters: Any, finest: int = FINEST, **mesh: Any
) -> Callable[[float, Array], Converged]:
    """The same, but it gives the converged voltage."""
    on_mesh = functools.cache(lambda cells: discharger(parameters, cells, **mesh))
    return lambda rate, times: converged(lambda n: voltage(on_mesh(n)(rate, times)), finest)


def converged_pouch_discharger(
    parameters: Any, columns: tuple[int, int]
) -> Callable[[float, Array], Array]:
    """The voltage of the 2+1D model, less the error that its coarse layers have in 1D."""
    pouch = discharger(parameters, 10, particle=6, columns=columns)
    coarse, exact = discharger(parameters, 10, particle=6), converged_discharger(parameters)

    def discharge(rate: float, times: Array) -> Array:
        error = voltage(coarse(rate, times)) - exact(rate, times).values
        return voltage(pouch(rate, times)) - error

    return discharge


def pouch_fields(
    parameters: Any, columns: tuple[int, int], rate: float, time: float
) -> tuple[Array, list[Array]]:
    """The x and y of the 2+1D model's cells, and at them the three of `fields.cell_a_fields`."""
    solution = discharger(parameters, 10, particle=6, columns=columns)(rate, np.array([0, time]))
    negative, positive = (
        solution[f"{side} current collector potential [V]"].entries[:, -1]
        for side in ("Negative", "Positive")
    )
    current = solution["Current collector current density [A.m-2]"]
    fields = [negative, positive - voltage(solution)[-1], current.entries[:, -1]]
    return current.mesh.cell_centroids.T, fields


def impedance_simulation(parameters: Any, cells: int | None = None, particle: int = 0) -> Any:
    """With this many cells in each electrode and modes in a particle, or with its defaults."""
    pybamm = load_pybamm()
    points = cells and {
        "x_n": cells,
        "x_s": cells // 4,
        "x_p": cells,
        "r_n": particle,
        "r_p": particle,
    }
    capacities = {f"{x.title()} electrode double-layer capacity [F.m-2]": 0.2 for x in _ELECTRODES}
    parameters = pybamm.ParameterValues(capacities | dict(parameters.items()))
    model = pybamm.lithium_ion.DFN({"surface form": "differential"})
    return pybamm.EISSimulation(model, parameter_values=parameters, var_pts=points)


def converged(on_mesh: Callable[[int], Array], finest: int = FINEST) -> Converged:
    """Richardson's extrapolation from three meshes, of errors of first and second order.

    PyBaMM's error through the thickness only halves with the cell size: a fine mesh is not enough.
    """
    coarse, middle, fine = (on_mesh(finest // factor) for factor in (4, 2, 1))
    once, twice = 2 * fine - middle, (8 * fine - 6 * middle + coarse) / 3
    return Converged(twice, rms(np.abs(twice - once)))


def voltage(solution: Any) -> Array:
    return np.asarray(solution["Voltage [V]"].entries)


def _initial_concentration(electrode: str) -> str:
    return f"Initial concentration in {electrode} electrode [mol.m-3]"


def _without_limits(parameters: Any) -> Any:
    """So that every mesh reaches the last time that is compared. The current is an input."""
    parameters = parameters.copy()
    parameters["Lower voltage cut-off [V]"], parameters["Upper voltage cut-off [V]"] = 0.5, 5.0
    parameters["Current function [A]"] = "[input]"
    return parameters


def _whole(solution: Any, times: Array) -> Any:
    if len(solution.t) != len(times) or not np.allclose(solution.t, times):
        raise RuntimeError(
            f"PyBaMM ended at {solution.t[-1]:g} s of {times[-1]:g} s: {solution.termination}"
        )
    return solution
