"""Turn a Python function into a formula, by calling it on a symbol that records its arithmetic."""

import inspect
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.formula import MAX_LENGTH, NUMPY_FUNCTIONS, Formula
from dfn_fenicsx.errors import InputError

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
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula is longer than {MAX_LENGTH:,} characters")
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


def trace(function: Callable[..., Any], samples: NDArray[np.float64], kelvin: float) -> Formula:
    """The formula of a function of (x) or (x, T), checked against the function at `samples`."""
    count = _argument_count(function)
    try:
        with np.errstate(all="ignore"):
            formula = Formula(text_of(function(*(Traced("x"), Traced("T"))[:count])))
            expected = np.array([function(*(x, kelvin)[:count]) for x in samples], dtype=float)
        noise = 1e-9 * np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
        if not np.allclose(formula(samples, kelvin), expected, 1e-9, noise, equal_nan=True):
            raise ValueError("it gives other values for numbers than for a symbol")
    except Exception as error:  # The user's code may raise anything.
        raise InputError(
            f"the Python function cannot be turned into a formula ({error}). Write it as a "
            "function of (x) or (x, T) with operators and NumPy functions such as numpy.exp, "
            "or give a table as a pair (x, y)"
        ) from error
    return formula


def _argument_count(function: Callable[..., Any]) -> int:
    try:
        second = list(inspect.signature(function).parameters.values())[1]
    except (ValueError, TypeError, IndexError):
        return 1
    positional = second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
    wanted = second.default is second.empty or second.name.lower() in ("t", "temp", "temperature")
    return 2 if positional and wanted else 1
