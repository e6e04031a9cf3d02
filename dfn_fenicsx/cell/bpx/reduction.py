"""The nearest that standard BPX fields come to a cell, one group of parameters at a time."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.bpx.fields import is_one_number, porous_layers
from dfn_fenicsx.cell.bpx.schema import is_standard_formula
from dfn_fenicsx.cell.bpx.start import in_limits
from dfn_fenicsx.cell.composition import (
    BRANCHES,
    all_materials,
    electrode_of,
    is_half,
    materials_of,
)
from dfn_fenicsx.cell.exchange_current import GENERAL, STANDARD, nearest_rate_constant
from dfn_fenicsx.cell.formula import NUMPY_FUNCTIONS, Formula
from dfn_fenicsx.cell.parameter_set import ParameterSet
from dfn_fenicsx.cell.parameters import (
    COLLECTORS,
    ELECTRODES,
    LAYERS,
    PARAMETERS,
    material_of,
    plain_name,
)
from dfn_fenicsx.cell.properties import Property, evaluate, is_of_time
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
_IN_OTHER_GROUPS = (".conductivity", ".exchange_current", ".ocp")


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


def _property(name: str, cell: ParameterSet) -> dict[str, Property]:
    """The function with its multiplier, at the ambient temperature, in the standard's grammar."""
    if name not in cell:
        return {}
    value, temperature = cell[name], cell["cell.ambient_temperature"]
    scale = cell.values.get(f"{name}_scale", 1.0)
    unscaled = {f"{name}_scale": 1.0} if _has_scale(name) else {}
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


def _has_scale(name: str) -> bool:
    return f"{plain_name(name)}_scale" in PARAMETERS


def _potential(material: str, cell: ParameterSet) -> dict[str, Property]:
    """BPX demands one. A material with two branches may have none, and then takes their mean."""
    if (name := f"{material}.ocp") in cell:
        return _property(name, cell)
    low, high = (_property(x, cell)[x] for x in (f"{material}.{one}" for one in BRANCHES))
    knots = [one.x for one in (low, high) if isinstance(one, Table)]
    if not knots:
        texts = (one.text if isinstance(one, Formula) else repr(one) for one in (low, high))
        with contextlib.suppress(InputError):  # Too long now.
            return {name: Formula("(({}) + ({})) / 2".format(*texts)).simplest()}
    x = np.unique(np.concatenate(knots if len(knots) == 2 else [*knots, sample_points(cell, name)]))
    y = (evaluate(low, x, 0.0) + evaluate(high, x, 0.0)) / 2
    return {name: Table(x[np.isfinite(y)], y[np.isfinite(y)])}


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
    active = sum(cell[f"{one}.active_fraction"] for one in materials_of(cell.values, electrode))
    factor = active ** cell[f"{electrode}.solid_bruggeman"]
    kelvin = cell["cell.ambient_temperature"]
    effective = float(evaluate(cell[f"{electrode}.conductivity"], 0.5, kelvin)) * factor
    return {f"{electrode}.conductivity": effective, f"{electrode}.solid_bruggeman": 0.0}


def _kinetics(material: str, cell: ParameterSet) -> dict[str, float]:
    rate, energy = (f"{material}.{name}" for name in STANDARD)
    if rate in cell:
        return {rate: cell[rate], energy: cell[energy]}
    return nearest_rate_constant(material, cell.values, cell[f"{material}.exchange_current"])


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


def _functions(values: Mapping[str, float]) -> list[str]:
    """The names that may hold a function, and have no other group. The foil's are all exact."""
    names = []
    for name, parameter in PARAMETERS.items():
        part, _, member = name.partition(".")
        is_apart = part in ELECTRODES and name.endswith(_IN_OTHER_GROUPS)
        is_of_foil = part == "negative" and is_half(values)
        if parameter.may_be_function and not (is_apart or is_of_foil or is_of_time(name)):
            owners = materials_of(values, part) if material_of(name) else [part]
            names += [f"{one}.{member}" for one in owners]
    return names


def groups_of(values: Mapping[str, float]) -> dict[str, Group]:
    """For a cell with these numbers, in the order in which they are restored."""
    groups, materials = {}, all_materials(values)
    for name in _functions(values):
        loss = "written with its multiplier, at the ambient temperature"
        if condition := _held_at(name):
            loss = f"written as one number, at the {condition.partition('.')[2].replace('_', ' ')}"
        members: tuple[str, ...] = (name, *[f"{name}_scale"] * _has_scale(name))
        groups[name] = Group(members, partial(_property, name), loss)
    for layer in porous_layers(values):
        members = (f"{layer}.porosity", f"{layer}.bruggeman")
        groups[members[0]] = Group(members, partial(_pores, layer), "written just below 1")
    for e in dict.fromkeys(map(electrode_of, materials)):
        members = (f"{e}.conductivity", f"{e}.solid_bruggeman")
        groups[members[0]] = Group(members, partial(_solid_conduction, e), "written as effective")
    for one in materials:
        loss = "written as a table, or as the mean of its branches"
        groups[f"{one}.ocp"] = Group((f"{one}.ocp",), partial(_potential, one), loss)
        members = tuple(f"{one}.{name}" for name in (*GENERAL, *STANDARD))
        loss = "written as a rate constant that matches it in a half-full particle"
        groups[members[0]] = Group(members, partial(_kinetics, one), loss)
    groups["size"] = Group(("cell.volume", "cell.surface_area"), _size, "that of the bare stack")
    members = tuple(f"{x}.{k}_stoichiometry" for x in materials for k in ("initial", "min", "max"))
    groups["stoichiometries"] = Group(members, in_limits, "limits set to hold the initial state")
    return groups
