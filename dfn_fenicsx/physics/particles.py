"""Diffusion in the spherical particles, by Galerkin's method on the basis of radial.py.

With x = c_s / c_max and ρ = r / R, for every test polynomial v:

    ∫ (dx/dt v + D/R² dx/dρ dv/dρ) 3ρ² dρ + 3 q v(1) = 0,    q = j / (F R c_max).
"""

from collections.abc import Iterator, Sequence
from operator import itemgetter, mul

import ufl

from dfn_fenicsx.cell.constants import FARADAY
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
from dfn_fenicsx.physics.guards import clamped, within_unit_range
from dfn_fenicsx.physics.materials import transport_property
from dfn_fenicsx.physics.populations import (
    Population,
    Within,
    averaged,
    by_electrode,
    mixtures,
    sites,
    summed,
)
from dfn_fenicsx.physics.rest import rest_stoichiometry


class Particles(BuiltIn):
    name = "particles"

    def __init__(self, populations: Sequence[Population]) -> None:
        self._populations = populations
        self._particles = [(_Condensed if x.is_condensed else _Resolved)(x) for x in populations]

    def states(self) -> Iterator[State]:
        return (particle.state() for particle in self._particles)

    def quantities(self) -> Iterator[Quantity]:
        for one, particle in zip(self._populations, self._particles, strict=True):
            laws = {
                "radius": one.radius,
                "surface_stoichiometry": particle.surface,
                "mean_stoichiometry": particle.mean,
                "c_surf": one.law(lambda at: at["max_concentration"] * at["surface_stoichiometry"]),
                "c_mean": one.law(lambda at: at["max_concentration"] * at["mean_stoichiometry"]),
                "mixing_heat": one.law(particle.mixing_heat),
            }
            yield from (Fixed(one.own(name), one.electrode, law) for name, law in laws.items())
        for side, own in mixtures(self._populations):
            for name in ("surface_stoichiometry", "mean_stoichiometry"):
                yield Fixed(name, side, averaged(own, name, sites))
            for name in ("c_surf", "c_mean"):
                yield Fixed(name, side, averaged(own, name, itemgetter("active_fraction")))
            yield Fixed("mixing_heat", side, summed(own, itemgetter("mixing_heat")))

    def terms(self) -> Iterator[Term]:
        return (term for particle in self._particles for term in particle.terms())

    def outputs(self) -> Iterator[Output]:
        for name in ("c_surf", "c_mean"):
            yield Output(
                name, [*by_electrode(self._populations)], "mol/m3", itemgetter(name), "field"
            )
            for one in (one for one in self._populations if not one.is_alone):
                law = itemgetter(one.own(name))
                yield Output(f"{one.name}.{name}", one.electrode, "mol/m3", law, "field")


class _Condensed:
    """For a constant diffusivity. Its modes decouple, and leave the Newton system.

    Mode k adds a_k to the surface value, and obeys da_k/dt = -λ_k D/R² a_k - g_k q. One implicit
    stage makes each a_k, and so the surface value, affine in j: the surface map.
    """

    def __init__(self, population: Population) -> None:
        self._population, self._name = population, population.particle
        self._basis, self._modes = population.basis, population.basis.modes
        self._regions, self._rest = (population.electrode,), rest_stoichiometry(population.material)

    def state(self) -> State:
        def uniform(at: Place) -> list[Expr]:
            return [at[self._rest], *[0.0] * (self._modes - 1)]

        own, update = self._regions, self._population.law(self._next_modes)
        return Variable(self._name, own, "", 1.0, uniform, components=self._modes, update=update)

    def terms(self) -> Iterator[Term]:
        yield from ()

    def surface(self, at: Place) -> Expr:
        return sum(at.value(self._name, k) for k in range(self._modes))

    def mean(self, at: Place) -> Expr:
        return at.value(self._name, 0)

    def mixing_heat(self, at: Within) -> Expr:
        """F c_max ε_s ∫ D/R² dx/dρ (-dU/dρ) 3ρ² dρ, in W/m³.

        Summed over shells, as each one's flux times the fall of U across it. So a step in U
        counts in full however narrow it is, and no slope of U is needed.
        """
        parts = [at.value(self._name, k) for k in range(self._modes)]
        x, slopes = (
            [sum(map(mul, row, parts)) for row in table]
            for table in self._basis.shells(self._population.is_condensed)
        )
        x, heat = [*map(clamped, x)], 0
        potentials = [at.materials.equilibrium_potential(at.material, one) for one in x]
        for k, slope in enumerate(slopes):
            diffusivity = self._diffusivity(at, (x[k] + x[k + 1]) / 2)
            heat += diffusivity * slope * (potentials[k] - potentials[k + 1])
        return _charge_density(at) / at["radius"] ** 2 * heat

    def _diffusivity(self, at: Within, x: Expr) -> Expr:
        name = f"{at.material}.diffusivity"
        plain = transport_property(at, name, x if at.materials.varies(name) else None)
        return plain * _by_stress(at, x) if self._population.is_stressed else plain

    def _next_modes(self, at: Within) -> list[Expr]:
        """a_k = (h_k - τ g_k q) / (1 + τ λ_k D/R²), from the history h_k of the stage."""
        # A small signal sees the diffusivity of the particle at rest.
        x = within_unit_range(at.history(self._name, 0)) if self._basis.is_harmonic else None
        diffusivity = self._diffusivity(at, x)
        diffused = at["stage.tau"] * diffusivity / at["radius"] ** 2
        drained = at["stage.tau"] * outflow(at)
        return [
            (at.history(self._name, k) - gain * drained) / (1 + decay * diffused)
            for k, (decay, gain) in enumerate(self._basis.in_stage(diffused))
        ]


class _Resolved(_Condensed):
    """For a diffusivity that varies with concentration: a polynomial in the basis's coordinate s.

    Its values are numbered first at each node, so that the factorisation condenses them there:
    a surface map for each node and Newton iteration.
    """

    _SURFACE = 1  # The Lagrange node at s = 1.

    def state(self) -> State:
        own, uniform = self._regions, itemgetter(self._rest)
        return Variable(
            self._name, own, "", 1.0, uniform, components=self._modes, limits_step=False
        )

    def terms(self) -> Iterator[Term]:
        law = self._population.law
        yield InnerTerm(self._regions, law(self._diffusion), rule=self._basis.rule())
        yield Term(self._regions, law(self._surface_flux))

    def surface(self, at: Place) -> Expr:
        return at.value(self._name, self._SURFACE)

    def mean(self, at: Place) -> Expr:
        shares = self._basis.means(is_modal=False)
        return sum(float(share) * at.value(self._name, k) for k, share in enumerate(shares))

    def _diffusion(self, at: Within) -> Expr:
        """dx/dt v + D/R² dx/dρ dv/dρ, where d/dρ = ds/dρ d/ds."""
        x, v = at.value(self._name, None), at.test(self._name, None)
        s = ufl.SpatialCoordinate(at.mesh)[0]
        diffusivity = self._diffusivity(at, within_unit_range(x))
        steepness = self._basis.steepness(s, ufl.exp)
        spreading = diffusivity / at["radius"] ** 2 * steepness * x.dx(0) * v.dx(0)
        return _charge_density(at) * (at.state_rate(self._name, None) * v + spreading)

    def _surface_flux(self, at: Within) -> Expr:
        """3 q v(1)."""
        return _charge_density(at) * 3 * outflow(at) * at.test(self._name, self._SURFACE)


def _by_stress(at: Within, x: Expr) -> Expr:
    """1 + θ (c - c_ref), with θ = 2 Ω² E / (9 RT (1 - ν))."""
    stiffness = 2 * at["youngs_modulus"] / (9 * (1 - at["poissons_ratio"]))
    theta = at["partial_molar_volume"] ** 2 * stiffness / (FARADAY * at["thermal_voltage"])
    has_own = at.has(f"{at.material}.stress_free_concentration")
    unstressed = at["stress_free_concentration"] if has_own else 0
    return 1 + theta * (at["max_concentration"] * x - unstressed)


def outflow(at: Within) -> Expr:
    """q, the flux through the surface in stoichiometry a second."""
    return at["j"] / (FARADAY * at["radius"] * at["max_concentration"])


def _charge_density(at: Within) -> Expr:
    """Of full particles. It puts their balance in amperes, like the others."""
    return FARADAY * at["max_concentration"] * at["active_fraction"]
