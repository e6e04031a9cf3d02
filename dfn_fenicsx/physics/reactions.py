"""All that passes current between the solid and the electrolyte adds to one sum, and its heat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter

from dfn_fenicsx.cell.parameters import ELECTRODES, LAYERS
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import (
    BuiltIn,
    Expr,
    Fixed,
    Holdable,
    Law,
    Output,
    Quantity,
    Regions,
)
from dfn_fenicsx.physics.populations import Population, Within, mixtures, summed


@dataclass(frozen=True)
class Reaction:
    """A reaction on the particles' surface, to list among a submodel's quantities.

    `current` is in A/m² of that surface, and positive where it releases Li+. Laws read it as
    `at[name]`. `potential` is the reaction's own at equilibrium, in volts against lithium: the
    current times φ_s - φ_e beyond that is its heat. `area` names the quantity that gives the
    surface in a m³ of electrode: in a blend, "silicon.specific_area" is that of one material.
    """

    name: str
    regions: Regions
    current: Law
    potential: Law | float
    area: str = "specific_area"

    def __iter__(self) -> Iterator[Quantity]:
        def volumetric(at: Place) -> Expr:
            return at[self.area] * at[self.name]

        def heat(at: Place) -> Expr:
            potential = self.potential(at) if callable(self.potential) else self.potential
            return volumetric(at) * (at["potential_difference"] - potential)

        yield Fixed(self.name, self.regions, self.current)
        yield Fixed("interfacial_current", self.regions, volumetric, "add")
        yield Quantity("reaction_heat", self.regions, heat, "add")


class Reactions(BuiltIn):
    name = "reactions"

    def __init__(self, populations: Sequence[Population]) -> None:
        self._populations = populations

    def quantities(self) -> Iterator[Quantity]:
        advice = "change active_fraction"  # The particles' balance of lithium rests on it.
        for one in self._populations:
            area = one.law(_specific_area)
            yield Fixed(one.own("specific_area"), one.electrode, area, advice=advice)
        for side, own in mixtures(self._populations):
            area = summed(own, itemgetter("specific_area"))
            yield Fixed("specific_area", side, area, advice=advice)
        yield Fixed("potential_difference", ELECTRODES, lambda at: at["phi_s"] - at["phi_e"])
        yield Fixed("interfacial_current", LAYERS, lambda at: 0.0, advice="declare a Reaction")
        yield Quantity("reaction_heat", LAYERS, lambda at: 0.0)

    def outputs(self) -> Iterator[Output]:
        meaning = "The least φ_s - φ_e in the negative electrode. Below zero, lithium can plate"
        yield Holdable("plating_margin", "negative", "V", _potential_difference, "least", meaning)
        yield Output("plating_margin", "negative", "V", _potential_difference, "field")
        yield Output("current_density", ELECTRODES, "A/m2", _across_the_separator, "column")


def _potential_difference(at: Place) -> Expr:
    return at["potential_difference"]


def _specific_area(at: Within) -> Expr:
    """a = 3 ε_s / R."""
    return 3 * at["active_fraction"] / at["radius"]


def _across_the_separator(at: Place) -> Expr:
    """The mean of L J through an electrode is the current density across the separator."""
    return (1 if at.region == "negative" else -1) * at["interfacial_current"] * at["thickness"]
