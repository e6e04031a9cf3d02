"""Values that the equations can take, but that no real cell has."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dfn_fenicsx.cell.parameters import ELECTRODES

# Rounded fractions may add up to this.
_FULL = 1.001


def overfilled(values: Mapping[str, ArrayLike]) -> list[str]:
    """A message for each electrode whose porosity and active fraction add up to more than 1.

    Either may be an array of nodal values, and then the fullest node counts.
    """
    messages = []
    for electrode in ELECTRODES:
        filled = np.add(values[f"{electrode}.porosity"], values[f"{electrode}.active_fraction"])
        if (most := filled.max()) > _FULL:
            share = f"{'up to ' if filled.ndim else ''}{most:.1%}"
            messages.append(f"Pores and particles fill {share} of the {electrode} electrode.")
    return messages
