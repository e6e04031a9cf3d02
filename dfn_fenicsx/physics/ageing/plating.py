"""Lithium metal on the particles, which can be stripped again until it loses contact.

j_pl = F k (c_pl exp((1 - α) F η / RT) - c_e exp(-α F η / RT)),    η = φ_s - φ_e - film_drop,
dc_pl/dt = -a j_pl / F - γ c_pl,    dc_dead/dt = γ c_pl.
"""

from collections.abc import Iterator
from typing import Any

import ufl

from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.forms.submodel import Expr, Fixed, Output, State, Term, Variable
from dfn_fenicsx.physics.ageing.mechanism import Mechanism, fresh_area, nothing
from dfn_fenicsx.physics.guards import salt_concentration
from dfn_fenicsx.physics.populations import Within, summed
from dfn_fenicsx.physics.reactions import Reaction

REVERSIBLE, PARTLY, IRREVERSIBLE = KINDS = tuple(
    f"plating:{kind}" for kind in ("reversible", "partially-reversible", "irreversible")
)
_USUAL_AMOUNT = 100.0  # mol/m³
_WEIGHT = 1e5  # Gives the current's equation about the size of the balances, in m²/m³.


class Plating(Mechanism):
    excludes = "plating:"

    def __init__(self, name: str) -> None:
        self.name, self.needs = name, (("sei:",),) * (name == PARTLY)

    def states(self) -> Iterator[State]:
        # It is an unknown, since it adds to the film's drop, on which it depends.
        for one in self.populations:
            yield Variable(one.state("j_plating"), ("negative",), "A/m2", 100.0, limits_step=False)
        if self.name != IRREVERSIBLE:
            yield from self.each_state("plated", "mol/m3", _USUAL_AMOUNT, nothing, self._gathering)
        if self.name != REVERSIBLE:
            yield from self.each_state("dead", "mol/m3", _USUAL_AMOUNT, nothing, self._dying)

    def quantities(self) -> Iterator[Any]:
        for one in self.populations:
            own, current = one.own, one.law(lambda at: at.state("j_plating"))
            yield Reaction(own("plating_current"), "negative", current, 0.0, own("specific_area"))
            yield Fixed(own("lithium_metal"), "negative", one.law(self._metal))
            if self.has("sei:"):
                yield Fixed(own("side_current"), "negative", current, "add")

    def terms(self) -> Iterator[Term]:
        return (Term("negative", one.law(self._kinetics)) for one in self.populations)

    def outputs(self) -> Iterator[Output]:
        meaning = "Lithium metal, the dead part included"
        yield from self.lithium("plated_lithium", self._metal, meaning)
        yield from self.lithium("dead_lithium", self._dead, "Metal that cannot be stripped")
        yield from self.lithium_loss(self._metal)
        everywhere = summed(self.populations, self._metal)
        yield Output("plated_lithium", "negative", "mol/m3", everywhere, "field")

    def _kinetics(self, at: Within) -> Expr:
        drive = (at["potential_difference"] - at["film_drop"]) / at["thermal_voltage"]
        alpha = at["plating.transfer_coefficient"]
        net = self._live(at) / self.share(at, fresh_area) * ufl.exp((1 - alpha) * drive)
        net -= salt_concentration(at) * ufl.exp(-alpha * drive)
        mismatch = at.state("j_plating") - FARADAY * at["plating.rate_constant"] * net
        return _WEIGHT * mismatch * at.test(at.population.state("j_plating"))

    def _gathering(self, at: Within) -> Expr:
        return _deposited(at) - (self._dying(at) if self.name == PARTLY else 0)

    def _dying(self, at: Within) -> Expr:
        """γ falls as the film thickens."""
        if self.name == IRREVERSIBLE:
            return _deposited(at)
        thinness = at["sei.initial_thickness"] / at.own("sei_thickness")
        return at["plating.dead_lithium_rate"] * thinness * at.state("plated")

    def _live(self, at: Within) -> Expr:
        return 0.0 if self.name == IRREVERSIBLE else at.state("plated")

    def _dead(self, at: Within) -> Expr:
        return 0.0 if self.name == REVERSIBLE else at.state("dead")

    def _metal(self, at: Within) -> Expr:
        return self._live(at) + self._dead(at)


def _deposited(at: Within) -> Expr:
    return -at["specific_area"] * at.state("j_plating") / FARADAY
