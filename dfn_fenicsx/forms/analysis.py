"""Reads the expressions of users' laws: for mistakes that would solve, and to tell them apart."""

import math
from collections.abc import Callable
from typing import Any

import ufl
from ufl import classes
from ufl.corealg.map_dag import map_expr_dag

from dfn_fenicsx.digests import digest
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.forms.declarations import Declarations
from dfn_fenicsx.forms.place import Coefficient, Place, space
from dfn_fenicsx.forms.submodel import Expr

_LINEAR = classes.Indexed | classes.IndexSum | classes.ComponentTensor | classes.Grad


def check_integrand(at: Place, integrand: Expr, tests: int) -> None:
    if getattr(integrand, "ufl_shape", None) != ():
        raise InputError("the law must give one number at each place")
    if isinstance(integrand, classes.Zero):
        return
    own = {one for symbol, one in at.symbols.items() if symbol.role == "test"}
    if _degree(integrand, own.__contains__) != tests:
        raise InputError("each summand of a term must have one at.test(state) as a factor")
    if at.kind == "edges" and _degree(integrand, lambda one: one is at.per_length) != 2:
        raise InputError(
            "on edges each summand must be a product of two at.grad(...). Put the rest at nodes"
        )


def _degree(expression: Expr, is_counted: Callable[[Expr], bool]) -> float:
    """How many such factors each summand has. NaN if they differ, or stand inside a function."""

    def of(node: Expr, *parts: float) -> float:
        if is_counted(node):
            return 1
        if isinstance(node, classes.Product | classes.Dot | classes.Inner | _LINEAR):
            return sum(parts)
        if isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.IntValue):
            return parts[0] * int(node.ufl_operands[1])
        first = int(isinstance(node, classes.Conditional))
        end = 1 if isinstance(node, classes.Division) else len(parts)
        if not (first or end < len(parts) or isinstance(node, classes.Sum | classes.ListTensor)):
            end = 0
        pairs = zip(node.ufl_operands[first:end], parts[first:end], strict=True)
        alike = {degree for one, degree in pairs if not isinstance(one, classes.Zero)} or {0}
        return math.nan if len(alike) > 1 or any(parts[:first] + parts[end:]) else alike.pop()

    return float(map_expr_dag(of, expression, compress=False))


def law_digests(declared: Declarations, submodel: str) -> list[Any]:
    """They change with the submodel's own mathematics, and not with the package's."""
    return [
        [purpose, region, _Outline(region).of(law)]
        for purpose, regions, law in declared.laws[submodel]
        for region in regions
    ]


class _Outline:
    """A place at which each name is a bare symbol."""

    def __init__(self, region: str) -> None:
        self.region = region
        self._symbols: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Expr:
        return self._symbols.setdefault(name, Coefficient(space("interval", 1)))

    def rate(self, of: Any) -> Expr:
        return self[f"rate {of}"] if isinstance(of, str) else self["a rate"] * of

    def grad(self, field: Expr) -> Expr:
        return ufl.as_vector([self["a gradient"] * field])

    def test(self, name: str) -> Expr:
        return self[f"test {name}"]

    def function(self, given: Any, x: Expr) -> Expr:
        return self[given if isinstance(given, str) else digest([given.x, given.y])] * x

    def of(self, law: Callable[[Any], Any]) -> list[str]:
        def text(node: Expr, *parts: str) -> str:
            if isinstance(node, classes.ScalarValue):
                return repr(float(node))
            # UFL orders these by when their symbols were made.
            is_unordered = isinstance(node, classes.Sum | classes.Product)
            kind = names.get(node, type(node).__name__)
            return digest([kind, sorted(parts) if is_unordered else parts])

        try:
            found = law(self)
        except InputError:  # It reads a vector, or more of a place than users have.
            return []
        names = {one: name for name, one in self._symbols.items()}
        return [map_expr_dag(text, one) for one in (found if isinstance(found, list) else [found])]
