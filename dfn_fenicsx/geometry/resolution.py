"""How finely the thickness and the particles are resolved."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.checks import positive_number, whole_number
from dfn_fenicsx.geometry.domain import Domain
from dfn_fenicsx.geometry.measures import least_heights

_MOST_MODES = 24


@dataclass(frozen=True)
class Resolution:
    """A fixed mesh through the layers and within the particles.

    A model that is given one keeps to it. Otherwise runs begin with the defaults, and refine them.

    Args:
        negative: the number of cells through the negative electrode.
        separator: the same through the separator.
        positive: the same through the positive electrode.
        particle: the number of polynomial modes in each particle, from 2 to 24.
    """

    negative: int = 10
    separator: int = 2
    positive: int = 10
    particle: int = 12

    def __post_init__(self) -> None:
        for layer in ("negative", "separator", "positive"):
            whole_number(f"resolution.{layer}", getattr(self, layer), most=10_000)
        whole_number("resolution.particle", self.particle, least=2, most=_MOST_MODES)


def resolution_of(domain: Domain, given: Resolution) -> Resolution:
    """For a mesh from a file, the even cells that are as thick as its own, by their RMS."""
    if domain.columns:
        return given

    def cells(layer: str) -> int:
        volumes, heights = least_heights(domain, domain.regions[layer])
        total, squares = domain.comm.allreduce(np.array([volumes.sum(), volumes @ heights**2]))
        return min(max(round(domain.thickness[layer] / math.sqrt(squares / total)), 1), 1000)

    return replace(given, **{layer: cells(layer) for layer in LAYERS})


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
