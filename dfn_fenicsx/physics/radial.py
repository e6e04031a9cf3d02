"""The functions of the radius that stand for a particle: polynomials in a coordinate s.

With ρ = r / R, s is ρ² at first. A thin diffusion layer needs detail at the surface, which a
crowding β gives: 1 - ρ² = (exp(β (1 - s)) - 1) / (exp β - 1).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from dfn_fenicsx.forms.place import space

type Reals = NDArray[np.float64]

# The modes and the crowding of each level. After a step in the flux, level 0 with 12 modes has
# the surface within 1% from Dt/R² = 3e-4. These do from 1e-6, 1e-8, 1e-11 and 1e-13.
_LEVELS = ((16, 4.0), (24, 7.0), (32, 10.0), (40, 13.0))
# A diffusivity that varies also makes sharp fronts within, from which crowding takes detail.
_NONLINEAR_LEVELS = ((20, 2.0), (32, 2.5), (48, 3.0), (68, 3.0))
_SHELLS = 10


@dataclass(frozen=True)
class RadialBasis:
    """A state holds a particle as the values at Lagrange's nodes, or as the parts of its modes."""

    modes: int
    crowding: float = 0.0
    #: Points of quadrature for each mode. More follow a diffusivity that has narrow features.
    density: int = 1
    #: Whether it serves only a small signal of one frequency, as in harmonic.py.
    is_harmonic: ClassVar[bool] = False

    @classmethod
    def at_level(cls, modes: int, level: int, is_linear: bool, is_rough: bool) -> "RadialBasis":
        """Level 0 has the `modes` that were given."""
        if not level:
            return cls(modes, density=3 if is_rough else 1)
        least, crowding = (_LEVELS if is_linear else _NONLINEAR_LEVELS)[level - 1]
        return cls(max(least, modes + 4 * level), crowding, 3 if is_rough else 2)

    def radius_squared(self, s: Any, exp: Callable[[Any], Any] = np.exp) -> Any:
        if not self.crowding:
            return s
        return 1 - (exp(self.crowding * (1 - s)) - 1) / math.expm1(self.crowding)

    def coordinate(self, radius_squared: Reals) -> Reals:
        if not self.crowding:
            return radius_squared
        return 1 - np.log1p((1 - radius_squared) * math.expm1(self.crowding)) / self.crowding

    def steepness(self, s: Any, exp: Callable[[Any], Any] = np.exp) -> Any:
        """(ds/dρ)²."""
        return 4 * self.radius_squared(s, exp) / self._slope(s, exp) ** 2

    def rule(self) -> tuple[Reals, Reals]:
        """Points s and weights for ∫ · 3ρ² dρ. Without crowding it is exact for the balance."""
        rho, weights = legendre.leggauss(2 * (count := self.density * self.modes + 4) + 1)
        s, weights = rho[count + 1 :] ** 2, 3 * (rho**2 * weights)[count + 1 :]
        if self.crowding:
            weights = weights * np.sqrt(self.radius_squared(s) / s) * self._slope(s, np.exp)
            weights /= weights.sum()
        return s, weights

    def decays_and_gains(self) -> list[tuple[float, float]]:
        """(λ_k, g_k) of each mode. Mode 0 is the mean, with λ = 0 and g = 3."""
        decays, gains, _ = _modes(self)
        # Rounded, so that the last bits of one machine's LAPACK do not make the forms new.
        pairs = [
            (float(f"{a:.11e}"), float(f"{b:.11e}")) for a, b in zip(decays, gains, strict=True)
        ]
        return [(0.0, 3.0), *pairs[1:]]

    def in_stage(self, diffused: Any) -> list[tuple[Any, Any]]:
        """The decays and gains in a stage whose τ D/R² is `diffused`."""
        return self.decays_and_gains()

    def means(self, is_modal: bool) -> Reals:
        """Each component's share of the mean."""
        points, weights = self.rule()
        return np.eye(self.modes)[0] if is_modal else weights @ self.values(points, is_modal)

    def parabola(self, is_modal: bool) -> Reals:
        """The components of a smooth profile with the mean 1, which is 0 at the surface."""
        shape = np.linalg.solve(
            self.values(self.nodes(), is_modal), 1 - self.radius_squared(self.nodes())
        )
        return np.asarray(shape / (self.means(is_modal) @ shape))

    def surface_and_tail(self, is_modal: bool) -> Reals:
        """By component: the surface value, that less the mean, and the last two terms."""
        values = self.values(self.nodes(), is_modal)
        terms = np.linalg.solve(legendre.legvander(2 * self.nodes() - 1, self.modes - 1), values)
        return np.column_stack([values[1], values[1] - self.means(is_modal), terms[-1], terms[-2]])

    def shells(self, is_modal: bool) -> tuple[list[list[float]], list[list[float]]]:
        """By component: the values at the faces of some shells, and the mean of 3ρ² d/dρ in each.

        They are thinner towards the surface. Rounded, like the decays.
        """
        faces = np.sin(np.linspace(0, np.pi / 2, _SHELLS + 1))
        s = np.linspace(faces[:-1], faces[1:], 65).T
        values = self.values(s.ravel(), is_modal).reshape(*s.shape, -1)
        squares = np.abs(self.radius_squared(s))[..., None]
        areas = 3 * (squares[:, 1:] + squares[:, :-1]) / 2
        slopes = (areas * np.diff(values, axis=1) / np.diff(np.sqrt(squares), axis=1)).mean(axis=1)
        return self.values(faces, is_modal).round(10).tolist(), slopes.round(8).tolist()

    def values(self, s: Reals, is_modal: bool) -> Reals:
        """With a row for each point, and a column for each of the state's components."""
        if is_modal:
            return np.asarray(legendre.legvander(2 * s - 1, self.modes - 1) @ _modes(self)[2])
        return np.asarray(self._element().tabulate(0, s[:, None])[0])

    def nodes(self) -> Reals:
        """Lagrange's: the centre, the surface, and then those between."""
        return np.asarray(self._element().basix_element.points[:, 0])

    def _element(self) -> Any:
        return space("interval", self.modes - 1).ufl_element()

    def _slope(self, s: Any, exp: Callable[[Any], Any]) -> Any:
        """dρ²/ds."""
        beta = self.crowding
        return beta * exp(beta * (1 - s)) / math.expm1(beta) if beta else 1


@cache
def _modes(basis: RadialBasis) -> tuple[Reals, Reals, Reals]:
    """Their decays, gains, and Legendre coefficients for the value 1 at the surface.

    By factors of the two matrices, since the decays of a crowded basis span 14 decades.
    """
    s, weights = basis.rule()
    values = legendre.legvander(2 * s - 1, basis.modes - 1)
    slopes = 2 * legendre.legval(2 * s - 1, legendre.legder(np.eye(basis.modes))).T
    orthonormal = np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, None] * values, mode="r"))
    roots = np.sqrt(weights * basis.steepness(s))[:, None] * slopes @ orthonormal
    _, singular, turn = np.linalg.svd(roots[:, 1:], full_matrices=False)
    shapes = np.column_stack([orthonormal[:, 0], orthonormal[:, 1:] @ turn[::-1].T])
    # Every Legendre polynomial is 1 at the surface.
    surface = shapes.sum(axis=0)
    return np.append(0.0, singular[::-1] ** 2), 3 * surface**2, shapes / surface
