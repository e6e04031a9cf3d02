"""Properties that may be functions: the forms in which they are given, and their checks."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.parameters import PARAMETERS, checked_number, look_up, plain_name
from dfn_fenicsx.cell.sampling import Axis, Sampled, sample
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.cell.thermal_parameters import OF_TIME
from dfn_fenicsx.cell.tracing import argument_count, argument_names, trace
from dfn_fenicsx.errors import InputError

type Property = float | Formula | Table

# The most salt, and the least and the greatest temperature, at which a function is sampled: alone,
# and with other arguments. The last is for a law with a pole in cold, salty electrolyte.
_ALONE, _TOGETHER = [(1e4, 200.0, 450.0)], [(4e3, 233.15, 353.15), (3e3, 263.15, 343.15)]
# The variable for which an argument's name stands.
_MEANT = {
    **dict.fromkeys(("T", "temp", "temperature", "kelvin"), "T"),
    **dict.fromkeys(("x", "sto", "stoichiometry"), "x"),
    **dict.fromkeys(("c_e", "ce"), "c_e"),
}
_NO_FORMULA = (
    "{} takes a number, or a table (seconds, values). That of a named surface may also vary in "
    "place: give Model.with_values a function of the coordinates"
)


def evaluate(value: Property, x: ArrayLike, temperature: ArrayLike) -> NDArray[np.float64]:
    """A constant, a formula or a table at `x`."""
    if isinstance(value, Formula | Table):
        return value(x, temperature)
    return np.full(np.shape(x), value)[()]


def along(name: str, value: Property, x: ArrayLike, kelvin: float) -> NDArray[np.float64]:
    """The same, but for a property of the temperature alone, `x` is that temperature."""
    return evaluate(value, x, x if is_of_temperature(name) else kelvin)


def is_of_temperature(name: str) -> bool:
    return look_up(name).arguments == ("T",)


def is_of_time(name: str) -> bool:
    """Whether it is cooling, which may be a table in time."""
    parameter = PARAMETERS.get(plain_name(name))
    return bool(parameter and parameter.arguments == OF_TIME)


def as_property(name: str, given: Any) -> Property:
    """A number, formula text, table or (x, y) pair, in the form that a cell keeps."""
    try:
        if isinstance(given, str):
            given = Formula(given)
        elif isinstance(given, Mapping) and set(given) == {"x", "y"}:
            given = _table(name, given["x"], given["y"])
        elif isinstance(given, tuple | list) or np.ndim(given) > 0:
            if len(given) != 2:
                raise InputError("a table is a pair (x, y) of lists")
            given = _table(name, *given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    if isinstance(given, Formula):
        _check_variables(name, given)
        given = given.simplest()
    if isinstance(given, Table) and is_of_time(name):
        for extreme in (given.y.min(), given.y.max()):
            checked_number(name, extreme)
    return given if isinstance(given, Formula | Table) else checked_number(name, given)


def _table(name: str, x: Any, y: Any) -> Table:
    table = Table(x, y)
    if is_of_time(name) and not np.array_equal(table.x, x):
        raise InputError("the table's times must rise")
    return table


def is_python(given: Any) -> bool:
    return callable(given) and not isinstance(given, Formula | Table)


def from_python(name: str, function: Callable[..., Any]) -> Formula | Sampled:
    variables = look_up(name).arguments
    if variables == OF_TIME:
        raise InputError(_NO_FORMULA.format(name))
    if variables[0] == "x":
        variables = ("x", "T")[: argument_count(function)]
    _check_order(name, argument_names(function), variables)
    with contextlib.suppress(Exception):  # The user's code may raise anything.
        return trace(function, trial_points(name, variables))
    return sampled(name, function, variables)


def _check_order(name: str, arguments: list[str], variables: tuple[str, ...]) -> None:
    """They go by position, so one that is named for another variable would be a silent slip."""
    for argument, variable in zip(arguments, variables, strict=False):
        meant = _MEANT.get(argument if argument == "T" else argument.lower(), variable)
        if meant == "c_e" and name.startswith("electrolyte."):
            meant = "x"
        # Alone, x is the usual name for whatever a function takes.
        if meant != variable and (argument, len(variables)) != ("x", 1):
            order = ", ".join(look_up(name).arguments)
            raise InputError(
                f"{name}: the Python function's argument {argument} would be given {variable}. "
                f"Arguments go by position, so write it as a function of ({order})"
            )


def sampled(name: str, function: Callable[..., Any], variables: tuple[str, ...]) -> Sampled:
    limits = _ALONE if len(variables) == 1 else _TOGETHER
    try:
        return sample(function, [[_axis(name, v, *one) for v in variables] for one in limits])
    except Exception as error:
        raise InputError(
            f"{name}: the Python function can be neither traced nor sampled ({error}). Write it "
            f"as a function of ({', '.join(look_up(name).arguments)}) with operators and NumPy "
            "functions such as numpy.exp, or give a table as a pair (x, y)"
        ) from error


def trial_points(name: str, variables: tuple[str, ...]) -> dict[str, NDArray[np.float64]]:
    """Some usual values of each variable, in no common order."""
    random = np.random.default_rng(0)
    axes = [_axis(name, variable, 2e3, 273.15, 333.15) for variable in variables]
    shares = np.linspace(0.05, 0.95, 13)
    return {a.variable: a.low + (a.high - a.low) * random.permutation(shares) for a in axes}


def _axis(name: str, variable: str, most_salt: float, coldest: float, hottest: float) -> Axis:
    if variable == "T":
        return Axis("T", coldest, hottest, 298.15)
    if variable == "c_e" or name.startswith("electrolyte."):
        return Axis(variable, 1e-3, most_salt, 1000.0)
    return Axis("x", 1e-6, 1 - 1e-6, 0.5)


def _check_variables(name: str, formula: Formula) -> None:
    allowed = look_up(name).arguments
    if allowed == OF_TIME and formula.variables:
        raise InputError(_NO_FORMULA.format(name))
    if "T" in formula.variables and name.endswith(("ocp", ".entropic_change")):
        raise InputError(
            f"{name} cannot depend on T: give the potential at the reference temperature as "
            "ocp, and its slope in V/K as entropic_change"
        )
    if others := sorted(formula.variables - {*allowed}):
        raise InputError(f"{name} can depend on {' and '.join(allowed)}, but not on {others[0]}")


def check_function(
    name: str, function: Formula | Table, span: tuple[float, float], values: Mapping[str, float]
) -> None:
    """Refuse a function that is not finite, or not positive where it must be, within `span`."""
    x, kelvin = np.linspace(*span, 1001), values["cell.ambient_temperature"]
    if isinstance(function, Table):
        knots = function.x
        # Measured tables stop just short of the ends, where a saved empty cell has its limits.
        if max(knots[0] - span[1], span[0] - knots[-1]) > 0.01 or _is_in_percent(name, function):
            raise InputError(
                f"{name}: the table's x runs from {knots[0]:g} to {knots[-1]:g}, but the cell "
                f"works from {span[0]:.4g} to {span[1]:.4g} ({_meaning(name)})"
            )
        x = np.union1d(x, np.clip(knots, *span))
    cases = {"": along(name, function, x, kelvin)}
    if isinstance(function, Formula) and "c_e" in function.variables:
        salts = values["electrolyte.initial_concentration"] * np.array([1, 0.1, 2])
        cases = {f" and c_e = {c:g}": function(x, kelvin, c) for c in salts}
    parameter, variable = look_up(name), "T" if is_of_temperature(name) else "x"
    for where, y in cases.items():
        if (bad := np.flatnonzero(~((parameter.low < y) & (y < parameter.high)))).size:
            raise InputError(
                f"{name} is {y[bad[0]]:.4g} at {variable} = {x[bad[0]]:.4g}{where}, but must be "
                f"{parameter.describe_range()} for {variable} from {span[0]:.4g} to {span[1]:.4g}"
            )


def check_reach(name: str, found: Sampled, span: tuple[float, float]) -> None:
    """Refuse a sampled function that had no values over a part of `span`."""
    variable = "T" if is_of_temperature(name) else "x"
    axis = next((one for one in found.axes if one.variable == variable), None)
    if axis and max(axis.low - span[0], span[1] - axis.high) > 0.01 * (span[1] - span[0]):
        raise InputError(
            f"{name}: the Python function has values only from {axis.low:.4g} to {axis.high:.4g}, "
            f"but the cell works from {span[0]:.4g} to {span[1]:.4g} ({_meaning(name)}). To "
            "continue it by straight lines, give a table as a pair (x, y)"
        )


def _meaning(name: str) -> str:
    if is_of_temperature(name):
        return "kelvin"
    return "mol/m3" if name.startswith("electrolyte.") else "stoichiometry, 0 to 1"


def _is_in_percent(name: str, table: Table) -> bool:
    return _meaning(name).startswith("stoichiometry") and bool(table.x[-1] > 2.0)
