"""All that a user says of a calibration, before it is checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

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
    #: Values to which an automatic fit draws its parameters.
    anchors: Mapping[str, float] = field(default_factory=dict)

    @property
    def files(self) -> list[Any]:
        return [*self.fitted, *self.held_out]

    def without_held_out(self) -> "Statement":
        def cut(given: Any) -> Any:
            if isinstance(given, Mapping):
                return {name: cut(one) for name, one in given.items()}
            is_list = isinstance(given, list | tuple | np.ndarray)
            return given[: len(self.fitted)] if is_list else given

        names = ["initial", "ambient", "groups", "set_per_file"]
        names += ["per_file"] * isinstance(self.per_file, Mapping)
        return replace(self, held_out=[], **{name: cut(getattr(self, name)) for name in names})

    def of_one_file(self, model: Model, file: Any, initial: Any, ambient: Any) -> "Statement":
        """The same parameters, fitted to another file that differs in nothing."""
        unused = ("weights", "sensors", "per_file", "groups", "set_per_file", "robust", "segments")
        own: dict[str, Any] = {
            "fitted": [file],
            "held_out": [],
            "initial": initial,
            "ambient": ambient,
        }
        own |= dict.fromkeys(unused)
        return replace(self, model=model, **own)
