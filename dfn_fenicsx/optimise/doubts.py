"""A search moves each parameter on its own, so it can end at a cell that cannot be built."""

import warnings
from collections.abc import Mapping

from numpy.typing import ArrayLike

from dfn_fenicsx.cell import Cell
from dfn_fenicsx.cell.plausibility import overfilled
from dfn_fenicsx.cell.thermal_data import warn_if_overfull
from dfn_fenicsx.errors import InputWarning


def warn_if_impossible(cell: Cell, graded: Mapping[str, ArrayLike], has_heat: bool) -> list[str]:
    """Gives the messages too, for the result to keep."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        if has_heat:
            warn_if_overfull(cell)
    messages = overfilled({**cell.values, **graded}) + [str(one.message) for one in caught]
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)
    return messages
