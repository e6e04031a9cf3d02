"""Turns a formula or a table into the data that functions.c evaluates, so that none is compiled."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from dfn_fenicsx.cell import Formula, Table
from dfn_fenicsx.cell.adjustable import MARGIN
from dfn_fenicsx.cell.formula import NUMPY_FUNCTIONS
from dfn_fenicsx.forms.calls import ARGUMENTS, Call

_CODES = (
    *("copy", "add", "multiply", "divide", "inverse", "exp", "log", "sqrt"),
    *("atan", "ramp", "step", "tanh", "sinh", "table", "table_slope"),
)
_OPERATION = np.dtype([("places", np.int32, 4), ("numbers", np.float64, 4)])
# Whole and half powers up to this are products.
_MOST_FACTORS = 32
_BUCKETS_A_ROW = 4


@dataclass(frozen=True)
class _Value:
    """The result of an operation, times a factor, plus an offset. Those two cost nothing."""

    #: All of a formula's operations, each once, with their numbers. Its arguments come first.
    made: dict[tuple[str, "_Value", "_Value", Table | None], int] = field(compare=False)
    number: int
    factor: float = 1.0
    offset: float = 0.0

    def then(self, code: str, other: Any = None, table: Table | None = None) -> Any:
        operation = (code, self, other or self, table)
        return _Value(self.made, self.made.setdefault(operation, len(self.made) + ARGUMENTS))

    def scaled(self, by: float) -> "_Value":
        return _Value(self.made, self.number, by * self.factor, by * self.offset)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, _Value):
            return self.then("add", other)
        return _Value(self.made, self.number, self.factor, self.offset + other)

    def __mul__(self, other: Any) -> Any:
        return (
            self.then("multiply", other)
            if isinstance(other, _Value)
            else other and self.scaled(other)
        )

    def __sub__(self, other: Any) -> Any:
        return self + other * -1.0

    def __rsub__(self, other: float) -> Any:
        return self * -1.0 + other

    def __truediv__(self, other: Any) -> Any:
        return self.then("divide", other) if isinstance(other, _Value) else self * (1 / other)

    def __rtruediv__(self, other: float) -> Any:
        return self.then("inverse") * other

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
    """A value and its slopes by the arguments. A slope may be a plain number."""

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
            return self.chained(self.value.scaled(other), other)
        pairs = zip(self.slopes, other.slopes, strict=True)
        return _Dual(self.value * other.value, [other.value * a + self.value * b for a, b in pairs])

    def __truediv__(self, other: Any) -> "_Dual":
        if not isinstance(other, _Dual):
            return self * (1 / other)
        ratio, pairs = self.value / other.value, zip(self.slopes, other.slopes, strict=True)
        return _Dual(ratio, [(a - ratio * b) / other.value for a, b in pairs])

    def __rtruediv__(self, other: float) -> "_Dual":
        inverse = 1 / self.value
        return self.chained(inverse.scaled(other), inverse * inverse * -other)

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
        value = self.value.then("tanh")
        return self.chained(value, 1 - value * value)

    def cosh(self) -> "_Dual":
        return (self.exp() + (-self).exp()) * 0.5

    def sinh(self) -> "_Dual":
        return self.chained(self.value.then("sinh"), self.cosh().value)

    def arctan(self) -> "_Dual":
        return self.chained(self.value.then("atan"), 1 / (self.value * self.value + 1))

    def abs(self) -> "_Dual":
        sign = 2 * self.value.then("step") - 1
        return self.chained(sign * self.value, sign)

    def at_least(self, low: float) -> "_Dual":
        beyond = self.value - low
        return self.chained(beyond.then("ramp") + low, beyond.then("step"))

    def table(self, table: Table) -> "_Dual":
        return self.chained(*(self.value.then(code, None, table) for code in _CODES[-2:]))


_FUNCTIONS = {name: getattr(_Dual, name) for name in (*NUMPY_FUNCTIONS, "table")}


class _CProgram(ctypes.Structure):
    _fields_ = (("sizes", ctypes.c_int64 * 2), ("operations", ctypes.c_void_p))


class _CTable(ctypes.Structure):
    _fields_ = (
        ("sizes", ctypes.c_int64 * 2),
        ("per_bucket", ctypes.c_double),
        ("arrays", ctypes.c_void_p * 4),
    )


class _CFunction(ctypes.Structure):
    _fields_ = (("programs", _CProgram * 2), ("tables", ctypes.c_void_p))


class _CCorrection(ctypes.Structure):
    _fields_ = (
        ("pointers", ctypes.c_void_p * 2),
        ("counts", ctypes.c_int64 * 3),
        ("numbers", ctypes.c_double * 3),
    )


@lru_cache(maxsize=256)
def packed(call: Call) -> Any:
    """As `function` in functions.c. Its `kept` holds the arrays that C knows by their addresses."""
    function: Any = _CFunction()
    function.kept, tables = [], [call.function] if isinstance(call.function, Table) else []
    if isinstance(call.function, Formula):
        made: dict[Any, int] = {}
        own = [_Value(made, k) for k in range(ARGUMENTS)]
        x, second, third = map(_Dual, own, np.eye(ARGUMENTS).tolist())
        result = call.function.evaluate(x, second, _FUNCTIONS, call.pole_guard, third)
        zero = own[0].scaled(0.0)
        slopes = [zero + one if one and type(one) is float else one for one in result.slopes]
        tables = [*{table: None for *_, table in made if table}]
        for program, wanted in zip(function.programs, ([], slopes), strict=True):
            operations, sizes = _scheduled(made, [result.value, *wanted], tables)
            program.sizes, program.operations = sizes, operations.ctypes.data
            function.kept.append(operations)
    entries = (_CTable * len(tables))(*(_packed_table(one, function.kept) for one in tables))
    function.tables = ctypes.addressof(entries)
    function.kept.append(entries)
    return function


def packed_correction(call: Call, first: int) -> Any:
    """As `correction` in functions.c, for coefficients that lie at the inputs from `first` on."""
    assert call.correction
    form, base = call.correction, call.function and packed(call)
    exponent, factors = form.steps[0], np.array(form.steps[1])
    correction: Any = _CCorrection(
        (base and ctypes.addressof(base), factors.ctypes.data),
        (first, len(factors), form.is_factor),
        (0.0 if base else form.base, MARGIN, exponent),
    )
    correction.kept = base, factors
    return correction


def _packed_table(table: Table, kept: list[Any]) -> _CTable:
    buckets = _BUCKETS_A_ROW * len(table.x)
    # A little early, so that round-off cannot put a point before its bucket's first row.
    edges = table.x[0] + (np.arange(buckets + 1) - 1e-6) * np.ptp(table.x) / buckets
    firsts = table.x[1:-1].searchsorted(edges, "right").astype(np.int32)
    firsts[-1] = len(table.x)
    kept += (arrays := [table.x, table.y, np.diff(table.y) / np.diff(table.x), firsts])
    addresses = tuple(array.ctypes.data for array in arrays)
    return _CTable((len(table.x), buckets), buckets / np.ptp(table.x), addresses)


def _scheduled(
    made: dict[Any, int], values: list[Any], tables: list[Table]
) -> tuple[Any, tuple[int, ...]]:
    """The operations that the values need, on registers that are used again once they are free."""
    last_use: dict[int, int | None] = {one.number: None for one in values if one}
    for (_, *operands, _), number in reversed(made.items()):
        for operand in operands if number in last_use else ():
            last_use.setdefault(operand.number, number)
    places = {k: k for k in range(ARGUMENTS)}
    free: list[int] = []
    rows, count = [], len(places)
    for (code, a, b, table), number in (one for one in made.items() if one[1] in last_use):
        places[number], count = (free.pop(), count) if free else (count, count + 1)
        registers = [places[one] for one in (number, a.number, b.number)]
        numbers = [a.factor, a.offset, tables.index(table) if table else b.factor, b.offset]
        rows.append(([_CODES.index(code), *registers], numbers))
        free += [places[one] for one in {a.number, b.number} if last_use[one] == number]
    for row, one in enumerate(values, ARGUMENTS):
        if one:
            rows.append(([0, row, places[one.number], 0], [one.factor, one.offset, 0, 0]))
    return np.array(rows, _OPERATION), (len(rows), count)
