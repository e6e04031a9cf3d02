"""Formulas and tables inside UFL forms, as calls that a kernel makes at run time.

So one kernel serves every cell. UFL has no such call, and borrows a Bessel function of an order
that no one needs: UFL differentiates J(n) into (J(n - 1) - J(n + 1)) / 2, and the kernel's
prelude makes those three the value and plus and minus the slope. Each further argument has its own
function, whose value is 0. Only first derivatives are defined.

A fitted curve's coefficients are not in a kernel either. A call that may be fitted has a scalar
added to it, and a derivative by that scalar carries a *mark*, J(n + 2). In a tangent the mark gives
the change of the value at each point. In an adjoint it takes note of the derivative by that value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ufl
from ufl.algorithms import extract_type
from ufl.corealg.map_dag import map_expr_dag

from dfn_fenicsx.cell import Formula, Table
from dfn_fenicsx.cell.adjustable import Adjustable
from dfn_fenicsx.forms.submodel import Expr

#: Of the first call. Each argument and call takes the next 4 orders. 4 less is always 0.
FIRST_ORDER = 1 << 20
#: As in the kernels' prelude.
ARGUMENTS = 3
ORDERS_A_CALL = 4 * ARGUMENTS


@dataclass(frozen=True)
class Call:
    """What a call evaluates. Without a function it gives 0."""

    #: Calls of other names stay apart, even if they are alike in this cell.
    name: str
    function: Formula | Table | None
    #: As `Formula.evaluate` takes it.
    pole_guard: Callable[[Any, float], Any] | None = None
    #: A scalar that is 1 while the value is not needed.
    unless: str | None = None
    #: What a fit does to the function. It needs a mark.
    correction: Adjustable | None = None


def called(number: int, *arguments: Expr, shift: int = 0) -> Expr:
    # Each part holds all the arguments, so that a kernel evaluates them at the same points.
    return sum(
        ufl.bessel_J(
            FIRST_ORDER + ORDERS_A_CALL * number + 4 * k + shift,
            sum(map(nothing, arguments[:k] + arguments[k + 1 :]), own),
        )
        for k, own in enumerate(arguments)
    )


def mark(number: int, *arguments: Expr) -> Expr:
    return called(number, *arguments, shift=2)


def nothing(of: Expr) -> Expr:
    """0, though UFL takes it to depend on an expression."""
    return ufl.bessel_J(FIRST_ORDER - 4, of)


def holds_call(expression: Expr) -> bool:
    return any(map(_is_call, extract_type(expression, ufl.classes.BesselJ)))


def nesting(form: Any) -> int:
    """The longest chain of calls in which each needs the value of the one before."""

    def depth(node: Expr, *parts: int) -> int:
        return max(parts, default=0) + _is_call(node)

    return max(map_expr_dag(depth, one.integrand(), compress=False) for one in form.integrals())


def _is_call(node: Expr) -> bool:
    return isinstance(node, ufl.classes.BesselJ) and float(node.ufl_operands[0]) >= FIRST_ORDER - 1
