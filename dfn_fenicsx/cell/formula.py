"""A material property as arithmetic on `x` and `T`. The text is parsed, and never executed."""

import ast
import math
import operator
import re
import reprlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.errors import InputError

MAX_LENGTH = 20_000
MAX_DEPTH = 200

NUMPY_FUNCTIONS: Mapping[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "cosh": np.cosh,
    "sinh": np.sinh,
    "arctan": np.arctan,
    "abs": np.abs,
}
_SYNTAX = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_OPERATORS: Mapping[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negate": operator.neg,
}
_ALLOWED = f"a formula holds numbers, x, + - * / ** and {', '.join(NUMPY_FUNCTIONS)}"

# A number, a variable's name, or (operation, operand, ...).
type _Tree = float | str | tuple[Any, ...]


@dataclass(frozen=True)
class Formula:
    """A function of `x` (stoichiometry, or concentration in mol/m3) and `T` (kelvin)."""

    text: str = field(compare=False)
    variables: frozenset[str] = field(init=False, repr=False, compare=False)
    _tree: _Tree = field(init=False, repr=False)

    def __post_init__(self) -> None:
        syntax = _parse(self.text)
        object.__setattr__(self, "_tree", _translate(syntax, MAX_DEPTH))
        object.__setattr__(self, "text", ast.unparse(syntax))
        names = {node.id for node in ast.walk(syntax) if isinstance(node, ast.Name)}
        object.__setattr__(self, "variables", frozenset(names & {"x", "T"}))

    def evaluate(
        self,
        x: Any,
        temperature: Any,
        functions: Mapping[str, Callable[[Any], Any]],
        pole_guard: Callable[[Any, float], Any] | None = None,
        concentration: Any = None,
    ) -> Any:
        """Apply Python's operators and the named `functions` to `x`, which may be of any type.

        `pole_guard` replaces each divisor in an exponent that varies with x. It is given the
        divisor, and its value in a usual electrolyte.
        """

        def walk(tree: _Tree, is_exponent: bool = False) -> Any:
            if not isinstance(tree, tuple):
                return x if tree == "x" else temperature if tree == "T" else tree
            name, first = tree[0], walk(tree[1], is_exponent or tree[0] == "exp")
            if len(tree) == 2:
                return -first if name == "negate" else functions[name](first)
            second = walk(tree[2], is_exponent or name == "**")
            if is_exponent and pole_guard and name == "/" and _holds_x(tree[2]):
                second = pole_guard(second, _usual_value(tree[2]))
            return _OPERATORS[name](first, second)

        return walk(self._tree)

    def __call__(self, x: ArrayLike, temperature: ArrayLike = 298.15) -> NDArray[np.float64]:
        x, temperature = np.asarray(x, dtype=float), np.asarray(temperature, dtype=float)
        zeros = np.zeros(np.broadcast(x, temperature).shape)
        # An overflow is harmless in 1 / cosh(1000); elsewhere it shows in the value.
        with np.errstate(all="ignore"):
            return np.asarray(zeros + self.evaluate(x[()], temperature[()], NUMPY_FUNCTIONS))[()]


def _holds_x(tree: _Tree) -> bool:
    return any(map(_holds_x, tree[1:])) if isinstance(tree, tuple) else tree == "x"


def _usual_value(tree: _Tree) -> float:
    """At 1000 mol/m3 and 25 °C."""
    if not isinstance(tree, tuple):
        return {"x": 1000.0, "T": 298.15}[tree] if isinstance(tree, str) else tree
    with np.errstate(all="ignore"):
        operands = (np.float64(_usual_value(one)) for one in tree[1:])
        return float({**_OPERATORS, **NUMPY_FUNCTIONS}[tree[0]](*operands))


def _parse(text: object) -> ast.expr:
    if not isinstance(text, str):
        raise InputError(f"a formula is text, not {reprlib.repr(text)}")
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH:,} characters")
    text = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    if stray := re.search(r"[^A-Za-z0-9_.+\-*/() ]", text):
        hint = {"^": "write a power as **", ",": "write decimals with a point"}
        raise InputError(
            f"the formula {reprlib.repr(text)} has {stray[0]!r} at character {stray.end()}: "
            + hint.get(stray[0], _ALLOWED)
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except SyntaxError as error:
        raise InputError(f"{reprlib.repr(text)} is not a formula: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"the formula is nested more than {MAX_DEPTH} deep") from None


def _translate(node: ast.expr, depth_left: int) -> _Tree:
    """Keep only what is on the whitelist, and fold constants as floats, which cannot grow."""
    if depth_left == 0:
        raise InputError(f"the formula is nested more than {MAX_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _fold(float, value)
        case ast.Name(id="x" | "T" as variable):
            return variable
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _translate(operand, depth_left - 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            name, children = "negate", [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYNTAX:
            name, children = _SYNTAX[type(op)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=[operand], keywords=[]) if (
            name in NUMPY_FUNCTIONS
        ):
            children = [operand]
        case ast.Name(id=name) | ast.Call(func=ast.Name(id=name)):
            raise InputError(f"{reprlib.repr(name)} is not allowed here: {_ALLOWED}")
        case _:
            raise InputError(f"the part at character {node.col_offset + 1} is refused: {_ALLOWED}")
    operands = [_translate(child, depth_left - 1) for child in children]
    if all(isinstance(operand, float) for operand in operands):
        return _fold(_OPERATORS.get(name) or NUMPY_FUNCTIONS[name], *operands)
    if name == "/" and operands[1] == 0.0:
        raise InputError("the formula divides by zero")
    return (name, *operands)


def _fold(operation: Callable[..., Any], *operands: Any) -> float:
    try:
        with np.errstate(all="ignore"):
            value = float(operation(*operands))
    except (ArithmeticError, TypeError):  # TypeError: the result is complex.
        value = math.nan
    if not math.isfinite(value):
        raise InputError("a constant part of the formula is not a finite real number")
    return value
