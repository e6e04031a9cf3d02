"""A material property as arithmetic on its variables. The text is parsed, and never executed."""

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

from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.errors import InputError

#: Without the points of its tables, and with them.
MAX_LENGTH, MAX_WITH_TABLES = 20_000, 20_000_000
MAX_DEPTH = 200
VARIABLES = ("x", "T", "c_e")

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
_ALLOWED += ", table(x, [points], [values])"
# How a table ends. For Python's parser, table(x, [...], [...]) becomes table(x)(_0).
_POINTS = re.compile(r",\s*\[([^][]*)\]\s*,\s*\[([^][]*)\]\s*\)")

# A number, a variable's name, or (operation, operand, ...). A `Table` is an operation too.
type _Tree = float | str | tuple[Any, ...]


@dataclass(frozen=True)
class Formula:
    """A function of `x` (stoichiometry, or concentration in mol/m3) and `T` (kelvin).

    An exchange current also has `c_e`, the electrolyte's concentration.
    """

    text: str = field(compare=False)
    variables: frozenset[str] = field(init=False, repr=False, compare=False)
    _tree: _Tree = field(init=False, repr=False)

    def __post_init__(self) -> None:
        tables: dict[str, Table] = {}
        syntax = _parse(self.text, tables)
        object.__setattr__(self, "_tree", _translate(syntax, MAX_DEPTH, tables))
        text = re.sub(r"\)\((_\d+)\)", lambda one: _ending(tables[one[1]]), ast.unparse(syntax))
        object.__setattr__(self, "text", text)
        names = {node.id for node in ast.walk(syntax) if isinstance(node, ast.Name)}
        object.__setattr__(self, "variables", frozenset(names & {*VARIABLES}))

    def simplest(self) -> "float | Formula | Table":
        """A number or a table, if it is no more than that."""
        match self._tree:
            case float(number):
                return number
            case (Table() as table, "x"):
                return table
        return self

    def evaluate(
        self,
        x: Any,
        temperature: Any,
        functions: Mapping[str, Callable[..., Any]],
        pole_guard: Callable[[Any, float], Any] | None = None,
        concentration: Any = None,
    ) -> Any:
        """Apply Python's operators and the named `functions` to `x`, which may be of any type.

        `pole_guard` replaces each divisor in an exponent that varies with x. It is given the
        divisor, and its value in a usual electrolyte.
        """

        given = dict(zip(VARIABLES, (x, temperature, concentration), strict=True))

        def walk(tree: _Tree, is_exponent: bool = False) -> Any:
            if not isinstance(tree, tuple):
                return given[tree] if isinstance(tree, str) else tree
            name, first = tree[0], walk(tree[1], is_exponent or tree[0] == "exp")
            if isinstance(name, Table):
                return functions["table"](first, name) if "table" in functions else name(first)
            if len(tree) == 2:
                return -first if name == "negate" else functions[name](first)
            second = walk(tree[2], is_exponent or name == "**")
            if is_exponent and pole_guard and name == "/" and _holds_x(tree[2]):
                second = pole_guard(second, _usual_value(tree[2]))
            return _OPERATORS[name](first, second)

        return walk(self._tree)

    def __call__(
        self, x: ArrayLike, temperature: ArrayLike = 298.15, concentration: ArrayLike = 1000.0
    ) -> NDArray[np.float64]:
        given = [np.asarray(one, dtype=float)[()] for one in (x, temperature, concentration)]
        # An overflow is harmless in 1 / cosh(1000); elsewhere it shows in the value.
        with np.errstate(all="ignore"):
            value = self.evaluate(given[0], given[1], NUMPY_FUNCTIONS, None, given[2])
        return np.asarray(np.zeros(np.broadcast(*given).shape) + value)[()]


def table_text(operand: str, table: Table) -> str:
    return f"table({operand}{_ending(table)}"


def check_length(text: str) -> None:
    if len(text) > MAX_WITH_TABLES or (
        len(text) > MAX_LENGTH and len(_POINTS.sub(")", text)) > MAX_LENGTH
    ):
        raise InputError(f"the formula is longer than {MAX_LENGTH:,} characters")


def _ending(table: Table) -> str:
    return f", {table.x.tolist()}, {table.y.tolist()})"


def _holds_x(tree: _Tree) -> bool:
    return any(map(_holds_x, tree[1:])) if isinstance(tree, tuple) else tree == "x"


def _usual_value(tree: _Tree) -> float:
    """At 1000 mol/m3 and 25 °C."""
    if not isinstance(tree, tuple):
        return {"x": 1000.0, "T": 298.15, "c_e": 1000.0}[tree] if isinstance(tree, str) else tree
    with np.errstate(all="ignore"):
        operands = (np.float64(_usual_value(one)) for one in tree[1:])
        operation: Any = {**_OPERATORS, **NUMPY_FUNCTIONS}.get(tree[0], tree[0])
        return float(operation(*operands))


def _parse(text: object, tables: dict[str, Table]) -> ast.expr:
    """It puts the tables that it finds in `tables`."""

    def taken(ending: re.Match[str]) -> str:
        try:
            x, y = ([float(one) for one in part.split(",")] for part in ending.groups())
        except ValueError:
            raise InputError("a table holds two lists of numbers, parted by commas") from None
        tables[name := f"_{len(tables)}"] = Table(x, y)
        return f")({name})"

    if not isinstance(text, str):
        raise InputError(f"a formula is text, not {reprlib.repr(text)}")
    check_length(text)
    text = _POINTS.sub(taken, " ".join(text.replace("\N{MINUS SIGN}", "-").split()))
    if stray := re.search(r"[^A-Za-z0-9_.+\-*/() ]", text):
        hint = {"^": "write a power as **", ",": "write decimals with a point"}
        hint |= {",": "write a table as table(x, [points], [values])"} if "table" in text else {}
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


def _translate(node: ast.expr, depth_left: int, tables: Mapping[str, Table]) -> _Tree:
    """Keep only what is on the whitelist, and fold constants as floats, which cannot grow."""
    if depth_left == 0:
        raise InputError(f"the formula is nested more than {MAX_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _fold(float, value)
        case ast.Name(id=variable) if variable in VARIABLES:
            return variable
        case ast.Call(
            func=ast.Call(func=ast.Name(id="table"), args=[operand]), args=[ast.Name(id=key)]
        ) if key in tables:
            inner = _translate(operand, depth_left - 1, tables)
            return _fold(tables[key], inner) if isinstance(inner, float) else (tables[key], inner)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _translate(operand, depth_left - 1, tables)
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
    operands = [_translate(child, depth_left - 1, tables) for child in children]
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
