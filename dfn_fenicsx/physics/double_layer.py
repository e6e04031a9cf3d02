"""The charge that the particles' surface stores."""

from collections.abc import Iterator
from operator import itemgetter

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.forms.place import Place
from dfn_fenicsx.forms.submodel import BuiltIn, Expr
from dfn_fenicsx.geometry.domain import LITHIUM
from dfn_fenicsx.physics.reactions import Reaction


class DoubleLayer(BuiltIn):
    name = "double-layer"

    def quantities(self) -> Iterator[Reaction]:
        # It is always at equilibrium, so it stores its energy and makes no heat.
        potential = itemgetter("potential_difference")
        yield Reaction("double_layer_current", (*ELECTRODES, LITHIUM), _charging, potential)


def _charging(at: Place) -> Expr:
    """C d(φ_s - φ_e)/dt."""
    return at["double_layer_capacity"] * at.rate("potential_difference")
