"""PyBaMM's converged runs of blends, hysteresis, distributions of size and half cells."""

import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import dfn_fenicsx as dfn

from . import pybamm_dfn
from .data import data_file
from .pybamm_dfn import Array, load_pybamm
from .report import rms

BLEND = {"particle phases": ("2", "1")}
SILICON = BLEND | {"open-circuit potential": (("single", "one-state hysteresis"), "single")}
HALF = {"working electrode": "positive"}
BLENDED_FILE = "bpx/nmc_pouch_cell_BPX_blended_electrode.json"
HYSTERESIS_FILE = "bpx/nmc_pouch_cell_BPX_user-defined_hysteresis.json"
DECAY, SPREAD = 10.0, 0.3
_COMPARED = "Voltage [V]", "Volume-averaged cell temperature [K]"


@dataclass(frozen=True)
class Case:
    """A discharge at 1C that nearly empties the cell, a rest, and a charge at C/2."""

    parameters: Callable[[], Any]
    options: Mapping[str, Any]
    #: Of the discharge and of the charge.
    seconds: tuple[int, int]
    #: Ours, if it is not loaded from the parameters.
    own: Callable[[], dfn.Cell] | None = None
    #: Arguments of our model.
    model: Mapping[str, Any] = field(default_factory=dict)

    @property
    def steps(self) -> list[str]:
        return [
            f"Discharge at 1C for {self.seconds[0]} seconds",
            "Rest for 1800 seconds",
            f"Charge at 0.5C for {self.seconds[1]} seconds",
        ]

    def cell(self) -> dfn.Cell:
        with warnings.catch_warnings(action="ignore", category=dfn.InputWarning):
            return self.own() if self.own else dfn.load_cell(self.parameters())


class Mesh(NamedTuple):
    cells: int
    modes: int
    #: Of a distribution.
    sizes: int = 30


class Reference(NamedTuple):
    time: Array
    voltage: Array
    temperature: Array
    #: The RMS of the last corrections to the voltage.
    uncertainty: float = np.nan


def shipped(name: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return load_pybamm().ParameterValues(name)


def with_hysteresis(parameters: Any, phase: str, start: float) -> Any:
    decay = f"{phase}Negative particle {{}}lithiation hysteresis decay rate".format
    state = f"{phase}Initial hysteresis state in negative electrode"
    parameters.update({decay(""): DECAY, decay("de"): DECAY, state: start})
    return parameters


def composite() -> Any:
    return with_hysteresis(shipped("Chen2020_composite"), "Secondary: ", -1.0)


def lognormal(widest: float | None = None) -> Any:
    """Chen2020 with PyBaMM's usual distributions, which end at 2.5 times the mean or `widest`."""
    return load_pybamm().get_size_distribution_parameters(
        shipped("Chen2020"), sd_n=SPREAD, sd_p=SPREAD, R_max_n=widest, R_max_p=widest
    )


def from_file(name: str) -> Any:
    """PyBaMM's reading, started at the file's stoichiometry limits, as the standard has it."""
    parameters = pybamm_dfn.from_bpx(data_file(name))
    for side, end in (("negative", "maximum"), ("positive", "minimum")):
        for phase in ("", "Primary: ", "Secondary: "):
            if (limit := f"{phase}{side.capitalize()} electrode {end} stoichiometry") in parameters:
                key = f"{phase}{{}} concentration in {side} electrode [mol.m-3]".format
                parameters[key("Initial")] = parameters[limit] * parameters[key("Maximum")]
    return parameters


def _lumped(options: Mapping[str, Any], mixing: bool) -> dict[str, Any]:
    return {**options, "thermal": "lumped", "heat of mixing": str(mixing).lower()}


def _own(source: Callable[[], Any], **changes: float) -> Callable[[], dfn.Cell]:
    return lambda: dfn.load_cell(source()).with_values(changes)


_SIZES = {"particle size": "distribution"}
_SPREADS = {f"{side}.particle_radius_spread": SPREAD for side in ("negative", "positive")}
_BUILT_IN = _own(lambda: "chen2020_composite")
_MIXING = {"thermal": "lumped", "physics": ["heat-of-mixing"]}
CASES = {
    "Silicon": Case(composite, SILICON, (3950, 6000)),
    "Silicon, built in": Case(composite, SILICON, (3950, 6000), _BUILT_IN),
    "Sizes": Case(lognormal, _SIZES, (3400, 5000)),
    "Spread": Case(
        lambda: lognormal(4.0), _SIZES, (3400, 5000), _own(lambda: "chen2020", **_SPREADS)
    ),
    "Xu2019": Case(lambda: shipped("Xu2019"), HALF, (5400, 9000)),
    "Blended file": Case(
        lambda: from_file(BLENDED_FILE),
        {"particle phases": ("1", "2")},
        (3600, 6000),
        _own(lambda: data_file(BLENDED_FILE)),
    ),
    "Hysteresis file": Case(
        lambda: with_hysteresis(from_file(HYSTERESIS_FILE), "", 0.0),
        {"open-circuit potential": ("one-state hysteresis", "single")},
        (3500, 5500),
        _own(lambda: data_file(HYSTERESIS_FILE), **{"negative.hysteresis_decay": DECAY}),
    ),
    "Molicel P45B": Case(
        lambda: shipped("MolicelP45B_AboutEnergy2026"),
        SILICON | {"contact resistance": "true"},
        (3450, 6000),
    ),
    "Heat of mixing": Case(
        lambda: shipped("Chen2020"), _lumped({}, True), (3500, 5400), model=_MIXING
    ),
    "Heat of hysteresis": Case(
        composite, _lumped(SILICON, False), (3950, 6000), model={"thermal": "lumped"}
    ),
    "Both heats": Case(composite, _lumped(SILICON, True), (3950, 6000), model=_MIXING),
}


def simulation(parameters: Any, options: Mapping[str, Any], mesh: Mesh, **more: Any) -> Any:
    pybamm = load_pybamm()
    model = pybamm.lithium_ion.DFN(dict(options))
    counts = {"x": mesh.cells, "r": mesh.modes, "R": mesh.sizes}
    points = {name: counts.get(name[0], n) for name, n in model.default_var_pts.items()}
    points["x_s"] = max(mesh.cells // 2, 2)
    return pybamm.Simulation(model, parameter_values=parameters, var_pts=points, **more)


def on_mesh(case: Case, mesh: Mesh) -> Reference:
    """Every 10 s, but not at the jumps in current."""
    pybamm = load_pybamm()
    with warnings.catch_warnings(action="ignore"):  # Of extrapolating its tables.
        solution = simulation(
            case.parameters(),
            case.options,
            mesh,
            experiment=pybamm.Experiment(case.steps, period="10 seconds"),
            solver=pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-7, output_variables=[*_COMPARED]),
        ).solve(calc_esoh=False)
    if not np.isclose(solution.t[-1], sum(case.seconds) + 1800):
        raise RuntimeError(f"PyBaMM ended at {solution.t[-1]:g} s: {solution.termination}")
    steps = [(one.t, *(one[name].entries for name in _COMPARED)) for one in solution.cycles]
    return Reference(*np.hstack([np.array(one)[:, 1:-1] for one in steps]))


def reference(case: Case, finest: int = 40, modes: int = 12) -> Reference:
    """With the errors of its layers, its particles and its bins of size taken out."""
    solved, coarsest = functools.cache(functools.partial(on_mesh, case)), Mesh(finest // 4, modes)
    finer = [coarsest._replace(modes=2 * modes)]
    finer += [coarsest._replace(sizes=2 * coarsest.sizes)] * ("particle size" in case.options)

    def converged(column: int) -> tuple[Array, float]:
        layers = pybamm_dfn.converged(lambda cells: solved(Mesh(cells, modes))[column], finest)
        others = [solved(mesh)[column] - solved(coarsest)[column] for mesh in finer]
        return layers.values + sum(others), layers.uncertainty + sum(map(rms, others))

    (voltage, uncertainty), (temperature, _) = converged(1), converged(2)
    return Reference(solved(coarsest).time, voltage, temperature, uncertainty)


def start(parameters: Any, options: Mapping[str, Any], state: float | str) -> dict[str, float]:
    """The stoichiometries of Chen2020_composite at a state of charge or a voltage, by our names."""
    parameters, options = parameters.copy(), load_pybamm().BatteryModelOptions(dict(options))
    parameters.set_initial_state(state, options=options)
    keys = {
        "negative.primary": "Primary: {} concentration in negative electrode [mol.m-3]",
        "negative.secondary": "Secondary: {} concentration in negative electrode [mol.m-3]",
        "positive": "{} concentration in positive electrode [mol.m-3]",
    }
    return {
        name: float(parameters[key.format("Initial")] / parameters[key.format("Maximum")])
        for name, key in keys.items()
    }
