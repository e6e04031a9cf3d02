"""PyBaMM at its fastest: IDAKLU, the voltage alone, and what changes given as an input."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from comparison.pybamm_dfn import load_pybamm

FARADAY = 96485.33212
#: The paper's seven parameters, by our name: PyBaMM's, and its value for one of ours.
SEVEN = {
    "negative.bruggeman": ("Negative electrode Bruggeman coefficient (electrolyte)", 1.0),
    "positive.bruggeman": ("Positive electrode Bruggeman coefficient (electrolyte)", 1.0),
    "electrolyte.transference_number": ("Cation transference number", 1.0),
    "negative.rate_constant": ("Negative electrode exchange-current density [A.m-2]", FARADAY),
    "positive.rate_constant": ("Positive electrode exchange-current density [A.m-2]", FARADAY),
    "negative.initial_stoichiometry": (
        "Initial concentration in negative electrode [mol.m-3]",
        24983,
    ),
    "positive.initial_stoichiometry": (
        "Initial concentration in positive electrode [mol.m-3]",
        51218,
    ),
}


class Settings(NamedTuple):
    cells: int
    particle: int
    tolerance: float

    def __str__(self) -> str:
        return f"{self.cells} cells, {self.particle} points, {self.tolerance:g}"


def solver(
    parameters: Any,
    settings: Settings,
    varied: list[str],
    stops: Any,
    times: Any,
    *,
    columns: int = 0,
    gradient: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Callable[[Mapping[str, float]], Any]:
    """A function of our values for `varied`, giving the voltage and, if asked, its Jacobian."""
    pybamm, parameters = load_pybamm(), parameters.copy()
    for name in varied:
        theirs, factor = SEVEN[name]
        value = factor * pybamm.InputParameter(name)
        parameters[theirs] = _exchange_current(value) if "rate" in name else value
    cells, points = settings.cells, settings.particle
    mesh = {"x_n": cells, "x_s": max(cells // 4, 2), "x_p": cells, "r_n": points, "r_p": points}
    if options:  # A blend, which PyBaMM cannot build with two cells in the separator.
        mesh |= {"r_n_prim": points, "r_n_sec": points, "x_s": max(mesh["x_s"], 3)}
    options = dict(options or {})
    options |= {"current collector": "potential pair", "dimensionality": 2} if columns else {}
    simulation = pybamm.Simulation(
        pybamm.lithium_ion.DFN(options),
        parameter_values=parameters,
        var_pts=mesh | ({"y": columns, "z": columns} if columns else {}),
        solver=pybamm.IDAKLUSolver(
            rtol=settings.tolerance, atol=settings.tolerance, output_variables=["Voltage [V]"]
        ),
    )

    def solve(values: Mapping[str, float]) -> Any:
        inputs = {name: values[name] for name in varied}
        found = simulation.solve(
            stops, t_interp=times, inputs=inputs, calculate_sensitivities=gradient
        )
        voltage = found["Voltage [V]"]
        return (voltage.entries, voltage.sensitivities["all"]) if gradient else voltage.entries

    return solve


def _exchange_current(rate: Any) -> Callable[..., Any]:
    return lambda c_e, c_s, c_max, _: rate * np.sqrt(c_e * c_s * (c_max - c_s))
