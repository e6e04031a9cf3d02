"""Properties that may be functions: the forms in which they are given, and their checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.formula import Formula
from dfn_fenicsx.cell.parameters import PARAMETERS, checked_number
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.cell.tracing import trace
from dfn_fenicsx.errors import InputError

type Property = float | Formula | Table


def evaluate(value: Property, x: ArrayLike, temperature: float) -> NDArray[np.float64]:
    """A constant, a formula or a table at `x`."""
    if isinstance(value, Formula | Table):
        return value(x, temperature)
    return np.full(np.shape(x), value)[()]


def as_property(name: str, given: Any) -> Property:
    """A number, formula text, table, (x, y) pair or Python function, in the form a cell keeps."""
    try:
        if isinstance(given, str):
            given = Formula(given)
        elif isinstance(given, Mapping) and set(given) == {"x", "y"}:
            given = Table(given["x"], given["y"])
        elif isinstance(given, tuple | list) or np.ndim(given) > 0:
            if len(given) != 2:
                raise InputError("a table is a pair (x, y) of lists")
            given = Table(*given)
        elif callable(given) and not isinstance(given, Formula | Table):
            unit = 2000.0 if name.startswith("electrolyte.") else 1.0
            given = trace(given, unit * np.linspace(0.05, 0.95, 7), 298.15)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    if isinstance(given, Table):
        return given
    if not isinstance(given, Formula):
        return checked_number(name, given)
    if "T" in given.variables and name.endswith((".ocp", ".entropic_change")):
        raise InputError(
            f"{name} cannot depend on T: give the potential at the reference temperature as "
            "ocp, and its slope in V/K as entropic_change"
        )
    return given if given.variables else checked_number(name, float(given(0.0)))


def check_function(
    name: str, function: Formula | Table, span: tuple[float, float], temperature: float
) -> None:
    """Refuse a function that is not finite, or not positive where it must be, within `span`."""
    x = np.linspace(*span, 1001)
    if isinstance(function, Table):
        knots = function.x
        # Measured tables stop just short of the ends, where a saved empty cell has its limits.
        if max(knots[0] - span[1], span[0] - knots[-1]) > 0.01 or _is_in_percent(name, function):
            meaning = "mol/m3" if name.startswith("electrolyte.") else "stoichiometry, 0 to 1"
            raise InputError(
                f"{name}: the table's x runs from {knots[0]:g} to {knots[-1]:g}, but the cell "
                f"works from {span[0]:.4g} to {span[1]:.4g} ({meaning})"
            )
        x = np.union1d(x, np.clip(knots, *span))
    y = function(x, temperature)
    parameter = PARAMETERS[name]
    if (bad := np.flatnonzero(~((parameter.low < y) & (y < parameter.high)))).size:
        raise InputError(
            f"{name} is {y[bad[0]]:.4g} at x = {x[bad[0]]:.4g}, but must be "
            f"{parameter.describe_range()} for x from {span[0]:.4g} to {span[1]:.4g}"
        )


def _is_in_percent(name: str, table: Table) -> bool:
    return not name.startswith("electrolyte.") and bool(table.x[-1] > 2.0)
