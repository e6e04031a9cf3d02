"""What a model takes from its cell before it builds a mesh: the foils, and a unit of current."""

import math
from dataclasses import dataclass

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.cell.parameter_set import provenance, revised
from dfn_fenicsx.cell.parameters import PARAMETERS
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
    #: Whether a start's potentials are those at the ambient temperature, and not at the first one.
    guesses_at_ambient: bool = False
    #: The controls of its shape, with the values at which it is meshed. While a search varies them
    #: its cell carries them, even those that are the geometry's.
    shape: tuple[tuple[str, float], ...] = ()
    #: What the cell itself has under those names.
    cells_own: tuple[tuple[str, float], ...] = ()

    def as_meshed(self, cell: Cell) -> Cell:
        """The cell that the mesh is built for, which carries nothing."""
        if not self.shape:
            return cell
        names, known = dict(self.shape), provenance(cell).known
        known = {x: one for x, one in known.items() if x not in names}
        known |= {x: PARAMETERS[x] for x in names if x in PARAMETERS}
        return revised(revised(cell, without=names), dict(self.cells_own), known=known)

    @classmethod
    def of(cls, cell: Cell) -> "Basis":
        room = Materials(cell.values, cell.functions).capacity()
        ratio = room / (_USUAL_ROOM * cell["cell.nominal_capacity"])
        return cls(foils_of(cell), 4.0 ** round(math.log(ratio, 4)))
