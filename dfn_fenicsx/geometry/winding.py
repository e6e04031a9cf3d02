"""A roll: a strip of layers on a round or a flat spiral, where each turn lies on the last.

The strip's plane has the coordinates (turns from the core, height). Its cells keep their true arc
lengths, so a coarse mesh has the right area although it is drawn with flat sides.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import plane
from dfn_fenicsx.geometry.domain import Indices, Reals, bisect
from dfn_fenicsx.geometry.extrusion import Flat, Layer
from dfn_fenicsx.geometry.grid import Grid
from dfn_fenicsx.geometry.outline import check_tabs
from dfn_fenicsx.geometry.shapes import EDGES, FlatRoll, JellyRoll, Tab, has_continuous_tabs
from dfn_fenicsx.geometry.track import Track

# One turn, outwards. The last three join it to the next turn's negative foil.
_PERIOD = (
    *("negative_collector", "negative", "separator", "positive", "positive_collector"),
    *("positive", "separator", "negative"),
)
# The positive foil's two coatings, by their places in that list.
_INNER_COATING, _OUTER_COATING = 3, 5
_TAB_WIDTH = 4e-3
# Mesh lines run through all turns. Those of different tabs merge within this share of a turn.
_SAME_ANGLE = 2e-3


class Spiral:
    """The sizes of a roll, before it is meshed."""

    def __init__(
        self, roll: JellyRoll, layers: Mapping[str, Layer], area: float, notes: list[str]
    ) -> None:
        self.roll, self.layers = roll, [layers[name] for name in _PERIOD]
        self.track = Track(float(roll.flat_width) if isinstance(roll, FlatRoll) else 0.0)
        faces = np.cumsum([0.0, *(layer.thickness for layer in self.layers)])
        self.pitch, self._radii = faces[-1], roll.inner_radius + (faces[:-1] + faces[1:]) / 2
        self.turns = wanted = roll.turns or self._turns_for(area)
        for corner in self.track.corners:
            if abs(self.turns % 1 - corner) <= _SAME_ANGLE:
                self.turns = self.turns // 1 + corner
        self.slip = self.turns - wanted
        #: How many electrode pairs lie on one another, in the mean over the angle.
        self.pairs = 2 * self.turns - 1
        lengths = {side: self.foil_length(side, self.turns) for side in ELECTRODES}
        outside = roll.inner_radius + self.pitch * self.turns + faces[_OUTER_COATING]
        size = f"{2e3 * outside:.4g} mm across"
        if self.track.flat:
            size = f"{1e3 * self.track.flat + 2e3 * outside:.4g} by {size}"
        notes.append(
            f"The roll has {self.turns:.4g} turns and is {size}. Its foils "
            f"are {lengths['negative']:.4g} m (negative) and {lengths['positive']:.4g} m long"
        )
        self.tabs = self._tabs(lengths, notes)
        check_tabs(self.tabs, {side: (length, roll.height) for side, length in lengths.items()})

    def plane(self) -> plane.Plane:
        boxes = [self._box(tab) for tab in self.tabs]
        end, corners = self.turns % 1, np.vstack(boxes)
        fixed = np.array([*self.track.corners, end])
        wanted = [angle for angle in corners[:, 0] % 1 if abs(angle - fixed).min() > _SAME_ANGLE]
        angles = {*plane.distinct([0.0, *wanted, 1.0], _SAME_ANGLE), *fixed}
        lines = np.add.outer(np.arange(math.ceil(self.turns)), sorted(angles)).ravel()
        lines = lines[lines < self.turns + 1e-9]
        spacing = 1 / self.roll.columns[0], self.roll.height / self.roll.columns[1]
        heights = [0.0, *corners[:, 1], self.roll.height]
        points, cells = plane.rectangle([lines.tolist(), heights], spacing)
        patches: dict[str, list[Any]] = {"negative": [], "positive": []}
        for tab, box in zip(self.tabs, boxes, strict=True):
            box[:, 0] = lines[np.abs(lines - box[:, :1]).argmin(axis=1)]
            if (box[0] == box[1]).all():
                raise InputError(f"{tab} is too narrow to mesh on this roll")
            patches[tab.electrode].append(plane.inside(points, *box))
        slips = self.slip, *(np.vstack(boxes) - corners)[:, 0]
        return plane.Plane(points, cells, patches, slips=slips)

    def _arc(self, layer: int, turns: float) -> float:
        """The length of a layer's middle, from the core."""
        corners = np.add.outer(np.arange(math.ceil(turns)), self.track.corners[:-1]).ravel()
        ends = np.append(corners[corners < turns], turns)
        radii = self._radii[layer] + self.pitch * (ends[:-1] + ends[1:]) / 2
        return float(self.track.length(ends[:-1], ends[1:], radii).sum())

    def coated(self, turns: float) -> float:
        """The length of both positive coatings. The last turn has no outer one."""
        return self._arc(_INNER_COATING, turns) + self._arc(_OUTER_COATING, max(turns - 1, 0))

    def foil_length(self, side: str, turns: float) -> float:
        return self._arc(_PERIOD.index(f"{side}_collector"), turns)

    def _turns_for(self, area: float) -> float:
        return _reaching(self.coated, area / self.roll.height, 0.1, 1e3)

    def _tabs(self, lengths: Mapping[str, float], notes: list[str]) -> Sequence[Tab]:
        negative, positive = lengths["negative"], lengths["positive"]
        if self.roll.tabs is not None and not isinstance(self.roll.tabs, str):
            return self.roll.tabs
        if has_continuous_tabs(self.roll):
            return [
                Tab("negative", "bottom", negative / 2, negative),
                Tab("positive", "top", positive / 2, positive),
            ]
        width = min(max(_TAB_WIDTH, 0.01 * negative / self.turns), negative / 2)
        notes.append(
            f"Assumed tabs {1e3 * width:.3g} mm wide: the negative one at the bottom of its foil's "
            "outer end, and the positive one on top, half way along"
        )
        return [
            Tab("negative", "bottom", negative - width / 2, width),
            Tab("positive", "top", positive / 2, width),
        ]

    def _box(self, tab: Tab) -> Reals:
        """A tab's two ends, in the strip's coordinates."""
        along, far = EDGES[tab.edge]
        box = np.zeros((2, 2))
        box[:, along] = tab.centre - tab.width / 2, tab.centre + tab.width / 2
        box[:, 1 - along] = far * (self.turns, self.roll.height)[1 - along]
        if along == 0:
            length = partial(self.foil_length, tab.electrode)
            box[:, 0] = [_reaching(length, end, 0.0, self.turns) for end in box[:, 0]]
        return box


def _reaching(length: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    """The turns at which a length is the wanted one, by bisection."""
    for _ in range(60):
        turns = (low + high) / 2
        low, high = (turns, high) if length(turns) < wanted else (low, turns)
    return high


class Bent(Flat):
    """Layers round a track. A column runs outwards through all of them, at one angle and height."""

    track: Track

    def __init__(
        self, strip: plane.Plane, layers: Sequence[Layer], track: Track, radius: float, pitch: float
    ) -> None:
        """The layers begin at `radius`, and move out by `pitch` in a turn."""
        super().__init__(strip, layers)
        self.track, self.order, self._radius, self._pitch = track, (), radius, pitch
        positions, along = np.unique(strip.points[:, 0], return_inverse=True)
        self._heights, row = np.unique(strip.points[:, 1], return_inverse=True)
        self._angles = positions[positions < 1 - 1e-7]
        self._turn, segment = np.divmod(along, len(self._angles))
        self.column_count = len(self._angles) * len(self._heights)
        self.column_of = row * len(self._angles) + segment

    def ranks(self, parts: int) -> Indices:
        columns, which = np.unique(self.column_of[self.plane.cells[:, 0]], return_inverse=True)
        places = np.column_stack(np.divmod(columns, len(self._angles))).astype(float)
        return bisect(places, parts)[which]

    def coordinates(self, columns: Indices) -> Reals:
        row, segment = np.divmod(np.repeat(columns, self.levels), len(self._angles))
        angle = self._angles[segment]
        radius = self._radius + self._pitch * angle + np.tile(self.depths, len(columns))
        place = self.track.place(angle, radius)
        return np.column_stack([place.real, place.imag, self._heights[row]])

    def sides(self, points: Reals, corners: Indices) -> Reals:
        angle, radius = (one[corners] for one in self.track.locate(points[:, :2] @ [1, 1j]))
        end = angle[:, 1] + (angle[:, 1] < angle[:, 0])
        arc = self.track.length(angle[:, 0], end, self._measured_at(radius.mean(axis=1)))
        height = points[corners[:, 2], 2] - points[corners[:, 0], 2]
        return np.column_stack([arc, height, radius[:, 4] - radius[:, 0]])

    def plane_sides(self) -> Reals:
        start, end = self.plane.points[self.plane.cells[:, :2], 0].T
        sides = super().plane_sides()
        sides[:, 0] = self.track.length(start, end, self._middle((start + end) / 2))
        return sides

    def _measured_at(self, radii: Reals) -> Reals:
        """The radius that gives the arc of a cell with its middle at each of these."""
        return radii

    def _middle(self, turns: Reals) -> Any:
        """The radius half way through the strip."""
        return self._radius + self._pitch * (turns + 0.5)


class Wound(Bent):
    """Every turn is meshed."""

    def __init__(self, spiral: Spiral, strip: plane.Plane) -> None:
        self._spiral = spiral
        # A coating that would face nothing is left off.
        has_next_turn = strip.points[strip.cells, 0].mean(axis=1) < spiral.turns - 1
        layers = [
            *spiral.layers[:_OUTER_COATING],
            *(replace(x, covers=has_next_turn) for x in spiral.layers[_OUTER_COATING:]),
        ]
        super().__init__(strip, layers, spiral.track, spiral.roll.inner_radius, spiral.pitch)
        period, turns = self.levels - 1, self._turn.max() + 1
        every = np.add.outer(spiral.pitch * np.arange(turns), self.depths[:-1]).ravel()
        self.depths = np.append(every, spiral.pitch * turns)
        self.levels, self.first_level = len(self.depths), self._turn * period

    def foils(self, side: str) -> Reals:
        return np.ones((2, 1))

    def intervals(self) -> list[int]:
        along, up = super().intervals()
        return [min(along, len(self._angles)), up]

    def divided(self, cuts: Sequence[Any]) -> Flat:
        """Every turn is cut alike, since each lies on the last."""
        along, turn = super().intervals()[0], self.intervals()[0]
        every = np.add.outer(np.arange(0, along + 1, turn), cuts[0][:-1]).ravel()
        return Wound(self._spiral, self.plane.divided([every[every <= along], cuts[1]])[0])

    def grid(self) -> Grid:
        turn = super().grid()
        period, layers = len(turn.across) - 1, len(self.layers)
        turns, level = np.divmod(np.arange(self.levels), period)
        return Grid(
            (layers * turns + turn.lines[0][level], self._angles, self._heights),
            (turn.are_given[0][level], turn.are_given[1][: len(self._angles)], turn.are_given[2]),
            turn.across[level],
            period,
        )
