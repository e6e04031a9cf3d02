"""How finely the thickness and the particles are resolved."""

import math
from dataclasses import dataclass

from dfn_fenicsx.checks import positive_number, whole_number

_MOST_MODES = 24


@dataclass(frozen=True)
class Resolution:
    """Cells through each layer, and polynomial modes in each particle.

    The defaults are the coarsest that keep every built-in cell to about 0.5 mV RMSE up to 2C.
    """

    negative: int = 10
    separator: int = 2
    positive: int = 10
    particle: int = 12

    def __post_init__(self) -> None:
        for layer in ("negative", "separator", "positive"):
            whole_number(f"resolution.{layer}", getattr(self, layer), most=10_000)
        whole_number("resolution.particle", self.particle, least=2, most=_MOST_MODES)


def as_resolution(resolution: Resolution | float) -> Resolution:
    """A number refines the default: 2 halves the cells, 0.5 doubles them."""
    if isinstance(resolution, Resolution):
        return resolution
    factor = positive_number("resolution", resolution)
    default = Resolution()
    return Resolution(
        math.ceil(factor * default.negative),
        math.ceil(factor * default.separator),
        math.ceil(factor * default.positive),
        # The modes' finest length falls with the square of their number.
        min(max(round(math.sqrt(factor) * default.particle), 2), _MOST_MODES),
    )
