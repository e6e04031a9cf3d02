"""How accurate a model's runs are to be, and what the user left open to get there."""

from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.checks import positive_number
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import Geometry, Resolution
from dfn_fenicsx.geometry.shapes import has_free_plane

#: In volts RMS.
USUAL_ACCURACY = 1e-3
# The tolerance of a time step that goes with that. A looser one would save little.
_USUAL_TOLERANCE = 2e-4


@dataclass(frozen=True)
class Goal:
    volts: float = USUAL_ACCURACY
    #: The particles go with the layers.
    has_free_layers: bool = True
    has_free_plane: bool = True
    has_free_steps: bool = True
    #: A number that was given as the resolution. It refines a free plane too.
    factor: float = 1.0
    #: Whether it goes on from something stored, whose mesh must stay.
    is_pinned: bool = False
    #: Whether that is a cell that has aged on it.
    has_aged: bool = False

    @classmethod
    def of(cls, accuracy: Any, geometry: Geometry, resolution: Any, tolerance: Any) -> "Goal":
        """From a model's arguments."""
        volts = positive_number("accuracy", USUAL_ACCURACY if accuracy is None else accuracy)
        if not 1e-6 <= volts <= 10:
            raise InputError(f"accuracy must be from 1e-6 to 10 V, not {volts:g}")
        is_number = not isinstance(resolution, Resolution | None)
        factor = positive_number("resolution", resolution) if is_number else 1.0
        return cls(volts, resolution is None, has_free_plane(geometry), tolerance is None, factor)

    @property
    def tolerance(self) -> float:
        """Of a time step, unless the user gives one."""
        return _USUAL_TOLERANCE * min(self.volts / USUAL_ACCURACY, 1.0)
