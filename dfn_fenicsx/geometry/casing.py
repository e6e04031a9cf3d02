"""A can or a pouch's film, as a user states it."""

from dataclasses import dataclass, fields

from dfn_fenicsx.cell.parameters import checked_number
from dfn_fenicsx.errors import InputError


@dataclass(frozen=True)
class Casing:
    """A thin wall around the cell, such as a can or a film. It is of stainless steel by default.

    It stores heat, conducts along itself, and is what is cooled. Each number is also a parameter,
    such as `casing.thickness`, which may be set on the cell instead, or fitted.

    Args:
        thickness: in m.
        density: in kg/m³.
        specific_heat_capacity: in J/(kg K).
        thermal_conductivity: along the wall, in W/(m K).
        contact_resistance: from the cell to the outside of the wall, in m² K/W.
    """

    thickness: float
    density: float = 7900.0
    specific_heat_capacity: float = 500.0
    thermal_conductivity: float = 16.0
    contact_resistance: float = 1e-3

    def __post_init__(self) -> None:
        for name, value in parameters_of(self).items():
            checked_number(name, value)


def parameters_of(casing: Casing | None) -> dict[str, float]:
    return {f"casing.{x.name}": getattr(casing, x.name) for x in fields(casing)} if casing else {}


def check_casing(casing: object) -> None:
    if not isinstance(casing, Casing | None):
        raise InputError(f"casing must be a Casing, not {casing!r:.80}")
