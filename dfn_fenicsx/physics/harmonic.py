"""A particle's exact response to a small signal of one frequency, ω = 1/τ.

With β² = iωR²/D, the surface of a sphere answers an outflow q by

    x_surf = -q R²/D tanh β / (β - tanh β) = -q R²/D (3/β² + 1/Y).

The first part is the mean. A mode of decay λ and gain g adds g/(λ + β²), so at one frequency a
single mode stands for all the others, if g = Im β² / Im Y and λ = g Re Y.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import ufl

from dfn_fenicsx.forms.submodel import Expr
from dfn_fenicsx.physics.radial import RadialBasis

# Of ωR²/D. Below it the closed form cancels, and so many terms of a series reach round-off.
_SLOW, _TERMS = 4.0, 11


@dataclass(frozen=True)
class HarmonicBasis(RadialBasis):
    modes: int = 2
    is_harmonic: ClassVar[bool] = True

    def in_stage(self, diffused: Expr) -> list[tuple[Expr, Expr]]:
        b = 1 / diffused
        # Each branch stays within its own range, where it and its slope are finite.
        slow, fast = _by_series(ufl.min_value(b, 2 * _SLOW)), _closed(ufl.max_value(b, _SLOW / 2))
        real, imag = (
            ufl.conditional(ufl.lt(b, _SLOW), *two) for two in zip(slow, fast, strict=True)
        )
        return [(0.0, 3.0), (b * real / imag, b / imag)]


def _by_series(b: Expr) -> tuple[Expr, Expr]:
    """Y = β i₁(β) / i₂(β), with the series of those spherical Bessel functions."""

    def series(order: int) -> tuple[Expr, Expr]:
        terms = [
            (-1) ** (k // 2)
            / math.factorial(k)
            / math.prod(range(2 * (k + order) + 1, 0, -2))
            * (b / 2) ** k
            for k in range(_TERMS)
        ]
        return sum(terms[::2]), sum(terms[1::2])

    (p, q), (r, s) = series(1), _inverse(*series(2))
    return p * r - q * s, p * s + q * r


def _closed(b: Expr) -> tuple[Expr, Expr]:
    """1/Y = 1/(β coth β - 1) - 3/β², where 2β = a (1 + i)."""
    a = ufl.sqrt(2 * b)
    decay = ufl.exp(-a)
    factor = a / 2 / (1 + decay**2 - 2 * decay * ufl.cos(a))
    even, odd = 1 - decay**2, 2 * decay * ufl.sin(a)
    real, imag = _inverse(factor * (even + odd) - 1, factor * (even - odd))
    return _inverse(real, imag + 3 / b)


def _inverse(real: Expr, imag: Expr) -> tuple[Expr, Expr]:
    size = real * real + imag * imag
    return real / size, -imag / size
