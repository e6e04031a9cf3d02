"""All that passes current between the solid and the electrolyte adds to one sum, and its heat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter

from dfn_fenicsx.cell.parameters import ELECTRODES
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
from dfn_fenicsx.geometry.domain import LITHIUM
from dfn_fenicsx.physics.populations import Population, Within, by_electrode, mixtures, summed


@dataclass(frozen=True)
class Reaction:
    """A reaction on the particles' surface, to list among a submodel's quantities.

    Args:
        name: laws read its current as `at[name]`.
        regions: "negative" or "positive", or "lithium" for a half cell's foil, or a tuple of them.
        current: the law of its current, in A/m² of that surface. It is positive where it releases
            Li⁺.
        potential: its equilibrium potential against lithium, in V: a number or a law. Its heat is
            the current times φ_s − φ_e beyond that.
        area: the quantity that gives the surface in a m³ of electrode. In a blend,
            "silicon.specific_area" is that of one material.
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
        self._populations, self._regions = populations, [*by_electrode(populations)]

    def quantities(self) -> Iterator[Quantity]:
        advice = "change active_fraction"  # The particles' balance of lithium rests on it.
        for one in self._populations:
            area = one.law(_specific_area)
            yield Fixed(one.own("specific_area"), one.electrode, area, advice=advice)
        for side, own in mixtures(self._populations):
            area = summed(own, itemgetter("specific_area"))
            yield Fixed("specific_area", side, area, advice=advice)
        yield Fixed("potential_difference", self._regions, lambda at: at["phi_s"] - at["phi_e"])
        wet = [self._regions[0], "separator", self._regions[1]]
        yield Fixed("interfacial_current", wet, lambda at: 0.0, advice="declare a Reaction")
        yield Quantity("reaction_heat", wet, lambda at: 0.0)

    def outputs(self) -> Iterator[Output]:
        coated = [one for one in ELECTRODES if one in self._regions]
        # In a half cell it is the working electrode's, which falls as the current rises.
        side, kind = coated[0], Output if LITHIUM in self._regions else Holdable
        meaning = f"The least φ_s - φ_e in the {side} electrode. Below zero, lithium can plate"
        yield kind("plating_margin", side, "V", _potential_difference, "least", meaning)
        yield Output("plating_margin", side, "V", _potential_difference, "field")
        yield Output("current_density", coated, "A/m2", _across_the_separator, "column")


def _potential_difference(at: Place) -> Expr:
    return at["potential_difference"]


def _specific_area(at: Within) -> Expr:
    """a = 3 ε_s / R."""
    return 1.0 if at.region == LITHIUM else 3 * at["active_fraction"] / at["radius"]


def _across_the_separator(at: Place) -> Expr:
    """The mean of L J through an electrode is the current density across the separator."""
    return (1 if at.region == "negative" else -1) * at["interfacial_current"] * at["thickness"]
