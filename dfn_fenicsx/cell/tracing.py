"""Turn a Python function into a formula, by calling it on a symbol that records its arithmetic."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.formula import NUMPY_FUNCTIONS, Formula, check_length, table_text
from dfn_fenicsx.cell.table import Table

_UFUNCS = {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "power": "({} ** {})",
    "float_power": "({} ** {})",
    "negative": "(-{})",
    "positive": "{}",
    "square": "({} ** 2)",
    "reciprocal": "(1 / {})",
    "absolute": "abs({})",
    "fabs": "abs({})",
    "exp2": "(2 ** {})",
    "expm1": "(exp({}) - 1)",
    "log1p": "log(1 + {})",
    "log2": "(log({}) / log(2))",
    "log10": "(log({}) / log(10))",
    "maximum": "(({0} + {1} + abs({0} - {1})) / 2)",
    "minimum": "(({0} + {1} - abs({0} - {1})) / 2)",
} | {name: name + "({})" for name in NUMPY_FUNCTIONS}


def _method(ufunc: str, *, reflected: bool = False) -> Callable[..., "Traced"]:
    def method(*operands: Any) -> "Traced":
        return combine(_UFUNCS[ufunc], *(reversed(operands) if reflected else operands))

    return method


class Traced:
    """The text of an expression. Operators and NumPy ufuncs on it give a longer text."""

    def __init__(self, text: str) -> None:
        check_length(text)
        self.text = text

    __add__, __radd__ = _method("add"), _method("add", reflected=True)
    __sub__, __rsub__ = _method("subtract"), _method("subtract", reflected=True)
    __mul__, __rmul__ = _method("multiply"), _method("multiply", reflected=True)
    __truediv__, __rtruediv__ = _method("divide"), _method("divide", reflected=True)
    __pow__, __rpow__ = _method("power"), _method("power", reflected=True)
    __neg__, __pos__, __abs__ = _method("negative"), _method("positive"), _method("absolute")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            raise TypeError(f"numpy.{ufunc.__name__} has no formula")
        return combine(_UFUNCS[ufunc.__name__], *operands)

    def _branch(self, *_: object) -> NoReturn:
        raise TypeError("it branches on the value of its argument")

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _branch


def combine(template: str, *operands: Any) -> Traced:
    """Fill the `{}` of a template with symbols or numbers."""
    return Traced(template.format(*map(text_of, operands)))


def text_of(operand: Any) -> str:
    """A symbol or a number as text that is safe beside any operator."""
    if isinstance(operand, np.ndarray) and operand.ndim == 0:
        operand = operand.item()
    if isinstance(operand, Traced):
        return operand.text
    if isinstance(operand, numbers.Real):
        return f"({float(operand)!r})"
    raise TypeError(f"it works on a {type(operand).__name__}, where a number is needed")


def trace(function: Callable[..., Any], samples: Mapping[str, NDArray[np.float64]]) -> Formula:
    """The formula of a function, checked against it. `samples` names its arguments, in order."""
    with np.errstate(all="ignore"):
        formula = Formula(text_of(function(*map(Traced, samples))))
        rows = zip(*samples.values(), strict=True)
        check_agreement(formula, samples, [function(*row) for row in rows], 1e-9)
    return formula


def check_agreement(
    formula: Formula, samples: Mapping[str, NDArray[np.float64]], values: Any, error: float
) -> None:
    expected = np.array(values, dtype=float).ravel()
    found = formula(*(samples.get(name, 0.0) for name in ("x", "T", "c_e")))
    noise = error * np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    if not np.allclose(found, expected, error, noise, equal_nan=True):
        raise ValueError("it gives other values for numbers than for a symbol")


def at_temperature(formula: Formula, kelvin: float) -> Formula:
    def apply(name: str, operand: Any) -> Any:
        is_symbol = isinstance(operand, Traced)
        return combine(_UFUNCS[name], operand) if is_symbol else NUMPY_FUNCTIONS[name](operand)

    def look_up(operand: Any, table: Table) -> Any:
        is_symbol = isinstance(operand, Traced)
        return Traced(table_text(operand.text, table)) if is_symbol else table(operand)

    functions: Any = {name: partial(apply, name) for name in NUMPY_FUNCTIONS} | {"table": look_up}
    return Formula(text_of(formula.evaluate(Traced("x"), kelvin, functions, None, Traced("c_e"))))


def argument_count(function: Callable[..., Any]) -> int:
    """Of a function of (x) or (x, T)."""
    try:
        second = list(inspect.signature(function).parameters.values())[1]
    except (ValueError, TypeError, IndexError):
        return 1
    positional = second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
    wanted = second.default is second.empty or second.name.lower() in ("t", "temp", "temperature")
    return 2 if positional and wanted else 1


def argument_names(function: Callable[..., Any]) -> list[str]:
    """Those that can be given by position, if it says."""
    try:
        given = inspect.signature(function).parameters.values()
    except (ValueError, TypeError):
        return []
    return [x.name for x in given if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD)]
