"""A layered mesh laid flat: a stack's pairs on top of each other, and a roll unwound."""

from typing import Any

import numpy as np

from dfn_fenicsx.cell.parameters import LAYERS
from dfn_fenicsx.geometry.domain import Indices, Reals
from dfn_fenicsx.output.scene import Scene


class Sheet:
    """Its `places` have no coordinate in P2D, one in P3D and two in 3D.

    They are in mm, but for the first of a roll, which counts turns from the core.
    """

    def __init__(self, scene: Scene) -> None:
        assert scene.columns
        columns, cells, self._scene = scene.columns, scene.cells, scene
        self.is_wound = not columns.order
        # By cell, its lower or upper face, and corner.
        self._faces = (
            cells.reshape(len(cells), 2, -1)
            if columns.through_axis
            else cells.reshape(len(cells), -1, 2).swapaxes(1, 2)
        )
        self._slabs = cells[:, 0] % columns.levels
        self._pairs = columns.pair_of_level[self._slabs + 1]
        corners = scene.points[self._faces[:, 0]]
        if self.is_wound:
            plane = _unwound(corners, (self._pairs - 1) // 2)
        else:
            plane = 1e3 * np.delete(corners, columns.through_axis, axis=2)
        # As complex numbers, since sorting rows is slow.
        keys = plane.round(7) @ np.array([1, 1j])[: plane.shape[2]]
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        self.places: Reals = plane.reshape(keys.size, plane.shape[2])[first]
        self._corners = numbers.reshape(keys.shape)

    def patches(self, *regions: str) -> Indices:
        """The places at the corners of each cell of the plane that these regions lie on."""
        corners = self._corners[self._scene.cells_of(*regions)]
        return corners[np.unique(corners[:, 0], return_index=True)[1]]

    def flattened(self, values: Reals, regions: tuple[str, ...], reduce: Any) -> Reals:
        """At each place, `reduce` (np.fmax or np.fmin) through these regions, or their mean."""
        cells, count = self._scene.cells_of(*regions), len(self.places)
        own = values[self._faces[cells]]
        places = np.broadcast_to(self._corners[cells, None], own.shape).ravel()
        flat = np.full(count, np.nan)
        if reduce:
            reduce.at(flat, places, own.ravel())
            return flat
        sums, counts = np.bincount(places, own.ravel(), count), np.bincount(places, None, count)
        return np.asarray(np.divide(sums, counts, flat, where=counts > 0))

    def profile(self, values: Reals, layer: str) -> Reals:
        """From a layer's negative side to its positive one: the mean where the electrodes meet."""
        cells = self._scene.regions[layer]
        cells = cells[np.isin(self._corners[cells, 0], self.patches(LAYERS[-1])[:, 0])]
        slabs, pairs = self._slabs[cells], self._pairs[cells]
        first = np.full(pairs.max() + 1, slabs.max())
        np.minimum.at(first, pairs, slabs)
        levels = (slabs - first[pairs])[:, None] + [0, 1]
        # Every second pair faces the other way.
        levels = np.where(((pairs > 0) & (pairs % 2 == 0))[:, None], levels.max() - levels, levels)
        areas = np.repeat(self._scene.areas[cells], 2)
        sums = np.bincount(levels.ravel(), areas * values[self._faces[cells]].mean(axis=2).ravel())
        return np.asarray(sums / np.bincount(levels.ravel(), areas))

    def tab_ends(self, electrode: str) -> Reals:
        """The two ends in the plane of each facet of its tabs."""
        cells = self._scene.regions[f"{electrode}_collector"]
        place_of = np.zeros(len(self._scene.points), dtype=int)
        place_of[self._faces[cells]] = self._corners[cells, None]
        places = self.places[place_of[self._scene.tabs[electrode]]]
        return np.unique(np.stack([places.min(axis=1), places.max(axis=1)], axis=1), axis=0)


def _unwound(corners: Reals, turns: Indices) -> Reals:
    angles = np.arctan2(corners[..., 1], corners[..., 0]) / (2 * np.pi)
    start = angles[:, :1].round(10) % 1
    along = turns[:, None] + start + (angles - start).round(9) % 1
    return np.stack([along, 1e3 * corners[..., 2]], axis=-1)
