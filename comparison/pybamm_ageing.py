"""PyBaMM's converged runs of each mechanism of ageing."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import pybamm_dfn
from .pybamm_dfn import Array, load_pybamm
from .pybamm_materials import BLEND, Mesh, shipped, simulation

#: By our name, the options that give the same in PyBaMM.
OPTIONS: dict[str, dict[str, Any]] = {
    "sei:constant": {"SEI": "constant"},
    "sei:reaction": {"SEI": "reaction limited"},
    "sei:solvent-diffusion": {"SEI": "solvent-diffusion limited"},
    "sei:ec-reaction": {"SEI": "ec reaction limited"},
    "sei:interstitial": {"SEI": "interstitial-diffusion limited"},
    "plating:reversible": {"lithium plating": "reversible"},
    "plating:partially-reversible": {"lithium plating": "partially reversible"},
    "plating:irreversible": {"lithium plating": "irreversible"},
    "porosity-change": {"SEI porosity change": "true"},
    "swelling": {},
    "stress-diffusion": {"stress-induced diffusion": "true"},
    "cracking": {},
    "cracking:positive": {},
    "sei-on-cracks": {"SEI on cracks": "true"},
    "material-loss:stress": {"loss of active material": "stress-driven"},
    "material-loss:reaction": {"loss of active material": ("reaction-driven", "none")},
}
#: By our output, PyBaMM's variable, of each material if it has {}, and the factor to our unit.
OUTPUTS: dict[str, tuple[str, float]] = {
    "lithium_in_sei": ("Loss of capacity to negative {}SEI [A.h]", 1),
    "lithium_in_crack_sei": ("Loss of capacity to negative {}SEI on cracks [A.h]", 1),
    "plated_lithium": ("Loss of capacity to negative {}lithium plating [A.h]", 1),
    "dead_lithium": ("Volume-averaged negative {}dead lithium concentration [mol.m-3]", np.nan),
    "negative_material_loss": ("Loss of active material in negative electrode [%]", 0.01),
    "positive_material_loss": ("Loss of active material in positive electrode [%]", 0.01),
    "lithium_loss": ("Total lithium lost from particles [mol]", 96485.33212 / 3600),
    "thickness_change": ("Cell thickness change [m]", 1),
    "negative.crack_length": ("X-averaged negative particle crack length [m]", 1),
    "positive.crack_length": ("X-averaged positive particle crack length [m]", 1),
    "voltage": ("Voltage [V]", 1),
}
CYCLE = (
    "Discharge at 1C for 3100 seconds",
    "Rest for 600 seconds",
    "Charge at 0.5C for 4500 seconds",
    "Rest for 600 seconds",
    "Discharge at 1C for 2000 seconds",
)
#: Factors by which a few hours age the cell enough to show in its voltage.
_FASTER = {
    "SEI reaction exchange current density [A.m-2]": 100,
    "SEI solvent diffusivity [m2.s-1]": 1000,
    "SEI lithium interstitial diffusivity [m2.s-1]": 1e5,
    "Dead lithium decay constant [s-1]": 100,
    "Negative electrode LAM constant proportional term [s-1]": 100,
    "Positive electrode LAM constant proportional term [s-1]": 10,
}


def okane() -> Any:
    """With the smooth potential of graphite, as our built-in cell has it, and faster ageing."""
    parameters, potential = shipped("OKane2022"), "Negative electrode OCP [V]"
    parameters.update({key: factor * parameters[key] for key, factor in _FASTER.items()})
    parameters[potential] = shipped("Chen2020")[potential]
    parameters["Negative electrode reaction-driven LAM factor [m3.mol-1]"] = 1e-4
    # With the usual 5e-13 m and this fast growth, PyBaMM cannot take its first step.
    parameters["Initial SEI on cracks thickness [m]"] = 5e-10
    return parameters


def cold_and_empty() -> Any:
    parameters = okane()
    parameters.set_initial_state(0.05)
    parameters.update({f"{one} temperature [K]": 278.15 for one in ("Ambient", "Initial")})
    return parameters


def composite() -> Any:
    parameters = shipped("Chen2020_composite")
    for phase in ("Primary", "Secondary"):
        parameters[f"{phase}: SEI solvent diffusivity [m2.s-1]"] *= 1000
    return parameters


@dataclass(frozen=True)
class Case:
    physics: Sequence[str]
    #: What is compared, beside the voltage.
    outputs: Sequence[str]
    parameters: Callable[[], Any] = okane
    steps: Sequence[str] = CYCLE
    thermal: str = "none"

    @property
    def options(self) -> Mapping[str, Any]:
        options: dict[str, Any] = {"stress-induced diffusion": "false", "heat of mixing": "false"}
        for name in self.physics:
            options |= OPTIONS[name]
        if {"material-loss:stress", "material-loss:reaction"} <= {*self.physics}:
            options["loss of active material"] = ("stress and reaction-driven", "stress-driven")
        if {"swelling", "stress-diffusion", "cracking", "material-loss:stress"} & {*self.physics}:
            options["particle mechanics"] = tuple(
                "swelling and cracking" if name in self.physics else "swelling only"
                for name in ("cracking", "cracking:positive")
            )
        if self.thermal != "none":
            options["thermal"] = self.thermal
        return options | (BLEND if self.parameters is composite else {})


_SEI, _METAL = ["lithium_in_sei"], ["plated_lithium", "dead_lithium"]
_MATERIAL = ["negative_material_loss", "positive_material_loss", "lithium_loss"]
_SOLVENT, _PARTLY = "sei:solvent-diffusion", "plating:partially-reversible"
_ALL = (
    [
        *(_SOLVENT, _PARTLY, "porosity-change", "swelling", "stress-diffusion", "cracking"),
        *("sei-on-cracks", "material-loss:stress", "material-loss:reaction"),
    ],
    [*_SEI, "lithium_in_crack_sei", *_METAL, *_MATERIAL, "thickness_change"],
)
_FAST_CHARGE = (
    "Charge at 2C for 200 seconds",
    "Charge at 1C for 600 seconds",
    "Rest for 1200 seconds",
)
CASES = {
    "sei:constant": Case(["sei:constant"], []),
    **{
        name: Case([name], _SEI)
        for name in ("sei:reaction", _SOLVENT, "sei:ec-reaction", "sei:interstitial")
    },
    "plating:reversible": Case(["plating:reversible"], _METAL[:1]),
    _PARTLY: Case(["sei:constant", _PARTLY], _METAL),
    "plating:irreversible": Case(["plating:irreversible"], _METAL),
    "porosity-change": Case([_SOLVENT, "porosity-change"], _SEI),
    "swelling": Case(["swelling"], ["thickness_change"]),
    "stress-diffusion": Case(["stress-diffusion"], []),
    "cracking": Case(["cracking"], ["negative.crack_length"]),
    "cracking:positive": Case(
        ["cracking", "cracking:positive", "stress-diffusion"], ["positive.crack_length"]
    ),
    "sei-on-cracks": Case([_SOLVENT, "cracking", "sei-on-cracks"], ["lithium_in_crack_sei"]),
    "material-loss:stress": Case(["material-loss:stress", "stress-diffusion"], _MATERIAL),
    "material-loss:reaction": Case([_SOLVENT, "material-loss:reaction"], _MATERIAL[::2]),
    "All": Case(*_ALL),
    "All, with lumped heat": Case(*_ALL, thermal="lumped"),
    "Plating at 5 °C": Case(["sei:constant", _PARTLY], _METAL, cold_and_empty, _FAST_CHARGE),
    "A blend with SEI": Case([_SOLVENT, "porosity-change"], [*_SEI, "lithium_loss"], composite),
}


def on_mesh(case: Case, mesh: Mesh) -> dict[str, Array]:
    """Every 10 s, but not at the jumps in current."""
    pybamm, parameters = load_pybamm(), case.parameters()
    with warnings.catch_warnings(action="ignore"):  # Of extrapolating its tables.
        solution = simulation(
            parameters,
            case.options,
            mesh,
            experiment=pybamm.Experiment(list(case.steps), period="10 seconds"),
            solver=pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-9),
        ).solve(calc_esoh=False)
    if solution.termination != "final time" or len(solution.cycles) < len(case.steps):
        raise RuntimeError(f"PyBaMM ended at {solution.t[-1]:g} s: {solution.termination}")
    is_inner = np.hstack([np.r_[0, np.ones(len(one.t) - 2), 0] for one in solution.cycles]) > 0
    found = {"time": solution.t[is_inner]}
    phases = ("primary ", "secondary ") if case.parameters is composite else ("",)
    for name in ("voltage", *case.outputs):
        key, factor = OUTPUTS[name]
        if name == "dead_lithium":
            sizes = "Negative electrode thickness", "Electrode height", "Electrode width"
            factor = OUTPUTS["lithium_loss"][1] * np.prod([parameters[f"{x} [m]"] for x in sizes])
        values = factor * sum(solution[one].entries for one in {*map(key.format, phases)})
        found[name] = (values - values[0] * (name != "voltage"))[is_inner]
    return found


def reference(case: Case, finest: int = 40, modes: int = 12) -> dict[str, Array]:
    """Extrapolated over three meshes of the layers. All but the voltage are changes."""
    solved = functools.cache(lambda cells: on_mesh(case, Mesh(cells, modes)))

    def converged(name: str) -> Array:
        return pybamm_dfn.converged(lambda cells: solved(cells)[name], finest).values

    return {name: converged(name) for name in solved(finest)}
