"""Diffusion in the spherical particles, by Galerkin's method on even polynomials of the radius.

With x = c_s / c_max and ρ = r / R, for every test polynomial v:

    ∫ (dx/dt v + D/R² dx/dρ dv/dρ) 3ρ² dρ + 3 q v(1) = 0,    q = j / (F R c_max).
"""

from functools import cache

import numpy as np
import ufl
from numpy.polynomial import legendre
from numpy.typing import NDArray

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.forms.place import Expr, Form, Place, Term, Variable, WeightedMeasure
from dfn_fenicsx.physics.guards import within_unit_range
from dfn_fenicsx.physics.materials import Materials


def outflow(at: Place) -> Expr:
    """q, the flux through the surface in stoichiometry a second."""
    return at.value("j") / (FARADAY * at["particle_radius"] * at["max_concentration"])


class CondensedParticle:
    """For a constant diffusivity. Its modes decouple, and leave the Newton system.

    Mode k adds a_k to the surface value, and obeys da_k/dt = -λ_k D/R² a_k - g_k q. One implicit
    stage makes each a_k, and so the surface value, affine in j: the surface map.
    """

    def __init__(self, electrode: str, materials: Materials, modes: int) -> None:
        self.variable = Variable(
            f"{electrode}.particle", (electrode,), components=modes, condensed=True
        )
        #: The components of a particle whose stoichiometry is 1 throughout.
        self.uniform = np.eye(modes)[0]
        self.equations: list[Term] = []
        self.updates = [Term("nodes", electrode, self._update)]
        self._materials = materials

    def surface(self, at: Place) -> Expr:
        """The surface stoichiometry at the end of the stage that is being solved."""
        return sum(self._next_modes(at))

    def stored_surface(self, at: Place) -> Expr:
        return sum(at.value(self.variable.name, k) for k in range(self.variable.components))

    def stored_mean(self, at: Place) -> Expr:
        return at.value(self.variable.name, 0)

    def _next_modes(self, at: Place) -> list[Expr]:
        """a_k = (h_k - τ g_k q) / (1 + τ λ_k D/R²), from the history h_k of the stage."""
        diffusivity = self._materials.transport_property(at, f"{at.region}.diffusivity", None)
        diffused = at.tau * diffusivity / at["particle_radius"] ** 2
        drained = at.tau * outflow(at)
        return [
            (at.history(self.variable.name, k) - gain * drained) / (1 + decay * diffused)
            for k, (decay, gain) in enumerate(particle_modes(self.variable.components))
        ]

    def _update(self, at: Place) -> list[Form]:
        modes = enumerate(self._next_modes(at))
        return [sum(mode * at.test(self.variable.name, k) for k, mode in modes) * at.point]


class ResolvedParticle:
    """For a diffusivity that varies with concentration: a polynomial in s = ρ².

    Its values are numbered first at each node, so that the factorisation condenses them there:
    a surface map for each node and Newton iteration.
    """

    _SURFACE = 1  # The Lagrange node at s = 1.

    def __init__(self, electrode: str, materials: Materials, modes: int) -> None:
        self.variable = Variable(
            f"{electrode}.particle",
            (electrode,),
            components=modes,
            limits_step=False,
            is_local=True,
        )
        self.uniform = np.ones(modes)
        self.equations = [
            Term("nodes", electrode, self._diffusion),
            Term("nodes", electrode, self._surface_flux),
        ]
        self.updates: list[Term] = []
        self._materials = materials

    def surface(self, at: Place) -> Expr:
        return at.value(self.variable.name, self._SURFACE)

    stored_surface = surface

    def stored_mean(self, at: Place) -> Expr:
        element = at.test(self.variable.name, None).ufl_element()
        points, weights = _sphere_quadrature(self.variable.components)
        shares = weights @ element.tabulate(0, points[:, None])[0]
        return sum(float(share) * at.value(self.variable.name, k) for k, share in enumerate(shares))

    def _diffusion(self, at: Place) -> list[Form]:
        """∫ (dx/dt v + D/R² dx/dρ dv/dρ) 3ρ² dρ, where dx/dρ dv/dρ = 4 s dx/ds dv/ds."""
        name = self.variable.name
        x, v = at.value(name, None), at.test(name, None)
        s = ufl.SpatialCoordinate(at.mesh)[0]
        diffusivity = self._materials.transport_property(
            at, f"{at.region}.diffusivity", within_unit_range(x)
        )
        points, weights = _sphere_quadrature(self.variable.components + 4)
        rule = {"quadrature_points": points[:, None], "quadrature_weights": weights}
        radial = ufl.dx(domain=at.mesh, metadata={"quadrature_rule": "custom", **rule})
        spreading = diffusivity / at["particle_radius"] ** 2 * 4 * s * x.dx(0) * v.dx(0)
        balance = _charge_density(at) * (at.rate(name, None) * v + spreading)
        return [balance * WeightedMeasure(at.dx.weight, radial)]

    def _surface_flux(self, at: Place) -> list[Form]:
        """3 q v(1)."""
        v = at.test(self.variable.name, self._SURFACE)
        return [_charge_density(at) * 3 * outflow(at) * v * at.dx]


type Particle = CondensedParticle | ResolvedParticle


def particle_of(electrode: str, materials: Materials, modes: int) -> Particle:
    varies = f"{electrode}.diffusivity" in materials.functions
    return (ResolvedParticle if varies else CondensedParticle)(electrode, materials, modes)


def _charge_density(at: Place) -> Expr:
    """Of full particles. It puts their balance in amperes, like the others."""
    return FARADAY * at["max_concentration"] * at["active_fraction"]


def _sphere_quadrature(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points s = ρ² and weights for ∫ · 3ρ² dρ, exact to degree 2 count - 1 in s."""
    rho, weights = legendre.leggauss(2 * count + 1)
    outer = slice(count + 1, None)
    return rho[outer] ** 2, 3 * rho[outer] ** 2 * weights[outer]


@cache
def particle_modes(count: int) -> tuple[tuple[float, float], ...]:
    """(λ_k, g_k) of each mode. Mode 0 is the mean, with λ = 0 and g = 3."""
    s, weights = _sphere_quadrature(count)
    basis = np.eye(2 * count - 1)[:, ::2]
    values = legendre.legval(np.sqrt(s), basis)
    slopes = legendre.legval(np.sqrt(s), legendre.legder(basis))
    orthonormal = np.linalg.inv(np.linalg.cholesky((values * weights) @ values.T))
    slopes = orthonormal @ slopes
    decays, shapes = np.linalg.eigh((slopes * weights) @ slopes.T)
    # Every Legendre polynomial is 1 at the surface.
    gains = 3 * (shapes.T @ orthonormal.sum(axis=1)) ** 2
    # Rounded, so that the last bits of one machine's LAPACK do not make the forms new.
    rest = [(float(f"{a:.11e}"), float(f"{b:.11e}")) for a, b in zip(decays, gains, strict=True)]
    return ((0.0, 3.0), *rest[1:])
