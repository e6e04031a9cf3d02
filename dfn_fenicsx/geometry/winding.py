"""A jelly roll: a strip of layers on an Archimedean spiral, where each turn lies on the last.

The strip's plane has the coordinates (turns from the core, height). Its cells keep their true arc
lengths, so a coarse mesh has the right area although it is drawn with flat sides.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import ELECTRODES
from dfn_fenicsx.errors import InputError
from dfn_fenicsx.geometry import plane
from dfn_fenicsx.geometry.domain import Indices, Reals, bisect
from dfn_fenicsx.geometry.extrusion import Flat, Layer
from dfn_fenicsx.geometry.grid import Grid
from dfn_fenicsx.geometry.outline import check_tabs
from dfn_fenicsx.geometry.shapes import EDGES, JellyRoll, Tab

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
        faces = np.cumsum([0.0, *(layer.thickness for layer in self.layers)])
        self.pitch, self._radii = faces[-1], roll.inner_radius + (faces[:-1] + faces[1:]) / 2
        self.turns = roll.turns or self._turns_for(area)
        if 0 < min(self.turns % 1, -self.turns % 1) <= _SAME_ANGLE:
            self.turns = round(self.turns)
        lengths = {side: self._length(side, self.turns) for side in ELECTRODES}
        outside = roll.inner_radius + self.pitch * self.turns + faces[_OUTER_COATING]
        notes.append(
            f"The roll has {self.turns:.4g} turns and is {2e3 * outside:.4g} mm across. Its foils "
            f"are {lengths['negative']:.4g} m (negative) and {lengths['positive']:.4g} m long"
        )
        self.tabs = self._tabs(lengths, notes)
        check_tabs(self.tabs, {side: (length, roll.height) for side, length in lengths.items()})

    def plane(self) -> plane.Plane:
        boxes = [self._box(tab) for tab in self.tabs]
        end, corners = self.turns % 1, np.vstack(boxes)
        wanted = [angle for angle in corners[:, 0] % 1 if abs(angle - end) > _SAME_ANGLE]
        angles = {*plane.distinct([0.0, *wanted, 1.0], _SAME_ANGLE), end}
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
        return plane.Plane(points, cells, patches)

    def _arc(self, layer: int, turns: float) -> float:
        """The length of a layer's middle, from the core."""
        return float(2 * math.pi * turns * (self._radii[layer] + self.pitch * turns / 2))

    def _length(self, side: str, turns: float) -> float:
        return self._arc(_PERIOD.index(f"{side}_collector"), turns)

    def _turns_for(self, area: float) -> float:
        """By bisection. The last turn has no outer coating."""
        low, high = 0.1, 1e3
        for _ in range(60):
            turns = (low + high) / 2
            coated = self._arc(_INNER_COATING, turns) + self._arc(_OUTER_COATING, max(turns - 1, 0))
            low, high = (turns, high) if coated * self.roll.height < area else (low, turns)
        return high

    def _tabs(self, lengths: Mapping[str, float], notes: list[str]) -> Sequence[Tab]:
        negative, positive = lengths["negative"], lengths["positive"]
        if self.roll.tabs is not None and not isinstance(self.roll.tabs, str):
            return self.roll.tabs
        if self.roll.tabs == "continuous" or self.roll.collectors == "ideal":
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
            radius = self._radii[_PERIOD.index(f"{tab.electrode}_collector")]
            turns = (np.sqrt(radius**2 + self.pitch * box[:, 0] / math.pi) - radius) / self.pitch
            box[:, 0] = turns.clip(0, self.turns)
        return box


class Wound(Flat):
    """A column runs outwards through all turns, at one angle and height."""

    def __init__(self, spiral: Spiral, strip: plane.Plane) -> None:
        self._spiral = spiral
        # A coating that would face nothing is left off.
        has_next_turn = strip.points[strip.cells, 0].mean(axis=1) < spiral.turns - 1
        layers = [
            *spiral.layers[:_OUTER_COATING],
            *(replace(x, covers=has_next_turn) for x in spiral.layers[_OUTER_COATING:]),
        ]
        super().__init__(strip, layers)
        positions, along = np.unique(strip.points[:, 0], return_inverse=True)
        self._heights, row = np.unique(strip.points[:, 1], return_inverse=True)
        self._angles = positions[positions < 1 - 1e-7]
        turn, segment = np.divmod(along, len(self._angles))
        period, turns = self.levels - 1, turn.max() + 1
        every = np.add.outer(spiral.pitch * np.arange(turns), self.depths[:-1]).ravel()
        self.depths = np.append(every, spiral.pitch * turns)
        self.levels, self.column_count = len(self.depths), len(self._angles) * len(self._heights)
        self.column_of, self.first_level = row * len(self._angles) + segment, turn * period
        self.order = ()

    def ranks(self, parts: int) -> Indices:
        columns, which = np.unique(self.column_of[self.plane.cells[:, 0]], return_inverse=True)
        places = np.column_stack(np.divmod(columns, len(self._angles))).astype(float)
        return bisect(places, parts)[which]

    def coordinates(self, columns: Indices) -> Reals:
        row, segment = np.divmod(np.repeat(columns, self.levels), len(self._angles))
        angle, spiral = self._angles[segment], self._spiral
        radius = (
            spiral.roll.inner_radius + spiral.pitch * angle + np.tile(self.depths, len(columns))
        )
        place = radius * np.exp(2j * np.pi * angle)
        return np.column_stack([place.real, place.imag, self._heights[row]])

    def sides(self, points: Reals, corners: Indices) -> Reals:
        place = points[:, 0] + 1j * points[:, 1]
        radius = np.abs(place)[corners]
        arc = radius.mean(axis=1) * np.angle(place[corners[:, 1]] / place[corners[:, 0]])
        height = points[corners[:, 2], 2] - points[corners[:, 0], 2]
        return np.column_stack([arc, height, radius[:, 4] - radius[:, 0]])

    def plane_sides(self) -> Reals:
        middles = self.plane.points[self.plane.cells, 0].mean(axis=1)
        sides, spiral = super().plane_sides(), self._spiral
        sides[:, 0] *= 2 * np.pi * (spiral.roll.inner_radius + spiral.pitch * (middles + 0.5))
        return sides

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
