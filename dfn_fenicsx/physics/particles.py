"""Diffusion in the spherical particles, by Galerkin's method on the basis of radial.py.

With x = c_s / c_max and ρ = r / R, for every test polynomial v:

    ∫ (dx/dt v + D/R² dx/dρ dv/dρ) 3ρ² dρ + 3 q v(1) = 0,    q = j / (F R c_max).
"""

from collections.abc import Iterator, Mapping
from operator import itemgetter

import ufl

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import (
    BuiltIn,
    Expr,
    Fixed,
    InnerTerm,
    Output,
    Quantity,
    State,
    Term,
    Variable,
)
from dfn_fenicsx.physics.guards import within_unit_range
from dfn_fenicsx.physics.materials import transport_property
from dfn_fenicsx.physics.radial import RadialBasis


def is_linear(cell: Cell, electrode: str) -> bool:
    return f"{electrode}.diffusivity" not in cell.functions


class Particles(BuiltIn):
    name = "particles"

    def __init__(self, cell: Cell, bases: Mapping[str, RadialBasis]) -> None:
        self._particles = [
            (_Condensed if is_linear(cell, side) else _Resolved)(side, bases[side])
            for side in ELECTRODES
        ]

    def states(self) -> Iterator[State]:
        return (particle.state() for particle in self._particles)

    def quantities(self) -> Iterator[Quantity]:
        for particle in self._particles:
            yield Fixed("surface_stoichiometry", particle.electrode, particle.surface)
            yield Fixed("mean_stoichiometry", particle.electrode, particle.mean)
        yield Fixed(
            "c_surf", ELECTRODES, lambda at: at["max_concentration"] * at["surface_stoichiometry"]
        )
        yield Fixed(
            "c_mean", ELECTRODES, lambda at: at["max_concentration"] * at["mean_stoichiometry"]
        )

    def terms(self) -> Iterator[Term]:
        return (term for particle in self._particles for term in particle.terms())

    def outputs(self) -> Iterator[Output]:
        for name in ("c_surf", "c_mean"):
            yield Output(name, ELECTRODES, "mol/m3", itemgetter(name), "field")


class _Condensed:
    """For a constant diffusivity. Its modes decouple, and leave the Newton system.

    Mode k adds a_k to the surface value, and obeys da_k/dt = -λ_k D/R² a_k - g_k q. One implicit
    stage makes each a_k, and so the surface value, affine in j: the surface map.
    """

    def __init__(self, electrode: str, basis: RadialBasis) -> None:
        self.electrode, self._name = electrode, f"{electrode}.particle"
        self._basis, self._modes = basis, basis.modes

    def state(self) -> State:
        def uniform(at: Place) -> list[Expr]:
            return [at[f"rest.{self.electrode}"], *[0.0] * (self._modes - 1)]

        own, modes = (self.electrode,), self._modes
        return Variable(
            self._name, own, "", 1.0, uniform, components=modes, update=self._next_modes
        )

    def terms(self) -> Iterator[Term]:
        yield from ()

    def surface(self, at: Place) -> Expr:
        return sum(at.value(self._name, k) for k in range(self._modes))

    def mean(self, at: Place) -> Expr:
        return at.value(self._name, 0)

    def _next_modes(self, at: Place) -> list[Expr]:
        """a_k = (h_k - τ g_k q) / (1 + τ λ_k D/R²), from the history h_k of the stage."""
        diffusivity = transport_property(at, f"{at.region}.diffusivity", None)
        diffused = at["stage.tau"] * diffusivity / at["particle_radius"] ** 2
        drained = at["stage.tau"] * _outflow(at)
        return [
            (at.history(self._name, k) - gain * drained) / (1 + decay * diffused)
            for k, (decay, gain) in enumerate(self._basis.decays_and_gains())
        ]


class _Resolved(_Condensed):
    """For a diffusivity that varies with concentration: a polynomial in the basis's coordinate s.

    Its values are numbered first at each node, so that the factorisation condenses them there:
    a surface map for each node and Newton iteration.
    """

    _SURFACE = 1  # The Lagrange node at s = 1.

    def state(self) -> State:
        own, uniform = (self.electrode,), itemgetter(f"rest.{self.electrode}")
        return Variable(
            self._name, own, "", 1.0, uniform, components=self._modes, limits_step=False
        )

    def terms(self) -> Iterator[Term]:
        yield InnerTerm(self.electrode, self._diffusion, rule=self._basis.rule())
        yield Term(self.electrode, self._surface_flux)

    def surface(self, at: Place) -> Expr:
        return at.value(self._name, self._SURFACE)

    def mean(self, at: Place) -> Expr:
        shares = self._basis.means(is_modal=False)
        return sum(float(share) * at.value(self._name, k) for k, share in enumerate(shares))

    def _diffusion(self, at: Place) -> Expr:
        """dx/dt v + D/R² dx/dρ dv/dρ, where d/dρ = ds/dρ d/ds."""
        x, v = at.value(self._name, None), at.test(self._name, None)
        s = ufl.SpatialCoordinate(at.mesh)[0]
        diffusivity = transport_property(at, f"{at.region}.diffusivity", within_unit_range(x))
        steepness = self._basis.steepness(s, ufl.exp)
        spreading = diffusivity / at["particle_radius"] ** 2 * steepness * x.dx(0) * v.dx(0)
        return _charge_density(at) * (at.state_rate(self._name, None) * v + spreading)

    def _surface_flux(self, at: Place) -> Expr:
        """3 q v(1)."""
        return _charge_density(at) * 3 * _outflow(at) * at.test(self._name, self._SURFACE)


def _outflow(at: Place) -> Expr:
    """q, the flux through the surface in stoichiometry a second."""
    return at["j"] / (FARADAY * at["particle_radius"] * at["max_concentration"])


def _charge_density(at: Place) -> Expr:
    """Of full particles. It puts their balance in amperes, like the others."""
    return FARADAY * at["max_concentration"] * at["active_fraction"]
