"""The numbers that a user's objective works with.

pyadjoint's `AdjFloat` is a float, so NumPy, `math`, `min` and `if` take its value and lose its
derivative without a word. This one is no float, so they keep the derivative or fail.
"""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from pyadjoint import AdjFloat

from dfn_fenicsx.adjoint.step_blocks import ChoiceBlock
from dfn_fenicsx.errors import InputError


def _unary(function: Callable[[Any], Any]) -> Any:
    return lambda self: TapedNumber(function(self.taped))


def _binary(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    def apply(*operands: Any) -> Any:
        if not all(isinstance(one, TapedNumber | Real) for one in operands):
            return NotImplemented
        return TapedNumber(function(*map(_as_adjfloat, operands)))

    return apply, lambda self, other: apply(other, self)


def _as_adjfloat(number: Any) -> AdjFloat:
    if isinstance(number, TapedNumber):
        return number.taped
    return number if isinstance(number, AdjFloat) else AdjFloat(number)


class TapedNumber:
    __slots__ = ("taped",)

    def __init__(self, taped: AdjFloat) -> None:
        self.taped = taped

    __add__, __radd__ = _binary(operator.add)
    __sub__, __rsub__ = _binary(operator.sub)
    __mul__, __rmul__ = _binary(operator.mul)
    __truediv__, __rtruediv__ = _binary(operator.truediv)
    __pow__, __rpow__ = _binary(operator.pow)
    __neg__, __pos__, __abs__ = _unary(operator.neg), _unary(operator.pos), _unary(abs)
    # NumPy's functions call the method of their name on an object.
    sqrt, exp, log, tanh, arctan = map(_unary, (np.sqrt, np.exp, np.log, np.tanh, np.arctan))

    def conjugate(self) -> "TapedNumber":
        return self

    def __eq__(self, other: object) -> bool:
        """Not refused as `<` is, since NumPy's `average` and `gradient` ask it."""
        if not isinstance(other, TapedNumber | Real):
            return NotImplemented
        block = ChoiceBlock(lambda first, second: float(first) == float(second))
        block.record([self.taped, _as_adjfloat(other)])
        return bool(block.choice)

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return repr(float(self.taped))

    def __format__(self, specification: str) -> str:
        return format(float(self.taped), specification)

    def __float__(self, *_: Any) -> NoReturn:
        raise InputError(
            "the objective turns a taped number into a plain one, or compares it, which would lose "
            "the derivative. Use operators, sums and means; for an extreme, run.least or "
            "run.highest; and to pick rows, run.step or run.voltage_at"
        )

    __bool__ = __int__ = __lt__ = __le__ = __gt__ = __ge__ = __float__


def on_tape(number: Any) -> AdjFloat:
    """What an objective gave, as pyadjoint knows it."""
    if isinstance(number, np.ndarray) and number.size == 1:
        number = number.item()
    if not isinstance(number, TapedNumber | AdjFloat):
        raise InputError(f"the objective gave a {type(number).__name__}, not one taped number")
    return _as_adjfloat(number)
