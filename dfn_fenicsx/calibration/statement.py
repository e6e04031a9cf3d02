"""All that a user says of a calibration, before it is checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dfn_fenicsx.model import Model


@dataclass(frozen=True)
class Statement:
    """The arguments of `Calibration`."""

    model: Model
    fitted: Sequence[Any]
    held_out: Sequence[Any]
    bounds: Any
    initial: Any
    ambient: Any
    weights: Any
    priors: Any
    functions: Any
    temperature_weight: Any
    time_step: Any
    scheme: Any
    potential_weight: Any
    sensors: Any
    per_file: Any
    groups: Any
    set_per_file: Any
    weight_by: Any
    robust: Any
    segments: Any

    @property
    def files(self) -> list[Any]:
        return [*self.fitted, *self.held_out]
