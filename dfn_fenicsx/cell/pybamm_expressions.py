"""Write one of PyBaMM's expression trees as the text of a formula."""

from typing import Any

import numpy as np

from dfn_fenicsx.cell.formula import NUMPY_FUNCTIONS, table_text
from dfn_fenicsx.cell.sampling import refined
from dfn_fenicsx.cell.table import Table
from dfn_fenicsx.cell.tracing import Traced

# By the name of a node's class.
_OPERATIONS: dict[str, Any] = {
    "Addition": np.add,
    "Subtraction": np.subtract,
    "Multiplication": np.multiply,
    "Division": np.divide,
    "Power": np.power,
    "Negate": np.negative,
    "AbsoluteValue": np.abs,
    "Minimum": np.minimum,
    "Maximum": np.maximum,
    "NotConstant": np.positive,
    **{name.capitalize(): one for name, one in NUMPY_FUNCTIONS.items()},
}


def written(node: Any) -> Traced | float:
    """Its inputs are named as a formula's variables. What has no formula raises TypeError."""
    kind = type(node).__name__
    if not inputs_of(node):
        return float(np.asarray(node.evaluate()).item())
    if kind == "InputParameter":
        return Traced(node.name)
    operands: list[Any] = [written(child) for child in node.children]
    if kind == "Interpolant" and len(operands) == 1:
        return Traced(table_text(operands[0].text, _table(node, operands[0].text == "x")))
    if kind not in _OPERATIONS:
        raise TypeError(f"{kind} has no formula")
    return _OPERATIONS[kind](*operands)


def inputs_of(node: Any) -> set[str]:
    """The variables that it depends on, by their names, and "t" for the time."""
    names = {"Time": "t"}
    leaves = (one for one in node.pre_order() if not (one.children or _is_number(one)))
    return {names.get(type(one).__name__, one.name) for one in leaves}


def _is_number(node: Any) -> bool:
    return any(kind.__name__ in ("Scalar", "Array") for kind in type(node).__mro__)


def _table(node: Any, may_be_share: bool) -> Table:
    x = np.sort(node.x[0])
    if node.interpolator == "linear":
        return Table(node.x[0], np.ravel(node.y))
    # PyBaMM continues a spline past its data.
    beyond = 0.1 * np.ptp(x)
    low, high = (0, 1) if may_be_share and x[-1] <= 1 else (x[0] - beyond, x[-1] + beyond)
    x = np.union1d(x, np.linspace(low, high, 101))
    # Thirds, since a cubic may meet its chord halfway.
    x = np.unique(np.interp(np.arange(3 * len(x) - 2) / 3, np.arange(len(x)), x))
    return refined(lambda points: np.ravel(node.function(points)), x)
