"""One step of a protocol."""

from dataclasses import dataclass
from typing import Literal

from dfn_fenicsx.measurements import LoadProfile, Measurement

type StepControl = Literal["current", "power", "resistance", "voltage", "plating_margin", "replay"]


@dataclass(frozen=True)
class Step:
    """One step. It ends at the first of its `duration` and its ends, in s, V, A, K and A.h.

    `value` is in A, W, ohms or V, as `control` says; a rest is a current of 0. `end_current` is a
    magnitude. A replay follows the current of `measurement`, or else `power`, and has value 0.
    """

    text: str
    control: StepControl
    value: float
    duration: float | None = None
    end_voltage: float | None = None
    end_current: float | None = None
    measurement: Measurement | None = None
    end_temperature: float | None = None
    power: LoadProfile | None = None
    #: Further ends: an output's name, 1 if it rises to its end or -1 if it falls, and that end.
    end_outputs: tuple[tuple[str, int, float], ...] = ()
    #: The charge that passes within the step, as a magnitude.
    end_charge: float | None = None
    #: From 0 to 1.
    end_soc: float | None = None
    #: From this step on. That of a replay is in its file.
    ambient: float | None = None

    @property
    def is_hold(self) -> bool:
        return self.control in ("voltage", "plating_margin")

    @property
    def direction(self) -> int:
        """1 for a discharge, -1 for a charge, and 0 for any other."""
        return 0 if self.is_hold else int(self.value > 0) - int(self.value < 0)
