"""Turns a formula or a table into the data that functions.c evaluates, so that none is compiled."""

import ctypes
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Formula, Table
from dfn_fenicsx.cell.formula import NUMPY_FUNCTIONS
from dfn_fenicsx.forms.calls import Call

_CODES = (
    *("add", "subtract", "multiply", "divide", "affine", "inverse"),
    *("exp", "log", "sqrt", "atan", "at_least", "above"),
)
_OPERATION = np.dtype([("places", np.int32, 4), ("numbers", np.float64, 2)])
# Whole and half powers up to this are products.
_MOST_FACTORS = 32
_BUCKETS_A_ROW = 4


class _Value:
    """The result of one operation. `made` has all of a formula's, each once, in their order."""

    def __init__(self, made: dict[tuple[Any, ...], "_Value"], operation: tuple[Any, ...]) -> None:
        self.made, self.operation = made, operation

    def then(self, code: str, other: Any = None, factor: float = 0.0, offset: float = 0.0) -> Any:
        operation = (code, self, other or self, factor, offset)
        return self.made.setdefault(operation, _Value(self.made, operation))

    def __add__(self, other: Any) -> Any:
        if isinstance(other, _Value):
            return self.then("add", other)
        code, first, _, factor, offset = self.operation
        if code == "affine" and not offset:
            return first.then("affine", None, factor, other)
        return self.then("affine", None, 1.0, other) if other else self

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, _Value):
            return self.then("multiply", other)
        return self if other == 1 else other and self.then("affine", None, other)

    def __sub__(self, other: Any) -> Any:
        return self.then("subtract", other) if isinstance(other, _Value) else self + -other

    def __rsub__(self, other: float) -> Any:
        return self.then("affine", None, -1.0, other)

    def __truediv__(self, other: Any) -> Any:
        return self.then("divide", other) if isinstance(other, _Value) else self * (1 / other)

    def __rtruediv__(self, other: float) -> Any:
        return other and self.then("inverse", None, other)

    __radd__, __rmul__ = __add__, __mul__

    def power(self, exponent: float) -> Any:
        if not (abs(exponent) <= _MOST_FACTORS and (2 * exponent).is_integer()):
            if exponent.is_integer():  # The base may be below 0.
                half, odd = divmod(exponent, 2)
                return (self * self).then("log").__mul__(half).then("exp") * (self if odd else 1)
            return (self.then("log") * exponent).then("exp")
        if exponent < 0:
            return 1 / self.power(-exponent)
        if exponent < 1:
            return self.then("sqrt") if exponent else 1.0
        return self * self.power(exponent - 1)


class _Dual:
    """A value and its slopes by both arguments. A slope may be a plain number."""

    def __init__(self, value: _Value, slopes: Sequence[Any]) -> None:
        self.value, self.slopes = value, slopes

    def chained(self, value: _Value, slope: Any) -> "_Dual":
        return _Dual(value, [slope * one for one in self.slopes])

    def __add__(self, other: Any) -> "_Dual":
        if not isinstance(other, _Dual):
            return _Dual(self.value + other, self.slopes)
        pairs = zip(self.slopes, other.slopes, strict=True)
        return _Dual(self.value + other.value, [a + b for a, b in pairs])

    def __mul__(self, other: Any) -> "_Dual":
        if not isinstance(other, _Dual):
            return self.chained(self.value * other or self.value.then("affine"), other)
        pairs = zip(self.slopes, other.slopes, strict=True)
        return _Dual(self.value * other.value, [other.value * a + self.value * b for a, b in pairs])

    def __truediv__(self, other: Any) -> "_Dual":
        if not isinstance(other, _Dual):
            return self * (1 / other)
        ratio, pairs = self.value / other.value, zip(self.slopes, other.slopes, strict=True)
        return _Dual(ratio, [(a - ratio * b) / other.value for a, b in pairs])

    def __rtruediv__(self, other: float) -> "_Dual":
        ratio = self.value.then("inverse", None, other)
        return self.chained(ratio, 0.0 - ratio / self.value)

    def __pow__(self, other: Any) -> Any:
        if isinstance(other, _Dual):
            return (self.log() * other).exp()
        if other == 0:
            return self * 0.0 + 1.0
        return self.chained(self.value.power(other), other * self.value.power(other - 1))

    def __rpow__(self, other: float) -> "_Dual":
        return (self * (math.log(other) if other > 0 else math.nan)).exp() if other else self * 0.0

    def __neg__(self) -> "_Dual":
        return self * -1.0

    def __sub__(self, other: Any) -> "_Dual":
        if not isinstance(other, _Dual):
            return self + -other
        pairs = zip(self.slopes, other.slopes, strict=True)
        return _Dual(self.value - other.value, [a - b for a, b in pairs])

    def __rsub__(self, other: float) -> "_Dual":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def exp(self) -> "_Dual":
        return self.chained(self.value.then("exp"), self.value.then("exp"))

    def log(self) -> "_Dual":
        return self.chained(self.value.then("log"), 1 / self.value)

    def sqrt(self) -> "_Dual":
        return self.chained(self.value.then("sqrt"), 0.5 / self.value.then("sqrt"))

    def tanh(self) -> "_Dual":
        """From one exponential, which has a vector form. If it overflows, the value is 1."""
        value = 1 - 2 / ((2 * self.value).then("exp") + 1)
        return self.chained(value, 1 - value * value)

    def cosh(self) -> "_Dual":
        return (self.exp() + (-self).exp()) * 0.5

    def sinh(self) -> "_Dual":
        return (self.exp() - (-self).exp()) * 0.5

    def arctan(self) -> "_Dual":
        return self.chained(self.value.then("atan"), 1 / (self.value * self.value + 1))

    def abs(self) -> "_Dual":
        sign = self.value.then("above", None, -1.0)
        return self.chained(sign * self.value, sign)

    def at_least(self, low: float) -> "_Dual":
        bounded, is_above = (
            self.value.then(code, None, 0.0, low) for code in ("at_least", "above")
        )
        return self.chained(bounded, is_above)


_FUNCTIONS = {name: getattr(_Dual, name) for name in NUMPY_FUNCTIONS}


class _CProgram(ctypes.Structure):
    _fields_ = (("sizes", ctypes.c_int64 * 5), ("operations", ctypes.c_void_p))


class _CFunction(ctypes.Structure):
    _fields_ = (
        ("programs", _CProgram * 2),
        ("sizes", ctypes.c_int64 * 2),
        ("per_bucket", ctypes.c_double),
        ("arrays", ctypes.c_void_p * 4),
    )


@lru_cache(maxsize=256)
def packed(call: Call) -> Any:
    """As `function` in functions.c. Its `kept` holds the arrays that C knows by their addresses."""
    function: Any = _CFunction()
    if isinstance(table := call.function, Table):
        buckets = _BUCKETS_A_ROW * len(table.x)
        # A little early, so that round-off cannot put a point before its bucket's first row.
        edges = table.x[0] + (np.arange(buckets + 1) - 1e-6) * np.ptp(table.x) / buckets
        firsts = table.x[1:-1].searchsorted(edges, "right").astype(np.int32)
        firsts[-1] = len(table.x)
        function.kept = [table.x, table.y, np.diff(table.y) / np.diff(table.x), firsts]
        function.sizes, function.per_bucket = (len(table.x), buckets), buckets / np.ptp(table.x)
        function.arrays[:] = [array.ctypes.data for array in function.kept]
        return function
    assert isinstance(call.function, Formula)
    made: dict[tuple[Any, ...], _Value] = {}
    x, second = (_Value(made, ("argument", None, None, 0.0, 0.0)) for _ in range(2))
    arguments = _Dual(x, (1.0, 0.0)), _Dual(second, (0.0, 1.0))
    result = call.function.evaluate(*arguments, _FUNCTIONS, call.pole_guard)
    slopes = [
        x.then("affine", None, 0.0, one) if one and type(one) is float else one
        for one in result.slopes
    ]
    function.kept = []
    for program, wanted in zip(function.programs, ([0.0, 0.0], slopes), strict=True):
        operations, sizes = _scheduled([x, second], [result.value, *wanted])
        program.sizes, program.operations = sizes, operations.ctypes.data
        function.kept.append(operations)
    return function


def _scheduled(arguments: list[_Value], results: list[Any]) -> tuple[Any, tuple[int, ...]]:
    """The operations that the results need, on registers that are used again once they are free."""
    last_use: dict[Any, Any] = dict.fromkeys(results)
    for value in reversed(arguments[0].made.values()):
        for operand in value.operation[1:3] if value in last_use else ():
            last_use.setdefault(operand, value)
    places, count = {one: number for number, one in enumerate(arguments)}, len(arguments)
    free: list[int] = []
    rows = []
    for value in filter(last_use.__contains__, arguments[0].made.values()):
        code, first, second, *numbers = value.operation
        places[value], count = (free.pop(), count) if free else (count, count + 1)
        rows.append(([_CODES.index(code), places[value], places[first], places[second]], numbers))
        free += [places[one] for one in dict.fromkeys((first, second)) if last_use[one] is value]
    return np.array(rows, _OPERATION), (len(rows), count, *(places.get(one, -1) for one in results))
