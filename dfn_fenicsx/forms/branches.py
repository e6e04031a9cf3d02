"""Refuses Python's `if` and `==` in a user's law.

UFL takes every expression to be true, and `==` to compare formulas. So a law would follow one
branch for all values, without a word.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ufl.classes import Coefficient, Expr, Operator

from dfn_fenicsx.errors import InputError

_METHODS = {
    (kind, name): vars(kind)[name]
    for kind in (Expr, Operator, Coefficient)
    for name in ("__bool__", "__eq__", "__ne__")
    if name in vars(kind)
}


@contextmanager
def refusing_branches() -> Iterator[None]:
    before = {(kind, name): vars(kind)[name] for kind, name in _METHODS}
    for (kind, name), method in _METHODS.items():
        setattr(kind, name, _guarded(method))
    try:
        yield
    finally:
        for (kind, name), method in before.items():
            setattr(kind, name, method)


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    def guarded(*operands: Any) -> Any:
        caller = sys._getframe(1).f_globals.get("__name__", "")  # noqa: SLF001 (documented)
        if caller.partition(".")[0] not in ("ufl", "dfn_fenicsx"):
            raise InputError(
                "Python's `if` and `==` cannot see the value of an expression. Use "
                "ufl.conditional(ufl.eq(a, b), then, otherwise), or multiply by a switch"
            )
        return method(*operands)

    return guarded
