"""The films and the lithium metal take their volume from the pores."""

from collections.abc import Iterator
from operator import itemgetter

from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.forms.submodel import Ending, Expr, Output, Quantity
from dfn_fenicsx.physics.ageing.mechanism import Mechanism
from dfn_fenicsx.physics.ageing.sei import first_thickness, new_on_cracks
from dfn_fenicsx.physics.populations import Within, summed

# Below this porosity a place carries no current to speak of, and at 0 the equations have no answer.
_CLOGGED = 1e-3


class PorosityChange(Mechanism):
    name, needs = "porosity-change", (("sei:", "plating:"),)

    def required(self) -> list[str]:
        return super().required() * self.has("plating:")

    def quantities(self) -> Iterator[Quantity]:
        filled = summed(self.populations, self._filled)
        yield Quantity("porosity", "negative", lambda at: -filled(at), "add")

    def outputs(self) -> Iterator[Output]:
        own = "negative", "", itemgetter("porosity"), "least", "Of the negative electrode"
        yield Ending("least_porosity", *own, (_CLOGGED, None), 1.0, reason="clogged the pores")
        yield Output("porosity", LAYERS, "", itemgetter("porosity"), "field")

    def _filled(self, at: Within) -> Expr:
        """The first films are already in the porosity that the cell states."""
        volume = 0
        if self.has("sei:"):
            amount = at.state("sei") + (new_on_cracks(at) if self.has("sei-on-cracks") else 0)
            volume += at["sei.molar_volume"] * amount
            volume -= at["specific_area"] * first_thickness(at)
        if self.has("plating:"):
            volume += at["plating.molar_volume"] * at.own("lithium_metal")
        return volume
