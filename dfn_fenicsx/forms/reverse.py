"""A form's derivatives by many numbers at once, by one sweep back through its expression.

UFL differentiates forwards, which repeats each operation for every input that it depends on. At a
node with a hundred inputs, that made an adjoint's kernel many times as long as its residual's.
UFL still gives each single operation's derivatives.
"""

from collections.abc import Sequence
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from dfn_fenicsx.forms.place import space
from dfn_fenicsx.forms.submodel import Expr

_OF_NUMBERS = (
    *(classes.Sum, classes.Product, classes.Division, classes.Power, classes.Abs),
    *(classes.MathFunction, classes.BesselFunction, classes.MinValue, classes.MaxValue),
    *(classes.Atan2, classes.Conditional, classes.Condition),
)
_STAND_INS = [ufl.Coefficient(space("interval", 0)) for _ in range(2)]


def derivative(form: Any, inputs: Sequence[Any], directions: Sequence[Expr]) -> Any | None:
    """As `ufl.derivative`, or None if the form does more with its inputs than arithmetic."""
    integrals = expand_derivatives(form).integrals()
    if any(one.metadata() != integrals[0].metadata() for one in integrals):
        return None
    slopes = _slopes(sum(one.integrand() for one in integrals), inputs)
    if not slopes:
        return None
    total = sum(slopes[x] * way for x, way in zip(inputs, directions, strict=True) if x in slopes)
    return ufl.Form([integrals[0].reconstruct(integrand=total)])


def _slopes(root: Expr, inputs: Sequence[Any]) -> dict[Any, Expr] | None:
    moving, order = {*inputs}, []
    for node in unique_post_traversal(root):
        if any(one in moving for one in node.ufl_operands):
            if node.ufl_shape or node.ufl_free_indices or not isinstance(node, _OF_NUMBERS):
                return None
            if not isinstance(node, classes.Condition):
                moving.add(node)
                order.append(node)
    # The others are only within a branch, and need not be finite while it is not taken.
    slopes, always_used = {root: ufl.as_ufl(1.0)}, {root}
    for node in filter(slopes.__contains__, reversed(order)):
        seed, is_branch = slopes.pop(node), isinstance(node, classes.Conditional)
        for place, operand in enumerate(node.ufl_operands):
            if operand not in moving:
                continue
            share = _share(node, place, seed)
            if node in always_used and not is_branch:
                always_used.add(operand)
            elif not (is_branch or isinstance(node, classes.Sum)):
                share = ufl.conditional(ufl.eq(seed, 0), 0.0, share)
            slopes[operand] = slopes.get(operand, 0) + share
    return slopes


def _share(node: Expr, place: int, seed: Expr) -> Expr:
    """The seed times the derivative of one operation by one of its operands."""
    operands = node.ufl_operands
    if isinstance(node, classes.Sum):
        return seed
    if isinstance(node, classes.Product):
        return seed * operands[1 - place]
    if isinstance(node, classes.Conditional):
        return ufl.conditional(operands[0], *((seed, 0.0) if place == 1 else (0.0, seed)))
    is_number = [isinstance(one, classes.ConstantValue) for one in operands]
    own = [x if fixed else y for x, fixed, y in zip(operands, is_number, _STAND_INS, strict=False)]
    alone = node._ufl_expr_reconstruct_(*own)
    slope = expand_derivatives(ufl.diff(alone, own[place]))
    return seed * _with(slope, dict(zip(own, operands, strict=True)))


def _with(expression: Expr, operands: dict[Any, Expr]) -> Expr:
    """`ufl.replace` would go through all that it puts in."""
    if not expression.ufl_operands:
        return operands.get(expression, expression)
    parts = (_with(one, operands) for one in expression.ufl_operands)
    return expression._ufl_expr_reconstruct_(*parts)
