"""What a model takes from its cell before it builds a mesh: the foils, and a unit of current."""

import math
from dataclasses import dataclass

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.constants import FARADAY
from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.geometry import Collectors
from dfn_fenicsx.geometry.building import foils_of

# Of the smaller electrode, over the nominal capacity, in a usual cell.
_USUAL_ROOM = 1.2


@dataclass(frozen=True)
class Basis:
    #: For a geometry that is given none.
    foils: Collectors
    #: The solver's unit of current over 1C. Its tolerances are in that unit, so they follow what
    #: the electrodes hold, whatever the nominal capacity says. A power of 4, which seldom changes.
    current_scale: float = 1.0

    @classmethod
    def of(cls, cell: Cell) -> "Basis":
        moles = min(
            cell[f"{x}.thickness"] * cell[f"{x}.active_fraction"] * cell[f"{x}.max_concentration"]
            for x in ELECTRODES
        )
        room = FARADAY / 3600 * moles * cell["cell.electrode_area"] * cell["cell.electrode_pairs"]
        ratio = room / (_USUAL_ROOM * cell["cell.nominal_capacity"])
        return cls(foils_of(cell), 4.0 ** round(math.log(ratio, 4)))
