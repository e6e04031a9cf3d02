"""PyBaMM's values and functions as this package's, one entry at a time."""

import contextlib
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dfn_fenicsx.cell.composition import all_materials, check_names
from dfn_fenicsx.cell.constants import GAS_CONSTANT
from dfn_fenicsx.cell.exchange_current import nearest_rate_constant
from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.notes import TEMPERATURES, Frozen
from dfn_fenicsx.cell.parameters import PARAMETERS, checked_number, look_up, material_of, plain_name
from dfn_fenicsx.cell.properties import is_python, sampled, trial_points
from dfn_fenicsx.cell.pybamm_expressions import inputs_of, written
from dfn_fenicsx.cell.pybamm_names import INITIAL, LITHIUM_VOLUME, MOST, SAME, respelt
from dfn_fenicsx.cell.sampling import Sampled
from dfn_fenicsx.cell.tracing import at_temperature, check_agreement, text_of
from dfn_fenicsx.checks import finite_number
from dfn_fenicsx.errors import InputError, InputWarning

# What PyBaMM hands to a function, by how the name of a number ends here.
_NOT_FOLLOWED = {
    ("porosity", "active_fraction"): ("x", "y", "z"),
    ("particle_radius",): ("x",),
    ("initial_stoichiometry",): ("r", "x"),
    ("ambient_temperature",): ("y", "z", "t"),
    ("contact_resistance", "cracking_rate", "stress_loss_rate"): ("T",),
    ("youngs_modulus", "partial_molar_volume"): ("stoichiometry", "T"),
    ("hysteresis_decay",): ("stoichiometry", "T"),
    ("initial_hysteresis",): ("x",),
}
# Spline tables are a little less exact than formulas.
_AGREEMENT = 1e-4
# Where a simpler form must agree with a function.
_SHARES, _KELVINS = np.linspace(1e-4, 1 - 1e-4, 401), np.linspace(223.15, 373.15, 16)


def load_pybamm() -> Any:
    # Or its first import would stop to ask about that.
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    try:
        import pybamm
    except ImportError:
        raise InputError("this needs PyBaMM, which is not installed: pip install pybamm") from None
    return pybamm


def in_own_names(
    changes: Mapping[str, Any], values: Mapping[str, float], notes: Iterable[str] = ()
) -> Mapping[str, Any]:
    """Changes to a cell with these `values` and `notes`. Functions take PyBaMM's arguments."""
    sides = {key: side for side, key in INITIAL.items()}
    if not any(respelt(key) in SAME or respelt(key) in sides for key in changes):
        return changes
    if len({*map(respelt, changes)}) < len(changes):
        raise InputError("one of PyBaMM's names is given twice")
    changes = {respelt(key): one for key, one in changes.items()}
    theirs = [key for key in changes if key in SAME or key in sides]
    own = {name: one for name, one in changes.items() if name not in theirs}
    plain = {SAME.get(name, name): one for name, one in changes.items()}
    now: dict[str, Any] = {
        **values,
        **{k: one for k, one in plain.items() if isinstance(one, numbers.Real)},
    }
    now = _with_new_materials(now, values)
    for key in theirs:
        value, name = changes[key], SAME.get(key) or f"{sides[key]}.initial_stoichiometry"
        if name in own:
            raise InputError(f"{key!r} is PyBaMM's name for {name}, which is given too")
        _check_material(key, name, now)
        is_data = isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str)
        found = {name: value}
        if is_python(value) or is_data or type(value).__module__.startswith("pybamm."):
            # Its function may read other numbers.
            names = SAME | {one: f"{side}.max_concentration" for side, one in MOST.items()}
            known = {one: now[ours] for one, ours in names.items() if ours in now}
            found = converted(load_pybamm().ParameterValues(known | {key: value}), key, name, now)
        if key in sides:
            most = checked_number(size := f"{sides[key]}.max_concentration", now[size])
            found[name] = finite_number(key, found[name]) / most
        # PyBaMM's entry is the whole property.
        neutral = {f"{name}_scale": 1.0, f"{name}_activation_energy": 0.0} if name in found else {}
        own = {k: one for k, one in neutral.items() if values.get(k, one) != one} | found | own
        # And its decay is that of one direction.
        other = name.replace(".hysteresis_decay", ".lithiation_hysteresis_decay")
        if other != name and name in values and other not in values and other not in plain:
            own[other] = values[name]
    named = {SAME[key] for key in theirs if key in SAME}
    # And its ambient is not that of the start too.
    if (ambient := TEMPERATURES[0]) in named and TEMPERATURES[1] not in {*values, *own}:
        own[TEMPERATURES[1]] = values[ambient]
    for cause in _unlike_pybamm(named, values, notes):
        message = f"{cause} For PyBaMM's answer, edit the ParameterValues and load them again."
        warnings.warn(message, InputWarning, stacklevel=3)
    return own


def _unlike_pybamm(named: set[str], values: Mapping[str, float], notes: Iterable[str]) -> list[str]:
    causes: list[str] = [one for one in notes if isinstance(one, Frozen) and one.about & named]
    has_arrhenius = any(one for name, one in values.items() if name.endswith("_activation_energy"))
    if has_arrhenius and "cell.reference_temperature" in named:
        causes.append(
            "Every Arrhenius factor is 1 at the reference temperature, and moves with it."
        )
    return causes


def _with_new_materials(now: dict[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Those that split an electrode start as copies of its material."""
    for name in [one for one in now if one.endswith(".active_fraction") and one not in values]:
        size = name.replace("active_fraction", "max_concentration")
        if material_of(name) and plain_name(size) in values:
            now = {size: values[plain_name(size)]} | now
            now.pop(plain_name(name), None)
    return now


def _check_material(key: str, name: str, now: Mapping[str, Any]) -> None:
    whole = [x for x in now if f"{material_of(x)}.max_concentration" in now]
    if material_of(name) in (None, *all_materials(whole)):
        return
    try:
        check_names([name], whole)
    except InputError as error:
        raise InputError(f"{key!r} is PyBaMM's name for {name}, but {error}") from None
    if name.endswith(".exchange_current"):
        raise InputError(f"{key!r} is not that of lithium foil: set {name}")


def converted(parameters: Any, key: str, name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The entry `key` as the parameter `name`, or in a simpler form that is the same.

    A function needs the reference temperature and the concentrations among `values`.
    """
    if isinstance(parameters[key], numbers.Real):
        return {name: parameters[key]}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        value = _value(parameters, key, name, values)
        if isinstance(value, Formula) and name.endswith(".exchange_current"):
            simpler = {} if _is_of_foil(name, values) else _as_rate_constant(name, value, values)
            return simpler or {name: value}
        if isinstance(value, Formula) and f"{plain_name(name)}_activation_energy" in PARAMETERS:
            return _without_arrhenius(name, value, values["cell.reference_temperature"])
    return {name: value}


def arguments_of(name: str, values: Mapping[str, Any]) -> list[Any]:
    """What PyBaMM hands to this parameter's function, as symbols named like our variables."""
    make, (part, _, member) = load_pybamm().InputParameter, name.rpartition(".")
    if _is_of_foil(name, values):
        return [make("c_e"), 1 / load_pybamm().Parameter(LITHIUM_VOLUME), make("T")]
    if member == "exchange_current" and material_of(name):
        most = checked_number(size := f"{part}.max_concentration", values[size])
        return [make("c_e"), make("x") * most, load_pybamm().Scalar(most), make("T")]
    places = next((one for ends, one in _NOT_FOLLOWED.items() if name.endswith(ends)), ())
    return list(map(make, look_up(name).arguments or places))


def _is_of_foil(name: str, values: Mapping[str, Any]) -> bool:
    return name == "negative.exchange_current" and "negative.max_concentration" not in values


def _value(parameters: Any, key: str, name: str, values: Mapping[str, Any]) -> Any:
    pybamm, variables = load_pybamm(), look_up(name).arguments
    inputs = {str(k): one for k, one in enumerate(arguments_of(name, values))}
    try:
        symbol = pybamm.FunctionParameter(key, inputs) if inputs else pybamm.Parameter(key)
        tree = parameters.process_symbol(symbol)
    except Exception as error:  # The user's code may raise anything.
        if isinstance(error, KeyError) or not (variables and is_python(parameters[key])):
            raise InputError(f"PyBaMM cannot work out {key!r}: {error!s:.300}") from error
        return _sampled_on_numbers(parameters, key, name, values)
    if others := sorted(inputs_of(tree) - {*variables}):
        raise InputError(f"{key!r} {_refusal(name, others[0], [*inputs.values()])}")
    variables = tuple(one for one in variables if one in inputs_of(tree))

    def value(*row: Any) -> Any:
        return tree.evaluate(inputs=dict(zip(variables, row, strict=True)))

    if not variables:
        return float(np.asarray(value()).item())
    with contextlib.suppress(TypeError, InputError, RecursionError):
        formula, points = Formula(text_of(written(tree))), trial_points(name, variables)
        expected = [np.ravel(value(*row)) for row in zip(*points.values(), strict=True)]
        with contextlib.suppress(ValueError):
            check_agreement(formula, points, expected, _AGREEMENT)
            return formula
    return sampled(name, value, variables)


def _sampled_on_numbers(parameters: Any, key: str, name: str, values: Mapping[str, Any]) -> Sampled:
    """For a function that takes no symbols, such as one of SciPy's interpolants."""
    function, variables = parameters[key], look_up(name).arguments
    if _is_of_foil(name, values):
        metal = 1 / parameters[LITHIUM_VOLUME]
        return sampled(name, lambda c_e, kelvin: function(c_e, metal, kelvin), ("c_e", "T"))

    def on_numbers(*row: Any) -> Any:
        given = dict(zip(variables, row, strict=True))
        most = values.get(f"{name.rpartition('.')[0]}.max_concentration")
        if name.endswith(".exchange_current"):
            return function(given["c_e"], given["x"] * most, most, given["T"])
        return function(*row)

    return sampled(name, on_numbers, variables)


def _refusal(name: str, variable: str, inputs: list[Any]) -> str:
    if variable != "t" and variable not in {name for one in inputs for name in inputs_of(one)}:
        return f"rests on the input {variable!r}: give that a value"
    if variable == "t":
        return f"varies in time, but {name} is one number: give it one"
    if variable in ("T", "stoichiometry"):
        variable = "temperature" if variable == "T" else variable
        return f"depends on the {variable}, but {name} is one number: give it one"
    advice = ", and grade it with Model.with_values" if look_up(name).gradable else ""
    return f"varies in space, but a cell has one {name}: give it a number{advice}"


def _as_rate_constant(name: str, formula: Formula, values: Mapping[str, Any]) -> dict[str, float]:
    """If it is k F sqrt(c_e c_s (c_max - c_s)) with an Arrhenius factor, as most are."""
    bare = {k: one for k, one in values.items() if not k.startswith(name)}
    found = nearest_rate_constant(name.rpartition(".")[0], bare, formula)
    salt, reference = bare["electrolyte.initial_concentration"], bare["cell.reference_temperature"]
    x, kelvin, c_e = np.meshgrid(_SHARES, _KELVINS, 4 * salt * _SHARES[::20])
    shape = np.sqrt(c_e / salt * 4 * x * (1 - x)) * _arrhenius(
        [*found.values()][1], kelvin, reference
    )
    is_same = _agree(formula(x, kelvin, c_e), formula(0.5, reference, salt) * shape)
    return found if is_same else {}


def _without_arrhenius(name: str, formula: Formula, reference: float) -> dict[str, Any]:
    """Its activation energy can then be fitted, and a constant diffusivity is faster to solve."""
    most = 4000.0 if name.startswith("electrolyte.") else 1.0
    x, kelvin = np.meshgrid(most * _SHARES, _KELVINS)
    growth = formula(most / 4, reference + 10) / formula(most / 4, reference)
    energy = float(f"{GAS_CONSTANT * np.log(growth) / (1 / reference - 1 / (reference + 10)):.10g}")
    if not _agree(
        formula(x, kelvin), formula(x, reference) * _arrhenius(energy, kelvin, reference)
    ):
        return {name: formula}
    rest = at_temperature(formula, reference)
    value = rest if np.ptp(rest(x[0])) or "table" in rest.text else float(rest(most / 4))
    return {name: value, f"{name}_activation_energy": energy}


def _arrhenius(energy: float, kelvin: Any, reference: float) -> Any:
    return np.exp(energy / GAS_CONSTANT * (1 / reference - 1 / kelvin))


def _agree(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second, rtol=1e-7, atol=0))
