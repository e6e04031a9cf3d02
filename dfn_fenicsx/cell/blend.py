"""An electrode at rest, by its mean stoichiometry: its lithium over the room that it has for it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfn_fenicsx.cell.composition import materials_of
from dfn_fenicsx.cell.materials import Materials
from dfn_fenicsx.errors import InputError

type Reals = NDArray[np.float64]

#: A stoichiometry of exactly 0 or 1 has no exchange current, so rest states stop this far short.
MARGIN = 1e-6
_GRID = MARGIN + (1 - 2 * MARGIN) * (1 - np.cos(np.linspace(0, np.pi, 2001))) / 2
#: In volts for each unit of stoichiometry. It lets a plateau be inverted, and settles which of two
#: plateaus at one potential takes lithium.
LEAST_SLOPE = 1e-9
_SETTLED, _NEARLY_SETTLED, _MOST_ITERATIONS = 1e-12, 1e-6, 200
# A formula whose large terms cancel is uncertain by up to this many volts.
_ROUND_OFF = 1e-10


class Blend:
    """Its materials share the lithium so that all have one potential, or are empty or full.

    One material, and lithium foil, are its simplest cases.
    """

    def __init__(self, materials: Materials, electrode: str) -> None:
        self._potential, self.names = materials.potential, materials_of(materials.at, electrode)
        sites = np.array([materials.sites(one) for one in self.names])
        #: In mol/m².
        self.sites = float(sites.sum())
        self.shares = sites / self.sites if len(sites) > 1 else np.ones(len(sites))

    def mean(self, stoichiometries: Sequence[float]) -> float:
        """Of these, one for each material. The foil counts as half full."""
        return float(self.shares @ stoichiometries) if self.names else 0.5

    def potential(self, mean: ArrayLike) -> Reals:
        """From a table if it has several materials, so as to be quick for many states."""
        x = np.asarray(mean, dtype=float)
        if len(self.names) < 2:
            return np.asarray(self._potential(self.names[0], x)) if self.names else 0 * x
        volts, _, means = self._table
        return np.asarray(np.interp(x, means, volts))

    def settled(self, mean: float) -> tuple[float, Reals]:
        """The exact potential, and each material's stoichiometry.

        Newton's method starts from the table. A measured potential may rise in places, so its
        steps shrink whenever they turn back.
        """
        if len(self.names) < 2:
            return float(self.potential(mean)), np.full(len(self.names), mean)
        _, parts, means = self._table
        x = np.array([np.interp(mean, means, one) for one in parts])
        share, last, gap = 1.0, 0 * x, np.inf
        for _ in range(_MOST_ITERATIONS):
            own, slopes = self._linearised(x)
            volts, wanted = self._shared(mean, x, own, slopes)
            earlier, gap = gap, np.abs((wanted - x) * slopes).max()
            if gap < _SETTLED or earlier <= gap < _ROUND_OFF:
                return volts, wanted
            step = wanted - x
            is_swinging = step @ last < 0 and 4 * step @ step > last @ last
            share = share / 2 if is_swinging else min(1.2 * share, 1.0)
            x, last = x + min(share, 0.01 / np.abs(step).max()) * step, step
        if gap < _NEARLY_SETTLED:
            return volts, x
        raise InputError(
            f"{' and '.join(self.names)} find no common potential near {volts:.4g} V: each must "
            "fall as lithium enters, so smooth any that rises there"
        )

    def leader(self, stoichiometries: Sequence[float]) -> int:
        """The material whose potential stands for the electrode's. It is never empty or full."""
        x = np.asarray(stoichiometries)
        return int((self.shares * (x - MARGIN) * (1 - MARGIN - x)).argmax())

    @cached_property
    def _table(self) -> tuple[Reals, Reals, Reals]:
        """Falling potentials, and at those each material's stoichiometry, and the mean."""
        curves = []
        for name in self.names:
            with np.errstate(all="ignore"):
                volts = self._potential(name, _GRID) + 0 * _GRID
            if not (known := np.isfinite(volts)).any():
                raise InputError(f"the potential of {name} has no value from x = 0 to 1")
            curves.append((_GRID[known], _falling(volts[known]) - LEAST_SLOPE * _GRID[known]))
        volts = np.unique(np.concatenate([one for _, one in curves]))[::-1]
        parts = np.array([np.interp(-volts, -one, x) for x, one in curves])
        return volts, parts, self.shares @ parts

    def _linearised(self, x: Reals) -> tuple[Reals, Reals]:
        """Each material's potential, and the size of its slope."""
        steps = 1e-6 * np.minimum(x, 1 - x)
        points = x[:, None] + np.outer(steps, [0, -1, 1])
        own, before, after = np.array([*map(self._potential, self.names, points)]).T
        return own, np.abs(after - before) / (2 * steps) + LEAST_SLOPE

    def _shared(self, mean: float, x: Reals, own: Reals, slopes: Reals) -> tuple[float, Reals]:
        """What `settled` would give if the potentials were straight lines."""
        ends = [own + slopes * (x - end) for end in (MARGIN, 1 - MARGIN)]
        volts = np.sort(np.concatenate([*ends, own]))[::-1]
        parts = (x[:, None] + (own[:, None] - volts) / slopes[:, None]).clip(MARGIN, 1 - MARGIN)
        means = self.shares @ parts
        found = np.array([np.interp(mean, means, one) for one in (volts, *parts)])
        return float(found[0]), found[1:]


def stoichiometry_at(materials: Materials, name: str, volts: float) -> float:
    """Where one material has this potential, or the end of its range that comes nearest."""
    x = _GRID
    for _ in range(4):
        with np.errstate(all="ignore"):
            curve = _falling(np.nan_to_num(materials.potential(name, x) + 0 * x, nan=volts))
        if (place := int(np.searchsorted(-curve, -volts))) in (0, len(x)):
            return float(x[min(place, len(x) - 1)])
        x = np.linspace(x[place - 1], x[place], 501)
    return float(x[0])


def is_at_an_end(stoichiometry: ArrayLike) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.asarray(stoichiometry) - 0.5) > 0.5 - 1.001 * MARGIN)


def _falling(volts: Reals) -> Reals:
    """Outwards from the middle, since formulas may run wild at the ends."""
    middle = len(volts) // 2
    before = np.maximum.accumulate(volts[middle::-1])[:0:-1]
    return np.concatenate([before, np.minimum.accumulate(volts[middle:])])
