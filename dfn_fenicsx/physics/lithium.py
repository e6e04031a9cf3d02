"""The lithium foil of a half cell. It conducts, has no pores, and never runs out.

Its face to the separator is the region "lithium", where reactions act as on the particles of an
electrode. The "volume" there is the area, so a = 1, and J is the current density through the face.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.cell import Cell, Formula
from dfn_fenicsx.cell.composition import is_half
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry.domain import LITHIUM
from dfn_fenicsx.physics.populations import Population, by_electrode


@dataclass(frozen=True)
class _Face(Population):
    """It has a population's kinetics, and no particle."""

    @property
    def electrode(self) -> str:
        return LITHIUM

    @property
    def is_alone(self) -> bool:
        return True


def check_foil(cell: Cell) -> None:
    for name in ("negative.exchange_current", "negative.conductivity") * is_half(cell.values):
        function = cell.functions.get(name)
        if function and (not isinstance(function, Formula) or "x" in function.variables):
            raise InputError(
                f"{name} is of lithium foil, which has no stoichiometry x: give a number, or a "
                f"formula of {'c_e and T' if name.endswith('current') else 'T'}"
            )


def reacting(populations: Sequence[Population]) -> list[Population]:
    """The populations, and in a half cell the foil's face before them."""
    no_basis: Any = None
    face = _Face("negative", "negative", no_basis, is_condensed=False, has_hysteresis=False)
    return [*populations] if "negative" in by_electrode(populations) else [face, *populations]
