"""The line that a roll is wound along: a circle, or two half circles with flat sides between."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# The share of a turn that each flat side counts for, whatever its length.
_FLAT_SHARE = 1 / 3


@dataclass(frozen=True)
class Track:
    """A turn begins on the +x axis and runs anticlockwise. Places are complex numbers x + iy.

    A radius is the distance from the middle line, which is `flat` long and lies along x.
    """

    flat: float = 0.0

    @cached_property
    def _knots(self) -> Any:
        """Shares of a turn, and the angle and the length of flat side that lie before each."""
        if not self.flat:
            return np.array([[0.0, 1.0], [0.0, 2 * np.pi], [0.0, 0.0]])
        quarter = (0.5 - _FLAT_SHARE) / 2
        shares = [0.0, quarter, 0.5 - quarter, 0.5, 0.5 + quarter, 1 - quarter, 1.0]
        angles, flats = np.array([[0, 1, 1, 2, 3, 3, 4], [0, 0, 1, 1, 1, 2, 2]])
        return np.array([shares, np.pi / 2 * angles, self.flat * flats])

    @property
    def corners(self) -> list[float]:
        """The shares of a turn, from 0 to 1, at which a mesh needs a line."""
        return [*map(float, self._knots[0])]

    def length(self, start: Any, end: Any, radius: Any) -> Any:
        """Between two numbers of turns, at one radius."""
        (angle, flat), (last_angle, last_flat) = self._passed(start), self._passed(end)
        return last_flat - flat + radius * (last_angle - angle)

    def place(self, share: Any, radius: Any) -> Any:
        angle, flat = self._passed(share % 1)
        return np.abs(flat - self.flat) - self.flat / 2 + radius * np.exp(1j * angle)

    def locate(self, place: Any) -> tuple[Any, Any]:
        """The share of a turn, from 0 to below 1, and the radius."""
        centre = np.clip(np.real(place), -self.flat / 2, self.flat / 2)
        angle = np.angle(place - centre) % (2 * np.pi)
        flat = self.flat + np.sign(angle - np.pi) * (centre + self.flat / 2)
        shares, angles, flats = self._knots
        unit = self.flat or 1.0
        share = np.interp(angle + flat / unit, angles + flats / unit, shares)
        return np.where(share > 1 - 1e-12, 0.0, share), np.abs(place - centre)

    def between(self, starts: Any, ends: Any, count: int) -> Any:
        """So many places from each start on to its end, along a new last axis."""
        (first, inner), (last, outer) = self.locate(starts), self.locate(ends)
        ways = np.linspace([first, inner], [last + (last < first), outer], count, axis=-1)
        return self.place(*ways)

    def _passed(self, turns: Any) -> tuple[Any, Any]:
        whole, share = np.divmod(turns, 1)
        shares, angles, flats = self._knots
        return (
            whole * angles[-1] + np.interp(share, shares, angles),
            whole * flats[-1] + np.interp(share, shares, flats),
        )
