"""The kinds of particle in a cell: each material of an electrode, or each size of a material."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
import ufl
from numpy.polynomial.hermite_e import hermegauss

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.composition import all_materials, electrode_of, has_hysteresis
from dfn_fenicsx.cell.parameters import OF_A_MATERIAL
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import Expr, Law
from dfn_fenicsx.physics.radial import RadialBasis

STRESS_DIFFUSION = "stress-diffusion"
#: The quantities that each population has its own of.
_OWN = frozenset(
    (
        *("j", "active_fraction", "specific_area", "radius", "hysteresis", "film_drop"),
        *("surface_stoichiometry", "mean_stoichiometry", "c_surf", "c_mean", "mixing_heat"),
        *("open_circuit_potential", "overpotential", "exchange_current", "kinetics"),
    )
)
# Gauss's rule for a normal distribution of ln R. Rounded, so that no LAPACK makes the forms new.
_SIZES = (np.column_stack(hermegauss(5)) / [1, np.sqrt(2 * np.pi)]).round(12).tolist()


@dataclass(frozen=True)
class Population:
    #: Such as "negative", "negative.silicon" or "negative.size1".
    name: str
    #: The prefix of its parameters.
    material: str
    basis: RadialBasis
    #: Whether its state holds modes, which are not solved for.
    is_condensed: bool
    has_hysteresis: bool
    #: Which of its material's sizes it is, if that has a spread.
    size: int | None = None
    #: Whether stress drives its lithium too.
    is_stressed: bool = False

    @property
    def electrode(self) -> str:
        return electrode_of(self.name)

    @property
    def is_alone(self) -> bool:
        return self.name == self.electrode

    @property
    def particle(self) -> str:
        """The name of its state of lithium."""
        return f"{self.name}.particle"

    @property
    def current(self) -> str:
        """The name of its state j. Electrodes of one population share that."""
        return "j" if self.is_alone else f"{self.name}.j"

    def state(self, name: str) -> str:
        """The whole name of one of its further states or fields."""
        return f"{self.name}.{name}"

    def own(self, quantity: str) -> str:
        """What laws call its quantity: "overpotential", or in a blend "silicon.overpotential"."""
        return quantity if self.is_alone else f"{self.name.partition('.')[2]}.{quantity}"

    def law(self, law: Law) -> Law:
        """For its electrode, from a law that is written for one kind of particle."""
        return lambda at: law(Within(at, self))

    def radius(self, at: Any) -> Expr:
        mean = at[f"{self.material}.particle_radius"]
        return mean if self.size is None else mean * self._ratios(at)[self.size]

    def active_fraction(self, at: Any) -> Expr:
        """A size has its weight's share of the area, and so that times its radius of the volume."""
        whole = at[f"{self.material}.active_fraction"]
        if self.size is None:
            return whole
        volumes = [w * ratio for (_, w), ratio in zip(_SIZES, self._ratios(at), strict=True)]
        return whole * volumes[self.size] / sum(volumes)

    def _ratios(self, at: Any) -> list[Expr]:
        """Each size's radius over the mean, exp(σ z - σ²/2), where σ² = ln(1 + spread²)."""
        variance = ufl.ln(1 + at[f"{self.material}.particle_radius_spread"] ** 2)
        return [ufl.exp(ufl.sqrt(variance + 1e-30) * z - variance / 2) for z, _ in _SIZES]


class Within:
    """A place as one population sees it: its quantities and its material's parameters are bare."""

    def __init__(self, at: Place, population: Population) -> None:
        self._at, self.population, self.material = at, population, population.material

    def __getitem__(self, name: str) -> Expr:
        if name in _OWN:
            return self._at[self.population.own(name)]
        return self._at[f"{self.material}.{name}" if name in OF_A_MATERIAL else name]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._at, name)

    def own(self, quantity: str) -> Expr:
        """One that a further submodel has defined for each population."""
        return self._at[self.population.own(quantity)]

    def state(self, name: str) -> Expr:
        return self._at.value(self.population.state(name))

    def is_changed(self, quantity: str) -> bool:
        return self._at.is_changed(self.population.own(quantity))


def is_linear(cell: Cell, material: str, physics: Collection[str]) -> bool:
    """Whether its diffusivity is the same throughout a particle, with these named additions."""
    return f"{material}.diffusivity" not in cell.functions and STRESS_DIFFUSION not in physics


def populations_of(
    cell: Cell, bases: Mapping[str, RadialBasis], physics: Collection[str] = ()
) -> list[Population]:
    """`bases` are by material."""
    found = []
    for material in all_materials(cell.values):
        is_condensed = is_linear(cell, material, physics) or bases[material].is_harmonic
        kind = bases[material], is_condensed, has_hysteresis(cell, material)
        one = Population(material, material, *kind, is_stressed=STRESS_DIFFUSION in physics)
        if f"{material}.particle_radius_spread" not in cell:
            found.append(one)
            continue
        found += [replace(one, name=f"{material}.size{k + 1}", size=k) for k in range(len(_SIZES))]
    return found


def by_electrode(populations: Iterable[Population]) -> dict[str, list[Population]]:
    groups: dict[str, list[Population]] = {}
    for one in populations:
        groups.setdefault(one.electrode, []).append(one)
    return groups


def mixtures(populations: Iterable[Population]) -> Iterator[tuple[str, list[Population]]]:
    """The electrodes that have several."""
    return ((side, own) for side, own in by_electrode(populations).items() if len(own) > 1)


def summed(populations: Sequence[Population], law: Law) -> Law:
    return lambda at: sum(law(Within(at, one)) for one in populations)


def averaged(populations: Sequence[Population], quantity: str, weight: Law) -> Law:
    if len(populations) == 1:
        return itemgetter(populations[0].own(quantity))
    total = summed(populations, lambda at: weight(at) * at.own(quantity))
    return lambda at: total(at) / summed(populations, weight)(at)


def sites(at: Any) -> Expr:
    """A population's room for lithium, in mol for each m³ of electrode."""
    return at["active_fraction"] * at["max_concentration"]
