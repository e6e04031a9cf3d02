"""The nearest that standard BPX fields come to a cell, one group of parameters at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.bpx.fields import is_one_number
from dfn_fenicsx.cell.bpx.schema import is_standard_formula
from dfn_fenicsx.cell.equilibrium import RestStates, Stoichiometries
from dfn_fenicsx.cell.exchange_current import GENERAL, STANDARD, nearest_rate_constant
from dfn_fenicsx.cell.formula import NUMPY_FUNCTIONS, Formula
from dfn_fenicsx.cell.parameter_set import ParameterSet, rest_states
from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS, PARAMETERS
from dfn_fenicsx.cell.properties import Property, evaluate
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.cell.tracing import Traced, combine, text_of
from dfn_fenicsx.errors import InputError

# The standard has exp, tanh and cosh, and no way to write log or arctan.
_STANDARD_FUNCTIONS = {
    "exp": "exp({})",
    "tanh": "tanh({})",
    "cosh": "cosh({})",
    "sinh": "(tanh({0}) * cosh({0}))",
    "sqrt": "({} ** 0.5)",
    "abs": "(({} ** 2) ** 0.5)",
}
# PyBaMM divides by log(porosity).
_MOST_POROUS = 1 - 1e-6
_IN_OTHER_GROUPS = (".conductivity", ".exchange_current")
_STATE = tuple(f"{e}.{k}_stoichiometry" for e in ELECTRODES for k in ("initial", "min", "max"))


@dataclass(frozen=True)
class Group:
    """Parameters that stand or fall together, and their values in standard fields."""

    members: tuple[str, ...]
    reduce: Callable[[ParameterSet], Mapping[str, Any]]
    loss: str


def sample_points(cell: ParameterSet, name: str) -> NDArray[np.float64]:
    """Arguments for the function `name`, crowded towards the ends, where potentials are steep."""
    unit = (1 - np.cos(np.linspace(0, np.pi, 2003)[1:-1])) / 2
    if name.startswith("electrolyte."):
        return np.asarray(4 * cell["electrolyte.initial_concentration"] * unit)
    return np.asarray(unit)


def at_reference_temperature(cell: ParameterSet) -> ParameterSet:
    """The cell at the temperature at which BPX and PyBaMM define states of charge."""
    return cell.with_values({"cell.ambient_temperature": cell["cell.reference_temperature"]})


def _property(name: str, cell: ParameterSet) -> dict[str, Property]:
    """The function with its multiplier, at the ambient temperature, in the standard's grammar."""
    if name not in cell:
        return {}
    value, temperature = cell[name], cell["cell.ambient_temperature"]
    scale = cell.values.get(f"{name}_scale", 1.0)
    unscaled = {f"{name}_scale": 1.0} if f"{name}_scale" in PARAMETERS else {}
    if condition := _held_at(name):
        value = float(evaluate(value, cell[condition], temperature))
    if isinstance(value, float):
        return {name: scale * value, **unscaled}
    if isinstance(value, Formula):
        if formula := _standard_formula(value, scale, temperature):
            return {name: formula, **unscaled}
        x = sample_points(cell, name)
        y = value(x, temperature)
        value = Table(x[np.isfinite(y)], y[np.isfinite(y)])
    return {name: Table(value.x, scale * value.y), **unscaled}


def _held_at(name: str) -> str | None:
    """The argument at which a function is written, if PyBaMM can read only a number."""
    if not (is_one_number(name) or name == "electrolyte.thermodynamic_factor"):
        return None
    is_of_salt = name.startswith("electrolyte.")
    return "electrolyte.initial_concentration" if is_of_salt else "cell.ambient_temperature"


def _standard_formula(formula: Formula, scale: float, temperature: float) -> Formula | None:
    used: set[str] = set()

    def apply(name: str, operand: Any) -> Any:
        if not isinstance(operand, Traced):
            return float(NUMPY_FUNCTIONS[name](operand))
        used.add(name)
        return combine(_STANDARD_FUNCTIONS.get(name, "{}"), operand)

    try:
        functions = {name: partial(apply, name) for name in NUMPY_FUNCTIONS}
        written = formula.evaluate(Traced("x"), temperature, functions)
        rewritten = Formula(text_of(written if scale == 1 else scale * written))
    except (InputError, ArithmeticError, TypeError):  # Too long now, or not real at this T.
        return None
    if used - _STANDARD_FUNCTIONS.keys() or not is_standard_formula(rewritten.text):
        return None
    return formula if rewritten == formula and _has_no_other_names(formula) else rewritten


def _has_no_other_names(formula: Formula) -> bool:
    """Constants such as sqrt(2) are folded in the tree, but still stand in the text."""
    return not any(
        name in formula.text for name in ("log", "sqrt", "sinh", "arctan", "abs", "table")
    )


def _solid_conduction(electrode: str, cell: ParameterSet) -> dict[str, float]:
    factor = cell[f"{electrode}.active_fraction"] ** cell[f"{electrode}.solid_bruggeman"]
    kelvin = cell["cell.ambient_temperature"]
    effective = float(evaluate(cell[f"{electrode}.conductivity"], 0.5, kelvin)) * factor
    return {f"{electrode}.conductivity": effective, f"{electrode}.solid_bruggeman": 0.0}


def _kinetics(electrode: str, cell: ParameterSet) -> dict[str, float]:
    rate, energy = (f"{electrode}.{name}" for name in STANDARD)
    if rate in cell:
        return {rate: cell[rate], energy: cell[energy]}
    return nearest_rate_constant(electrode, cell.values, cell[f"{electrode}.exchange_current"])


def _pores(layer: str, cell: ParameterSet) -> dict[str, float]:
    porosity, bruggeman = f"{layer}.porosity", f"{layer}.bruggeman"
    return {porosity: min(cell[porosity], _MOST_POROUS), bruggeman: cell[bruggeman]}


def _size(cell: ParameterSet) -> dict[str, float]:
    """PyBaMM opens no file without these two."""
    stack = sum(cell.values.get(f"{part}.thickness", 0.0) for part in LAYERS + COLLECTORS)
    area = cell["cell.electrode_area"]
    bare = {
        "cell.volume": stack * area * cell["cell.electrode_pairs"],
        "cell.surface_area": 2 * area,
    }
    return {name: cell.values.get(name, estimate) for name, estimate in bare.items()}


def _state(cell: ParameterSet) -> dict[str, float]:
    """Stoichiometry limits with the initial state between them, since BPX has only one SOC."""
    states = rest_states(at_reference_temperature(cell))
    x_n, x_p = states.start
    own_top = (cell.values.get(f"{end}_stoichiometry") for end in ("negative.max", "positive.min"))
    if np.allclose([top or np.nan for top in own_top], states.start, rtol=1e-12, atol=0.0):
        return {name: cell[name] for name in _STATE}
    limits = cell["cell.lower_voltage_limit"], cell["cell.upper_voltage_limit"]
    empty, full = states.window(*limits)
    # PyBaMM finds the limits again from their voltages, so these must not be ambiguous.
    inside = empty[0] <= x_n < full[0]
    if not (inside and all(_is_unique(states, end) for end in (empty, full))):
        full = states.start
        if empty[0] >= x_n:
            empty = states.end(charged=False, margin=min(x_n, 1 - x_p) / 2)
    return dict(zip(_STATE, (x_n, empty[0], full[0], x_p, full[1], empty[1]), strict=True))


def _is_unique(states: RestStates, state: Stoichiometries) -> bool:
    """Whether all emptier rest states have a lower voltage, and all fuller ones a higher."""
    x_n = np.linspace(states.end(charged=False)[0], states.end(charged=True)[0], 2001)
    x_n = x_n[np.abs(x_n - state[0]) > 1e-6]
    return bool(np.all((states.voltage(x_n) - states.voltage(state[0])) * (x_n - state[0]) > 0))


def _groups() -> dict[str, Group]:
    groups = {}
    for name, parameter in PARAMETERS.items():
        is_apart = name.partition(".")[0] in ELECTRODES and name.endswith(_IN_OTHER_GROUPS)
        if parameter.may_be_function and not is_apart:
            members = tuple(filter(PARAMETERS.__contains__, (name, f"{name}_scale")))
            loss = "written with its multiplier, at the ambient temperature"
            if condition := _held_at(name):
                where = condition.partition(".")[2].replace("_", " ")
                loss = f"written as one number, at the {where}"
            groups[name] = Group(members, partial(_property, name), loss)
    for layer in LAYERS:
        members = (f"{layer}.porosity", f"{layer}.bruggeman")
        groups[members[0]] = Group(members, partial(_pores, layer), "written just below 1")
    for e in ELECTRODES:
        members = (f"{e}.conductivity", f"{e}.solid_bruggeman")
        groups[members[0]] = Group(members, partial(_solid_conduction, e), "written as effective")
        members = tuple(f"{e}.{name}" for name in (*GENERAL, *STANDARD))
        loss = "written as a rate constant that matches it in a half-full particle"
        groups[members[0]] = Group(members, partial(_kinetics, e), loss)
    groups["size"] = Group(("cell.volume", "cell.surface_area"), _size, "that of the bare stack")
    groups["stoichiometries"] = Group(_STATE, _state, "limits set to hold the initial state")
    return groups


GROUPS = _groups()
