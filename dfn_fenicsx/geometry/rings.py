"""A roll whose turns are grouped: a few electrode pairs, as closed rings.

With continuous tabs next to nothing flows along the spiral from one turn to the next. So the roll
is a stack that is bent round its core, with the spiral's radii in the mean over the angle.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import COLLECTORS, ELECTRODES, LAYERS
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import plane
from dfn_fenicsx.geometry.domain import Reals
from dfn_fenicsx.geometry.extrusion import Flat, Layer
from dfn_fenicsx.geometry.grid import Grid
from dfn_fenicsx.geometry.groups import grouped
from dfn_fenicsx.geometry.track import Track
from dfn_fenicsx.geometry.winding import Bent, Spiral

# The foils are thin, so their numbers and the radii settle in a few rounds.
_ROUNDS = 12


def ring_plane(spiral: Spiral) -> plane.Plane:
    """One turn, with a tab all along its bottom and another along its top."""
    height, (around, up) = spiral.roll.height, spiral.roll.columns
    lines = spiral.track.corners, [0.0, height]
    points, cells = plane.rectangle(lines, (1 / around, height / up))
    ends = {"negative": 0.0, "positive": height}
    tabs = {x: [plane.inside(points, np.array([0, z]), np.array([1, z]))] for x, z in ends.items()}
    return plane.Plane(points, cells, tabs, slips=(spiral.slip,))


def rings_of(spiral: Spiral, strip: plane.Plane) -> "Rings":
    """With the inner radius and the numbers of foils that give each region the spiral's volume."""
    assert spiral.roll.groups
    by_name, track = {layer.name: layer for layer in spiral.layers}, spiral.track
    wanted = np.array([spiral.foil_length(side, spiral.turns) for side in ELECTRODES])
    foils = np.full(2, spiral.turns)
    for _ in range(_ROUNDS):
        layers = grouped(by_name, spiral.pairs, spiral.roll.groups, tuple(foils))
        coated = _length(layers, "positive", track, 0.0)
        radius = (spiral.coated(spiral.turns) - coated) / (2 * np.pi * spiral.pairs)
        foils = foils * wanted / [_length(layers, name, track, radius) for name in COLLECTORS]
    if radius <= 0:
        raise InputError(f"{spiral.roll.groups} groups are too few for {spiral.turns:.4g} turns")
    return Rings(strip, layers, track, radius)


def _length(layers: Sequence[Layer], name: str, track: Track, radius: float) -> float:
    """Of all copies of a region, around a core of this radius."""
    radii = zip(layers, radius + _mean_radii(layers), strict=True)
    return float(sum(x.copies * track.length(0, 1, r) for x, r in radii if x.name == name))


class Rings(Bent):
    def __init__(
        self, strip: plane.Plane, layers: Sequence[Layer], track: Track, radius: float
    ) -> None:
        super().__init__(strip, layers, track, radius, 0.0)

    def divided(self, cuts: Sequence[Any]) -> Flat:
        return Rings(self.plane.divided(cuts)[0], self.layers, self.track, self._radius)

    def grid(self) -> Grid:
        flat = super().grid()
        (levels, angles, heights), (by_level, by_angle, by_height) = flat.lines, flat.are_given
        lines, given = (levels, angles[:-1], heights), (by_level, by_angle[:-1], by_height)
        return replace(flat, lines=lines, are_given=given, has_rings=True)

    def _measured_at(self, radii: Reals) -> Reals:
        copies = np.array([layer.copies for layer in self.layers])
        middles, ends = _middles(self.layers), self._radius + _faces(self.layers)[1:]
        layer = ends.searchsorted(radii)
        offsets = (radii - self._radius - middles[layer]) / copies[layer]
        return np.asarray(self._radius + _mean_radii(self.layers)[layer] + offsets)

    def _middle(self, turns: Reals) -> Any:
        return self._radius + self.depths[-1] / 2


def _faces(layers: Sequence[Layer]) -> Reals:
    return np.cumsum([0.0, *(layer.copies * layer.thickness for layer in layers)])


def _middles(layers: Sequence[Layer]) -> Reals:
    return np.convolve(_faces(layers), [0.5, 0.5], "valid")


def _mean_radii(layers: Sequence[Layer]) -> Reals:
    """Of each layer's copies, from the core's surface.

    The layers of a pair lie about the middle of their group, only as far apart as in one pair.
    At their meshed radii, one electrode would be far larger than the other. In the spiral all
    pairs but one cancel with their mirror images, and so they must here: the balance of the
    electrodes decides where a discharge ends.
    """
    faces, radii = _faces(layers), _middles(layers)
    size, middles = layers[1].copies, (faces[1:-1:4] + faces[4::4]) / 2
    for name in LAYERS:
        own = np.array([layer.name == name for layer in layers])
        offsets = (radii[own] - middles) / size
        radii[own] = middles + offsets - offsets.mean() + offsets[0] / (size * len(middles))
    return radii
